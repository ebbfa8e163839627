"""Results as an EDF+ file, for sleep scoring and EEG software."""

from __future__ import annotations

import datetime
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from flowradar.engine import Chunks, Context, Outputs, Spec, Specs
from flowradar.errors import FlowradarError
from flowradar.extras import require
from flowradar_blocks.sinks._rows import PLAIN_NAME, Sink, new_file

VERSION = 1
FASTEST_HZ = 500
TOP_BPM = 327.675
"""Makes one step of a 16-bit sample exactly 0.005 a minute."""
EDF_YEARS = range(1985, 2085)
MAX_HOURS, MAX_SAMPLES = 48, 10_000_000
"""The file is put together in memory. These allow 11 hours of a waveform at 250 Hz, or 27 of five at 20 Hz."""

Annotation = tuple[float, float | None, str]


class _Spool:
    """A table's rows on disk: EDF's header needs every channel and its range before the first sample."""

    def __init__(self, spec: Spec, folder: Path) -> None:
        self.dtype = np.dtype([(name, column.dtype) for name, column in spec.columns.items() if not column.shape])
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def rows(self) -> np.ndarray:
        self.file.flush()
        return np.memmap(self.file, self.dtype, "r") if self.file.tell() else np.empty(0, self.dtype)


class _Draft:
    """The rows of one file, up to the frame at which it is full."""

    def __init__(self, context: Context, path: Path, tables: set[str]) -> None:
        self.context, self.path = context, path
        self.spools = {table: _Spool(spec, path.parent) for table, spec in context.inputs.items() if table in tables}
        self.frame_rate_hz = next(iter(context.inputs.values())).frame_rate_hz
        rate_hz = _whole_rate_hz(context.inputs["waveforms"]) if "waveforms" in self.spools else 1
        self.full_frame = math.floor(min(3600 * MAX_HOURS, MAX_SAMPLES / rate_hz) * self.frame_rate_hz)
        self._samples_left = MAX_SAMPLES

    def add(self, inputs: Chunks) -> None:
        if "waveforms" in self.spools:
            frames = inputs["waveforms"]["frame"]
            if 0 <= self._samples_left < len(frames):
                self.full_frame = min(self.full_frame, int(frames[self._samples_left]) - 1)
            self._samples_left -= len(frames)
        for table, spool in self.spools.items():
            rows = np.rec.fromarrays([inputs[table][name] for name in spool.dtype.names or ()], spool.dtype)
            spool.file.write(rows[inputs[table]["frame"] <= self.full_frame].tobytes())
            if inputs[table].stop > self.full_frame + 1:
                self.context.warn(
                    f"{self.path.name} is full, and ends at {self.full_frame / self.frame_rate_hz:.0f} s: it holds at "
                    f"most {MAX_HOURS} hours and {MAX_SAMPLES:,} waveform samples. The CSV files go on"
                )

    def write(self, frame: int) -> None:
        end_s = min(frame, self.full_frame) / self.frame_rate_hz
        try:
            _edf({table: spool.rows() for table, spool in self.spools.items()}, self.context, end_s).write(self.path)
        finally:
            for spool in self.spools.values():
                spool.file.close()


def _whole_rate_hz(waveforms: Spec) -> int:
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
        rate_hz = _whole_rate_hz(spec)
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


class Edf(Sink):
    """Writes waveforms and rates to an EDF+ file in the run's folder, with events and blanks as annotations."""

    name: str = Field("results", pattern=PLAIN_NAME)
    """The file's name without .edf: letters, digits, _ and -."""
    beats: bool = False
    """Also annotate every heartbeat."""

    def plan(self, inputs: Specs) -> Specs:
        if not {"rates", "waveforms"} & set(inputs):
            raise FlowradarError("an EDF file needs a signal: wire its input 'rates' or 'waveforms'")
        return {}

    def start(self, context: Context) -> _Draft:
        require("edfio", extra="edf")
        tables = {"rates", "waveforms", "events", *(["beats"] if self.beats else [])}
        return _Draft(context, new_file(context, f"{self.name}.edf"), tables)

    def process(self, state: _Draft, inputs: Chunks) -> Outputs:
        state.add(inputs)
        return {}

    def finish(self, state: _Draft, frame: int) -> Outputs:
        state.write(frame)
        return {}


def _edf(tables: dict[str, np.ndarray], context: Context, end_s: float) -> Any:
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
