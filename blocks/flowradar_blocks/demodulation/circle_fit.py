from __future__ import annotations

import numpy as np

from flowradar_blocks.demodulation._bases import DcFit, ratio


def algebraic_centre(samples: np.ndarray) -> np.ndarray:
    """For each channel, the centre c that minimises Σ(|z − c|² − r²)² (Alizadeh et al. 2019, appendix A).

    About the mean, the normal equations shrink to one complex one. Samples on a line, or all alike, get their mean.
    """
    mean = samples.mean(axis=0)
    z = samples - mean
    power = z.real**2 + z.imag**2
    spread, elongation, skew = power.sum(axis=0), (z * z).sum(axis=0), (z * power).sum(axis=0)
    determinant = spread**2 - np.abs(elongation) ** 2
    determinant[determinant < 1e-12 * spread**2] = 0
    return mean + ratio(spread * skew - elongation * skew.conj(), determinant)


class CircleFit(DcFit):
    """DC fit: the algebraic least-squares circle of Alizadeh et al. On a short, noisy arc it comes out too small."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return samples - algebraic_centre(samples)
