from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    ANY,
    Axis,
    Block,
    Chunks,
    Context,
    Outputs,
    Port,
    Slider,
    Spec,
    Specs,
    check_step,
    window_samples,
    window_spec,
)
from flowradar.errors import FlowradarError


@dataclass
class _State:
    slider: Slider
    bins: slice | None


class CutWindows(Block):
    """Gives the trailing window of a dense stream at each step, as person 1.

    From profiles the channels are the range bins of one antenna. Phase becomes a `wave_window`, and the rest an
    `iq_window`. Short gaps are bridged, and a long one starts the window again.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("profiles", "iq", "phase")}
    outputs: ClassVar[dict[str, str]] = {"windows": ANY}

    window_s: float = Field(20.0, gt=0, le=3600)
    """The length of a window."""
    step_s: float = Field(1.0, gt=0)
    """The time from one window to the next."""
    antenna: int = Field(0, ge=0)
    """Which virtual antenna to take from profiles."""
    min_range_m: float | None = None
    """Leave out nearer bins."""
    max_range_m: float | None = None
    """Leave out farther bins."""
    max_gap_s: float = Field(0.5, ge=0)
    """The longest gap to bridge."""

    def _bins(self, spec: Spec) -> slice:
        ranges = spec.axis("range")
        if self.antenna >= (antennas := spec.axis("antenna").size):
            raise FlowradarError(f"antenna is {self.antenna}, but the input has {antennas}, counted from 0")
        if ranges.unit != "m":
            return slice(0, ranges.size)
        low_m = -math.inf if self.min_range_m is None else self.min_range_m
        high_m = math.inf if self.max_range_m is None else self.max_range_m
        if not (inside := np.flatnonzero((ranges.values >= low_m) & (ranges.values <= high_m))).size:
            reach = f"{ranges.start:.2f} to {ranges.values[-1]:.2f} m"
            raise FlowradarError(f"no bin lies between min_range_m and max_range_m: the input covers {reach}")
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        check_step(spec, self.step_s)
        channels = Axis(name="channel", size=spec.data.shape[0])
        if spec.kind == "profiles":
            bins, ranges = self._bins(spec), spec.axis("range")
            channels = ranges.replace(size=bins.stop - bins.start, start=float(ranges.values[bins.start]))
        dtype, unit = ("float64", "rad") if spec.kind == "phase" else ("complex64", "")
        return {"windows": window_spec(spec, dtype, window_samples(spec, self.window_s), channels, self.step_s, unit)}

    def start(self, context: Context) -> _State:
        spec = context.inputs["signal"]
        slider = Slider(spec, self.window_s, self.step_s, self.max_gap_s)
        return _State(slider, self._bins(spec) if spec.kind == "profiles" else None)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk = inputs["signal"]
        data = chunk["data"] if state.bins is None else chunk["data"][:, self.antenna, state.bins]
        return {
            "windows": [window.row(window.samples, state.slider.size) for window in state.slider.slide(chunk, data)]
        }
