from __future__ import annotations

import numpy as np


def segment_power(samples: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean square (segment, channel) in segments of about `length` samples, and the segments' edges."""
    count = min(len(samples), max(1, round(len(samples) / length)))
    edges = np.arange(count + 1) * len(samples) // count
    return np.add.reduceat(samples**2, edges[:-1], axis=0) / np.diff(edges)[:, None], edges
