"""Signs that a mover is alive, is a machine, or only repeats another."""

from __future__ import annotations

import numpy as np

from flowradar_blocks._breathing import block_means, median_of_three, moving_mean, periodicity, pooled, rate_grid_hz

MIN_S, SPANS_S = 10.0, (20.0, 30.0)
MIN_BREATHS = 1.9


def breathing_strength(speed: np.ndarray, rate_hz: float) -> tuple[float, float]:
    """How far the clearest rhythm stands above chance, and the share of the movement that it explains.

    The first grows with the time for which a rhythm holds, as the log-likelihood of a line in noise does.
    """
    best = (0.0, 0.0)
    for size in {min(len(speed), round(span_s * rate_hz)) for span_s in SPANS_S}:
        span_s = size / rate_hz
        evidence = pooled(periodicity(speed[-size:], rate_hz))
        if span_s >= MIN_S and rate_grid_hz(rate_hz)[evidence.argmax()] * span_s >= MIN_BREATHS:
            best = max(best, (-span_s * float(np.log(1 - 0.8 * evidence.max())), float(evidence.max())))
    return best


def likeness(one: np.ndarray, other: np.ndarray, rate_hz: float) -> float:
    """The correlation of two speeds, at the best lag that the parts of one body can have."""
    size = min(len(one), len(other))
    one, other = one[-size:] - one[-size:].mean(), other[-size:] - other[-size:].mean()
    reach = round(0.2 * rate_hz)
    products = np.correlate(np.pad(one, reach), other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300)
    return float(products[np.abs(products).argmax()])


def band_powers(samples: np.ndarray, rate_hz: float) -> tuple[float, float, float]:
    """Of (time, channel): power that is slower than 0.4 Hz, from there to 3 Hz, and what white noise puts in that."""
    size = max(1, round(rate_hz / 20))
    samples, rate_hz = median_of_three(block_means(samples, size)), rate_hz / size
    fast = moving_mean(samples, rate_hz / 8)
    slow = moving_mean(fast, 1.2 * rate_hz)
    white = np.mean(np.abs(np.diff(samples, 2, axis=0)) ** 2) / 3 * min(1.0, 6 / rate_hz)
    return float(slow.var(axis=0).mean()), float((fast - slow).var(axis=0).mean()), float(white)
