from __future__ import annotations

from functools import lru_cache

import numpy as np
from pydantic import Field

from flowradar_blocks.filtering._band import BandFilter


@lru_cache(maxsize=64)
def _butterworth(order: int, low: float | None, high: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Biquads, and their state after a long input of 1."""
    from scipy import signal

    kind = "bandpass" if low and high else "highpass" if low else "lowpass"
    sections = signal.butter(order, (low, high) if low and high else low or high, kind, output="sos")
    return sections, signal.sosfilt_zi(sections)[:, :, None]


def butterworth(samples: np.ndarray, order: int, low: float | None, high: float | None) -> np.ndarray:
    """Filters (time, channel) forwards and backwards. The edges are shares of the Nyquist frequency.

    Equal to scipy's `sosfiltfilt` padded by a whole window, less the cost of finding the initial state each time.
    """
    from scipy.signal import sosfilt

    if not low and not high:
        return samples
    sections, at_rest = _butterworth(order, low, high)
    wave = np.concatenate([2 * samples[0] - samples[:0:-1], samples, 2 * samples[-1] - samples[-2::-1]])
    for _ in range(2):
        wave = sosfilt(sections, wave, axis=0, zi=at_rest * wave[0])[0][::-1]
    return wave[len(samples) - 1 : 2 * len(samples) - 1]


class IirFilter(BandFilter):
    """A Butterworth filter in biquads, run forwards and backwards over each window."""

    order: int = Field(4, ge=1, le=12)
    """The order of each edge in one direction, as scipy and MATLAB count it."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return butterworth(samples, self.order, *self.edges(rate_hz))
