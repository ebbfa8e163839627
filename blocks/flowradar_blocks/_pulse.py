"""What `pulse_signal` and `tracked_heart_rate` share: the bands of a `burst_window`, and filters on cosine spectra.

Filtering is done on the DCT, whose mirrored ends add no step, so the newest samples stay usable.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

BURST_EDGES_HZ = (3.0, 6.0, 12.0, 24.0, 48.0, 96.0)
"""Octaves from the chest's recoil up to the valve sounds. Which of them holds the beat differs among radars."""

TINY = 1e-30


def burst_bands(rate_hz: float) -> list[tuple[float, float]]:
    """The bands that fit under the Nyquist frequency: the channels of a `burst_window`."""
    return [(low, high) for low, high in pairwise(BURST_EDGES_HZ) if 1.4 * low <= rate_hz / 2]


def cosine_frequencies(size: int, rate_hz: float) -> np.ndarray:
    return np.arange(size) * (rate_hz / 2 / size)


def band_power_gain(frequencies_hz: np.ndarray, low_hz: float, high_hz: float, order: int) -> np.ndarray:
    """A Butterworth band's power gain. Those of neighbouring bands add up to about one."""
    rise = (frequencies_hz / low_hz) ** (2 * order)
    return rise / (1 + rise) / (1 + (frequencies_hz / high_hz) ** (2 * order))


def in_phase_and_quadrature(cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signal of a cosine spectrum (last axis), and its Hilbert transform."""
    from scipy import fft

    sines = np.zeros_like(cosines)
    sines[..., :-1] = cosines[..., 1:]
    return fft.idct(cosines, norm="ortho"), fft.idst(sines, norm="ortho")


def smooth(values: np.ndarray, samples: float) -> np.ndarray:
    """A triangular average along the last axis, as wide in effect as a box of so many samples."""
    from scipy.ndimage import uniform_filter1d

    size = int(0.7 * samples) | 1
    return uniform_filter1d(uniform_filter1d(values, size), size)
