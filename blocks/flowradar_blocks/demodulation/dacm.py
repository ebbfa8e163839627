from __future__ import annotations

import numpy as np

from flowradar_blocks.demodulation._bases import Demodulator, ratio


def dacm(samples: np.ndarray, exact: bool = False) -> np.ndarray:
    """The running sum of (I·ΔQ − ΔI·Q) / (I² + Q²), from zero (Xu et al. 2022, equation 18)."""
    turn = samples[1:] * samples[:-1].conj()
    phase = np.zeros(samples.shape)
    np.cumsum(np.angle(turn) if exact else ratio(turn.imag, np.abs(samples[1:]) ** 2), axis=0, out=phase[1:])
    return phase


class Dacm(Demodulator):
    """Demodulation: differentiate and cross-multiply, which needs no unwrapping.

    Each step comes out as about its sine, so steps near a radian shrink and make harmonics.
    """

    exact: bool = False
    """Sum the exact angle of each step instead."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return dacm(samples, self.exact)
