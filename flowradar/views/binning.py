"""A series of any length in bounded memory: means over bins of time, which widen when there are too many."""

import numpy as np

from flowradar.views.packing import Grid


class Binned:
    """Means of rows of `width` values. Values that are NaN are left out of their mean."""

    def __init__(self, step_s: float, width: int, limit: int) -> None:
        self.step_s = step_s
        self.limit = limit
        self._finest_step_s = step_s
        self._merged = 1
        self._first = 0
        self._length = 0
        self._sums = np.zeros((0, width), np.float32)
        self._counts = np.zeros((0, width), np.float32)

    def __len__(self) -> int:
        return self._length

    @property
    def is_coarsened(self) -> bool:
        return self._merged > 1

    def add(self, time_s: np.ndarray, values: np.ndarray) -> None:
        timed = np.isfinite(time_s)
        if not timed.all():
            time_s, values = time_s[timed], values[timed]
        if not len(time_s):
            return
        # A quarter step, since rows lie on whole or on half steps and must not flicker between bins.
        finest = np.floor(time_s / self._finest_step_s + 0.25).astype(np.int64)
        while not self._cover(int(finest.min()) // self._merged, int(finest.max()) // self._merged):
            self.coarsen()
        bins = finest // self._merged - self._first
        values = values.reshape(len(bins), -1)
        known = np.isfinite(values)
        order = np.argsort(bins, kind="stable")
        starts = np.flatnonzero(np.diff(bins[order], prepend=-1))
        touched = bins[order][starts]
        self._sums[touched] += np.add.reduceat(np.where(known, values, 0)[order], starts, dtype=np.float32)
        self._counts[touched] += np.add.reduceat(known[order], starts, dtype=np.float32)

    def coarsen(self) -> None:
        """Merge the bins in pairs."""
        before = self._first % 2
        padding = ((before, (before + self._length) % 2), (0, 0))
        sums, counts = (np.pad(array[: self._length], padding) for array in (self._sums, self._counts))
        self._sums, self._counts = sums[::2] + sums[1::2], counts[::2] + counts[1::2]
        self._first //= 2
        self._length = len(self._sums)
        self._merged *= 2
        self.step_s *= 2

    def forget_before(self, time_s: float) -> None:
        dropped = self._index(time_s)
        self._sums, self._counts = self._sums[dropped:], self._counts[dropped:]
        self._first += dropped
        self._length -= dropped

    def read(self, from_s: float = -np.inf) -> tuple[Grid, np.ndarray]:
        """The bins' centres and their means (bin, width)."""
        start = self._index(from_s)
        with np.errstate(invalid="ignore"):
            means = self._sums[start : self._length] / self._counts[start : self._length]
        first_s = (self._first + start) * self.step_s + (self.step_s - self._finest_step_s) / 2
        return Grid(first_s, self.step_s, len(means)), means

    def _index(self, time_s: float) -> int:
        return int(np.clip(time_s / self.step_s - self._first, 0, self._length))

    def _cover(self, low: int, high: int) -> bool:
        """Make room for the bins from `low` to `high`, unless that would pass the limit."""
        if not self._length:
            self._first = low
        before = max(0, self._first - low)
        length = before + max(self._length, high + 1 - self._first)
        if length > max(self.limit, 2):
            return False
        if before or length > len(self._sums):
            padding = ((before, length + length // 4 - before - self._length), (0, 0))
            self._sums, self._counts = (np.pad(array[: self._length], padding) for array in (self._sums, self._counts))
        self._first -= before
        self._length = length
        return True


def share_bins(series: list[Binned], limit: int) -> None:
    """Coarsen the longest of several series until together they hold at most `limit` bins."""
    while sum(map(len, series)) > max(limit, 2 * len(series)):
        max(series, key=len).coarsen()
