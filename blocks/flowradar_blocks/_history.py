"""The windows that trackers work on: longer than the one that a rate is reported for, and at least one a second."""

from __future__ import annotations

import math

from pydantic import Field

from flowradar.engine import Block, Slider, Spec, check_step, window_samples

MIN_HISTORY_S = 30.0
"""Two of the slowest breaths."""
LEAD_IN_S = 10.0


class History(Block):
    window_s: float = Field(20.0, ge=5, le=600)
    """The window that rates are reported for. The windows given are 10 s longer, and at least 30 s long."""
    step_s: float = Field(1.0, gt=0)
    """The time between reported rates. Windows come at every multiple of it, and at least once a second."""
    max_gap_s: float = Field(0.5, ge=0)
    """The longest gap to bridge."""

    def inner_step_s(self, spec: Spec) -> float:
        check_step(spec, self.step_s)
        return self.step_s / math.ceil(self.step_s - 1e-9)

    def samples(self, spec: Spec) -> int:
        return window_samples(spec, max(MIN_HISTORY_S, self.window_s + LEAD_IN_S))

    def slider(self, spec: Spec) -> Slider:
        return Slider(spec, max(MIN_HISTORY_S, self.window_s + LEAD_IN_S), self.inner_step_s(spec), self.max_gap_s)
