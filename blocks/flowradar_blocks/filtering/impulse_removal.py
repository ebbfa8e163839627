from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks._channelwise import ChannelwiseBlock


def remove_impulses(samples: np.ndarray, threshold: float) -> np.ndarray:
    """Where a sample stands out from both neighbours in the same direction, their mean (Ahmad et al. 2018)."""
    backward, forward = samples[1:-1] - samples[:-2], samples[1:-1] - samples[2:]
    is_impulse = (np.minimum(backward, forward) > threshold) | (np.maximum(backward, forward) < -threshold)
    cleaned = samples.copy()
    cleaned[1:-1] -= np.where(is_impulse, (backward + forward) / 2, 0)
    return cleaned


class ImpulseRemoval(ChannelwiseBlock):
    """Clean-up: replaces lone samples that stand out. After `phase_difference`, these are the jumps of the phase."""

    threshold_rad: float = Field(1.5, gt=0)
    """How far a sample must be from both neighbours. A fading echo turns the phase by about π, twice the default."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return remove_impulses(samples, self.threshold_rad)
