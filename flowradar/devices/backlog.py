"""The frames that have arrived and wait for the graph."""

from __future__ import annotations

import threading
from collections import deque

import numpy as np
import pyarrow as pa

from flowradar.devices.saving import Stored
from flowradar.devices.timeline import Batch, lost_frames
from flowradar.engine import Spec
from flowradar.engine.arrow import Codec

MAX_HELD_BYTES = 96 << 20
BATCH_OVERHEAD_BYTES = 1024


def size_of(batch: Batch) -> int:
    return BATCH_OVERHEAD_BYTES + sum(values.nbytes for values in batch.values())


class Backlog:
    """Between two threads. Past a bound it keeps only where the frames lie in the recording, and reads them back.

    Frames that are in no recording, or no longer, reach the graph as lost ones.
    """

    def __init__(self, spec: Spec) -> None:
        self.skipped_frames = 0
        self._spec, self._codec = spec, Codec(spec)
        self._entries: deque[Batch | Stored | int] = deque()
        self._changed = threading.Condition()
        self._held_bytes, self._has_ended = 0, False

    def put(self, batch: Batch, stored: Stored | None = None) -> None:
        with self._changed:
            last = self._entries[-1] if self._entries else None
            if self._held_bytes < MAX_HELD_BYTES:
                self._entries.append(batch)
                self._held_bytes += size_of(batch)
            elif stored is None:
                earlier = self._entries.pop() if isinstance(last, int) else 0
                assert isinstance(earlier, int)
                self._entries.append(earlier + len(batch["data"]))
            elif isinstance(last, Stored) and (last.path, last.stop) == (stored.path, stored.offset):
                last.stop, last.frames = stored.stop, last.frames + stored.frames
            else:
                self._entries.append(stored)
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def take(self, frames: int, wait_s: float) -> Batch | None:
        """About so many frames if they wait, no frames if none come in time, and None after the last."""
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._has_ended, wait_s)
            if not self._entries and self._has_ended:
                return None
        batches: list[Batch] = []
        while self._entries and frames > 0:
            batches.append(self._next())
            frames -= len(batches[-1]["data"])
        if len(batches) == 1:
            return batches[0]
        return {
            name: np.concatenate([np.empty((0, *column.shape), column.dtype), *(batch[name] for batch in batches)])
            for name, column in self._spec.columns.items()
        }

    def _next(self) -> Batch:
        with self._changed:
            entry = self._entries.popleft()
            if not isinstance(entry, Stored | int):
                self._held_bytes -= size_of(entry)
                return entry
        # The disk is read without the lock, so that receiving never waits for it.
        batch = self._read_back(entry) if isinstance(entry, Stored) else None
        left = entry.frames if isinstance(entry, Stored) else entry
        if batch is None:
            batch = next(lost_frames(self._spec, left))
            self.skipped_frames += len(batch["data"])
            entry = left = left - len(batch["data"])
        if left:
            with self._changed:
                self._entries.appendleft(entry)
        return batch

    def _read_back(self, stored: Stored) -> Batch | None:
        try:
            with pa.OSFile(str(stored.path)) as file:
                file.seek(stored.offset)
                columns = self._codec.view(pa.ipc.read_record_batch(pa.ipc.read_message(file), self._codec.schema))
                stored.offset, stored.frames = file.tell(), stored.frames - len(columns.pop("frame"))
        except (OSError, EOFError, pa.ArrowException):
            return None
        return columns
