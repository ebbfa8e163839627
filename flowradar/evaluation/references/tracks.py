"""Turns one channel into what it says about one sign: event times, or a series of rates.

A channel that cannot serve raises an error whose text continues the sentence "FILE, channel NAME ...".
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.agreement import TOLERANCE_BPM
from flowradar.evaluation.detection import Events, find_breaths, find_ecg_beats, find_pulse_beats
from flowradar.evaluation.detection.beats import implausible
from flowradar.evaluation.detection.common import spans_between
from flowradar.evaluation.references.channels import Channel, seconds_per_unit
from flowradar.evaluation.references.naming import KINDS
from flowradar.evaluation.references.waveforms import Waveform, even_waveform
from flowradar.evaluation.truth import Floats, Person, Sign

SHORTEST_S = 5.0
POSSIBLE_BPM: dict[Sign, tuple[float, float]] = {"heart": (20, 300), "breathing": (2, 100)}
# A sensor that gives clear cycles for less than this share of the time is more likely noise that got lucky.
LEAST_READABLE = 0.25
# Neighbouring breaths differ by a tenth or two of their length; the humps of a drifting signal by a half.
MOST_UNEVEN = 0.4

_DETECTORS = {"ecg": find_ecg_beats, "ppg": find_pulse_beats, "belt": find_breaths}
_SLOWEST_HZ = {"ecg": 50.0, "ppg": 15.0, "belt": 3.0}


@dataclass(frozen=True)
class Track:
    """One sign, on the sensor's own clock."""

    kind: str
    channel: str
    person: Person
    mean_bpm: float
    span_s: tuple[float, float]
    count: int
    """Of beats, breaths or readings."""
    readable: float = 1.0
    """Share of the span in which the sensor worked."""
    waveform: Waveform | None = None

    @property
    def sign(self) -> Sign:
        return KINDS[self.kind]


def read_track(channel: Channel, kind: str) -> Track:
    values = channel.read()
    if not np.isfinite(values).any():
        raise FlowradarError("is empty")
    if kind in _DETECTORS:
        return _from_waveform(channel, kind, values)
    if kind.endswith("_bpm"):
        return _from_rates(channel, kind, values)
    events = _sum_intervals(channel, values) if kind == "intervals" else _listed_events(channel, KINDS[kind], values)
    return _from_events(channel, kind, events, (float(events.times_s[0]), float(events.times_s[-1])))


def _from_waveform(channel: Channel, kind: str, values: Floats) -> Track:
    wave = even_waveform(channel, values)
    if wave.duration_s < SHORTEST_S:
        raise FlowradarError(f"is too short: {wave.duration_s:.3g} s at {wave.rate_hz:.5g} samples a second")
    if wave.rate_hz < _SLOWEST_HZ[kind]:
        raise FlowradarError(
            f"has {wave.rate_hz:.3g} samples a second, and {kind} needs {_SLOWEST_HZ[kind]:g}. If its times are not "
            "seconds, name their unit in the header, as in time_ms, or give --rate HZ"
        )
    if np.nanmax(values) - np.nanmin(values) <= 1e-12 * np.nanmax(np.abs(values)):
        raise FlowradarError(f"is flat: every sample is {np.nanmax(values):g}. Was the sensor connected?")
    events = _DETECTORS[kind](wave.values, wave.rate_hz)
    intervals_s = events.readable_intervals_s()
    if (
        intervals_s.size < 2
        or intervals_s.sum() < LEAST_READABLE * wave.duration_s
        or (kind == "belt" and np.median(np.abs(np.diff(intervals_s))) > MOST_UNEVEN * np.median(intervals_s))
    ):
        raise FlowradarError(
            f"shows no clear {'breaths' if kind == 'belt' else 'beats'} when read as {kind} at {wave.rate_hz:.5g} "
            "samples a second. Check the sensor's contact, --signal and --rate"
        )
    track = _from_events(channel, kind, events, (0.0, wave.duration_s))
    span_s = (wave.start_s, wave.start_s + wave.duration_s)
    return replace(track, person=track.person.shifted(wave.start_s), span_s=span_s, waveform=wave)


def _from_events(channel: Channel, kind: str, events: Events, span_s: tuple[float, float]) -> Track:
    sign, intervals_s = KINDS[kind], events.readable_intervals_s()
    if intervals_s.size < 2:
        raise FlowradarError(f"is too short: it has {intervals_s.size} usable interval(s)")
    person = Person.model_validate(
        {
            "beats_s" if sign == "heart" else "breaths_s": events.times_s.tolist(),
            "apneas_s": events.pauses_s,
            "unreadable_s": {sign: events.unreadable_s},
        }
    )
    readable = float(intervals_s.sum() / np.ptp(events.times_s))
    return Track(kind, channel.name, person, events.mean_bpm(), span_s, events.times_s.size, readable)


def _listed_events(channel: Channel, sign: Sign, values: Floats) -> Events:
    """Times, sample numbers, or a column that is 1 at each event."""
    if np.isin(values[np.isfinite(values)], (0, 1)).all():
        times_s = _stamps(channel, values)[values == 1]
    else:
        rate_hz = channel.rate_hz if channel.rate_hz and not np.nansum(values % 1) else 1
        times_s = values * (seconds_per_unit(channel.words) or 1 / rate_hz)
    times_s = np.unique(times_s[np.isfinite(times_s)])
    if times_s.size < 3:
        raise FlowradarError(f"is too short: it has {times_s.size} time(s)")
    slowest, fastest = POSSIBLE_BPM[sign]
    if not slowest <= 60 / (usual_s := np.median(np.diff(times_s))) <= fastest:
        raise FlowradarError(
            f"has times about {usual_s:.4g} s apart, which is no {sign} rate. Name another unit in the header, as in "
            "beats_ms, or give --rate HZ for sample numbers"
        )
    return Events(times_s, spans_between(times_s, np.diff(times_s) > 60 / slowest))


def _sum_intervals(channel: Channel, values: Floats) -> Events:
    """Intervals are exact and their stamps are not, so stamps only place the first beat and those after a loss."""
    known = values > 0
    if channel.times_s is not None:
        known &= np.isfinite(channel.times_s)
    if known.sum() < 3:
        raise FlowradarError(f"is too short: it has {known.sum()} interval(s)")
    scale = seconds_per_unit(channel.words) or (1e-3 if np.median(values[known]) > 100 else 1)
    intervals_s = scale * values[known]
    slowest, fastest = POSSIBLE_BPM["heart"]
    if not slowest <= 60 / np.median(intervals_s) <= fastest:
        raise FlowradarError(f"has intervals of about {np.median(intervals_s):.4g} s, which no heart makes")
    starts_s = np.cumsum(intervals_s) - intervals_s
    if channel.times_s is not None:
        order = np.argsort(channel.times_s[known], kind="stable")
        intervals_s = intervals_s[order]
        starts_s = _place_intervals(intervals_s, channel.times_s[known][order])
    ends_s = starts_s + intervals_s
    breaks = np.append(starts_s[1:] - ends_s[:-1] > 1e-3, True)
    times_s = np.unique(np.concatenate([starts_s, ends_s[breaks]]))
    lost = np.isin(times_s[:-1], ends_s[breaks])
    return Events(times_s, spans_between(times_s, lost | implausible(np.diff(times_s))))


def _place_intervals(intervals_s: Floats, stamps_s: Floats) -> Floats:
    """When each interval began. A stamp may mark an interval's start, its end, or a packet's arrival."""
    steps_s = np.diff(stamps_s)
    late_s = {at_end: steps_s - (intervals_s[1:] if at_end else intervals_s[:-1]) for at_end in (False, True)}
    misfit_s = {at_end: np.median(np.abs(late)) for at_end, late in late_s.items()}
    at_end = bool(misfit_s[True] < misfit_s[False] or misfit_s[False] > 0.01)
    # Exact stamps show a single lost beat; stamps of arrival only a silence longer than any packet's delay.
    lost = late_s[at_end] > (0.2 if misfit_s[at_end] <= 0.01 else 2.5)
    starts_s = np.cumsum(intervals_s) - intervals_s + np.cumsum(np.append(0, np.where(lost, late_s[at_end], 0)))
    behind_s = stamps_s - at_end * intervals_s - starts_s
    if np.ptp(behind_s) > 4 + 0.002 * np.ptp(stamps_s):
        raise FlowradarError(
            f"has intervals whose sum strays {np.ptp(behind_s):.0f} s from their time stamps. It needs a row for "
            "each beat; for readings at a fixed pace, use the heart rate's column"
        )
    return starts_s + np.median(behind_s)


def _stamps(channel: Channel, values: Floats) -> Floats:
    if channel.rate_hz is not None:
        return np.arange(values.size) / channel.rate_hz
    if channel.times_s is None:
        raise FlowradarError("has no time column. Add one named time_s, or give the readings a second with --rate HZ")
    return channel.times_s


def _from_rates(channel: Channel, kind: str, values: Floats) -> Track:
    sign, times_s = KINDS[kind], _stamps(channel, values)
    rates = values * (60 if "hz" in channel.words else 1)
    given = (rates > 0) & np.isfinite(times_s)  # Devices write 0 for "no reading".
    if not given.any():
        raise FlowradarError("has no reading: every rate is blank or 0")
    slowest, fastest = POSSIBLE_BPM[sign]
    possible = given & (rates >= slowest) & (rates <= fastest)
    if 2 * possible.sum() < given.sum():
        raise FlowradarError(
            f"has values of about {np.median(rates[given]):.4g}, which is no {sign} rate per minute. Name the unit "
            "in the header if it is Hz, or say what it holds with --signal"
        )
    series = np.column_stack([times_s, rates])[possible][np.argsort(times_s[possible], kind="stable")]
    stamps_s = np.unique(series[:, 0])
    if stamps_s.size < 2:
        raise FlowradarError("is too short: it has one reading")
    clashes = np.abs(np.diff(series[:, 1]))[np.diff(series[:, 0]) == 0] > TOLERANCE_BPM[sign]
    if clashes.sum() > 0.2 * len(series):
        raise FlowradarError("has several rates for the same time. Keep one person and one recording in a file")
    # Each reading speaks for the time around it, out to where the next is due.
    reach_s = float(np.median(np.diff(stamps_s)))
    silent = np.diff(stamps_s) > 3 * reach_s
    holes_s = [
        (first + reach_s, last - reach_s) for first, last in np.column_stack([stamps_s[:-1], stamps_s[1:]])[silent]
    ]
    first_s, last_s = float(stamps_s[0]), float(stamps_s[-1])
    outside_s = [(first_s - 1e6, first_s - reach_s), (last_s + reach_s, last_s + 1e6)]
    person = Person.model_validate({kind: series.tolist(), "unreadable_s": {sign: holes_s + outside_s}})
    readable = 1 - sum(last - first for first, last in holes_s) / (last_s - first_s)
    return Track(kind, channel.name, person, float(series[:, 1].mean()), (first_s, last_s), len(series), readable)
