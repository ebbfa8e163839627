from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar.engine import RateEstimator
from flowradar_blocks.estimation._peaks import local_maxima, vertex

LAGS_PER_CYCLE = 32
"""At the band's top. A heart cycle is only ten frames or so, too few to place the peak or to compare heights."""


def autocorrelation(samples: np.ndarray, longest: int, fineness: int) -> np.ndarray:
    """The correlation of the overlapping parts, from -1 to 1, at lags of 1/fineness samples up to `longest`."""
    from scipy.fft import irfft, next_fast_len, rfft

    centred, size = samples - samples.mean(), next_fast_len(len(samples) + longest, real=True)
    products = fineness * irfft(np.abs(rfft(centred, size)) ** 2, fineness * size)[: fineness * longest + 1]
    energy = np.concatenate([[0], np.cumsum(centred**2)])
    overlap = np.sqrt(energy[::-1] * (energy[-1] - energy))
    return products / np.maximum(np.interp(np.arange(products.size) / fineness, range(energy.size), overlap), 1e-300)


def autocorrelation_rate(
    samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float, min_height: float
) -> tuple[float, float]:
    """Cycles a minute from the shortest lag whose peak is nearly the highest, and the correlation there."""
    fineness = int(np.ceil(LAGS_PER_CYCLE * high_hz / rate_hz))
    curve = autocorrelation(samples, min(int(rate_hz / low_hz) + 2, 3 * len(samples) // 4), fineness)
    lags = local_maxima(curve)
    lags = lags[(lags + 0.5 >= fineness * rate_hz / high_hz) & (lags - 0.5 <= fineness * rate_hz / low_hz)]
    if not lags.size or (highest := curve[lags].max()) <= 0:
        return np.nan, np.nan
    lag = lags[np.argmax(curve[lags] >= min_height * highest)]
    period_s = float(lag + vertex(*curve[lag - 1 : lag + 2])) / (fineness * rate_hz)
    return 60 / period_s, min(1.0, float(curve[lag]))


class AutocorrelationRate(RateEstimator):
    """Rate: the lag at which the wave repeats, whatever its shape. The confidence is the correlation at that lag."""

    min_height: float = Field(0.75, gt=0, le=1)
    """The first peak with this share of the highest one wins, since two periods match as well as one."""

    def estimate(self, samples: np.ndarray, rate_hz: float) -> tuple[float, float]:
        return autocorrelation_rate(samples, rate_hz, self.low_hz, self.high_hz, self.min_height)
