"""Puts a device's frames on the run's clock, so that a loss is a gap and never a shift."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping

import numpy as np

from flowradar.engine import Spec
from flowradar.engine.recording import READ_BYTES

Batch = Mapping[str, np.ndarray]

MAX_LEAP_S = 60.0
"""How far a device's own count may run ahead of the last frame before it is not believed."""
SILENCE_S = 2.0
"""After this long, and two frames, without data, a device is taken to be gone."""
LATE_S = 1.0
"""While it is gone, frames are given up this long after they were due."""


def lost_frames(spec: Spec, count: int) -> Iterator[dict[str, np.ndarray]]:
    """Rows that are not valid, in batches of bounded size."""
    most = max(1, READ_BYTES // spec.data.row_bytes)
    for done in range(0, count, most):
        rows = min(most, count - done)
        yield {name: np.zeros((rows, *column.shape), column.dtype) for name, column in spec.columns.items()}


class Timeline:
    """The device's own count is trusted while it makes sense; the computer's clock places what comes after a break.

    Times are those of `time.monotonic`.
    """

    def __init__(self, frame_rate_hz: float) -> None:
        self.position = 0
        """The next frame of the run."""
        self.silence_s = SILENCE_S + 2 / frame_rate_hz
        self._rate_hz = frame_rate_hz
        self._offset: int | None = None
        self._last: tuple[int, float] | None = None

    def place(self, number: int, arrival_s: float, frames: int = 1) -> int:
        """Take frames that the device numbers from `number`, the last of which came at a time. Gives how many frames
        were lost just before them."""
        if self._last is None:
            first = 0
        else:
            by_clock = self._due(arrival_s) - frames + 1
            first = -1 if self._offset is None else number + self._offset
            if not self.position <= first <= max(by_clock, self.position) + MAX_LEAP_S * self._rate_hz:
                # A sensor that starts again has another phase, so at least one frame marks the break.
                first = max(by_clock, self.position, self._last[0] + 2)
        lost, self._offset = first - self.position, first - number
        self.position = first + frames
        self._last = (self.position - 1, arrival_s)
        return lost

    def restart(self) -> None:
        """The device's count is about to begin anew."""
        self._offset = None

    def give_up(self, now_s: float) -> int:
        """For a device that is gone: how many more frames are lost by now."""
        lost = max(0, self._due(now_s - LATE_S) - self.position) if self._last else 0
        self.position += lost
        return lost

    def unix_s(self) -> float:
        """The wall-clock time of the last frame that was placed or given up."""
        frame, arrival_s = self._last or (0, time.monotonic())
        return time.time() - (time.monotonic() - arrival_s) + (self.position - 1 - frame) / self._rate_hz

    def _due(self, time_s: float) -> int:
        assert self._last is not None
        return self._last[0] + round((time_s - self._last[1]) * self._rate_hz)
