"""Results as an EDF+ file, for sleep scoring and EEG software."""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import numpy as np
from pydantic import Field

from flowradar.engine import Chunks, Context, Outputs, Spec, Specs
from flowradar.errors import FlowradarError
from flowradar.extras import require
from flowradar_blocks.sinks._edf_content import edf_of, whole_rate_hz
from flowradar_blocks.sinks._rows import PLAIN_NAME, Sink, new_file

MAX_HOURS, MAX_SAMPLES = 48, 10_000_000
"""The file is put together in memory. These allow 11 hours of a waveform at 250 Hz, or 27 of five at 20 Hz."""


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
        rate_hz = whole_rate_hz(context.inputs["waveforms"]) if "waveforms" in self.spools else 1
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
            edf_of({table: spool.rows() for table, spool in self.spools.items()}, self.context, end_s).write(self.path)
        finally:
            for spool in self.spools.values():
                spool.file.close()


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
