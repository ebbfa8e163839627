"""Constant false-alarm rate thresholds along the first axis of a power map.

Noise in a cell is taken as the mean of `looks` exponential powers. A cell near either end has fewer training
cells, and gets the factor that keeps its false-alarm rate.
"""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=1024)
def cell_average_factor(cells: int, looks: int, false_alarm_rate: float) -> float:
    """How far above the mean of `cells` noise cells another one rises with this probability (an F quantile)."""
    from scipy.special import betaincinv

    rest = betaincinv(cells * looks, looks, false_alarm_rate)
    return float(cells * (1 - rest) / rest)


@lru_cache(maxsize=1024)
def ordered_factor(cells: int, rank: int, looks: int, false_alarm_rate: float) -> float:
    """The same for the `rank`-th smallest of `cells` noise cells, counted from 1 (Rohling 1983, for any looks)."""
    from scipy.special import betaincinv, expit, gammaincc, gammaincinv

    # Quantiles of the ordered cell, spaced by log-odds: false alarms come from its far lower tail.
    odds = np.linspace(-45, 15, 481)
    weight = expit(odds) * expit(-odds) * (odds[1] - odds[0])
    level = gammaincinv(looks, betaincinv(rank, cells - rank + 1, expit(odds)))
    low, high = -10.0, 40.0
    for _ in range(40):
        middle = (low + high) / 2
        too_many = weight @ gammaincc(looks, np.exp(middle) * level) > false_alarm_rate
        low, high = (middle, high) if too_many else (low, middle)
    return float(np.exp(high))


def training_counts(length: int, guard: int, training: int) -> np.ndarray:
    one_side = np.clip(np.arange(length) - guard, 0, training)
    return one_side + one_side[::-1]


def _padded(power: np.ndarray, reach: int, value: float) -> np.ndarray:
    padded = np.empty((len(power) + 2 * reach, *power.shape[1:]), power.dtype)
    padded[:reach] = padded[-reach:] = value
    padded[reach:-reach] = power
    return padded


def _run_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Sums of each `length` rows in a row, by doubling: a running total would lose weak cells after strong ones."""
    if length == 1:
        return values
    half = _run_sums(values, length // 2)
    sums = half[: -(length // 2)] + half[length // 2 :]
    return sums[:-1] + values[length - 1 :] if length % 2 else sums


def cell_average_threshold(
    power: np.ndarray, guard: int, training: int, false_alarm_rate: float, looks: int = 1
) -> np.ndarray:
    """The threshold for each cell of a (range, angle) map, from the mean of `training` cells on each side."""
    counts, place = np.unique(training_counts(len(power), guard, training), return_inverse=True)
    factors = np.array([cell_average_factor(int(n), looks, false_alarm_rate) / n for n in counts], power.dtype)
    sums = _run_sums(_padded(power, guard + training, 0), training)
    threshold = sums[: len(power)] + sums[-len(power) :]
    threshold *= factors[place, None]
    return threshold


def ordered_threshold(
    power: np.ndarray, guard: int, training: int, quantile: float, false_alarm_rate: float, looks: int = 1
) -> np.ndarray:
    """The same from a quantile of those cells, which a neighbour among them does not raise."""
    reach = guard + training
    counts = training_counts(len(power), guard, training)
    ranks = np.maximum(np.round(quantile * counts).astype(int), 1)
    factors = [ordered_factor(int(n), int(k), looks, false_alarm_rate) for n, k in zip(counts, ranks, strict=True)]
    windows = np.lib.stride_tricks.sliding_window_view(_padded(power, reach, np.inf), 2 * reach + 1, axis=0)
    cells = np.concatenate([windows[..., :training], windows[..., -training:]], axis=-1)
    cells.sort(axis=-1)
    return cells[np.arange(len(power)), :, ranks - 1] * np.array(factors, power.dtype)[:, None]


def local_peaks(power: np.ndarray) -> np.ndarray:
    """Cells above their eight neighbours; of equal ones, the first. The outermost angles are never peaks."""
    padded = np.pad(power, 1, constant_values=-np.inf)
    peaks = np.ones(power.shape, bool)
    rows, columns = power.shape
    for down, right in ((0, 0), (0, 1), (0, 2), (1, 0)):
        peaks &= power > padded[down : down + rows, right : right + columns]
        peaks &= power >= padded[2 - down : 2 - down + rows, 2 - right : 2 - right + columns]
    peaks[:, [0, -1]] = False
    return peaks
