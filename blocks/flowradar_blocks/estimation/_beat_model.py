"""Beats as a hidden sequence of times, each of which adds the same unknown shape to the evidence.

The shape and the times are found in turn (expectation-maximisation). Times are in samples of the evidence's grid.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flowradar_blocks.estimation._beat_evidence import GRID_HZ, Evidence

REACH = round(0.6 * GRID_HZ)
"""The shape spans this many samples on either side of a beat, or one interval if that is less."""
LAGS = np.arange(-REACH, REACH + 1)
TIMING_TRUST = 0.55
"""A real beat changes its shape, which shifts its best match more than noise would: the neighbours get more say."""
FOLDS = 5
"""Each fifth of the window is matched with the shape of the other four, so that noise cannot vouch for itself."""
TRUST = 0.9
"""The bands overlap and their noise is not Gaussian, so log-likelihoods are discounted."""
BEAT_SIZES = ((1.1, 0.63), (0.45, 0.35))
"""(size against the mean beat, share of beats): the pulse swells and shrinks with each breath."""
ODD_BEAT_SHARE = 0.02
"""Of beats, which look like nothing: premature, or hidden by a twitch."""
SHRINK, LEAST_GAIN = 0.4, 0.2
LEAST_ENERGY = 0.9
"""Of one beat over the noise density. Without a floor, a faint shape and vague times fade each other to nothing."""
LEAST_SPREAD, MOST_SPREAD = 0.04, 0.09
"""The scale of the intervals' variation, as a share of the interval."""
TAIL_DEGREES = 3.0
IRREGULAR_SHORTEST, IRREGULAR_SCALE, IRREGULAR_LONGEST = 0.4, 1.0, 3.0
"""Random events' intervals, in periods: exponential, but no closer than shapes can lie without being counted twice."""
SEEN_SHARE = 0.2
"""Of the usual match, which a beat must about reach to count as seen."""
MAX_EXPONENT = 500.0


@dataclass
class Rhythm:
    """One account of where the beats are."""

    period: float
    beats: np.ndarray
    """The chance of a beat at each sample."""
    spread: float = 0.06
    log_odds: float = 0.0
    """Of this account against noise alone."""
    match: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The log-likelihood ratio of a beat at each sample."""
    likeness: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The matched filter's own output, which has no floor or ceiling and so can be interpolated."""
    prior: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The chance of each interval, as used to place `beats`."""
    energy: np.ndarray = field(default_factory=lambda: np.zeros(len(LAGS)))
    """Of the shape, at each lag."""


def interval_prior(period: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The chance of each interval from 0 samples up (Student's t in its logarithm), and its weight in a robust mean."""
    intervals = np.arange(int(1.6 * period) + 2)
    deviation = np.log(np.maximum(intervals, 0.5) / period) / np.hypot(spread, 0.3 / period)
    closeness = 1 / (1 + deviation**2 / TAIL_DEGREES)
    chance = closeness ** (0.5 * TAIL_DEGREES + 0.5) * (intervals >= 0.55 * period)
    return chance / chance.sum(), closeness * (1 + 1 / TAIL_DEGREES)


def place_beats(match: np.ndarray, prior: np.ndarray, period: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Sums over every sequence of beats: (chance of a beat at each sample, log odds, expected count of each interval).

    The forward and backward recursions of a renewal process are one banded triangular system and its transpose.
    """
    from scipy.linalg.blas import dtbsv

    size, longest, cycle = len(match), len(prior) - 1, int(period)
    # A steady decay takes out the growth of the sums, which would overflow; what is left of it must fit a float.
    gains = np.maximum(match[: size // cycle * cycle].reshape(-1, cycle).max(axis=1) - 2, -2)
    excursion = np.abs(np.cumsum(gains - gains.mean())).max()
    scale = min(1.0, 0.5 * MAX_EXPONENT / max(excursion, 1.0))
    decay_rate = scale * gains.mean() / cycle
    likelihood, decay = np.exp(scale * match), np.exp(-decay_rate * np.arange(longest + 1))
    survival = prior[::-1].cumsum()[-2::-1]
    first, last = np.zeros(size), np.zeros(size)
    first[:longest], last[-longest:] = survival * decay[:-1] / survival.sum(), (survival * decay[:-1])[::-1]
    step = prior * decay
    system = np.multiply.outer(likelihood, -step).T
    before = dtbsv(longest, system, first, lower=1, diag=1)
    after = dtbsv(longest, system, last * likelihood, lower=1, diag=1, trans=1)
    total = after @ first
    if not 0 < total < np.inf:
        return np.full(size, 1 / period), 0.0, prior
    counts = np.correlate(np.concatenate([after, np.zeros(longest)]), before * likelihood / total) * step
    return before * after / total, float(np.log(total) + decay_rate * (size - 1)) / scale, counts


class Matcher:
    """Improves rhythms on one window."""

    def __init__(self, evidence: Evidence, shortest: float, longest: float) -> None:
        from scipy.ndimage import uniform_filter1d

        self._periods, self._variances = (shortest, longest), evidence.variances
        self._bands, self._size = evidence.bands.shape
        fold = -(-self._size // FOLDS)
        padded = np.zeros((fold * FOLDS + 2 * REACH, self._bands), np.float32)
        padded[REACH : REACH + self._size] = (evidence.bands * evidence.weights).T
        pieces = sliding_window_view(padded.ravel(), len(LAGS) * self._bands)[:: self._bands]
        self._pieces = np.ascontiguousarray(pieces).reshape(FOLDS, fold, -1)
        precision = np.zeros((fold * FOLDS, self._bands), np.float32)
        precision[: self._size] = uniform_filter1d(evidence.weights**2, int(0.4 * GRID_HZ), mode="constant").T
        self._precision = precision.reshape(FOLDS, fold, -1)

    def improve(self, rhythms: list[Rhythm], seeds: bool = False) -> None:
        """One round for each rhythm. `seeds` have only a few beats so far, too few to split into folds."""
        if not rhythms:
            return
        periods = np.array([rhythm.period for rhythm in rhythms], np.float32)[:, None]
        taper = np.clip((periods / 2 - np.abs(LAGS)) / (0.1 * periods) + 0.3, 0, 1).astype(np.float32)[:, :, None]
        shapes = self._shapes(rhythms, seeds)
        energy = (shapes**2 * taper).sum(axis=(2, 3)).mean(axis=0) + 1e-12
        least = LEAST_ENERGY * np.sqrt(periods[:, 0] / GRID_HZ / 0.8)
        shapes *= np.sqrt(np.maximum(1, least / energy))[:, None, None]
        tapered = shapes * taper
        energies = shapes * tapered
        likeness = tapered.reshape(FOLDS, len(rhythms), -1) @ self._pieces.transpose(0, 2, 1)
        expected = energies.sum(axis=2) @ self._precision.transpose(0, 2, 1)
        odds = np.full_like(likeness, ODD_BEAT_SHARE)
        for size, share in BEAT_SIZES:
            odds += share * np.exp(np.clip(TRUST * size * (likeness - 0.5 * size * expected), -30, 30))
        match, energy = np.log(odds), energies.sum(axis=(0, 3)) / FOLDS
        for index, rhythm in enumerate(rhythms):
            rhythm.match = match[:, index].ravel()[: self._size].astype(float)
            rhythm.likeness, rhythm.energy = likeness[:, index].ravel()[: self._size], energy[index]
            self._retime(rhythm)

    def _shapes(self, rhythms: list[Rhythm], seeds: bool) -> np.ndarray:
        """The mean beat (fold, rhythm, lag, band), shrunk where it does not stand out of its own noise."""
        from scipy.ndimage import uniform_filter1d

        flat = np.zeros((len(rhythms), FOLDS * self._pieces.shape[1]), np.float32)
        flat[:, : self._size] = [rhythm.beats for rhythm in rhythms]
        flat[flat < 1e-6] = 0  # subnormal numbers would slow the products
        beats = flat.reshape(len(rhythms), FOLDS, -1).transpose(1, 0, 2)
        sums = (beats @ self._pieces).reshape(FOLDS, len(rhythms), len(LAGS), self._bands)
        counts = (beats @ self._precision)[:, :, None]
        if seeds:
            return np.repeat(0.4 * sums.sum(axis=0)[None] / (counts.sum(axis=0) + 1e-3), FOLDS, axis=0)
        counts = counts.sum(axis=0) - counts + 1e-3
        shapes = (sums.sum(axis=0) - sums) / counts
        power = uniform_filter1d(shapes**2, int(0.2 * GRID_HZ) | 1, axis=2)
        return shapes * np.clip(1 - SHRINK * self._variances / counts / (np.abs(power) + 1e-20), LEAST_GAIN, 1)

    def _retime(self, rhythm: Rhythm) -> None:
        prior, closeness = interval_prior(rhythm.period, rhythm.spread)
        rhythm.prior = prior
        rhythm.beats, rhythm.log_odds, counts = place_beats(rhythm.match, prior, rhythm.period)
        weights, logs = counts * closeness / counts.sum(), np.log(np.maximum(np.arange(len(prior)), 0.5))
        middle = weights @ logs / weights.sum()
        rhythm.period = min(max(float(np.exp(middle)), self._periods[0]), self._periods[1])
        rhythm.spread = min(max(float(np.sqrt(weights @ (logs - middle) ** 2)), LEAST_SPREAD), MOST_SPREAD)


def irregular_odds(rhythm: Rhythm) -> float:
    """The log odds of the same shape coming at random times, as fades and twitches do."""
    intervals = np.arange(min(int(IRREGULAR_LONGEST * rhythm.period), len(rhythm.match))) / rhythm.period
    prior = np.exp(-intervals / IRREGULAR_SCALE) * (intervals >= IRREGULAR_SHORTEST)
    return place_beats(rhythm.match, prior / prior.sum(), rhythm.period)[1]


def count_deviation(rhythm: Rhythm, first: int) -> float:
    """The standard deviation of the number of beats from a sample to the end, as a slight bonus for each reveals it."""
    index, bonus = np.arange(len(rhythm.match)), 0.1
    share = np.clip(np.minimum(index - first + rhythm.period / 2, index[::-1]) / rhythm.period, 0, 1)
    favoured = place_beats(rhythm.match + bonus * share, rhythm.prior, rhythm.period)[0]
    return float(np.sqrt(max(0.0, (favoured - rhythm.beats) @ share / bonus)))


def beat_times(rhythm: Rhythm) -> tuple[np.ndarray, np.ndarray]:
    """The time of each beat, and the chance that there is one within 75 ms of it: 0 if only its neighbours say so."""
    total = np.concatenate([[0], rhythm.beats.cumsum()])
    edges = np.arange(len(total)) - 0.5
    # The first beat may lie partly before the window: cut the running count where the beats are most certain.
    turn = np.angle(rhythm.beats**2 @ np.exp(1j * np.pi * (total[1:] + total[:-1]))) / (2 * np.pi) % 1
    times = np.interp(np.arange(turn, total[-1], 1), total, edges)
    near = np.clip(np.rint(times).astype(int)[:, None] + np.arange(-3, 4), 0, len(rhythm.beats) - 1)
    matches = rhythm.match[near].max(axis=1)
    is_seen = matches > SEEN_SHARE * np.median(matches) - 1 if len(matches) else True
    return times, np.minimum(rhythm.beats[near].sum(axis=1), 1) * is_seen


def sharpened(rhythm: Rhythm, times: np.ndarray) -> np.ndarray:
    """Beat times moved to the mean of their chance, which is interpolated in its logarithm to see between samples."""
    near = np.clip(np.rint(times).astype(int)[:, None] + np.arange(-4, 5), 0, len(rhythm.beats) - 1)
    fine, between = _fine_grid()
    logs = (np.log(rhythm.beats[near] + 1e-300) - rhythm.match[near] + TIMING_TRUST * rhythm.likeness[near]) @ between
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.rint(times) + chances @ fine / chances.sum(axis=1)


@cache
def _fine_grid() -> tuple[np.ndarray, np.ndarray]:
    """Offsets within three samples, and the cubic convolution (sample from -4 to 4, offset) that reaches them."""
    fine = np.linspace(-3, 3, 49)
    away = np.abs(np.arange(-4, 5)[:, None] - fine)
    inner, outer = (1.5 * away - 2.5) * away**2 + 1, ((2.5 - 0.5 * away) * away - 4) * away + 2
    return fine, np.where(away < 1, inner, np.where(away < 2, outer, 0))
