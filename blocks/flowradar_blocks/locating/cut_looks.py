from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Block,
    Chunks,
    Context,
    Outputs,
    Port,
    Slider,
    Specs,
    State,
    check_step,
    window_samples,
    window_spec,
)
from flowradar_blocks.locating._monopulse import check_two_receivers, with_more


@dataclass
class Looks:
    slider: Slider
    stride: int
    turned_at: int = 0
    """The first frame since which the beam has stood still."""
    beam_deg: float = 0.0


class CutLooks(Block):
    """Windows of a monopulse radar's two receivers. They start afresh whenever the beam turns, and keep `beam_deg`."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}

    window_s: float = Field(20.0, gt=0)
    """The length of a window."""
    step_s: float = Field(1.0, gt=0)
    """The time from one window to the next."""

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        check_two_receivers(signal)
        check_step(signal, self.step_s)
        windows = window_spec(signal, "complex64", window_samples(signal, self.window_s), signal.axes[0], self.step_s)
        return {"out": with_more(windows, **{k: v for k, v in signal.columns.items() if k == "beam_deg"})}

    def start(self, context: Context) -> Looks:
        signal = context.inputs["signal"]
        return Looks(Slider(signal, self.window_s, self.step_s), signal.stride)

    def process(self, state: Looks, inputs: Chunks) -> Outputs:
        chunk, rows = inputs["signal"], []
        beams_deg = np.concatenate([[state.beam_deg], chunk.columns.get("beam_deg", [])])
        turns = np.flatnonzero(np.diff(beams_deg))
        frames = np.concatenate([[state.turned_at], chunk["frame"][turns]])
        beams_deg = beams_deg[np.concatenate([[0], turns + 1])]
        for window in state.slider.slide(chunk):
            look = np.searchsorted(frames, window.frame, "right") - 1
            if (still := (window.frame - frames[look]) // state.stride + 1) < len(window.samples):
                window = replace(window, samples=window.samples[-still:], state=State.gap)
            rows.append(window.row(window.samples, state.slider.size, beam_deg=beams_deg[look]))
        state.turned_at, state.beam_deg = int(frames[-1]), float(beams_deg[-1])
        return {"out": rows}
