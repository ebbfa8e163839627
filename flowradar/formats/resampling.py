"""Draws rows that have only time stamps onto an even clock."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from flowradar.engine.recording import READ_BYTES
from flowradar.errors import FlowradarError
from flowradar.formats.clock import DAY_S, MAX_HOLE_S, by_burst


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
            stamps = np.unwrap(stamps, period=DAY_S)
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
        return by_burst(stamps, self._burst_gap_s), rows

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
