"""Fits the offset between two clocks from the irregularities that both sensors saw.

A steady rhythm fits at every period, so a fit counts only if it is unlikely by chance and well ahead of the next.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flowradar.evaluation.beat_timing import nearest
from flowradar.evaluation.detection import find_breaths
from flowradar.evaluation.detection.common import out_of_step, refine_peaks
from flowradar.evaluation.results import Results
from flowradar.evaluation.truth import SIGNS, Flags, Floats, Person, Sign

GRID_HZ = 5.0
LEAST_OVERLAP_S = 20.0
# In standard deviations of chance: how far the best offset must stand above none, and above its nearest rival.
LEAST_STRENGTH, LEAST_LEAD = 4.5, 2.0


@dataclass(frozen=True)
class Fit:
    offset_s: float
    evidence: str
    correlation: float
    strength: float
    lead: float

    @property
    def convincing(self) -> bool:
        return self.strength >= LEAST_STRENGTH and self.lead >= LEAST_LEAD


@dataclass(frozen=True)
class Series:
    """Values on an even grid, NaN where unknown."""

    start_s: float
    values: Floats

    @staticmethod
    def of(times_s: Floats, values: Floats, longest_step_s: float) -> Series:
        known = np.isfinite(times_s) & np.isfinite(values)
        times_s, values = times_s[known], values[known]
        if times_s.size < 2:
            return Series(0.0, np.empty(0))
        grid_s = grid_over(times_s)
        bridged = (np.diff(times_s) <= longest_step_s)[np.searchsorted(times_s[1:-1], grid_s)]
        return Series(float(grid_s[0]), np.where(bridged, np.interp(grid_s, times_s, values), np.nan))


def grid_over(times_s: Floats) -> Floats:
    return times_s[0] + np.arange(int((times_s[-1] - times_s[0]) * GRID_HZ) + 1) / GRID_HZ


def candidate_fits(results: Results, person: Person) -> Iterator[Fit]:
    """The best offset by each kind of evidence that both sides have, the most exact kind first."""
    whose = results.main_person()
    if fit := _fit_events(results.of_person("beats", whose, "time_s")[0], person, "heart", "beat intervals"):
        yield fit
    if person.breaths_s:
        times_s, displacement = results.of_person("waveforms", whose, "time_s", "displacement_mm")
        wave = Series.of(times_s, displacement, longest_step_s=1.0)
        if np.isfinite(wave.values).sum() >= LEAST_OVERLAP_S * GRID_HZ:
            # With I and Q swapped, a radar sees each breath upside down.
            found = (wave.start_s + find_breaths(up * wave.values, GRID_HZ).times_s for up in (1, -1))
            fits = [fit for times_s in found if (fit := _fit_events(times_s, person, "breathing", "breath intervals"))]
            yield from sorted(fits, key=lambda fit: -fit.strength)[:1]
    for sign in SIGNS:
        if (known_s := person.times_s(sign)).size > 2:
            ends_s = grid_over(known_s)
            true = Series(float(ends_s[0]), person.rate_bpm(sign, ends_s, results.window_s))
            times_s, rates = results.of_person("rates", whose, "time_s", f"{sign}_bpm")
            given = Series.of(times_s, rates, 1.5 * results.step_s)
            if fit := correlate(given, true, f"the course of the {sign} rate"):
                yield fit


def _fit_events(given_s: Floats, person: Person, sign: Sign, evidence: str) -> Fit | None:
    """The pattern of intervals says which event is which; the events themselves then give the offset."""
    true_s = person.events(sign)
    if true_s is None or min(true_s.size, given_s.size) < 3:
        return None
    true = _interval_changes(true_s, person.readable_intervals(sign, true_s))
    if (fit := correlate(_interval_changes(given_s, np.ones(given_s.size - 1, bool)), true, evidence)) is None:
        return None
    apart_s = given_s - true_s[nearest(true_s, given_s - fit.offset_s)]
    shared = (given_s > true_s[0] + fit.offset_s) & (given_s < true_s[-1] + fit.offset_s)
    return replace(fit, offset_s=float(np.median(apart_s[shared])))


def _interval_changes(times_s: Floats, readable: Flags) -> Series:
    """Each interval against the one before: slow trends would fit almost anywhere."""
    intervals_s = np.diff(times_s)
    changes_s = np.diff(np.where(readable & ~out_of_step(intervals_s), intervals_s, np.nan))
    if np.isfinite(changes_s).any():
        limit_s = 4 * np.nanmedian(np.abs(changes_s))
        changes_s = np.clip(changes_s, -limit_s, limit_s)
    return Series.of(times_s[1:-1], changes_s, 1.5 * float(np.median(intervals_s)) + 0.3)


def correlate(given: Series, true: Series, evidence: str) -> Fit | None:
    """Pearson's r over the overlap at every lag, weighed by the number of independent samples in it."""
    from scipy.signal import fftconvolve, find_peaks

    masks = [np.isfinite(series.values) for series in (given, true)]
    least = max(LEAST_OVERLAP_S * GRID_HZ, min(mask.sum() for mask in masks) / 2)
    if min(mask.sum() for mask in masks) < least or min(np.nanstd(given.values), np.nanstd(true.values)) < 1e-6:
        return None
    x, y = (np.nan_to_num((s.values - np.nanmean(s.values)) / np.nanstd(s.values)) for s in (given, true))
    x_known, y_known = (mask.astype(float) for mask in masks)

    def slide(first: Floats, second: Floats) -> Floats:
        return fftconvolve(first, second[::-1])

    count = np.maximum(np.round(slide(x_known, y_known)), 1)
    sum_x, sum_y = slide(x, y_known), slide(x_known, y)
    spread_x, spread_y = slide(x**2, y_known) - sum_x**2 / count, slide(x_known, y**2) - sum_y**2 / count
    r = (slide(x, y) - sum_x * sum_y / count) / np.sqrt(np.maximum(spread_x * spread_y, 1e-3 * count**2))
    r = np.clip(r, -0.999, 0.999)

    # Bartlett's formula: this many neighbouring samples tell no more than one.
    reach = min(x.size, y.size) // 4
    own_x, own_y = (slide(z, z)[z.size - 1 :][:reach] / np.sum(z**2) for z in (x, y))
    redundancy = max(1.0, 2 * float(own_x @ own_y) - 1)
    strength = np.arctanh(r) * np.sqrt(np.maximum(count / redundancy - 3, 0))
    peaks = find_peaks(r)[0]
    peaks = peaks[count[peaks] >= least]
    if not peaks.size:
        return None
    best = peaks[np.argmax(strength[peaks])]
    # Ripples on the best peak's own flanks are no rivals.
    low = np.flatnonzero(r < r[best] / 2)
    flanks = (low[low < best].max(initial=0), low[low > best].min(initial=r.size))
    rivals = strength[peaks[(peaks < flanks[0]) | (peaks > flanks[1])]]
    lag = float(refine_peaks(r, np.array([best]))[0]) - (y.size - 1)
    offset_s = given.start_s - true.start_s + lag / GRID_HZ
    return Fit(offset_s, evidence, float(r[best]), float(strength[best]), float(strength[best] - rivals.max(initial=0)))
