"""Saves frames as they arrive: whole or reduced, in one file or in parts under a size cap."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.devices.timeline import Batch
from flowradar.engine import Chunk, Spec, adc_spec
from flowradar.errors import FlowradarError
from flowradar.formats.stream_file import StreamWriter
from flowradar.formats.stream_parts import WHOLE_NAME, part_name, parts_in

PARTS = 10
"""Under a cap, the share that is deleted at a time is one of so many."""
OVERHEAD_BYTES = 16_384
"""More than a part's header, the framing of a batch and the end marker take together."""


def reduced_spec(spec: Spec) -> Spec:
    """Raw frames with their loops averaged. Other streams are small already."""
    if spec.kind != "adc" or spec.radar.chirp is None:
        return spec
    one_loop = adc_spec(
        spec.frame_rate_hz, spec.radar.replace(chirp=spec.radar.chirp.replace(loops=1)), spec.data.dtype
    )
    return one_loop.replace(columns=spec.columns | one_loop.columns)


def average_loops(batch: Batch) -> Batch:
    """The mean of each antenna's whole chirps. It keeps range, angle and phase, and gives up Doppler."""
    data, valid = batch["data"], batch["valid"]
    whole = valid.sum(axis=1, keepdims=True)
    is_integer = data.dtype.kind in "iu"
    total = (data if valid.all() else np.where(valid[..., None], data, 0)).sum(
        axis=1, keepdims=True, dtype=np.int32 if is_integer else data.dtype
    )
    mean = total / np.maximum(whole, 1)[..., None]
    return {**batch, "data": (np.rint(mean) if is_integer else mean).astype(data.dtype), "valid": whole > 0}


@dataclass
class Stored:
    """Where some frames lie on disk: batch after batch, from `offset` to `stop`."""

    path: Path
    offset: int
    stop: int
    frames: int


def check_folder(folder: Path, force: bool) -> None:
    if (existing := parts_in(folder)) and not force:
        raise FlowradarError(f"{existing[0]} exists. Choose another --out, or add --force to replace it")


class Saver:
    def __init__(self, folder: Path, spec: Spec, about: Mapping[str, Any], max_bytes: int | None) -> None:
        self.bytes_kept = 0
        self._folder, self._spec, self._about, self._max_bytes = folder, spec, about, max_bytes
        self._row_bytes = 8 + sum(column.row_bytes for column in spec.columns.values())
        if max_bytes is not None and max_bytes < (least := PARTS * (self._row_bytes + OVERHEAD_BYTES)):
            raise FlowradarError(
                f"a size cap of {max_bytes} bytes is too small for these frames: allow {least} or more"
            )
        self._writer: StreamWriter | None = None
        self._closed: deque[tuple[Path, int]] = deque()
        self._parts = self._frames = self._first_frame = 0
        self._run_unix_s: float | None = None

    def write(self, batch: Batch, last_unix_s: float, **notes: object) -> Iterator[tuple[Batch, Stored]]:
        """Write frames, the last of which came at a time. Gives them in pieces, each with its place on disk."""
        count = len(batch["data"])
        most = count if self._max_bytes is None else (self._max_bytes // PARTS - OVERHEAD_BYTES) // self._row_bytes
        for first in range(0, count, most):
            piece = {name: values[first : first + most] for name, values in batch.items()}
            unix_s = last_unix_s - max(0, count - first - most) / self._spec.frame_rate_hz
            try:
                yield piece, self._write(piece, unix_s, notes if first + most >= count else {})
            except OSError as error:
                kept_s = self._frames / self._spec.frame_rate_hz
                raise FlowradarError(
                    f"cannot save the recording in {self._folder}: {error.strerror or error}. Its first {kept_s:.1f} s "
                    "are whole. Free some space, or use --max-size, --save reduced or --save none"
                ) from None

    def close(self) -> None:
        if self._writer is not None:
            with contextlib.suppress(OSError):  # On a full disk there is no room for the end marker.
                self._writer.close()

    def discard(self) -> None:
        """Delete what was written, for a run that never began."""
        self.close()
        for path in [path for path, _ in self._closed] + ([self._writer.path] if self._writer else []):
            path.unlink(missing_ok=True)

    def _write(self, piece: Batch, unix_s: float, notes: Mapping[str, object]) -> Stored:
        count = len(piece["data"])
        self._make_room(count * self._row_bytes + OVERHEAD_BYTES)
        writer = self._writer = self._writer or self._begin_part(unix_s - (count - 1) / self._spec.frame_rate_hz)
        start, offset = self._frames - self._first_frame, writer.bytes_written
        columns = {"frame": np.arange(start, start + count), **piece}
        writer.write(Chunk(start, start + count, columns), unix_s=f"{unix_s:.4f}", **notes)
        self._frames += count
        self.bytes_kept = sum(size for _, size in self._closed) + writer.bytes_written
        return Stored(writer.path, offset, writer.bytes_written, count)

    def _begin_part(self, start_unix_s: float) -> StreamWriter:
        if self._run_unix_s is None:
            self._run_unix_s = start_unix_s
            self._folder.mkdir(parents=True, exist_ok=True)
            # Only --force gets past `check_folder` with a recording in the folder.
            for path in [*parts_in(self._folder), self._folder / WHOLE_NAME]:
                path.unlink(missing_ok=True)
        self._parts, self._first_frame = self._parts + 1, self._frames
        about = {"start_unix_s": start_unix_s, "run_unix_s": self._run_unix_s, "first_frame": self._frames}
        name = WHOLE_NAME if self._max_bytes is None else part_name(self._parts)
        return StreamWriter(self._folder / name, self._spec, {**self._about, **about})

    def _make_room(self, size: int) -> None:
        if self._max_bytes is None or self._writer is None:
            return
        if self._writer.bytes_written + size <= self._max_bytes // PARTS:
            return
        self._writer.close()
        self._closed.append((self._writer.path, self._writer.path.stat().st_size))
        self._writer = None
        while sum(size for _, size in self._closed) > self._max_bytes - self._max_bytes // PARTS:
            try:
                self._closed[0][0].unlink(missing_ok=True)
            except PermissionError:  # Windows, while somebody reads it: the next part tries again.
                return
            self._closed.popleft()
