from __future__ import annotations

import numpy as np

from flowradar_blocks.demodulation._bases import Demodulator


def unwrapped_phase(samples: np.ndarray) -> np.ndarray:
    """The angle of each sample, with whole turns added so that no step exceeds π."""
    phase = np.angle(samples)
    phase[1:] -= 2 * np.pi * np.cumsum(np.rint((phase[1:] - phase[:-1]) / (2 * np.pi)), axis=0)
    return phase


class Arctangent(Demodulator):
    """Demodulation: the angle of each sample, unwrapped. Exact while a frame's movement is under a quarter wave."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return unwrapped_phase(samples)
