from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks._channelwise import ChannelwiseBlock
from flowradar_blocks.filtering._segments import segment_power


def gate_energy(samples: np.ndarray, length: float, max_ratio: float) -> np.ndarray:
    """Silences segments whose energy is far above the median one's (Ahmad et al. 2018).

    Cutting them out instead would join what is left out of step, and move the spectral peak.
    """
    centred = samples - samples.mean(axis=0)
    power, edges = segment_power(centred, length)
    return centred * np.repeat(power <= max_ratio * np.median(power, axis=0), np.diff(edges), axis=0)


class EnergyGate(ChannelwiseBlock):
    """Clean-up: drops the segments of a window that movement has spoilt."""

    segment_s: float = Field(1.0, gt=0)
    """The length of a segment."""
    max_ratio: float = Field(6.0, ge=1)
    """The most energy that a segment may have, in multiples of the median segment's."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return gate_energy(samples, self.segment_s * rate_hz, self.max_ratio)
