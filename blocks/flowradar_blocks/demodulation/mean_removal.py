from __future__ import annotations

import numpy as np

from flowradar_blocks.demodulation._bases import DcFit


class MeanRemoval(DcFit):
    """DC fit: takes off the mean of I and Q. Right only when the samples go all the way round their circle."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return samples - samples.mean(axis=0)
