"""Turns result tables into the signals and annotations of an EDF+ file."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from flowradar.engine import Context, Spec
from flowradar.extras import require

VERSION = 1
FASTEST_HZ = 500
TOP_BPM = 327.675
"""Makes one step of a 16-bit sample exactly 0.005 a minute."""
EDF_YEARS = range(1985, 2085)

Annotation = tuple[float, float | None, str]


def whole_rate_hz(waveforms: Spec) -> int:
    return min(FASTEST_HZ, math.ceil(waveforms.rate_hz - 1e-6))


def seating(stays: dict[int, tuple[float, float]]) -> list[list[int]]:
    """The people on each set of channels: someone who comes after another has left takes theirs over."""
    seats: list[list[int]] = []
    for person in sorted(stays, key=lambda person: (stays[person][0], person)):
        free = next((seat for seat in seats if stays[seat[-1]][1] < stays[person][0]), None)
        if free is None:
            seats.append([person])
        else:
            free.append(person)
    return seats or [[]]


def resampled(time_s: np.ndarray, values: np.ndarray, own_rate_hz: float, rate_hz: int, seconds: int) -> np.ndarray:
    """A waveform on EDF's clock, which has a whole number of samples a second. It is 0 where it is not known."""
    samples = np.zeros(seconds * rate_hz)
    known = np.flatnonzero(np.isfinite(values))
    for run in np.split(known, np.flatnonzero(np.abs(np.diff(time_s[known])) > 1.5 / own_rate_hz) + 1):
        if len(run):
            first = max(0, math.ceil(time_s[run[0]] * rate_hz - 1e-6))
            last = min(len(samples), math.floor(time_s[run[-1]] * rate_hz + 1e-6) + 1)
            samples[first:last] = np.interp(np.arange(first, last) / rate_hz, time_s[run], values[run])
    return samples


def held(time_s: np.ndarray, values: np.ndarray, step_s: float, seconds: int) -> np.ndarray:
    """Each second's rate: the latest that was known by then, for one step. A blank is 0."""
    now_s = np.arange(seconds) + 1e-6
    latest = np.searchsorted(time_s, now_s) - 1
    fresh = (latest >= 0) & (now_s - np.append(time_s, 0)[latest] < step_s)
    return np.where(fresh, np.nan_to_num(np.append(values, 0)[latest]), 0).clip(0, TOP_BPM)


def _stays(tables: dict[str, np.ndarray]) -> dict[int, tuple[float, float]]:
    stays: dict[int, tuple[float, float]] = {}
    for rows in (tables[name] for name in ("rates", "waveforms") if name in tables):
        for person in np.unique(rows["person"]).tolist():
            time_s = rows["time_s"][rows["person"] == person]
            first_s, last_s = stays.get(person, (np.inf, -np.inf))
            stays[person] = (min(first_s, float(time_s.min())), max(last_s, float(time_s.max())))
    return stays


def _blanks(rates: np.ndarray, spec: Spec) -> Iterator[Annotation]:
    for person in np.unique(rates["person"]):
        rows = rates[rates["person"] == person]
        for run in np.split(rows, np.flatnonzero(np.diff(rows["state"])) + 1):
            if (state := spec.columns["state"].labels[run["state"][0]]) != "ok":
                length_s = run["time_s"][-1] - run["time_s"][0] + (spec.step_s or 1.0)
                yield run["time_s"][0], length_s, f"blank: {state} (person {person})"


def _events(events: np.ndarray, spec: Spec, end_s: float) -> Iterator[Annotation]:
    # The row that closes an event replaces the one from its onset.
    for row in {(row["start_s"], row["person"], row["kind"]): row for row in events}.values():
        length_s = (end_s if np.isnan(row["end_s"]) else row["end_s"]) - row["start_s"]
        whose = f" (person {row['person']})" if row["person"] else ""
        yield row["start_s"], max(0.0, length_s), spec.columns["kind"].labels[row["kind"]] + whose


def _signals(edfio: Any, tables: dict[str, np.ndarray], context: Context, seat: int, seconds: int) -> Iterator[Any]:
    if (rows := tables.get("waveforms")) is not None:
        spec = context.inputs["waveforms"]
        only_phase = np.isnan(rows["displacement_mm"]).all() and np.isfinite(rows["phase_rad"]).any()
        column, unit = ("phase_rad", "rad") if only_phase else ("displacement_mm", "mm")
        rate_hz = whole_rate_hz(spec)
        samples = resampled(rows["time_s"], rows[column], spec.rate_hz, rate_hz, seconds)
        limit = math.ceil(max(1.0, np.abs(samples).max()))
        label = f"Resp chest {seat}"
        yield edfio.EdfSignal(
            samples,
            rate_hz,
            label=label,
            transducer_type="radar",
            physical_dimension=unit,
            physical_range=(-limit, limit),
            digital_range=(-32767, 32767),
        )
    if (rows := tables.get("rates")) is not None:
        for label, column in (("Breath rate", "breathing_bpm"), ("Heart rate", "heart_bpm")):
            samples = held(rows["time_s"], rows[column], context.inputs["rates"].step_s or 1.0, seconds)
            yield edfio.EdfSignal(
                samples,
                1,
                label=f"{label} {seat}",
                transducer_type="radar",
                physical_dimension="1/min",
                physical_range=(0, TOP_BPM),
            )


def edf_of(tables: dict[str, np.ndarray], context: Context, end_s: float) -> Any:
    edfio = require("edfio", extra="edf")
    stays, seconds = _stays(tables), max(1, math.ceil(end_s - 1e-6))
    signals: list[Any] = []
    notes: list[Annotation] = []
    for seat, people in enumerate(seating(stays), start=1):
        theirs = {table: rows[np.isin(rows["person"], people)] for table, rows in tables.items()}
        signals += _signals(edfio, theirs, context, seat, seconds)
        notes += [(stays[p][0], stays[p][1] - stays[p][0], f"person {p} on channels {seat}") for p in people]
    if "rates" in tables:
        notes += _blanks(tables["rates"], context.inputs["rates"])
    if "events" in tables:
        notes += _events(tables["events"], context.inputs["events"], end_s)
    notes += [(row["time_s"], None, f"beat (person {row['person']})") for row in tables.get("beats", ())]
    start = _start(context.start_unix_s)
    return edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start and start.date(), equipment_code=f"flowradar-edf-{VERSION}"),
        starttime=start and start.time(),
        data_record_duration=1,
        annotations=[
            edfio.EdfAnnotation(round(max(0.0, float(onset_s)), 4), length_s and round(float(length_s), 4), text)
            for onset_s, length_s, text in notes
        ],
    )


def _start(unix_s: float | None) -> datetime.datetime | None:
    """Local time, as EDF has it."""
    start = None if unix_s is None else datetime.datetime.fromtimestamp(round(unix_s, 3))
    return start if start and start.year in EDF_YEARS else None
