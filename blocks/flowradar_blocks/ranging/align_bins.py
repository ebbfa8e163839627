from __future__ import annotations

import numpy as np
from pydantic import Field

from flowradar_blocks.ranging.choose_bin import ChooseBin, Search, bin_power, peak_position


def strongest_path(power: np.ndarray) -> np.ndarray:
    """The bin in each segment of (segment, bin) that gathers most power, moving at most one bin a segment (Viterbi).

    A move costs half of what a segment gives on the best bin, so a target on the edge of two does not flit.
    """
    cost, bins = power.mean(axis=0).max() / 2, np.arange(power.shape[1])
    total, options = power[0], np.full((3, len(bins)), -np.inf)
    came_from = np.empty(power.shape, int)
    for segment in range(1, len(power)):
        options[0], options[1, 1:], options[2, :-1] = total, total[:-1] - cost, total[1:] - cost
        came_from[segment] = bins + np.array([0, -1, 1])[options.argmax(axis=0)]
        total = options.max(axis=0) + power[segment]
    path = [int(total.argmax())]
    for segment in range(len(power) - 1, 0, -1):
        path.append(came_from[segment, path[-1]])
    return np.array(path[::-1])


def along_path(samples: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """One sample of (time, bin) a frame, with no step of the phase where the bin changes.

    The FFT gives each bin a phase offset of its own. It is measured on the frame of the change, which both bins see.
    """
    frames = np.arange(len(samples))
    echo = samples[frames, bins]
    offsets = np.where(np.diff(bins) != 0, np.angle(samples[frames[1:], bins[:-1]] * echo[1:].conj()), 0)
    return echo * np.exp(1j * np.concatenate([[0], np.cumsum(offsets)]))


class AlignBins(ChooseBin):
    """As `choose_bin`, but follows a target that drifts across range bins, and keeps its phase (Wang et al. 2014)."""

    max_drift_m_per_s: float = Field(0.25, gt=0)
    """The fastest drift to follow. Somebody who walks past is faster, and so cannot drag the track along."""

    def follow(self, samples: np.ndarray, power: np.ndarray, search: Search) -> tuple[np.ndarray, float]:
        if search.axis.unit != "m":
            return super().follow(samples, power, search)
        length = max(2.0, search.axis.step / self.max_drift_m_per_s * search.slider.size / self.window_s)
        count = int(np.ceil(len(samples) / length))
        edges = np.arange(count + 1) * len(samples) // count
        changing = samples - samples.mean(axis=0) if self.by == "variance" else samples
        segments = np.add.reduceat(np.abs(changing[:, search.bins]) ** 2, edges[:-1], axis=0, dtype=float)
        path = search.bins.start + strongest_path(segments)
        bins = np.repeat(path, np.diff(edges))
        # The range is measured over the whole of the last stay in one bin, to which a pause in breathing adds little.
        stay = changing[np.flatnonzero(bins != path[-1]).max(initial=-1) + 1 :]
        return along_path(samples, bins), peak_position(bin_power(stay, moving=False), path[-1])
