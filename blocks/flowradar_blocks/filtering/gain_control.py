from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks._channelwise import ChannelwiseBlock
from flowradar_blocks.filtering._segments import segment_power


def control_gain(samples: np.ndarray, length: float, max_ratio: float) -> np.ndarray:
    """Turns loud segments down to a ceiling (Ahmad et al. 2018), with a gain that glides between their middles."""
    centred = samples - samples.mean(axis=0)
    power, edges = segment_power(centred, length)
    ceiling = max_ratio * np.median(power, axis=0)
    gains = np.sqrt(np.divide(ceiling, power, out=np.ones_like(power), where=power > ceiling))
    index, middles = np.arange(len(samples)), (edges[:-1] + edges[1:] - 1) / 2
    gliding = np.stack([np.interp(index, middles, gain) for gain in gains.T], axis=1)
    return centred * np.minimum(gliding, np.repeat(gains, np.diff(edges), axis=0))


class GainControl(ChannelwiseBlock):
    """Clean-up: turns down the loud parts of a window, so that a movement cannot own its spectrum."""

    segment_s: float = Field(1.0, gt=0)
    """The length over which loudness is measured."""
    max_ratio: float = Field(2.0, gt=0)
    """The ceiling, in multiples of the median segment's energy. A sine's peak has twice its mean energy."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        return control_gain(samples, self.segment_s * rate_hz, self.max_ratio)
