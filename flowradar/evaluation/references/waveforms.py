"""Puts a channel's samples on an even grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.references.channels import MAX_SAMPLES, Channel
from flowradar.evaluation.truth import Floats

# Samples arrive in packets up to this far apart. A longer silence is a loss.
_PACKET_S = 2.0


@dataclass(frozen=True)
class Waveform:
    values: Floats
    """NaN where samples were lost."""
    rate_hz: float
    start_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return self.values.size / self.rate_hz


def even_waveform(channel: Channel, values: Floats) -> Waveform:
    if channel.rate_hz is not None:
        return Waveform(values, channel.rate_hz)
    if channel.times_s is None:
        raise FlowradarError("has no time column and no sample rate. Give it with --rate HZ")
    known = np.isfinite(channel.times_s) & np.isfinite(values)
    times_s, values = channel.times_s[known], values[known]
    if times_s.size and times_s[0] > times_s[-1]:
        times_s, values = times_s[::-1], values[::-1]
    steps_s = np.diff(times_s)
    if not (steps_s > 0).any():
        raise FlowradarError("has time stamps that do not advance. Give the sample rate with --rate HZ")
    if steps_s.min() < -_PACKET_S / 4:
        at_s = times_s[steps_s.argmin()]
        raise FlowradarError(f"has time stamps that run backwards after {at_s:g} s. Keep one recording in a file")
    times_s = _spread_packets(np.maximum.accumulate(times_s))
    steps_s = np.diff(times_s)
    lost = steps_s > 4.5 * np.median(steps_s)
    step_s = float(np.mean(steps_s[~lost]))
    count = (times_s[-1] - times_s[0]) / step_s + 1 if step_s else np.inf
    if count > min(MAX_SAMPLES, 100 * times_s.size):
        raise FlowradarError(f"has time stamps that leap by {steps_s.max():g} s. Mend them, or give --rate HZ")
    grid_s = times_s[0] + step_s * np.arange(round(count))
    even = np.interp(grid_s, times_s, values)
    even[lost[np.searchsorted(times_s[1:-1], grid_s)]] = np.nan
    return Waveform(even, 1 / step_s, float(times_s[0]))


def _spread_packets(times_s: Floats) -> Floats:
    """Where a packet's samples share about one stamp, that of their arrival, spaces them back from the last."""
    steps_s = np.diff(times_s)
    usual = steps_s[steps_s <= _PACKET_S]
    step_s = float(usual.mean()) if usual.size else 0.0
    if not step_s or np.mean(steps_s < step_s / 4) < 0.05:
        return times_s
    stretches = []
    for stamps_s in np.split(times_s, np.flatnonzero(steps_s > _PACKET_S) + 1):
        lasts, index = np.flatnonzero(np.diff(stamps_s, append=np.inf) >= step_s / 4), np.arange(stamps_s.size)
        line = np.polyfit(lasts, stamps_s[lasts], 1) if lasts.size > 1 else (step_s, stamps_s[-1] - step_s * lasts[0])
        stretches.append(np.polyval(line, index))
    return np.maximum.accumulate(np.concatenate(stretches))
