"""Mathematics that the blocks about breathing share. Time runs along the first axis."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from flowradar.engine import Column, Row, Spec, filled_samples

SLOWEST_HZ, FASTEST_HZ = 3.5 / 60, 63 / 60
"""A little past 4 and 60 a minute, so that a peak at either end is still a peak."""
GRID_HZ = 0.25 / 60
SLOW_RATE_HZ = 5.0
MIN_CORNER_HZ = 0.2


def median_of_three(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        return median_of_three(values.real) + 1j * median_of_three(values.imag)
    padded = np.concatenate([values[1:2], values, values[-2:-1]])
    before, here, after = padded[:-2], padded[1:-1], padded[2:]
    return np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))


def block_means(values: np.ndarray, size: int) -> np.ndarray:
    """Means of runs of `size`, counted back from the end."""
    if size <= 1:
        return values
    whole = values[len(values) % size :]
    return whole.reshape(-1, size, *values.shape[1:]).sum(axis=1) / size


def moving_mean(values: np.ndarray, size: float) -> np.ndarray:
    """Centred, over about `size` samples, and over fewer near the ends."""
    reach, index = round(size / 2), np.arange(len(values))
    sums = np.concatenate([np.zeros((1, *values.shape[1:]), values.dtype), values.cumsum(axis=0)])
    first, last = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(values))
    return (sums[last] - sums[first]) / (last - first).reshape(-1, *[1] * (values.ndim - 1))


def smoothed(values: np.ndarray, size: float) -> np.ndarray:
    return moving_mean(moving_mean(values, size), size)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Without interpolation, which makes it ten times faster than numpy's on a short window."""
    rank = min(int(share * len(values)), len(values) - 1)
    return np.partition(values, rank, axis=0)[rank]


def slow_speed(displacement: np.ndarray, rate_hz: float, still: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """Change a second, at 5 to 10 samples a second, and that rate. Steps in the phase leave no trace."""
    first = max(1, int(rate_hz / 20))
    speed = np.diff(block_means(displacement, first), axis=0) * (rate_hz / first)
    if rate_hz / first >= 8 and len(speed) > 2:
        speed = median_of_three(speed)
    if still is not None:
        speed[block_means(still.astype(float), first)[1:] < 1] = 0
    second = max(1, int(rate_hz / first / SLOW_RATE_HZ + 0.01))
    return block_means(speed, second), rate_hz / first / second


def row_speed(row: Row, rate_hz: float) -> tuple[np.ndarray, float]:
    """`slow_speed` of a window row, which is zero wherever its samples are hindered."""
    hindered = hindrances(row)
    return slow_speed(filled_samples(row), rate_hz, hindered == 0 if hindered.any() else None)


def hindrances(row: Row) -> np.ndarray:
    """For each real sample of a window row, the `State` that spoils it, or 0."""
    return row["hindrance"][len(row["data"]) - row["filled"] :] if "hindrance" in row else np.zeros(row["filled"], "i1")


def with_hindrance(spec: Spec) -> Spec:
    return spec.replace(columns={**spec.columns, "hindrance": Column(dtype="int8", shape=(spec.axis("time").size,))})


def rate_grid_hz(rate_hz: float) -> np.ndarray:
    return np.arange(round(SLOWEST_HZ / GRID_HZ), int(min(FASTEST_HZ, 0.45 * rate_hz) / GRID_HZ) + 1) * GRID_HZ


@lru_cache(maxsize=16)
def _weighing(rate_hz: float, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each rate on the grid: the bins below its first three harmonics, their weights and those of the bins above,
    and the weight of every bin.

    Sway rises towards low frequencies and the heartbeat sits at high ones. So each rate is judged on the speed below
    its own frequency and on the displacement above it, which treats fast and slow breathing alike.
    """
    grid = rate_grid_hz(rate_hz)
    weights = 1 / (
        (np.arange(size // 2 + 1) * (rate_hz / size)) ** 2 + np.maximum(1.2 * grid, MIN_CORNER_HZ)[:, None] ** 2
    )
    at = np.minimum(np.outer((1, 2, 3), grid) * (size / rate_hz), size // 2 - 1e-9)
    below, own = at.astype(int), np.take_along_axis(weights.T, at.astype(int), axis=0)
    return below, (own * (1 - at % 1))[..., None], (own * (at % 1))[..., None], weights


def periodicity(speed: np.ndarray, rate_hz: float) -> np.ndarray:
    """(rate on the grid, channel): the share of each channel's movement that a breath at that rate explains.

    Harmonics count too, but never for more than the fundamental, so that neither half nor twice the rate wins.
    """
    speed = speed - speed.mean(axis=0)
    # A restless stretch must not outvote the rest.
    level = moving_mean(speed**2, 6 * rate_hz)
    speed = speed / np.sqrt(level + quantile(level, 0.5) + 1e-300)
    limit = 2.5 * quantile(np.abs(speed), 0.8)
    speed = np.clip(speed, -limit, limit)
    size = 1 << int(np.ceil(np.log2(max(rate_hz / (2 * GRID_HZ), 2 * len(speed)))))
    spectrum = np.fft.rfft(speed - speed.mean(axis=0), size, axis=0)
    power = spectrum.real**2 + spectrum.imag**2
    below, lower, upper, weights = _weighing(rate_hz, size)
    first, second, third = (power[below] * lower + power[below + 1] * upper) * (
        size / len(speed) / (weights @ power + 1e-300)
    )
    return np.minimum(first + 0.7 * np.minimum(first, second + third), 1.2)


def pooled(evidence: np.ndarray) -> np.ndarray:
    """The channels' periodicity as one, in which a channel counts for more the more clearly it shows a rate."""
    weights = evidence.max(axis=0) ** 2
    return evidence @ weights / (weights.sum() + 1e-300)


def turning_points(wave: np.ndarray, swing: float) -> list[tuple[int, bool]]:
    """(index, is a peak) of each extreme that the wave both reaches and leaves by at least `swing`."""
    slopes = np.diff(wave) > 0
    indices = [0, *(np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist(), len(wave) - 1]
    points: list[tuple[int, bool]] = []
    low = high = 0
    rising: bool | None = None
    for index in indices:
        low, high = (index if wave[index] < wave[low] else low), (index if wave[index] > wave[high] else high)
        if rising is not True and wave[index] - wave[low] >= swing:
            points += [(low, False)] if rising is False else []
            rising, high = True, index
        elif rising is not False and wave[high] - wave[index] >= swing:
            points += [(high, True)] if rising else []
            rising, low = False, index
    return points
