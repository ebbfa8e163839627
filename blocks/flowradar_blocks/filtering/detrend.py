from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks._channelwise import ChannelwiseBlock


def detrend(samples: np.ndarray, degree: int) -> np.ndarray:
    """Each channel less its least-squares polynomial."""
    if degree == 0:
        return samples - samples.mean(axis=0)
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(samples)), degree + 1))[0]
    return samples - basis @ (basis.T @ samples)


class Detrend(ChannelwiseBlock):
    """Clean-up: takes off each window's mean, or a slow trend."""

    degree: int = Field(0, ge=0, le=10)
    """Of the polynomial that is taken off: 0 is the mean, 1 a straight line."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return detrend(samples, self.degree)
