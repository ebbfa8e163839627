from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from pydantic import Field

from flowradar.engine import Chunks, Context, Outputs, PerPerson, RateEstimator, State, reason_for_blank
from flowradar_blocks.estimation._peaks import BandSpectrum

Peaks = tuple[float, np.ndarray, np.ndarray]
"""One window's time, and its peaks' rates and heights as shares of the highest."""


def dbscan(values: np.ndarray, radius: float, min_points: int) -> np.ndarray:
    """DBSCAN on a line: each value's cluster, counted from 0 in rising order, or -1 for noise."""
    ordered = np.sort(values)
    neighbours = np.searchsorted(ordered, ordered + radius, "right") - np.searchsorted(ordered, ordered - radius)
    cores = ordered[neighbours >= min_points]
    if not cores.size:
        return np.full(values.shape, -1)
    cluster_of_core = np.concatenate([[0], np.cumsum(np.diff(cores) > radius)])
    nearest = np.searchsorted((cores[1:] + cores[:-1]) / 2, values)
    return np.where(np.abs(values - cores[nearest]) <= radius, cluster_of_core[nearest], -1)


def is_harmonic(rates_bpm: np.ndarray, breathing_bpm: float, highest: int, tolerance_bpm: float) -> np.ndarray:
    """Which rates lie on the second to the `highest` multiple of the breathing rate. None do if that is NaN."""
    multiples = breathing_bpm * np.arange(2, highest + 1)
    return (np.abs(rates_bpm[:, None] - multiples) <= tolerance_bpm).any(axis=1)


class DbscanRate(RateEstimator):
    """Rate: the median of the largest cluster among the top spectral peaks of recent windows (Ahmad et al. 2018).

    Behind `note_breathing`, it first strikes out breathing's harmonics, and with them a heart rate that sits on one.
    Of clusters of one size, that with the higher peaks wins. The confidence is its share of all the peaks' power.
    """

    peaks: int = Field(4, ge=1, le=100)
    """The most peaks to keep of each window."""
    min_height: float = Field(0.3, ge=0, le=1)
    """The least power of a peak that is kept, as a share of the highest one's. Keeps side lobes out."""
    gather_s: float = Field(10.0, ge=0, le=3600)
    """How long peaks are kept."""
    radius_bpm: float = Field(1.5, gt=0)
    """How near two peaks must be to count as neighbours."""
    min_peaks: int = Field(3, ge=1)
    """The neighbours, itself included, that put a peak in the core of a cluster; fewer while there are few windows."""
    harmonics: int = Field(4, ge=1, le=100)
    """The highest multiple of the breathing rate that is struck out; 1 strikes none."""
    harmonic_tolerance_bpm: float = Field(2.0, ge=0)
    """How near to such a multiple a peak must be."""

    def start(self, context: Context) -> Any:
        return context.inputs["signal"], PerPerson[deque[Peaks]](deque)

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        signal, people = state
        needed, rows = self.samples_needed(signal), []
        for row, gathered in people.rows(inputs["signal"]):
            rate_bpm, confidence, reason = np.nan, np.nan, reason_for_blank(row, needed)
            while gathered and gathered[0][0] <= row["time_s"] - self.gather_s + 1e-9:
                gathered.popleft()
            if reason == State.ok:
                samples = row["data"][-needed:, 0].astype(float)
                gathered.append((row["time_s"], *self._top(samples, signal.rate_hz, row.get("breathing_bpm", np.nan))))
                rate_bpm, confidence = self._largest_cluster(gathered)
                reason = State.weak if np.isnan(rate_bpm) else reason
            rows.append({**row, "rate_bpm": rate_bpm, "confidence": confidence, "state": reason})
        return {"rate": rows}

    def _top(self, samples: np.ndarray, rate_hz: float, breathing_bpm: float) -> tuple[np.ndarray, np.ndarray]:
        spectrum = BandSpectrum.of(samples, rate_hz, self.low_hz, self.high_hz, "hann")
        bins = spectrum.peaks(self.peaks)
        rates_bpm, power = 60 * spectrum.frequency_hz(bins), spectrum.power[bins]
        is_left = ~is_harmonic(rates_bpm, breathing_bpm, self.harmonics, self.harmonic_tolerance_bpm)
        rates_bpm, heights = rates_bpm[is_left], power[is_left] / power[is_left].max(initial=0)
        return rates_bpm[heights >= self.min_height], heights[heights >= self.min_height]

    def _largest_cluster(self, gathered: deque[Peaks]) -> tuple[float, float]:
        rates_bpm = np.concatenate([rates for _, rates, _ in gathered])
        heights = np.concatenate([heights for _, _, heights in gathered])
        clusters = dbscan(rates_bpm, self.radius_bpm, min(self.min_peaks, max(1, len(gathered) - 1)))
        if clusters.max(initial=-1) < 0:
            return np.nan, np.nan
        members = max(
            (clusters == cluster for cluster in range(clusters.max() + 1)),
            key=lambda members: (members.sum(), heights[members].sum()),
        )
        return float(np.median(rates_bpm[members])), float(heights[members].sum() / heights.sum())
