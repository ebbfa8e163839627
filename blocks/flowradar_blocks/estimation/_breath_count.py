"""The breathing rate by counting breaths."""

from __future__ import annotations

import numpy as np

from flowradar_blocks._breathing import block_means, median_of_three, moving_mean, quantile, smoothed, turning_points

CLEAN_SHARE = 0.7


def counted_rate_hz(speed: np.ndarray, rate_hz: float, about_hz: float, window_s: float, is_even: bool) -> float:
    """The mean rate over the window by counting breaths, which a spectrum gives only for even ones. NaN if unclear.

    Uneven breaths count only if each stands out so well that the count does not depend on the threshold.
    """
    period = rate_hz / about_hz
    wave = smoothed(speed.cumsum(), period / (6 if is_even else 12))
    wave = wave - smoothed(wave, 1.2 * period)
    swing = float(quantile(wave, 0.9) - quantile(wave, 0.1))
    points = turning_points(wave, 0.3 * swing)
    if len(points) < 4:
        return np.nan
    if not is_even:
        inside = range(max(points[0][0], round(len(wave) - window_s * rate_hz)), points[-1][0] + 1)
        if len({sum(k in inside for k, _ in found) for found in (points, turning_points(wave, 0.12 * swing))}) > 1:
            return np.nan
    # Each half breath is timed where it is half done: the ends of a breath are flat, and poorly timed.
    halves = []
    for (first, is_peak), (last, _) in zip(points, [*points[1:], (len(wave) - 1, None)], strict=True):
        part = wave[first : last + 1] * (-1 if is_peak else 1)
        if last < len(wave) - 1 or part[-1] > 0:
            level = (part[0] + part[-1]) / 2 if last < len(wave) - 1 else 0.0
            halves.append(first + float(np.interp(level, np.maximum.accumulate(part), np.arange(len(part)))))
    rates = []
    for times in (np.array(halves[0::2]), np.array(halves[1::2])):
        start = max(len(wave) - window_s * rate_hz, times[0])
        lengths = np.diff(times)[times[1:] > start] / period
        if is_even and lengths.size and (lengths.min() < 0.55 or lengths.max() > 1.6):
            return np.nan  # Amid even breaths, that is one missed or split.
        changes = lengths[1:] / lengths[:-1]
        if not lengths.size or (np.abs(np.log(changes)) > np.log(2.1)).any() or len(wave) - times[-1] > 2 * period:
            return np.nan
        breaths = len(times) - 1 - np.interp(start, times, np.arange(len(times)))
        rates.append(breaths / (times[-1] - start) * rate_hz)
    return float(np.mean(rates))


def is_clean(wave: np.ndarray, rate_hz: float) -> bool:
    """Whether nearly all of a chest's speed is slower than a heartbeat, so that noise cannot pass for a breath."""
    speed = median_of_three(np.diff(block_means(wave, size := max(1, round(rate_hz / 10)))))
    return bool(moving_mean(speed, 0.4 * rate_hz / size).var() > CLEAN_SHARE * speed.var())


def rough_rate_hz(speed: np.ndarray, rate_hz: float) -> float:
    """From how often a clean chest turns, with no guess at the rate: good to half a breath over the samples."""
    wave = moving_mean(speed, 0.4 * rate_hz).cumsum()
    level = wave - moving_mean(wave, 10 * rate_hz)
    turns = len(turning_points(wave, 0.25 * float(quantile(level, 0.9) - quantile(level, 0.1))))
    return (turns + 0.5) / 2 * rate_hz / len(wave)
