from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, PerPerson, Port, Row, Specs, table_spec

LEAST_INTERVALS = 10
ECTOPIC_CHANGE = 0.25
"""An interval this far from the median of those around it is a premature or misplaced beat, not the sinus rhythm."""


def variability(intervals_ms: np.ndarray) -> tuple[float, float, float]:
    """(SDNN, RMSSD, the sum of the intervals used), in ms, of a run of intervals in which NaN marks a break."""
    from scipy.ndimage import median_filter

    normal, known = intervals_ms.copy(), np.isfinite(intervals_ms)
    if known.any():
        usual = median_filter(intervals_ms[known], 7, mode="mirror")
        normal[np.flatnonzero(known)[np.abs(intervals_ms[known] / usual - 1) > ECTOPIC_CHANGE]] = np.nan
    used, changes = normal[np.isfinite(normal)], np.diff(normal)
    changes = changes[np.isfinite(changes)]
    sdnn_ms = used.std(ddof=1) if len(used) >= LEAST_INTERVALS else np.nan
    rmssd_ms = np.sqrt(np.mean(changes**2)) if len(changes) >= LEAST_INTERVALS - 1 else np.nan
    return float(sdnn_ms), float(rmssd_ms), float(used.sum())


@dataclass
class Intervals:
    beats: deque[tuple[float, float]] = field(default_factory=deque)
    """The (time in s, interval in ms) of each beat in the window."""
    since_s: float = np.inf


class HeartVariability(Block):
    """SDNN and RMSSD of each person's normal beat intervals, at every step, with the share of beats they rest on.

    Errors in the beats' times add to both figures, and most to RMSSD.
    """

    inputs: ClassVar[dict[str, Port]] = {"beats": Port("beats"), "rate": Port("rate")}
    outputs: ClassVar[dict[str, str]] = {"hrv": "hrv"}

    length_s: float = Field(60, ge=10, le=3600)
    """The figures are over this much time up to each step, or since the person's first beat if that is less."""
    min_beat_share: float = Field(0.5, ge=0, le=1)
    """Figures that rest on less of that time are left blank."""

    def plan(self, inputs: Specs) -> Specs:
        return {"hrv": table_spec("hrv", inputs["rate"])}

    def start(self, context: Context) -> PerPerson[Intervals]:
        return PerPerson(Intervals)

    def process(self, state: PerPerson[Intervals], inputs: Chunks) -> Outputs:
        arrived: dict[tuple[int, int], list[tuple[float, float]]] = {}
        for beat in inputs["beats"].rows():
            arrived.setdefault((beat["frame"], beat["person"]), []).append((beat["time_s"], beat["interval_ms"]))
        rows: list[Row] = []
        for row, person in state.rows(inputs["rate"]):
            person.beats.extend(arrived.get((row["frame"], row["person"]), []))
            if person.beats:
                person.since_s = min(person.since_s, person.beats[0][0])
            if person.since_s < np.inf:
                rows.append({**row, **self._figures(person, row["time_s"])})
        return {"hrv": rows}

    def _figures(self, person: Intervals, time_s: float) -> Row:
        while person.beats and person.beats[0][0] < time_s - self.length_s:
            person.beats.popleft()
        sdnn_ms, rmssd_ms, used_ms = variability(np.array([interval for _, interval in person.beats], float))
        share = min(1.0, used_ms / 1e3 / np.clip(time_s - person.since_s, 1e-3, self.length_s))
        if share < self.min_beat_share:
            sdnn_ms = rmssd_ms = np.nan
        return {"sdnn_ms": sdnn_ms, "rmssd_ms": rmssd_ms, "beat_share": share}
