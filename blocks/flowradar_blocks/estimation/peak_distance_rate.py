from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar.engine import RateEstimator
from flowradar_blocks.estimation._peaks import vertex

MIN_PROMINENCE = 1.0
"""A sine's peaks rise 2.8 standard deviations above its troughs; the ripples of its harmonics rise far less."""


def peak_distance_rate(
    samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float, min_prominence: float = MIN_PROMINENCE
) -> tuple[float, float]:
    """Cycles a minute from the mean of those distances between peaks that the band allows (Ahmad et al. 2018).

    The confidence is the share of all distances that lie within a fifth of that mean, counted as if one more had not.
    """
    from scipy.signal import find_peaks

    # The wave grows with distance, so the sharp ends of breaths in and of beats are its troughs.
    wave = -samples
    peaks = find_peaks(wave, distance=max(1, int(rate_hz / high_hz)), prominence=min_prominence * wave.std())[0]
    distances_s = np.diff(peaks + vertex(wave[peaks - 1], wave[peaks], wave[peaks + 1])) / rate_hz
    allowed_s = distances_s[(distances_s >= 1 / high_hz) & (distances_s <= 1 / low_hz)]
    if not allowed_s.size:
        return np.nan, np.nan
    period_s = float(allowed_s.mean())
    return 60 / period_s, np.count_nonzero(np.abs(distances_s - period_s) < period_s / 5) / (distances_s.size + 1)


class PeakDistanceRate(RateEstimator):
    """Rate: the mean distance between the wave's peaks. The confidence is the share of distances near that mean."""

    min_prominence: float = Field(MIN_PROMINENCE, ge=0)
    """How far a peak must rise above its surroundings, in standard deviations of the window."""

    def estimate(self, samples: np.ndarray, rate_hz: float) -> tuple[float, float]:
        return peak_distance_rate(samples, rate_hz, self.low_hz, self.high_hz, self.min_prominence)
