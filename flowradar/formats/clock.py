"""Putting frames on an even clock: by their numbers where they have any, else by their time stamps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from flowradar.engine import Spec
from flowradar.engine.recording import READ_BYTES
from flowradar.errors import FlowradarError

Batch = dict[str, np.ndarray]
Item = TypeVar("Item")

MAX_HOLE_S = 3600.0
_MAX_LOST_BYTES, _MAX_LOST_PER_FOUND = 2**28, 20
_DAY_S = 86400.0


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


def _by_burst(stamps: np.ndarray, gap: float) -> np.ndarray:
    """Each row with the stamp of its burst's first."""
    starts = np.abs(np.diff(stamps, prepend=-np.inf)) > gap
    return stamps[starts][np.cumsum(starts) - 1] if gap else stamps


def stamp_period(stamps: np.ndarray) -> float | None:
    """The usual time from one row to the next, leaving out holes. Rows may share a stamp."""
    stamps = _by_burst(stamps[np.isfinite(stamps)], burst_gap(stamps))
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


class Resampler:
    """Draws stamped rows onto an even clock. Rows that share a stamp are spread out; long holes are left out."""

    def __init__(
        self, rate_hz: float, name: str, is_time_of_day: bool = False, burst_gap_s: float = 0, interpolates: bool = True
    ) -> None:
        self._period_s, self._name, self._burst_gap_s = 1 / rate_hz, name, burst_gap_s
        self._is_time_of_day, self._interpolates = is_time_of_day, interpolates
        self._hole_s = max(3.5 * self._period_s, 0.1)
        self._origin_s: float | None = None
        self._next = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self.dropped = self.repeated = self.moved = 0

    def resample(self, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From (stamps in seconds, rows) to (frame numbers, rows)."""
        held = None
        for stamps, rows in blocks:
            if held:
                stamps, rows = np.concatenate([held[0], stamps]), np.concatenate([held[1], rows])
            stamps, rows = self._in_order(stamps, rows)
            # The last stamps wait for the next ones, which may repeat them or prove them wrong.
            ready = int(np.searchsorted(stamps, stamps[-2])) if len(stamps) > 2 else 0
            if not ready and rows.nbytes > 32 * READ_BYTES:
                raise FlowradarError(f"{self._name}: its time stamps stop advancing at {stamps[0]:g} s.")
            held = stamps[ready:], rows[ready:]
            if ready:
                yield from self._draw(self._spread(stamps[:ready], stamps[ready]), rows[:ready])
        if held and len(held[0]):
            stamps, rows = held
            if len(stamps) > 1 and stamps[-1] - stamps[-2] > MAX_HOLE_S:
                stamps, rows, self.dropped = stamps[:-1], rows[:-1], self.dropped + 1
            yield from self._draw(self._spread(stamps, np.inf), rows)

    def _in_order(self, stamps: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count, known = len(stamps), np.isfinite(stamps)
        stamps, rows = stamps[known], rows[known]
        if self._is_time_of_day and len(stamps):
            stamps = np.unwrap(stamps, period=_DAY_S)
        if len(stamps) > 2:
            before, after = np.append(-np.inf, stamps[:-1]), np.append(stamps[1:], np.inf)
            stray = (before <= after) & ((stamps < before - self._hole_s) | (stamps > after + self._hole_s))
            # A log that was joined midway may start with the end of a number.
            stray[0] |= self._last is None and stamps[1] - stamps[0] > max(1.0, 100 * self._period_s)
            stray[0] &= not stray[1]
            stamps, rows = stamps[~stray], rows[~stray]
        if (back := np.flatnonzero(np.diff(stamps[:-1]) < -max(1.0, self._hole_s))).size:
            raise FlowradarError(
                f"{self._name}: time goes back from {stamps[back[0]]:.10g} s to {stamps[back[0] + 1]:.10g} s. "
                "If these are two recordings, split the file there."
            )
        if len(stamps) > 1 and stamps[-1] < stamps[-2] - self._hole_s:
            stamps, rows = stamps[:-1], rows[:-1]
        if (np.diff(stamps) < 0).any():
            order = np.argsort(stamps, kind="stable")
            stamps, rows = stamps[order], rows[order]
        self.dropped += count - len(stamps)
        return _by_burst(stamps, self._burst_gap_s), rows

    def _spread(self, stamps: np.ndarray, following: float) -> np.ndarray:
        firsts = np.flatnonzero(np.diff(stamps, prepend=-np.inf))
        if len(firsts) == len(stamps):
            return stamps
        self.repeated += len(stamps) - len(firsts)
        counts, spans = np.diff(firsts, append=len(stamps)), np.diff(stamps[firsts], append=following)
        steps = np.where(spans > 1.5 * counts * self._period_s, self._period_s, spans / counts)
        starts = stamps[firsts]
        if self._last is None and np.isfinite(spans[0]) and spans[0] < 1.5:
            starts[0] += spans[0] - counts[0] * steps[0]
        return np.repeat(starts, counts) + (np.arange(len(stamps)) - np.repeat(firsts, counts)) * np.repeat(
            steps, counts
        )

    def _draw(self, stamps: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if self._origin_s is None:
            self._origin_s = float(stamps[0])
        if self._last is not None:
            later = stamps > self._last[0][0]
            stamps, rows = np.append(self._last[0], stamps[later]), np.concatenate([self._last[1], rows[later]])
        self._last = stamps[-1:], rows[-1:]
        if (longest := np.diff(stamps).max(initial=0)) > MAX_HOLE_S:
            raise FlowradarError(
                f"{self._name}: its time stamps leap by {longest:.6g} s; the limit is {MAX_HOLE_S:g}. "
                "Split the file there."
            )
        places = (stamps - self._origin_s) / self._period_s
        nearest = np.round(places)
        on_clock = np.abs(places - nearest) < 0.02
        places = np.where(on_clock, nearest, places)
        self.moved += int(np.count_nonzero((np.abs(np.diff(places) - 1) > 0.25) & (np.diff(stamps) <= self._hole_s)))
        borders = np.flatnonzero(np.diff(stamps) > self._hole_s) + 1
        for run, values in zip(np.split(places, borders), np.split(rows, borders), strict=True):
            numbers = np.arange(max(self._next, int(np.ceil(run[0]))), int(np.floor(run[-1])) + 1)
            if numbers.size:
                self._next = int(numbers[-1]) + 1
                yield numbers, self._between(np.interp(numbers, run, np.arange(len(run))), values)

    def _between(self, indices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not self._interpolates:
            return rows[np.round(indices).astype(int)]
        before, after = np.floor(indices).astype(int), np.ceil(indices).astype(int)
        share = (indices - before).reshape(-1, *[1] * (rows.ndim - 1))
        return (rows[before] + share * (rows[after] - rows[before])).astype(rows.dtype)

    def warnings(self) -> list[str]:
        notes = (
            (self.moved, f"time stamps are uneven: the rows were resampled to {1 / self._period_s:.6g} Hz"),
            (self.repeated, f"{self.repeated:,} rows repeat a time stamp, and were spread evenly"),
            (self.dropped, f"{self.dropped:,} rows have a missing or stray time stamp, and were left out"),
        )
        return [text for count, text in notes if count]
