"""Frames that a program pushes, from any vendor's SDK, as a live input."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowradar.devices.saving import Saver, check_folder
from flowradar.devices.timeline import Batch, lost_frames
from flowradar.engine import InputOptions, Recording
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.series import Series
from flowradar.formats.arrays.signals import open_series
from flowradar.formats.source import Source


class PushedFrames(Recording):
    """The first frames settle the shape, by the rules for any array. Only as many frames may be read as were pushed."""

    live = True

    def __init__(self, first: np.ndarray, options: InputOptions) -> None:
        source = Source(None, options)
        source.name = "what was pushed"
        if source.described.time_column is not None:
            raise FlowradarError("pushed frames are evenly spaced: give frame_rate_hz, and `skip` those that are lost")
        self._shape, self._is_complex, self._block = first.shape[1:], first.dtype.kind == "c", _checked(first)
        array = open_series("pushed", source, Series(self._shape, first.dtype, None, self._blocks))
        super().__init__("pushed", array.spec)
        self.guesses, self.warnings, self._converted = array.guesses, array.warnings, array.batches()
        self.start_unix_s = time.time() - (len(first) - 1) / self.spec.frame_rate_hz
        self.pushed_frames = 0
        self._waiting: deque[Iterator[Batch]] = deque()
        self._last_phase: np.ndarray | None = None
        self._saver: Saver | None = None

    def save_in(self, folder: Path) -> None:
        check_folder(folder, force=False)
        self._saver = Saver(folder, self.spec, {"device": self.format, "guesses": self.guesses}, None)

    def push(self, frames: np.ndarray) -> None:
        if _checked(frames).shape[1:] != self._shape:
            raise FlowradarError(
                f"frames of the shape {frames.shape[1:]} follow ones of {self._shape}. The first axis is time: push "
                "one frame as frame[None]"
            )
        if (frames.dtype.kind == "c") != self._is_complex:
            kind = "complex" if self._is_complex else "real"
            raise FlowradarError(f"frames of {frames.dtype} follow {kind} ones. All must be {kind}, as the first were")
        if len(frames):
            self._block = frames
            self._waiting.append(iter([self._unwrapped(next(self._converted))]))
            self.pushed_frames += len(frames)

    def skip(self, count: int) -> None:
        self._waiting.append(lost_frames(self.spec, count))
        self.pushed_frames += count

    def batches(self) -> Iterator[Batch]:
        while self._waiting:
            for batch in self._waiting.popleft():
                if self._saver is not None:
                    ahead = self.pushed_frames - self.position - len(batch["data"])
                    list(self._saver.write(batch, time.time() - ahead / self.spec.frame_rate_hz))
                yield batch

    def close(self) -> None:
        if self._saver is not None:
            self._saver.close()

    def _blocks(self) -> Iterator[tuple[None, np.ndarray]]:
        while True:
            yield None, self._block

    def _unwrapped(self, batch: Batch) -> Batch:
        """The first frames cannot tell whether a phase is wrapped. One that is not stays as it is."""
        if self.spec.kind == "phase" and len(good := batch["data"][batch["valid"]]):
            before = good[:1] if self._last_phase is None else self._last_phase
            batch["data"][batch["valid"]] = good = np.unwrap(np.vstack([before, good]), axis=0)[1:]
            self._last_phase = good[-1:]
        return batch


def _checked(frames: np.ndarray) -> np.ndarray:
    if frames.dtype.kind not in "iufc" or not frames.ndim:
        raise FlowradarError(f"push an array of numbers whose first axis is time, not {frames.dtype} {frames.shape}")
    return frames
