from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks.demodulation._bases import DcFit, ratio

BIWEIGHT_MADS = 4.685 * 1.4826
"""Tukey's cut-off, which costs 5% of the efficiency on Gaussian noise."""
MAX_RADIUS = 100.0
"""In units of the samples' spread. An arc flatter than this is a line, and its centre is put no further away."""


def taubin_circle(z: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre and radius for each channel by Taubin's fit, which is almost free of bias on a short arc.

    The circle is A·(|z|² − 1)/2 + B·x + C·y = 0 in centred, scaled coordinates, with (A, B, C) of unit length.
    """
    weights = ratio(weights, weights.sum(axis=0))
    mean = (weights * z).sum(axis=0)
    spread = np.sqrt((weights * np.abs(z - mean) ** 2).sum(axis=0))
    u = ratio(z - mean, spread)
    terms = np.stack([(np.abs(u) ** 2 - 1) / 2, u.real, u.imag]).transpose(2, 0, 1)
    a, b, c = np.linalg.eigh((terms * weights.T[:, None]) @ terms.transpose(0, 2, 1))[1][:, :, 0].T
    a = np.copysign(np.maximum(np.abs(a), 1 / MAX_RADIUS), a)
    return mean - spread * (b + 1j * c) / a, spread / np.abs(a)


def robust_centre(samples: np.ndarray, rounds: int) -> np.ndarray:
    """Taubin's fit, repeated with Tukey's biweight on each sample's distance from the circle."""
    # Far outliers would own the first fit, so it leaves out the samples furthest from the middle of the cloud.
    reach = np.abs(samples - np.median(samples.real, axis=0) - 1j * np.median(samples.imag, axis=0))
    centre, radius = taubin_circle(samples, (reach <= 1.5 * np.quantile(reach, 0.8, axis=0)).astype(float))
    for _ in range(rounds):
        miss = np.abs(np.abs(samples - centre) - radius)
        cut_off = BIWEIGHT_MADS * np.median(miss, axis=0) + 1e-6 * radius
        centre, radius = taubin_circle(samples, np.clip(1 - ratio(miss, cut_off) ** 2, 0, None) ** 2)
    return centre


class RobustCircleFit(DcFit):
    """DC fit: a circle that holds on a short, noisy arc, and ignores samples far from it."""

    rounds: int = Field(5, ge=0, le=100)
    """How often the samples are weighed anew by their distance from the circle."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return samples - robust_centre(samples, self.rounds)
