"""Trailing windows of a dense stream, at whole multiples of a step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flowradar.engine.chunk import Chunk, Row
from flowradar.engine.kinds import State
from flowradar.engine.spec import Spec
from flowradar.errors import FlowradarError

MAX_WINDOW_BYTES = 1 << 30


def frames_before(time_s: float, frame_rate_hz: float) -> int:
    """How many frames are taken before a time."""
    return math.ceil(time_s * frame_rate_hz - 1e-6)


def window_samples(spec: Spec, length_s: float) -> int:
    """The samples in a window of a stream, which must be of a workable size."""
    samples = math.floor(length_s * spec.rate_hz + 1e-6)
    if samples < 4:
        raise FlowradarError(f"a window of {length_s:g} s holds {samples} samples at {spec.rate_hz:g} Hz: lengthen it")
    if spec.kind.endswith("_window"):
        return samples
    if (size := samples * spec.data.row_bytes) > MAX_WINDOW_BYTES:
        raise FlowradarError(f"a window of {length_s:g} s takes {size / 2**30:.3g} GB, over the limit of 1: shorten it")
    return samples


def check_step(spec: Spec, step_s: float) -> None:
    if step_s * spec.rate_hz < 1 - 1e-6:
        raise FlowradarError(f"a step of {step_s:g} s is shorter than a frame ({1 / spec.rate_hz:.3g} s): lengthen it")


def bridge(samples: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """A copy with each lost sample drawn through its four nearest good ones. Lost ends hold the nearest value."""
    good, lost = np.flatnonzero(valid), np.flatnonzero(~valid)
    bridged, after = samples.copy(), np.searchsorted(good, lost)
    bridged[lost] = samples[good[np.clip(after - 1, 0, None)]]
    inside = (after > 0) & (after < len(good))
    lost, after = lost[inside], after[inside]
    if lost.size:
        order = min(4, len(good))
        knots = good[np.clip(after - order // 2, 0, len(good) - order)[:, None] + np.arange(order)]
        others = ~np.eye(order, dtype=bool)
        spans = np.where(others, knots[:, :, None] - knots[:, None, :], 1)
        weights = np.where(others, (lost[:, None] - knots)[:, None, :] / spans, 1).prod(axis=2)
        # Across a wide hole a cubic swings far out; a straight line does not.
        wide = np.abs(weights).sum(axis=1) > 2
        left, right = good[after - 1], good[after]
        share = ((lost - left) / (right - left))[:, None]
        weights[wide] = ((knots == left[:, None]) * (1 - share) + (knots == right[:, None]) * share)[wide]
        bridged[lost] = np.einsum("lk,lk...->l...", weights, samples[knots])
    return bridged


@dataclass(frozen=True)
class Window:
    time_s: float
    frame: int
    """The last frame before `time_s`: the one that rows made from this window carry."""
    samples: np.ndarray
    """(time, ...), oldest first, since the start or the last long gap. Good only until the next window is taken."""
    state: State
    """`ok` for a whole window; else `warming_up` or `gap`."""

    def row(self, data: np.ndarray, size: int, **fields: object) -> Row:
        """A row of a window stream, for samples (time, channel) made from this window."""
        place = {"person": 1, "range_m": np.nan, "angle_deg": np.nan, "state": self.state}
        return {"frame": self.frame, "time_s": self.time_s, **place, **fields, **padded(data, size)}


def padded(samples: np.ndarray, size: int) -> Row:
    """The `data` and `filled` of a window row."""
    if len(samples) == size:
        return {"data": samples.copy(), "filled": size}
    data = np.zeros((size, *samples.shape[1:]), samples.dtype)
    data[size - len(samples) :] = samples
    return {"data": data, "filled": len(samples)}


class Slider:
    """Keeps the last `length_s` of a dense stream, and gives it at each multiple of `step_s`.

    Gaps up to `max_gap_s` are bridged. A longer one empties the window, since phase cannot be followed across it.
    """

    def __init__(self, spec: Spec, length_s: float, step_s: float, max_gap_s: float = 0.5) -> None:
        self.size = window_samples(spec, length_s)
        self._frame_rate_hz, self._step_s = spec.frame_rate_hz, step_s
        self._max_gap = max(1, round(max_gap_s * spec.rate_hz))
        self._samples: np.ndarray | None = None
        self._valid = np.zeros(2 * self.size, bool)
        self._end = self._filled = self._lost = 0
        self._steps = 1
        self._short = State.warming_up

    def slide(self, chunk: Chunk, data: np.ndarray | None = None) -> Iterator[Window]:
        """Take in a chunk (or, in place of its `data`, something made from it row by row), and give its windows."""
        data, valid, taken = chunk["data"] if data is None else data, chunk["valid"], 0
        if self._samples is None:
            self._samples = np.zeros((2 * self.size, *data.shape[1:]), data.dtype)
        while (stop := frames_before(self._steps * self._step_s, self._frame_rate_hz)) <= chunk.stop:
            until = int(np.searchsorted(chunk["frame"], stop))
            self._append(data[taken:until], valid[taken:until])
            taken = until
            samples, good = (kept[self._end - self._filled : self._end] for kept in (self._samples, self._valid))
            if not good.all():
                samples = bridge(samples, good) if good.any() else samples[:0]
            state = State.ok if len(samples) == self.size else self._short
            time_s = round(self._steps * self._step_s, 9)
            self._steps += 1
            yield Window(time_s, stop - 1, samples, state)
        self._append(data[taken:], valid[taken:])

    def _append(self, data: np.ndarray, valid: np.ndarray) -> None:
        assert self._samples is not None
        count = len(data)
        self._filled += count
        if count and valid.all():
            self._lost = 0
        elif count:
            index = np.arange(count)
            lost_for = index - np.maximum.accumulate(np.where(valid, index, -1 - self._lost))
            self._lost = int(lost_for[-1])
            if (too_long := np.flatnonzero(lost_for > self._max_gap)).size:
                self._filled, self._short = count - 1 - int(too_long[-1]), State.gap
        self._filled = min(self._filled, self.size)
        data, valid = data[-self.size :], valid[-self.size :]
        if self._end + len(data) > 2 * self.size:
            keep = self.size - len(data)
            for kept in (self._samples, self._valid):
                kept[:keep] = kept[self._end - keep : self._end]
            self._end = keep
        self._samples[self._end : self._end + len(data)] = data
        self._valid[self._end : self._end + len(data)] = valid
        self._end += len(data)
