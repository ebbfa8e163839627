"""A study's statistics. Windows overlap and people differ, so the subject is the unit, never the window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flowradar.evaluation.agreement import LIMITS_Z
from flowradar.evaluation.truth import Floats

RESAMPLES = 2000
# With fewer subjects, resampling them says too little.
LEAST_TO_RESAMPLE = 5


@dataclass(frozen=True)
class Limits:
    """Bland-Altman limits of agreement for several measurements of each subject."""

    subjects: int
    windows: int
    bias_bpm: float
    lower_limit_bpm: float
    upper_limit_bpm: float
    between_subject_sd_bpm: float
    within_subject_sd_bpm: float
    bias_ci_bpm: tuple[float, float] | None
    lower_limit_ci_bpm: tuple[float, float] | None
    upper_limit_ci_bpm: tuple[float, float] | None


@dataclass(frozen=True)
class PairedDifference:
    subjects: int
    mean: float
    ci: tuple[float, float] | None
    """95%, by Student's t."""
    higher: int
    lower: int


def repeated_measures_limits(errors_by_subject: Sequence[Floats]) -> Limits | None:
    """Bland and Altman (2007), for a true value that varies: a one-way analysis of variance of the differences."""
    groups = [errors for errors in errors_by_subject if errors.size]
    if len(groups) < 2:
        return None
    sums = np.array([(errors.size, errors.mean(), errors.size * errors.var()) for errors in groups]).T
    bias, between, within = (float(value) for value in _variance_components(*sums))
    spread = LIMITS_Z * (between + within) ** 0.5
    intervals: list[tuple[float, float] | None] = [None] * 3
    if len(groups) >= LEAST_TO_RESAMPLE:
        drawn = np.random.default_rng(0).integers(len(groups), size=(RESAMPLES, len(groups)))
        biases, betweens, withins = _variance_components(*sums[:, drawn])
        spreads = LIMITS_Z * np.sqrt(betweens + withins)
        intervals = [tuple(np.percentile(biases + side * spreads, (2.5, 97.5)).tolist()) for side in (0, -1, 1)]
    return Limits(
        len(groups), int(sums[0].sum()), bias, bias - spread, bias + spread, between**0.5, within**0.5, *intervals
    )


def _variance_components(counts: Floats, means: Floats, squares: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the variances between and within subjects. Subjects lie along the last axis."""
    subjects, total = counts.shape[-1], counts.sum(axis=-1)
    bias = (counts * means).sum(axis=-1) / total
    within = squares.sum(axis=-1) / np.maximum(total - subjects, 1)
    mean_square = (counts * (means - np.expand_dims(bias, -1)) ** 2).sum(axis=-1) / (subjects - 1)
    typical_count = (total**2 - (counts**2).sum(axis=-1)) / ((subjects - 1) * total)
    return bias, np.maximum((mean_square - within) / typical_count, 0), within


def paired_difference(first: Sequence[float | None], second: Sequence[float | None]) -> PairedDifference | None:
    """First minus second, over the subjects for whom both have a figure."""
    from scipy.special import stdtrit

    differences = np.array(first, float) - np.array(second, float)
    differences = differences[np.isfinite(differences)]
    if not differences.size:
        return None
    mean, ci = float(differences.mean()), None
    if differences.size > 1:
        half = float(stdtrit(differences.size - 1, 0.975) * differences.std(ddof=1) / np.sqrt(differences.size))
        ci = (mean - half, mean + half)
    return PairedDifference(
        differences.size, mean, ci, int(np.sum(differences > 1e-9)), int(np.sum(differences < -1e-9))
    )
