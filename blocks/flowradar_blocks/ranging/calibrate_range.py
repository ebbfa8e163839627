from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import ANY, WINDOWS, Block, Chunks, Context, Outputs, Port, Specs, State


@dataclass
class Calibration:
    context: Context
    offset_m: float | None
    """None until it has been measured."""


class CalibrateRange(Block):
    """Takes the delay of a radar's cables and circuits off every range, by one known distance (Wang et al. 2014)."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    known_m: float | None = Field(None, gt=0)
    """The true distance of the target during the first whole window. The offset is measured from it, and reported."""
    offset_m: float = 0.0
    """An offset that was measured before, for runs without `known_m`."""

    def plan(self, inputs: Specs) -> Specs:
        return {"out": inputs["signal"]}

    def start(self, context: Context) -> Calibration:
        return Calibration(context, self.offset_m if self.known_m is None else None)

    def process(self, state: Calibration, inputs: Chunks) -> Outputs:
        windows = inputs["signal"]
        ranges_m = windows["range_m"].copy()
        if state.offset_m is None and self.known_m is not None:
            usable = np.flatnonzero((windows["state"] == State.ok) & np.isfinite(ranges_m))
            ranges_m[: usable.min(initial=len(windows))] = np.nan
            if usable.size:
                state.offset_m = float(ranges_m[usable[0]]) - self.known_m
                state.context.warn(
                    f"The radar adds {state.offset_m:.4f} m to every range. For later runs, set offset_m to that."
                )
        return {"out": {**windows.columns, "range_m": ranges_m - (state.offset_m or 0.0)}}

    def finish(self, state: Calibration, frame: int) -> Outputs:
        if state.offset_m is None:
            state.context.warn("No whole window held a target, so the range was not calibrated.")
        return {}
