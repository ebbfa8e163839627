"""Breaths in the waveform of a belt, or of any sensor that swings once a breath."""

from __future__ import annotations

import numpy as np

from flowradar.evaluation.detection.common import (
    Events,
    band,
    bridge,
    refine_peaks,
    running_median,
    spans_between,
    thin,
)
from flowradar.evaluation.truth import Floats, overlaps

# Passes 60 breaths a minute with room to spare.
TOP_HZ = 1.5
# The slowest breath, at 4 a minute.
LONGEST_BREATH_S = 15.0
# Of the usual depth. Ripples from the heart, and hitches within a breath, are smaller.
SHALLOWEST = 0.2
# Peaks of noise alone stay under this many standard deviations from trough to top.
NOISE_SWING = 7.0
SHORTEST_PAUSE_S = 10.0
# Longer than this, the belt has more likely come off.
LONGEST_PAUSE_S = 120.0


def find_breaths(values: Floats, rate_hz: float) -> Events:
    """The time of each breath's peak, and the pauses of 10 s or more."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    values, holes_s = bridge(values, rate_hz, longest_s=0.5)
    values, rate_hz = thin(values, rate_hz, 20)
    wave = band(values, rate_hz, 0, TOP_HZ, order=4)
    wave -= uniform_filter1d(wave, round(2 * LONGEST_BREATH_S * rate_hz), mode="reflect")
    least = np.maximum(SHALLOWEST * _usual_depth(wave, rate_hz), NOISE_SWING * _noise(values, rate_hz))
    peaks = find_peaks(wave, prominence=(least, None), wlen=round(2 * LONGEST_PAUSE_S * rate_hz))[0]
    times_s = refine_peaks(wave, peaks) / rate_hz

    intervals_s = np.diff(times_s)
    usual_s = running_median(intervals_s, 11)
    unreadable_s = holes_s + spans_between(times_s, intervals_s > LONGEST_PAUSE_S)
    # From the end of one breath to the start of the next, each half a usual breath from its peak.
    paused = (intervals_s - usual_s >= SHORTEST_PAUSE_S) & ~overlaps(unreadable_s, times_s[:-1], times_s[1:])
    pauses_s = np.column_stack([times_s[:-1] + usual_s / 2, times_s[1:] - usual_s / 2])[paused]
    return Events(times_s, unreadable_s, [(first, last) for first, last in pauses_s.tolist()])


def _usual_depth(wave: Floats, rate_hz: float) -> Floats:
    """Trough to peak, as the median over two minutes, so that neither a pause nor a movement sets it."""
    length = round(LONGEST_BREATH_S * rate_hz)
    starts = np.arange(0, max(1, wave.size - length // 2), length)
    depths = np.maximum.reduceat(wave, starts) - np.minimum.reduceat(wave, starts)
    usual = np.maximum(running_median(depths, 9), 0.25 * np.percentile(depths, 75))
    return np.interp(np.arange(wave.size), starts + length / 2, usual)


def _noise(values: Floats, rate_hz: float) -> float:
    """The standard deviation that the noise above the breathing band would have within it."""
    low_hz, high_hz = 2 * TOP_HZ, min(4 * TOP_HZ, 0.45 * rate_hz)
    if high_hz - low_hz < 0.5:
        return 0.0
    above = band(values, rate_hz, low_hz, high_hz, order=4)
    return float(np.median(np.abs(above)) / 0.6745 * np.sqrt(TOP_HZ / (high_hz - low_hz)))
