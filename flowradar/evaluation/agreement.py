"""How well given rates agree with true ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from flowradar.evaluation.truth import Flags, Floats, Sign

TOLERANCE_BPM: dict[Sign, float] = {"breathing": 1.5, "heart": 3.0}
WRONG_BPM: dict[Sign, float] = {"breathing": 3.0, "heart": 5.0}
LIMITS_Z = 1.96


@dataclass(frozen=True)
class Pairs:
    """One sign: a row for each person and window that has a true rate."""

    time_s: Floats
    person: np.ndarray
    """Index into the truth's people."""
    given_bpm: Floats
    """NaN where the run left a blank."""
    true_bpm: Floats
    still: Flags
    """No movement, arrival or pause in the window: a rate is owed."""
    judged: Flags
    """A rate given here is right or wrong, whether it was owed or not."""
    wrong: Flags

    def select(self, rows: Flags) -> Pairs:
        return Pairs(*(getattr(self, field.name)[rows] for field in fields(self)))

    def answered(self) -> Pairs:
        return self.select(self.still & np.isfinite(self.given_bpm))

    @property
    def error_bpm(self) -> Floats:
        return self.given_bpm - self.true_bpm

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        dtypes = (float, int, float, float, bool, bool, bool)
        return Pairs(
            *(
                np.concatenate([np.empty(0, dtype), *(getattr(part, field.name) for part in parts)])
                for field, dtype in zip(fields(Pairs), dtypes, strict=True)
            )
        )


@dataclass(frozen=True)
class Agreement:
    """The figures of one sign. None stands where there is nothing to compute a figure from."""

    windows: int
    """Windows in which a rate was owed."""
    coverage: float | None
    """Share of them with a rate."""
    within: float | None
    """Share of them with a rate within the tolerance. A blank is a miss."""
    tolerance_bpm: float
    wrong: float | None
    """Share of all rates given, in movement too, that are far off."""
    mae_bpm: float | None
    rmse_bpm: float | None
    correlation: float | None
    bias_bpm: float | None
    lower_limit_bpm: float | None
    upper_limit_bpm: float | None


def mean_or_none(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None


def median_or_none(values: Any) -> float | None:
    return float(np.median(values)) if len(values) else None


def correlation(first: Floats, second: Floats) -> float | None:
    """Pearson's r; None if either does not vary beyond rounding."""
    if first.size < 3 or min(np.ptp(first), np.ptp(second)) < 1e-6:
        return None
    return float(np.corrcoef(first, second)[0, 1])


def measure_agreement(pairs: Pairs, tolerance_bpm: float) -> Agreement:
    owed, answered = pairs.select(pairs.still), pairs.answered()
    error = answered.error_bpm
    spread = LIMITS_Z * float(np.std(error, ddof=1)) if error.size > 1 else None
    return Agreement(
        windows=owed.time_s.size,
        coverage=mean_or_none(np.isfinite(owed.given_bpm)),
        within=mean_or_none(np.abs(owed.error_bpm) <= tolerance_bpm),
        tolerance_bpm=tolerance_bpm,
        wrong=mean_or_none(pairs.wrong[pairs.judged]),
        mae_bpm=mean_or_none(np.abs(error)),
        rmse_bpm=float(np.sqrt(np.mean(error**2))) if error.size else None,
        correlation=correlation(answered.given_bpm, answered.true_bpm),
        bias_bpm=mean_or_none(error),
        lower_limit_bpm=None if spread is None else float(error.mean()) - spread,
        upper_limit_bpm=None if spread is None else float(error.mean()) + spread,
    )
