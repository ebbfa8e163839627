"""Putting frames on an even clock: their numbers, their period, and a row for each that is missing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from flowradar.engine import Spec
from flowradar.engine.recording import READ_BYTES
from flowradar.errors import FlowradarError

Batch = dict[str, np.ndarray]
Item = TypeVar("Item")

MAX_HOLE_S = 3600.0
DAY_S = 86400.0
_MAX_LOST_BYTES, _MAX_LOST_PER_FOUND = 2**28, 20


class GapFiller:
    """Turns frames with rising numbers into consecutive ones, with an invalid row for each that is missing."""

    def __init__(self, spec: Spec, name: str) -> None:
        self._spec, self._name = spec, name
        self._at_once = max(1, READ_BYTES // (spec.data.row_bytes + 8))
        self.next = self.lost = 0

    def fill(self, numbers: np.ndarray, data: np.ndarray, valid: np.ndarray | None = None) -> Iterator[Batch]:
        if not len(numbers):
            return
        flags = self._spec.columns["valid"].shape
        valid = np.ones((len(data), *flags), bool) if valid is None else valid
        start, stop = self.next, int(numbers[-1]) + 1
        self.next, self.lost = stop, self.lost + stop - start - len(numbers)
        if stop - start == len(numbers):
            yield {"data": data, "valid": valid}
            return
        excess = self.lost - _MAX_LOST_PER_FOUND * (stop - self.lost)
        if excess * max(64, self._spec.data.row_bytes) > _MAX_LOST_BYTES:
            raise FlowradarError(f"{self._name}: its clock or frame counter leaps over nearly all of the recording.")
        for first in range(start, stop, self._at_once):
            size = min(self._at_once, stop - first)
            inside = slice(*np.searchsorted(numbers, (first, first + size)))
            batch = {"data": np.zeros((size, *data.shape[1:]), data.dtype), "valid": np.zeros((size, *flags), bool)}
            batch["data"][numbers[inside] - first], batch["valid"][numbers[inside] - first] = (
                data[inside],
                valid[inside],
            )
            yield batch

    def warnings(self) -> list[str]:
        return [f"{self.lost:,} of {self.next:,} frames are missing, and are gaps"] if self.lost else []


class FrameCounter(Generic[Item]):
    """Numbers frames from 0 by a device's counter, which starts anywhere, and may be damaged or start again.

    A leap is believed only once the next frame continues it.
    """

    _SMALL_STEP = 3

    def __init__(self, frame_rate_hz: float) -> None:
        self._max_leap, self._restart_gap = MAX_HOLE_S * frame_rate_hz, round(frame_rate_hz) + 2
        self._count: int | None = None
        self._number = -1
        self._held: tuple[int, Item] | None = None
        self.restarts = 0

    def add(self, count: int, item: Item) -> list[tuple[int, Item]]:
        held, self._held = self._held, None
        if self._count is not None and 0 < count - self._count <= self._SMALL_STEP:
            return [self._accept(count, item)]
        if held and 0 < count - held[0] <= (self._SMALL_STEP if self._count is None else self._restart_gap):
            return [self._accept(*held), self._accept(count, item)]
        if count != self._count:
            self._held = count, item
        return []

    def flush(self) -> list[tuple[int, Item]]:
        """A recording of a single frame has nothing to confirm it."""
        held, self._held = self._held, None
        return [self._accept(*held)] if held and self._count is None else []

    def _accept(self, count: int, item: Item) -> tuple[int, Item]:
        step = 1 if self._count is None else count - self._count
        if not 0 < step <= self._max_leap:
            step, self.restarts = self._restart_gap, self.restarts + 1
        self._count, self._number = count, self._number + step
        return self._number, item

    def warnings(self) -> list[str]:
        text = f"the frame counter starts again {self.restarts} time(s); each is taken as a gap of about a second"
        return [text] if self.restarts else []


def numbers_by_arrival(times_s: np.ndarray, period_s: float) -> np.ndarray:
    """Frame numbers for a steady radar whose frames were stamped on arrival: a delay that never ends is a loss."""
    lateness = times_s - period_s * np.arange(len(times_s))
    lasting = np.minimum.accumulate(lateness[::-1])[::-1]
    lost = np.clip(np.floor(np.diff(lasting, prepend=lasting[:1]) / period_s + 0.3), 0, MAX_HOLE_S / period_s)
    lost[-3:] = 0  # Too near the end to tell from a delay.
    return np.arange(len(times_s)) + np.cumsum(lost).astype(np.int64)


def burst_gap(stamps: np.ndarray) -> float:
    """If rows were stamped as they came out of a buffer, several at once: a step that parts two bursts. Else 0."""
    steps = np.sort(np.diff(stamps[np.isfinite(stamps)]))
    steps = steps[steps > 0]
    usual = steps[: max(1, int(0.99 * len(steps)))].mean() if len(steps) else 0.0
    return float(usual / 2) if len(steps) > 20 and np.median(steps) < usual / 5 else 0.0


def by_burst(stamps: np.ndarray, gap: float) -> np.ndarray:
    """Each row with the stamp of its burst's first."""
    starts = np.abs(np.diff(stamps, prepend=-np.inf)) > gap
    return stamps[starts][np.cumsum(starts) - 1] if gap else stamps


def stamp_period(stamps: np.ndarray) -> float | None:
    """The usual time from one row to the next, leaving out holes. Rows may share a stamp."""
    stamps = by_burst(stamps[np.isfinite(stamps)], burst_gap(stamps))
    firsts = np.flatnonzero(np.diff(stamps, prepend=np.nan) != 0)
    steps, rows = np.diff(stamps[firsts]), np.diff(firsts)
    if len(steps) > 2 and np.median(rows) > 1:  # A coarse clock was already partway through its first tick.
        steps, rows = steps[1:], rows[1:]
    if 2 * np.count_nonzero(steps > 0) <= len(steps):
        return None
    steps, rows = steps[steps > 0], rows[steps > 0]
    ratios = steps / rows / np.median(steps / rows)
    # On an even clock that skips frames, only the single steps count.
    is_even = np.mean(np.abs(ratios - np.maximum(1, np.round(ratios))) < 0.01) > 0.9
    is_even &= np.mean(rows == 1) > 0.9
    kept = np.abs(ratios - 1) < 0.01 if is_even and np.isclose(ratios, 1, atol=0.01).any() else ratios < 6
    return float(steps[kept].sum() / rows[kept].sum())
