from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks._channelwise import ChannelwiseBlock


def calibrate_drift(phase: np.ndarray, threshold: float) -> np.ndarray:
    """Where a step exceeds the threshold, the parabola through the last three phases instead (Xu et al. 2022).

    Later samples move with the replaced one. Left where they were, each would exceed the threshold in turn, and the
    parabola would run away. For the same reason no extrapolated step may exceed the threshold.
    """
    steps = np.diff(phase, axis=0)
    for index, channel in np.argwhere(np.abs(steps) > threshold):
        expected = 2 * steps[index - 1, channel] - steps[index - 2, channel] if index >= 2 else 0.0
        steps[index, channel] = min(max(expected, -threshold), threshold)
    return np.cumsum(np.concatenate([phase[:1], steps]), axis=0)


class DriftCalibration(ChannelwiseBlock):
    """Clean-up: takes out sudden steps of the phase, by Lagrange extrapolation from the three samples before."""

    threshold_rad: float = Field(2.0, gt=0)
    """The largest step that a chest makes from one sample to the next: 2 rad is 12 mm/s at 77 GHz and 20 frames/s."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return calibrate_drift(samples, self.threshold_rad)
