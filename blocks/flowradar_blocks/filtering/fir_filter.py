from __future__ import annotations

from functools import lru_cache

import numpy as np
from pydantic import Field

from flowradar_blocks.filtering._band import BandFilter


@lru_cache(maxsize=64)
def windowed_sinc(half: int, low: float | None, high: float | None) -> np.ndarray:
    """2·half + 1 taps under a Hamming window: one low-pass less another, so that a band-pass has no gain at DC."""
    index = np.arange(-half, half + 1)

    def low_pass(edge: float) -> np.ndarray:
        taps = np.sinc(edge * index) * np.hamming(len(index))
        return taps / taps.sum()

    return low_pass(high or 1.0) - (low_pass(low) if low else 0)


def fir(samples: np.ndarray, order: int, low: float | None, high: float | None) -> np.ndarray:
    """Filters (time, channel) with the delay taken out. The edges are shares of the Nyquist frequency."""
    from scipy.signal import fftconvolve

    half = min((order + 1) // 2, len(samples) - 1)
    wave = np.pad(samples, ((half, half), (0, 0)), "reflect", reflect_type="odd")
    return fftconvolve(wave, windowed_sinc(half, low, high)[:, None], "valid", axes=0)


class FirFilter(BandFilter):
    """A linear-phase FIR filter, centred on each sample."""

    taps: int = Field(1001, ge=3, le=1_000_001)
    """One more than the order; made odd, and cut to twice the window. An edge is 3.3 × sample rate / taps wide."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return fir(samples, self.taps - 1, *self.edges(rate_hz))
