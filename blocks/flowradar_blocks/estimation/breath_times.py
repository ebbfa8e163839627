from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from flowradar.engine import Block, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs, table_spec
from flowradar.engine import filled_samples as filled
from flowradar_blocks._breathing import block_means, hindrances, quantile, smoothed, turning_points

EDGE = 0.2
"""A breath in is timed from 20% to 80% of its way, since its ends are too flat to time."""
WHOLE_OVER_TIMED = np.pi / (2 * np.arcsin(1 - 2 * EDGE))
"""For a smooth, half-cosine movement."""


def crossing(rising: np.ndarray, share: float) -> float:
    """The index at which a rising stretch has gone a share of its way, for the last time if it dithers."""
    level = rising[0] + share * (rising[-1] - rising[0])
    envelope = np.minimum.accumulate(rising[::-1])[::-1] if share < 0.5 else np.maximum.accumulate(rising)
    return float(np.interp(level, envelope, np.arange(len(rising))))


def breaths_in(wave: np.ndarray, period: float) -> list[tuple[float, float, float]]:
    """(end of the breath in, inhale, exhale), in samples, of a wave that rises on a breath in."""
    wave = smoothed(wave, period / 20)
    level = wave - smoothed(wave, 1.5 * period)
    points = turning_points(wave, 0.3 * float(quantile(level, 0.9) - quantile(level, 0.1)))
    rises = []
    for (first, is_peak), (top, _) in pairwise(points):
        if not is_peak:
            low, high = (first + crossing(wave[first : top + 1], share) for share in (EDGE, 1 - EDGE))
            half = (high - low) * WHOLE_OVER_TIMED / 2
            rises.append((max(first, (low + high) / 2 - half), min(top, (low + high) / 2 + half)))
    return [
        (end, end - start, onset - end) for (start, end), (onset, _) in pairwise(rises) if onset - end < 1.5 * period
    ]


@dataclass
class _Person:
    last_s: float = -np.inf


class BreathTimes(Block):
    """The time of each breath, at the end of the breath in, and how long the breath in and the breath out took.

    The breath out runs to the next breath in, so it holds the rest between them. A breath is given once the next is
    past its top, and only while the breathing rate is. The chest is taken to move
    towards the radar on a breath in.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window"), "rate": Port("rate")}
    outputs: ClassVar[dict[str, str]] = {"breaths": "breaths"}

    def plan(self, inputs: Specs) -> Specs:
        return {"breaths": table_spec("breaths", inputs["signal"])}

    def start(self, context: Context) -> tuple[Spec, PerPerson[_Person]]:
        return context.inputs["signal"], PerPerson(_Person)

    def process(self, state: tuple[Spec, PerPerson[_Person]], inputs: Chunks) -> Outputs:
        spec, people = state
        rates_bpm = {(row["frame"], row["person"]): row["rate_bpm"] for row in inputs["rate"].rows()}
        rows: list[Row] = []
        size = max(1, int(spec.rate_hz / 10))
        rate_hz = spec.rate_hz / size
        for row, person in people.rows(inputs["signal"]):
            period_s = 60 / rates_bpm.get((row["frame"], row["person"]), np.nan)
            if not row["time_s"] - person.last_s > 2.2 * period_s:
                continue
            wave = block_means(-filled(row)[:, 0], size)
            hindered = block_means(hindrances(row).astype(float), size)
            first_s = (row["frame"] // spec.stride - (size - 1) / 2) / spec.rate_hz - (len(wave) - 1) / rate_hz
            for top, inhale, exhale in breaths_in(wave, period_s * rate_hz):
                time_s = first_s + top / rate_hz
                is_clear = not hindered[round(top - inhale / 2) : round(top + exhale / 2) + 1].any()
                if time_s > person.last_s + 0.5 * period_s and is_clear:
                    person.last_s = time_s
                    times = {"time_s": time_s, "inhale_s": inhale / rate_hz, "exhale_s": exhale / rate_hz}
                    rows.append({"frame": row["frame"], "person": row["person"], **times})
        return {"breaths": rows}
