from __future__ import annotations

from typing import ClassVar

from flowradar.engine import ANY, Axis, Chunks, Context, Outputs, Port, Slider, Specs, window_spec
from flowradar_blocks._history import History


class CutHistory(History):
    """The windows that `focus_cells` gives, for a radar with no ranges to choose from: all channels, as person 1."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq", "phase")}
    outputs: ClassVar[dict[str, str]] = {"windows": ANY}

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        dtype, unit = ("float64", "rad") if spec.kind == "phase" else ("complex64", "")
        channels = Axis(name="channel", size=spec.data.shape[0])
        return {"windows": window_spec(spec, dtype, self.samples(spec), channels, self.inner_step_s(spec), unit)}

    def start(self, context: Context) -> Slider:
        return self.slider(context.inputs["signal"])

    def process(self, state: Slider, inputs: Chunks) -> Outputs:
        return {"windows": [window.row(window.samples, state.size) for window in state.slide(inputs["signal"])]}
