"""Pairs a run's beats with true ones, and compares the intervals between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowradar.evaluation.agreement import mean_or_none, median_or_none
from flowradar.evaluation.truth import Flags, Floats

# The chest moves some time after the R wave, and a pulse reaches the finger later still.
LONGEST_DELAY_S, DELAY_STEP_S = 0.6, 0.02
# Two quartz clocks drift apart by up to this share, so a long recording's delay is found piece by piece.
DRIFT, PIECE_S = 1e-4, 600.0
SAME_BEAT_S = 0.15


@dataclass(frozen=True)
class Intervals:
    """A row for each true beat-to-beat interval."""

    time_s: Floats
    true_ms: Floats
    given_ms: Floats
    """NaN where the run missed either beat, or put another between them."""
    even_ms: Floats
    """The person's median interval: what evenly spaced beats would say."""
    true_beats_given: int = 0
    false_beats_given: int = 0

    @staticmethod
    def join(parts: Sequence[Intervals]) -> Intervals:
        def column(name: str) -> Floats:
            return np.concatenate([np.empty(0), *(getattr(part, name) for part in parts)])

        return Intervals(
            column("time_s"),
            column("true_ms"),
            column("given_ms"),
            column("even_ms"),
            sum(part.true_beats_given for part in parts),
            sum(part.false_beats_given for part in parts),
        )

    def figures(self) -> dict[str, float | None]:
        found = np.isfinite(self.given_ms)
        error_ms = np.abs(self.given_ms - self.true_ms)[found]
        given = self.true_beats_given + self.false_beats_given
        return {
            "intervals": self.true_ms.size,
            "coverage": mean_or_none(found),
            "false": self.false_beats_given / given if given else None,
            "median_error_ms": median_or_none(error_ms),
            "mean_error_ms": mean_or_none(error_ms),
            "even_spacing_error_ms": median_or_none(np.abs(self.true_ms - self.even_ms)[found]),
        }


def nearest(sorted_times: Floats, targets: Floats) -> np.ndarray:
    """The index of the time closest to each target."""
    return np.searchsorted((sorted_times[1:] + sorted_times[:-1]) / 2, targets)


def _delay_s(given_s: Floats, true_s: Floats, reach_s: float) -> float:
    delays_s = np.arange(-reach_s, reach_s, DELAY_STEP_S)
    expected_s = true_s + delays_s[:, None]
    return float(delays_s[np.argmin(np.median(np.abs(given_s[nearest(given_s, expected_s)] - expected_s), axis=1))])


def pair_beats(given_s: Floats, true_s: Floats, readable: Flags) -> Intervals:
    """Takes out the delay that fits best, then pairs each true beat with the nearest given one."""
    true_ms = 1e3 * np.diff(true_s)
    given_ms = np.full(true_ms.size, np.nan)
    hits = extras = 0
    if given_s.size >= 3:
        pieces = np.array_split(true_s, min(true_s.size, 1 + int(np.ptp(true_s) // PIECE_S)))
        reach_s = LONGEST_DELAY_S + DRIFT * PIECE_S * (len(pieces) - 1)
        expected_s = np.concatenate([piece + _delay_s(given_s, piece, reach_s) for piece in pieces])
        partner = nearest(given_s, expected_s)
        hit = np.abs(given_s[partner] - expected_s) < SAME_BEAT_S
        found = hit[1:] & hit[:-1] & (np.diff(partner) == 1)
        given_ms[found] = 1e3 * np.diff(given_s[partner])[found]
        unpaired_s = np.delete(given_s, partner[hit])
        unpaired_s = unpaired_s[
            (unpaired_s > expected_s[0] - SAME_BEAT_S) & (unpaired_s < expected_s[-1] + SAME_BEAT_S)
        ]
        hits, extras = (
            int(hit.sum()),
            int(readable[np.searchsorted(expected_s[1:-1], unpaired_s)].sum()),
        )
    even_ms = np.full(int(readable.sum()), median_or_none(true_ms[readable]), float)
    return Intervals(
        true_s[1:][readable],
        true_ms[readable],
        given_ms[readable],
        even_ms,
        hits,
        extras,
    )
