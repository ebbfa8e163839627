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

KEPT, CHALLENGERS, FIRST_CHALLENGERS = 3, 2, 6
ROUNDS = 2
SETTLED_MERIT, SETTLED_STEPS = 30.0, 4
"""A rhythm this clear gets one round a step, and challengers only every so many steps."""
OCTAVE_POWER = 0.3
"""Every other beat of a steady heart explains nearly as much as every beat; a doubled rate explains half at most."""
BREATH_DISCOUNTS = (1.0, 0.9, 0.6, 0.3)
"""What a rhythm loses by keeping step with the breath at 1, 2, 3 or 4 beats each. Hearts do at times keep 3 or 4."""
SHAPE_DISCOUNT = 0.9
TOLERANCE_BPM = 3.0
CONFIDENCE_WEIGHTS = np.array([-3.3, 0.6, 1.2, 0.0, -1.0, 0.3])


@dataclass(frozen=True)
class Reading:
    rate_bpm: float
    clues: np.ndarray
    """What the confidence is worked out from."""
    beats_s: np.ndarray
    beat_chances: np.ndarray

    @property
    def confidence(self) -> float:
        return float(1 / (1 + np.exp(-np.clip(CONFIDENCE_WEIGHTS @ self.clues, -30, 30))))


def mean_rate_bpm(beats_s: np.ndarray, start_s: float, end_s: float) -> float:
    """Beats over time, with the intervals that straddle either end counted in part."""
    if len(beats_s) < 3:
        return np.nan
    span = np.clip([start_s, end_s], beats_s[0], beats_s[-1])
    count = np.interp(span, beats_s, np.arange(len(beats_s)))
    return float(60 * (count[1] - count[0]) / (span[1] - span[0])) if span[1] > span[0] else np.nan


def merit(rhythm: Rhythm, breath: np.ndarray) -> float:
    """The log odds, less what breathing could have made, and made comparable across rates."""
    if rhythm.log_odds <= 0:
        return rhythm.log_odds
    count, breaths = rhythm.beats.sum(), np.angle(breath[1:] @ breath[:-1].conj()) * len(breath) / (2 * np.pi)
    harmonic, discount = round(count / max(breaths, 1)), 0.0
    if 1 <= harmonic <= len(BREATH_DISCOUNTS):
        locking = abs(rhythm.beats @ (np.abs(breath) * np.exp(1j * harmonic * np.angle(breath)))) / count
        discount = BREATH_DISCOUNTS[harmonic - 1] * min(1, locking / 0.8) ** 2
    rhythmic = rhythm.log_odds - SHAPE_DISCOUNT * max(0, irregular_odds(rhythm))
    return float(min(rhythmic, rhythmic * (1 - discount)) * (rhythm.period / GRID_HZ / 0.8) ** -OCTAVE_POWER)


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
        self._start_s, self._steps, self._settled = 0.0, 0, False
        self._rate_bpm, self._steady_s = np.nan, 0.0
        self._end_s = 0.0

    def update(self, evidence: Evidence, start_s: float, window_s: float) -> Reading:
        """Take in the next window, which begins at `start_s`, and read the rate over its last `window_s`."""
        size = evidence.bands.shape[1]
        self._carry_over(round((start_s - self._start_s) * evidence.rate_hz), size)
        self._start_s, self._steps = start_s, self._steps + 1
        matcher = Matcher(evidence, self._shortest, self._longest)
        resting = self._settled and bool(self._rhythms) and self._steps % SETTLED_STEPS > 0
        fresh = [] if resting else self._challengers(evidence.bands)
        matcher.improve(fresh, seeds=True)
        matcher.improve(fresh)
        rhythms = self._rhythms + fresh
        for _ in range(1 if resting else ROUNDS):
            matcher.improve(rhythms)

        ranked = sorted(((merit(rhythm, evidence.breath), rhythm) for rhythm in rhythms), key=lambda pair: -pair[0])
        self._rhythms, merits = [], []
        for its_merit, rhythm in ranked:
            is_new = all(abs(np.log(rhythm.beats.sum() / other.beats.sum())) > 0.04 for other in self._rhythms)
            if is_new and len(merits) < KEPT:
                self._rhythms.append(rhythm)
                merits.append(its_merit)
        self._settled = merits[0] > SETTLED_MERIT
        return self._read(evidence, merits, window_s)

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
        rivals = [period for period in periods if abs(np.log(period / held)) > 0.08][:4]
        rivals += [period for period in (held / 2, held * 2) if self._shortest <= period <= self._longest]
        rivals += periods[:1]
        turn = self._steps // SETTLED_STEPS if self._settled else self._steps
        return [seed(bands, rivals[(turn * CHALLENGERS + k) % len(rivals)], self._steps) for k in range(CHALLENGERS)]

    def _read(self, evidence: Evidence, merits: list[float], window_s: float) -> Reading:
        best, size, grid_hz = self._rhythms[0], evidence.bands.shape[1], evidence.rate_hz
        times, chances = beat_times(best)
        beats_s = self._start_s + (sharpened(best, times) + 0.5) / grid_hz
        end_s = self._start_s + size / grid_hz
        rate_bpm = mean_rate_bpm(beats_s[beats_s < end_s - 0.15], end_s - window_s, end_s)
        self._steady_s = self._steady_s + end_s - self._end_s if abs(rate_bpm - self._rate_bpm) < TOLERANCE_BPM else 0
        self._rate_bpm, self._end_s = rate_bpm, end_s

        first = max(0, size - round(window_s * grid_hz))
        deviation_bpm = count_deviation(best, first) * 60 * grid_hz / (size - first)
        lead = merits[0] - max([*merits[1:], 0.0])
        recent = best.beats[first:] @ best.match[first:]
        clues = [
            1,
            *np.arcsinh([merits[0] / 2, max(lead, 0) / 2, recent / 10]),
            np.log(0.3 + deviation_bpm),
            np.log1p(min(self._steady_s, 10)),
        ]
        return Reading(rate_bpm, np.array(clues), beats_s, chances)
