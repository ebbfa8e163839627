"""What the beat and breath detectors share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowradar.evaluation.truth import Flags, Floats, Span, overlaps


@dataclass(frozen=True)
class Events:
    times_s: Floats
    unreadable_s: list[Span]
    pauses_s: list[Span] | None = None

    def readable_intervals_s(self) -> Floats:
        return np.diff(self.times_s)[~overlaps(self.unreadable_s, self.times_s[:-1], self.times_s[1:])]

    def mean_bpm(self) -> float:
        return 60 / float(np.mean(self.readable_intervals_s()))


def runs_of(flags: Flags) -> np.ndarray:
    """(first, one past the last) of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def spans_between(times_s: Floats, intervals: Flags) -> list[Span]:
    """The stretches made up by the flagged intervals between neighbouring times."""
    return [(float(first), float(last)) for first, last in times_s[runs_of(intervals)]]


def bridge(values: Floats, rate_hz: float, longest_s: float) -> tuple[Floats, list[Span]]:
    """Draws a line over missing samples, and lists the holes long enough to hide an event."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values, []
    filled = values.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), values[~missing])
    return filled, [(first, last) for first, last in (runs_of(missing) / rate_hz).tolist() if last - first > longest_s]


def thin(values: Floats, rate_hz: float, enough_hz: float) -> tuple[Floats, float]:
    """Lowers a needlessly high sample rate by a whole factor, without moving anything in time."""
    from scipy.signal import resample_poly

    factor = int(rate_hz // enough_hz)
    if factor < 2:
        return values, rate_hz
    return resample_poly(values - np.mean(values), 1, factor, padtype="edge"), rate_hz / factor


def band(values: Floats, rate_hz: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """A zero-phase Butterworth filter; a low-pass where `low_hz` is 0."""
    from scipy.signal import butter, sosfiltfilt

    high_hz = min(high_hz, 0.45 * rate_hz)
    if low_hz:
        sections = butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos")
    else:
        sections = butter(order, high_hz, "lowpass", fs=rate_hz, output="sos")
    padding = min(values.size - 1, int(2 * rate_hz / (low_hz or high_hz)))
    return sosfiltfilt(sections, values - np.mean(values), padlen=padding)


def refine_peaks(values: Floats, peaks: np.ndarray) -> Floats:
    """Each peak's place between samples, from a parabola through it and its neighbours."""
    peaks = np.clip(peaks, 1, values.size - 2)
    before, top, after = values[peaks - 1], values[peaks], values[peaks + 1]
    bend = before - 2 * top + after
    return peaks + np.clip(np.divide(before - after, 2 * bend, out=np.zeros(peaks.size), where=bend < 0), -0.5, 0.5)


def running_median(values: Floats, size: int) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(values, min(size, values.size | 1), mode="reflect") if values.size else values


def out_of_step(intervals_s: Floats) -> Flags:
    """Intervals about twice or half as long as their neighbours: an event missed, or one too many."""
    ratio = intervals_s / np.maximum(running_median(intervals_s, 9), 1e-9)
    return (ratio > 1.75) | (ratio < 0.5)
