from __future__ import annotations

import numpy as np

from flowradar_blocks._channelwise import ChannelwiseBlock


class PhaseDifference(ChannelwiseBlock):
    """Clean-up: each sample less the one before, which ends drift and lifts the heart against breathing."""

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        steps = np.diff(samples, axis=0)
        # The first sample has none before it. A zero there would be an impulse.
        return np.concatenate([steps[:1], steps])
