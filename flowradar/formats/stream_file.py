"""Our own recording, and taps: any stream as an Arrow IPC stream that describes itself.

The schema holds the format's version and the stream's spec. Each batch says up to which frame it is complete, and an
empty last batch marks a clean end. An IPC stream keeps every whole batch when its writer is killed.
"""

from __future__ import annotations

import json
import re
from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa
from pydantic import ValidationError

from flowradar.engine import SIGNALS, Chunk, Recording, Row, Spec
from flowradar.engine.arrow import SPEC_KEY, Codec
from flowradar.errors import FlowradarError

FORMAT = "flowradar"
SUFFIX = ".arrows"
VERSION = 1
VERSION_KEY, ABOUT_KEY = b"flowradar.version", b"flowradar.about"
MAX_SILENT_FRAMES = 1 << 24
STEERING_DELAY_S = 10.0
"""A device obeys a steering command only once it has been stopped and configured anew."""
END_OF_STREAM, TAIL_BYTES = b"\xff\xff\xff\xff\0\0\0\0", 4096


def is_stream_file(head: bytes) -> bool:
    """Whether a file that starts with these bytes (a few kilobytes at least) is one of ours."""
    return head.startswith(b"\xff\xff\xff\xff") and b"flowradar." in head


def estimates_table(rows: np.ndarray) -> pa.Table | None:
    """A device's own rates, from rows of time_s, person, breathing_bpm and heart_bpm."""
    if not len(rows):
        return None
    time_s, person, breathing, heart = rows.T
    rates = {"breathing_bpm": pa.array(breathing, from_pandas=True), "heart_bpm": pa.array(heart, from_pandas=True)}
    return pa.table({"time_s": time_s, "person": person.astype(np.int32), **rates})


class StreamWriter:
    """Writes chunks as they come. `about` may hold `start_unix_s`, `port`, `guesses` and `warnings`."""

    def __init__(self, path: Path, spec: Spec, about: Mapping[str, Any] | None = None, overwrite: bool = False) -> None:
        self.path, self._spec, self._codec, self._stop = path, spec, Codec(spec), 0
        metadata = {**self._codec.schema.metadata, VERSION_KEY: str(VERSION), ABOUT_KEY: json.dumps(dict(about or {}))}
        try:
            self._file = path.open("wb" if overwrite else "xb")
        except FileExistsError:
            raise FlowradarError(f"{path} exists. Choose another name, or add --force to replace it") from None
        self._writer = pa.ipc.new_stream(self._file, self._codec.schema.with_metadata(metadata))
        self.write(Chunk.empty(spec, 0, 0))

    @property
    def bytes_written(self) -> int:
        return self._file.tell()

    def write(self, chunk: Chunk, **notes: object) -> None:
        """Append a chunk, with notes such as `unix_s`, and hand it to the operating system."""
        self._stop = chunk.stop
        metadata = {"stop": str(chunk.stop), **{key: str(value) for key, value in notes.items()}}
        self._writer.write_batch(self._codec.wrap(chunk.columns), custom_metadata=metadata)
        self._file.flush()

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self.write(Chunk.empty(self._spec, self._stop, self._stop), end=f"frames={self._stop};")
                self._writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class StreamFile(Recording):
    """Replays a recording or a tap."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with pa.memory_map(str(path)) as mapped:
                reader = pa.ipc.open_stream(mapped)
                metadata = reader.schema.metadata or {}
                if (version := int(metadata[VERSION_KEY])) > VERSION:
                    raise FlowradarError(f"{path} has format version {version}; this reads {VERSION}. Update flowradar")
                spec = Spec.model_validate_json(metadata[SPEC_KEY])
                self.about: dict[str, Any] = dict(json.loads(metadata[ABOUT_KEY]))
                self._codec, self._stride = Codec(spec), spec.stride
                if not reader.schema.equals(self._codec.schema) or spec.frame_rate_hz <= 0 or spec.stride < 1:
                    raise ValueError("its columns do not match its description")
            frames, is_whole = self._measure()
        except (pa.ArrowException, OSError, KeyError, ValueError, TypeError, OverflowError, ValidationError) as error:
            cause = str(error).partition("\n")[0]
            raise FlowradarError(f"{path} is not a readable flowradar recording: {cause}") from None
        super().__init__(FORMAT, spec, frames)
        self.start_unix_s = self.about.get("start_unix_s")
        self.guesses += self.about.get("guesses", [])
        self.warnings += self.about.get("warnings", [])
        if not is_whole:
            self.warnings.append(f"{path.name} was not closed: it holds the first {frames / spec.frame_rate_hz:.1f} s")
        self._chunks, self._rest = self._stored_chunks(), Chunk.empty(spec, 0, 0)
        self._asked: tuple[Row, int] | None = None
        self.device_rates = array("d")
        """Those of the batches read so far, row after row, on this file's clock."""

    def _batches_in_file(self) -> Iterator[tuple[pa.RecordBatch, int, Mapping[bytes, bytes]]]:
        """Each whole batch, its stop, and its notes."""
        previous = 0
        with self.path.open("rb") as file:
            reader = pa.ipc.open_stream(_Bounded(file, self.path.stat().st_size))
            while True:
                try:
                    batch, notes = reader.read_next_batch_with_custom_metadata()
                    stop = int(notes[b"stop"])
                except (pa.ArrowException, OSError, KeyError, ValueError, TypeError, StopIteration):
                    return
                if not previous <= stop <= previous + len(batch) * self._stride + MAX_SILENT_FRAMES:
                    return
                previous = stop
                yield batch, stop, notes

    def _measure(self) -> tuple[int, bool]:
        """The frames in the file, and whether it was closed. The end marker is the last message, if it is there."""
        with self.path.open("rb") as file:
            file.seek(max(0, self.path.stat().st_size - TAIL_BYTES))
            tail = file.read()
        if tail.endswith(END_OF_STREAM) and (marker := re.search(rb"frames=(\d{1,15});", tail)):
            return int(marker[1]), True
        frames, is_whole = 0, False
        for _, stop, notes in self._batches_in_file():
            frames, is_whole = stop, b"end" in notes
        return frames, is_whole

    def _stored_chunks(self) -> Iterator[Chunk]:
        start = 0
        for batch, stop, notes in self._batches_in_file():
            try:
                batch.validate(full=True)
                columns = self._codec.view(batch)
                if b"rates" in notes:
                    rates = np.array(json.loads(notes[b"rates"]), float).reshape(-1, 4)
                    rates[:, 0] -= self.about.get("first_frame", 0) / self.spec.frame_rate_hz
                    self.device_rates.extend(rates.ravel())
            except (pa.ArrowException, TypeError, ValueError) as error:
                raise FlowradarError(f"{self.path} is damaged after frame {start}: {error}") from None
            frames = columns["frame"]
            is_dense = self.spec.kind in SIGNALS and self.spec.stride == 1
            if (is_dense and not np.array_equal(frames, np.arange(start, min(stop, start + len(frames) + 1)))) or (
                len(frames) and (frames[0] < start or frames[-1] >= stop or (np.diff(frames) < 0).any())
            ):
                raise FlowradarError(f"{self.path} is damaged after frame {start}: its frames are out of order")
            if stop > start:
                yield Chunk(start, stop, columns)
            start = stop
        if start != self.frames:
            raise FlowradarError(f"{self.path} is damaged after frame {start} of {self.frames}")

    def read(self, max_frames: int) -> Chunk | None:
        if self._rest.start == self._rest.stop:
            if (stored := next(self._chunks, None)) is None:
                return None
            self._rest = stored
        self.position = min(self._rest.stop, self._rest.start + max_frames)
        chunk = self._rest.between(self._rest.start, self.position)
        self._rest = self._rest.between(self.position, self._rest.stop)
        self._compare_steering(chunk)
        return chunk

    def estimates(self) -> pa.Table | None:
        return estimates_table(np.array(self.device_rates).reshape(-1, 4))

    def steer(self, command: Row) -> None:
        delay_s = STEERING_DELAY_S if "device" in self.about else 0.0
        self._asked = command, self.position + round(delay_s * self.spec.frame_rate_hz)

    def _compare_steering(self, chunk: Chunk) -> None:
        if self._asked is None or not len(chunk) or chunk.stop <= self._asked[1]:
            return
        (command, due), self._asked = self._asked, None
        # Half a step of a coarse phase shifter, and a degree of a turned beam.
        for name, tolerance in (("tx_weights", 0.2), ("beam_deg", 1.0)):
            if name in command and np.abs(chunk[name][max(0, due - chunk.start)] - command[name]).max() > tolerance:
                warning = "the graph asks for other steering than was recorded; a replay keeps the recorded steering"
                if warning not in self.warnings:
                    self.warnings.append(warning)


class _Bounded:
    """A file that never makes room for more than it holds, whatever a damaged header claims."""

    closed = False

    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size

    def read(self, count: int) -> bytes:
        return self._file.read(min(count, max(0, self._size - self._file.tell())))
