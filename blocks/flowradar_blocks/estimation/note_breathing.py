from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from flowradar.engine import Block, Chunks, Column, Outputs, Port, Specs


class NoteBreathing(Block):
    """Adds the person's breathing rate to each window, as the column `breathing_bpm`, for a heart estimator to use."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window"), "breathing": Port("rate")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window"}

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        return {"out": signal.replace(columns={**signal.columns, "breathing_bpm": Column(unit="1/min")})}

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        windows, rates = inputs["signal"], inputs["breathing"]
        known = dict(zip(zip(rates["frame"], rates["person"], strict=True), rates["rate_bpm"], strict=True))
        rates_bpm = [known.get(key, np.nan) for key in zip(windows["frame"], windows["person"], strict=True)]
        return {"out": {**windows.columns, "breathing_bpm": rates_bpm}}
