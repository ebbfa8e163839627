"""A base for window blocks that treat every channel alike."""

from __future__ import annotations

import numpy as np

from flowradar.engine import Chunks, Context, Outputs, WindowBlock
from flowradar.engine.windowed import MIN_SAMPLES

BATCH_SAMPLES = 1 << 16
"""About what stays in the cache."""


class ChannelwiseBlock(WindowBlock):
    """Its `transform` never mixes channels, so windows of one length go through side by side, in one call."""

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows, rate_hz = inputs["signal"], state.inputs["signal"].rate_hz
        data = np.zeros(windows["data"].shape, state.outputs["out"].data.dtype)
        channels = state.inputs["signal"].axes[-1].size
        for filled in set(windows["filled"].tolist()) - set(range(MIN_SAMPLES)):
            alike, batch = np.flatnonzero(windows["filled"] == filled), max(1, BATCH_SAMPLES // (filled * channels))
            for first in range(0, len(alike), batch):
                rows = alike[first : first + batch]
                samples = windows["data"][rows, -filled:].transpose(1, 0, 2).reshape(filled, -1)
                result = self.transform(samples.astype(np.result_type(samples, float), copy=False), rate_hz)
                data[rows, -filled:] = result.reshape(filled, len(rows), channels).transpose(1, 0, 2)
        return {"out": {**windows.columns, "data": data}}
