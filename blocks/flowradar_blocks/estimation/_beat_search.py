"""Keeps a few rival accounts of one person's beats from window to window, and says how far to trust the best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowradar_blocks._pulse import smooth
from flowradar_blocks.estimation._beat_evidence import GRID_HZ, Evidence
from flowradar_blocks.estimation._beat_model import (
    LAGS,
    Matcher,
    Rhythm,
    beat_times,
    count_deviation,
    irregular_odds,
    sharpened,
)

KEPT, CHALLENGERS, FIRST_CHALLENGERS = 3, 3, 6
FRESH_ROUNDS, ROUNDS = 2, 1
SAME_RATE, FAST_PERIOD_S = 0.04, 0.6
OVERTONE_SHARE = 0.4
"""Of its merit, that an overtone keeps. The two heart sounds of a slow heart lie a third of an interval apart."""
SETTLED_MERIT, SETTLED_STEPS = 30.0, 4
"""A rhythm that has been this clear for so many steps meets challengers only once in as many, which saves time."""
SLOW_POWER, SLOW_FADES_AT = 0.6, 40.0
"""Few long beats fit noise by chance better than many short ones, which matters while the odds are low."""
BREATH_DISCOUNTS = np.array([1.0, 0.95, 0.7, 0.55, 0.55, 0.55, 0.55, 0.55])
"""What a rhythm loses by keeping step with each harmonic of the breath. From the third up, hearts do that too."""
FULL_LOCKING = 0.75
SHAPE_DISCOUNT, SURE_REGULARITY = 0.97, 15.0
"""A shape counts for as much as its timing is more regular than chance, and in full once that is beyond doubt."""
LEAP, LEAP_DOUBTED_S, LEAP_CHANCE = 0.3, 6.5, 0.4
"""A window's mean cannot change by a third in seconds. After such a leap one of the two rates is an overtone or a
half of the other, and the new one is doubted until it has lasted."""
TOLERANCE_BPM = 3.0
CONFIDENCE_WEIGHTS = np.array([-4.6, 1.83, 0.55, -1.08, -1.95, 0.52])
"""A logistic fit (see docs/heart.md) on a constant, the merit, its lead over the next, how striking the beats are (as
artefacts are too), the doubt in their count, and how long the rate has held."""


@dataclass(frozen=True)
class Reading:
    rate_bpm: float
    clues: np.ndarray
    """What the confidence is worked out from."""
    beats_s: np.ndarray
    beat_chances: np.ndarray
    ceiling: float = 1.0

    @property
    def confidence(self) -> float:
        return min(self.ceiling, float(1 / (1 + np.exp(-np.clip(CONFIDENCE_WEIGHTS @ self.clues, -30, 30)))))


def mean_rate_bpm(beats_s: np.ndarray, start_s: float, end_s: float) -> float:
    """Beats over time, with the intervals that straddle either end counted in part."""
    if len(beats_s) < 3:
        return np.nan
    span = np.clip([start_s, end_s], beats_s[0], beats_s[-1])
    count = np.interp(span, beats_s, np.arange(len(beats_s)))
    return float(60 * (count[1] - count[0]) / (span[1] - span[0])) if span[1] > span[0] else np.nan


def breath_locking(rhythm: Rhythm, breath: np.ndarray) -> np.ndarray:
    """For each harmonic of the breath, how far the beats keep step with it: 0 as by chance, 1 fully."""
    near = np.flatnonzero(rhythm.beats > 0.01)
    turns = np.exp(1j * np.outer(np.angle(breath[near]), np.arange(1, len(BREATH_DISCOUNTS) + 1)))
    locking = np.abs((rhythm.beats * np.abs(breath))[near] @ turns) / rhythm.beats.sum()
    chance = np.clip(2 / np.sqrt(rhythm.beats.sum()), 0.3, 0.55)
    return np.clip((locking - chance) / (FULL_LOCKING - chance), 0, 1)


def merit(rhythm: Rhythm, breath: np.ndarray, breath_odds: float) -> float:
    """The log odds, less what random events or breathing could have made, and made comparable across rates.

    `breath_odds` are those of the best rhythm that follows the breath itself. One that is weaker, and in step with
    the breath too, is its overtone.
    """
    if rhythm.log_odds <= 0:
        return rhythm.log_odds
    regularity = rhythm.log_odds - SHAPE_DISCOUNT * irregular_odds(rhythm)
    if regularity <= 0:
        return regularity
    odds = min(rhythm.log_odds, regularity * (1.5 + regularity / SURE_REGULARITY))
    discount = (breath_locking(rhythm, breath) * (1 if rhythm.log_odds < breath_odds else BREATH_DISCOUNTS)).max()
    slowness = (rhythm.period / GRID_HZ / 0.8) ** (SLOW_POWER / (1 + rhythm.log_odds / SLOW_FADES_AT))
    return float(odds * (1 - discount) / slowness)


def are_overtones(rhythms: list[Rhythm], merits: np.ndarray) -> np.ndarray:
    """Which rhythms run at twice or three times the rate of a credible one that explains much more."""
    counts, odds = np.array([[rhythm.beats.sum(), rhythm.log_odds] for rhythm in rhythms]).T
    ratios = counts[:, None] / counts
    is_multiple = np.minimum(np.abs(ratios / 2 - 1), np.abs(ratios / 3 - 1)) < SAME_RATE
    is_credible = merits > np.maximum(OVERTONE_SHARE * merits[:, None], SETTLED_MERIT / 2)
    is_outdone = is_credible & (odds > 1.4 * odds[:, None])
    return (is_multiple & is_outdone).any(axis=1) & (merits > 0)


def repeating_lags(bands: np.ndarray, shortest: float, longest: float) -> list[float]:
    """The periods at which the evidence repeats, best first."""
    from scipy import fft

    size = fft.next_fast_len(bands.shape[1] + int(longest) + 2, real=True)
    spectra = fft.rfft(bands, size)
    likeness = np.convolve(fft.irfft((np.abs(spectra) ** 2).sum(axis=0), size)[: int(longest) + 3], [1, 2, 1], "same")
    lags = np.arange(int(np.ceil(shortest)), int(longest) + 1)
    peaks = lags[(likeness[lags] >= likeness[lags - 1]) & (likeness[lags] > likeness[lags + 1])]
    return [float(lag) for lag in peaks[np.argsort(-likeness[peaks], kind="stable")]] or [(shortest * longest) ** 0.5]


def seed(bands: np.ndarray, period: float, attempt: int) -> Rhythm:
    """Four even beats where the evidence repeats best. Each attempt leans to other parts of the window."""
    lag, size = round(period), bands.shape[1]
    likeness = smooth((bands[:, lag:] * bands[:, :-lag]).sum(axis=0), 2 * period)
    lean = 1 + 0.3 * np.sin(0.02 * np.arange(len(likeness)) + 2.4 * attempt)
    start = max(0, int((likeness * lean).argmax()) - lag // 2)
    power = smooth((bands**2).sum(axis=0), 0.25 * period)
    start += int((power[lag:] + power[:-lag])[start : start + lag].argmax())
    index = np.rint(start + period * np.arange(-1, 3)).astype(int)
    beats = np.zeros(size)
    beats[index[(index >= 0) & (index < size)]] = 1
    return Rhythm(period, beats)


class BeatSearch:
    def __init__(self, low_hz: float, high_hz: float) -> None:
        # A little wider than asked, since intervals vary about the mean.
        self._shortest, self._longest = GRID_HZ / (1.07 * high_hz), GRID_HZ / (0.92 * low_hz)
        self._rhythms: list[Rhythm] = []
        self._merit = self._rival_merit = self._breath_odds = self._start_s = self._end_s = self._steady_s = 0.0
        self._steps = self._contests = self._clear_steps = 0
        self._rate_bpm = self._trusted_bpm = self._trusted_at_s = np.nan

    def update(self, evidence: Evidence, start_s: float, window_s: float) -> Reading:
        """Take in the next window, which begins at `start_s`, and read the rate over its last `window_s`."""
        size = evidence.bands.shape[1]
        self._carry_over(round((start_s - self._start_s) * evidence.rate_hz), size)
        self._start_s, self._steps = start_s, self._steps + 1
        matcher = Matcher(evidence, self._shortest, self._longest)
        self._clear_steps = self._clear_steps + 1 if self._rhythms and self._merit > SETTLED_MERIT else 0
        if self._clear_steps > SETTLED_STEPS and self._steps % SETTLED_STEPS:
            del self._rhythms[1:]
            matcher.improve(self._rhythms)
            self._merit = merit(self._rhythms[0], evidence.breath, self._breath_odds)
        else:
            self._hold_contest(matcher, evidence)
        return self._read(evidence, window_s)

    def _hold_contest(self, matcher: Matcher, evidence: Evidence) -> None:
        fresh = self._challengers(evidence.bands)
        matcher.improve(fresh, seeds=True)
        for _ in range(FRESH_ROUNDS if self._rhythms else 2 * FRESH_ROUNDS):
            matcher.improve(fresh)
        rhythms = self._rhythms + fresh
        for _ in range(ROUNDS):
            matcher.improve(rhythms)
        distinct: list[Rhythm] = []
        for rhythm in sorted(rhythms, key=lambda rhythm: -rhythm.log_odds):
            if all(abs(np.log(rhythm.beats.sum() / other.beats.sum())) > SAME_RATE for other in distinct):
                distinct.append(rhythm)
        breathlike = [rhythm.log_odds * breath_locking(rhythm, evidence.breath)[:2].max() for rhythm in distinct]
        self._breath_odds = max(*breathlike, 0.9 * self._breath_odds)
        merits = np.array([merit(rhythm, evidence.breath, self._breath_odds) for rhythm in distinct])
        merits = np.where(are_overtones(distinct, merits), OVERTONE_SHARE * merits, merits)
        order = np.argsort(-merits, kind="stable")[:KEPT]
        self._rhythms = [distinct[index] for index in order]
        self._merit, self._rival_merit = merits[order[0]], merits[order[1:]].max(initial=0)
        self._contests += 1

    def _carry_over(self, shift: int, size: int) -> None:
        """Move each rhythm to the new window, with its beats in the middle of their shape."""
        for rhythm in self._rhythms:
            off_centre = np.angle(rhythm.energy @ np.exp(2j * np.pi * LAGS / rhythm.period)) / (2 * np.pi)
            index = np.arange(size) + shift - (round(off_centre * rhythm.period) if abs(off_centre) > 0.08 else 0)
            inside = (index >= 0) & (index < len(rhythm.beats))
            rhythm.beats = np.where(inside, rhythm.beats[np.where(inside, index, 0)], 0)
        self._rhythms = [rhythm for rhythm in self._rhythms if rhythm.beats.sum() >= 3]

    def _challengers(self, bands: np.ndarray) -> list[Rhythm]:
        periods = repeating_lags(bands, self._shortest, self._longest)
        if not self._rhythms:
            return [seed(bands, period, self._steps) for period in periods[:FIRST_CHALLENGERS]]
        held = self._rhythms[0].period
        # A fast heart repeats at many long lags too, which crowd its own out of the best few.
        fast = [period for period in periods if period < FAST_PERIOD_S * GRID_HZ][:2]
        rivals = [*fast, held / 2, *periods[:4], held / 3, held * 2, held * 3]
        rivals = [
            period
            for period in dict.fromkeys(rivals)
            if self._shortest <= period <= self._longest and abs(np.log(period / held)) > 2 * SAME_RATE
        ] + periods[:1]
        turns = range(self._contests * CHALLENGERS, (self._contests + 1) * CHALLENGERS)
        return [seed(bands, rivals[turn % len(rivals)], self._steps) for turn in turns]

    def _read(self, evidence: Evidence, window_s: float) -> Reading:
        best, size, grid_hz = self._rhythms[0], evidence.bands.shape[1], evidence.rate_hz
        times, chances = beat_times(best)
        beats_s = self._start_s + (sharpened(best, times) + 0.5) / grid_hz
        end_s = self._start_s + size / grid_hz
        rate_bpm = mean_rate_bpm(beats_s[beats_s < end_s - 0.15], end_s - window_s, end_s)
        self._steady_s = self._steady_s + end_s - self._end_s if abs(rate_bpm - self._rate_bpm) < TOLERANCE_BPM else 0
        self._rate_bpm, self._end_s = rate_bpm, end_s

        first = max(0, size - round(window_s * grid_hz))
        deviation_bpm = count_deviation(best, first) * 60 * grid_hz / (size - first)
        clues = [
            1,
            np.arcsinh(self._merit / 2),
            np.arcsinh(max(self._merit - self._rival_merit, 0) / 2),
            np.arcsinh(max(best.beats @ best.match, 0) / 10),
            np.log(0.3 + deviation_bpm),
            np.log1p(min(self._steady_s, 10)),
        ]
        has_leapt = abs(np.log(rate_bpm / self._trusted_bpm)) > LEAP and end_s - self._trusted_at_s < LEAP_DOUBTED_S
        reading = Reading(rate_bpm, np.array(clues), beats_s, chances, LEAP_CHANCE if has_leapt else 1.0)
        if reading.confidence > 0.9 and self._steady_s > 1:
            self._trusted_bpm, self._trusted_at_s = rate_bpm, end_s
        return reading
