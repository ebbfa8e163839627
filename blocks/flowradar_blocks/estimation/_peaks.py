"""Peaks of a spectrum or of another sampled curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

Taper = Literal["hann", "none"]

PADDING = 4
"""A spectrum is sampled this much finer than its resolution, so that a peak between two bins keeps its height."""


def local_maxima(curve: np.ndarray) -> np.ndarray:
    return np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1


def vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where the parabola through three samples peaks, from the middle one. On logarithms, the Gaussian's peak."""
    return 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-300)


@lru_cache(maxsize=16)
def _hann(size: int) -> np.ndarray:
    return np.hanning(size + 2)[1:-1]


@dataclass(frozen=True)
class BandSpectrum:
    """The power spectrum of one window within a band."""

    power: np.ndarray
    """With one bin beyond each edge, so that a peak on the edge can be told from a slope."""
    first_hz: float
    step_hz: float
    lobe: int
    """Half the width of a steady tone's peak, in bins."""

    @classmethod
    def of(cls, samples: np.ndarray, rate_hz: float, low_hz: float, high_hz: float, taper: Taper) -> BandSpectrum:
        from scipy.fft import next_fast_len, rfft

        size = next_fast_len(PADDING * len(samples), real=True)
        step_hz, centred = rate_hz / size, samples - samples.mean()
        first, last = max(round(low_hz / step_hz) - 1, 0), round(high_hz / step_hz) + 1
        band = rfft(centred * _hann(len(samples)) if taper == "hann" else centred, size)[first : last + 1]
        return cls(band.real**2 + band.imag**2, first * step_hz, step_hz, PADDING * (3 if taper == "hann" else 2) // 2)

    def peaks(self, count: int) -> np.ndarray:
        """The bins of the highest peaks, highest first."""
        bins = local_maxima(self.power)
        return bins[np.argsort(-self.power[bins], kind="stable")[:count]]

    def frequency_hz(self, bins: np.ndarray) -> np.ndarray:
        """By three-point Gaussian interpolation."""
        before, top, after = np.log(self.power[bins + np.array([[-1], [0], [1]])] + 1e-300)
        return self.first_hz + self.step_hz * (bins + vertex(before, top, after))

    def share(self, peak: int) -> float:
        """How much of the band's power lies in one peak."""
        return min(1.0, float(self.power[max(peak - self.lobe, 0) : peak + self.lobe + 1].sum() / self.power.sum()))
