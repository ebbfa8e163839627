"""Heartbeats in an ECG or a pulse wave (PPG, blood pressure).

Both go the same way: peaks of a measure of sharpness, held against the level of their neighbours, then against
the shape of the typical beat. Either polarity and any scale will do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowradar.evaluation.detection.common import (
    Events,
    band,
    bridge,
    out_of_step,
    refine_peaks,
    running_median,
    spans_between,
    thin,
)
from flowradar.evaluation.truth import Flags, Floats

SHORTEST_INTERVAL_S = 0.24
LONGEST_INTERVAL_S = 2.5
# Of the local level: what counts as a beat, and what does where the rhythm has a hole.
STRONG, FAINT = 0.4, 0.15
# A T wave or a dicrotic wave follows its beat within this time, and is weaker.
AFTERWAVE_S, AFTERWAVE_SHARE = 0.42, 0.6
# Correlation with the typical beat. Peaks picked from noise reach about 0.6.
ALIKE = 0.8
HALF_BEAT_S = 0.25
# Posture changes the shape of a beat, so the typical one is learnt anew for each piece.
PIECE_S, MARGIN_S = 120.0, 10.0


@dataclass(frozen=True)
class Traces:
    sharpness: Floats
    """Peaks once a beat."""
    shape: Floats
    """What beats are compared by. Its peak, either way up, times the beat."""


def find_ecg_beats(values: Floats, rate_hz: float) -> Events:
    """The time of each QRS complex's largest deflection."""
    return _find_beats(values, rate_hz, _ecg_traces, enough_hz=250)


def find_pulse_beats(values: Floats, rate_hz: float) -> Events:
    """The time of each pulse's steepest rise."""
    return _find_beats(values, rate_hz, _pulse_traces, enough_hz=100)


def _ecg_traces(values: Floats, rate_hz: float) -> Traces:
    from scipy.ndimage import uniform_filter1d

    # The QRS complex lasts about 0.1 s. P and T waves lie below this band, and mains hum above it.
    power = uniform_filter1d(band(values, rate_hz, 8, 25, order=3) ** 2, round(0.1 * rate_hz) | 1)
    return Traces(np.sqrt(np.maximum(power, 0)), band(values, rate_hz, 3, 30, order=3))


def _pulse_traces(values: Floats, rate_hz: float) -> Traces:
    slope = np.gradient(band(values, rate_hz, 0.5, 8))
    # A pulse rises faster than it falls, which tells a sensor that reads upside down.
    lowest, highest = np.percentile(slope, [3, 97])
    slope = slope if highest >= -lowest else -slope
    return Traces(np.maximum(slope, 0), slope)


def _find_beats(
    values: Floats, rate_hz: float, traces_of: Callable[[Floats, float], Traces], enough_hz: float
) -> Events:
    values, holes_s = bridge(values, rate_hz, longest_s=0.05)
    values, rate_hz = thin(values, rate_hz, enough_hz)
    pieces = max(1, round(values.size / rate_hz / PIECE_S))
    edges, margin = np.linspace(0, values.size, pieces + 1).astype(int), int(MARGIN_S * rate_hz)
    times, trusted = [], []
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        start = max(0, first - margin)
        places, alike = _beats_of_piece(traces_of(values[start : last + margin], rate_hz), rate_hz)
        # A peak on the very edge is that of a beat outside.
        inside = (start + places >= max(first, 2)) & (start + places < min(last, values.size - 3))
        times.append((start + places[inside]) / rate_hz)
        trusted.append(alike[inside])
    times_s, good = np.concatenate(times), np.concatenate(trusted)
    distinct = np.diff(times_s, prepend=-np.inf) > SHORTEST_INTERVAL_S / 2
    times_s, good = times_s[distinct], good[distinct]
    doubtful = ~(good[:-1] & good[1:]) | implausible(np.diff(times_s))
    return Events(times_s, holes_s + spans_between(times_s, doubtful))


def implausible(intervals_s: Floats) -> Flags:
    """Intervals that no heart makes, or that look like a missed or a doubled beat."""
    return (intervals_s > LONGEST_INTERVAL_S) | (intervals_s < SHORTEST_INTERVAL_S / 2) | out_of_step(intervals_s)


def _beats_of_piece(traces: Traces, rate_hz: float) -> tuple[Floats, Flags]:
    """Places in samples, and whether each lies among beats of the typical shape."""
    from scipy.signal import find_peaks

    peaks = find_peaks(traces.sharpness, distance=max(1, SHORTEST_INTERVAL_S * rate_hz))[0]
    height = traces.sharpness[peaks] / _level(traces.sharpness, rate_hz, peaks)
    peaks, height = peaks[height > FAINT], height[height > FAINT]
    afterwave = np.zeros(peaks.size, bool)
    afterwave[1:] = (np.diff(peaks) < AFTERWAVE_S * rate_hz) & (
        height[1:] < AFTERWAVE_SHARE * np.minimum(height[:-1], 1)
    )
    beat = (height > STRONG) & ~afterwave
    if beat.sum() < 3:
        return np.empty(0), np.empty(0, bool)

    reach = max(1, round(0.06 * rate_hz))
    near = _around(traces.shape, peaks, reach)
    upright = 1 if np.median(near[beat].max(axis=1)) >= np.median(-near[beat].min(axis=1)) else -1
    tops = peaks - reach + np.argmax(upright * near, axis=1)
    likeness = _likeness(_around(traces.shape, tops, round(HALF_BEAT_S * rate_hz)), beat)

    beat = _drop_intruders(tops, beat, likeness)
    beat = _fill_holes(tops, beat, ~afterwave & (likeness > ALIKE))
    # Hum has peaks that are all alike too, but they do not stand out.
    stands_out = np.median(traces.sharpness[peaks[beat]]) > 2 * np.percentile(traces.sharpness, 20)
    return refine_peaks(upright * traces.shape, tops[beat]), stands_out & (running_median(likeness[beat], 7) > ALIKE)


def _level(sharpness: Floats, rate_hz: float, places: np.ndarray) -> Floats:
    """The height of the usual beat: every 2 s hold one, and the median of five such passes over artefacts."""
    starts = np.arange(0, sharpness.size, round(2 * rate_hz))
    tallest = running_median(np.maximum.reduceat(sharpness, starts), 5)
    return np.maximum(np.interp(places, starts + rate_hz, tallest), 1e-3 * tallest.max() + np.finfo(float).tiny)


def _around(values: Floats, places: np.ndarray, reach: int) -> Floats:
    return values[np.clip(places[:, None] + np.arange(-reach, reach + 1), 0, values.size - 1)]


def _likeness(shapes: Floats, beat: Flags) -> Floats:
    def unit(rows: Floats) -> Floats:
        rows = rows - rows.mean(axis=-1, keepdims=True)
        return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), np.finfo(float).tiny)

    shapes = unit(shapes)
    return shapes @ unit(np.median(shapes[beat], axis=0))


def _drop_intruders(places: np.ndarray, beat: Flags, likeness: Floats) -> Flags:
    """Removes peaks of the wrong shape that the rhythm does not need. An ectopic beat is needed, and stays."""
    sure = places[beat & (likeness > ALIKE)]
    if sure.size < 3:
        return beat
    usual = np.interp(places, sure[1:], running_median(np.diff(sure).astype(float), 9))
    beat = beat.copy()
    for index in sorted(np.flatnonzero(beat & (likeness <= ALIKE)), key=lambda index: likeness[index]):
        before, after = places[:index][beat[:index]], places[index + 1 :][beat[index + 1 :]]
        if before.size and after.size:
            beat[index] = after[0] - before[-1] > 1.5 * usual[index]
        elif before.size or after.size:
            beat[index] = abs(np.concatenate([before[-1:], after[:1]])[0] - places[index]) > 0.7 * usual[index]
    return beat


def _fill_holes(places: np.ndarray, beat: Flags, eligible: Flags) -> Flags:
    """Takes in faint peaks of the right shape that lie most of an interval from both neighbours."""
    known = places[beat]
    if known.size < 3:
        return beat
    usual = np.interp(places, known[1:], running_median(np.diff(known).astype(float), 9))
    beat = beat.copy()
    for index in np.flatnonzero(eligible & ~beat):
        beat[index] = np.min(np.abs(places[beat] - places[index])) > 0.7 * usual[index]
    return beat
