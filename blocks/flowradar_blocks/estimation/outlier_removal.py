from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import Any, ClassVar

from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, PerPerson, Port, Specs, State

SIGMA_PER_MAD = 1.4826
MIN_RATES = 3


def is_outlier(value: float, recent: list[float], deviations: float, min_share: float) -> bool:
    """Hampel's test: whether a value is far from the median of the recent ones, for their spread."""
    middle = median(recent)
    spread = SIGMA_PER_MAD * median(abs(other - middle) for other in recent)
    return abs(value - middle) > max(deviations * spread, min_share * middle)


class OutlierRemoval(Block):
    """Blanks a rate that is far from the person's recent ones. A lasting change passes within half the history."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("rate")}
    outputs: ClassVar[dict[str, str]] = {"rate": "rate"}

    history_s: float = Field(30.0, gt=0, le=3600)
    """How far back the rates go that a new one is compared with."""
    deviations: float = Field(3.0, gt=0)
    """How far from their median an outlier is, in robust standard deviations."""
    min_share: float = Field(0.25, ge=0)
    """A rate within this share of the median is never an outlier, however steady the rest."""

    def plan(self, inputs: Specs) -> Specs:
        return {"rate": inputs["signal"]}

    def start(self, context: Context) -> Any:
        return PerPerson[deque[tuple[float, float]]](deque)

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        rows = []
        for row, history in state.rows(inputs["signal"]):
            time_s, rate_bpm = float(row["time_s"]), float(row["rate_bpm"])
            if math.isfinite(rate_bpm):
                history.append((time_s, rate_bpm))
                while history[0][0] < time_s - self.history_s - 1e-9:
                    history.popleft()
                recent = [rate for _, rate in history]
                if len(recent) >= MIN_RATES and is_outlier(rate_bpm, recent, self.deviations, self.min_share):
                    row = {**row, "rate_bpm": math.nan, "confidence": math.nan, "state": State.weak}
            rows.append(row)
        return {"rate": rows}
