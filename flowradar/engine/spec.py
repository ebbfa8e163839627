"""Stream specs: what a port carries, known before any data flows."""

from __future__ import annotations

import math

import numpy as np

from flowradar.engine.frozen import Frozen
from flowradar.engine.radar import Radar
from flowradar.errors import FlowradarError


class Column(Frozen):
    """One column of a stream. `shape` is that of a single row. A blank is NaN."""

    dtype: str = "float64"
    shape: tuple[int, ...] = ()
    unit: str = ""
    labels: tuple[str, ...] = ()
    """For a column of small integers that stand for words: the words."""

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape)


class Axis(Frozen):
    """One axis of a row of the `data` column, with evenly spaced coordinates."""

    name: str
    size: int
    start: float = 0.0
    step: float = 1.0
    unit: str = ""

    @property
    def values(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.size)


class Spec(Frozen):
    """Describes a stream. Besides `columns`, each row has `frame`: the source's frame at which it became known."""

    kind: str
    frame_rate_hz: float
    """The source's clock, the same on every port."""
    columns: dict[str, Column]
    axes: tuple[Axis, ...] = ()
    """Of one row of `data`, if there is such a column."""
    stride: int = 1
    """Frames from one sample to the next, after decimation."""
    step_s: float | None = None
    """The time from one row to the next (of one person), for a stream of windows or of what is made from them."""
    radar: Radar = Radar.model_construct()

    @property
    def rate_hz(self) -> float:
        """Samples a second: rows of a dense stream, or samples along a window."""
        return self.frame_rate_hz / self.stride

    @property
    def data(self) -> Column:
        return self.columns["data"]

    def axis(self, name: str) -> Axis:
        for axis in self.axes:
            if axis.name == name:
                return axis
        raise FlowradarError(f"needs a {name} axis, but its input has only: {', '.join(a.name for a in self.axes)}")

    def with_data(self, kind: str, dtype: str, axes: tuple[Axis, ...], unit: str = "") -> Spec:
        """This stream with another kind and another `data` column, and its other columns as they are."""
        data = Column(dtype=dtype, shape=tuple(axis.size for axis in axes), unit=unit)
        return self.replace(kind=kind, axes=axes, columns={**self.columns, "data": data})

    def with_columns(self, kind: str, columns: dict[str, Column], axes: tuple[Axis, ...] = ()) -> Spec:
        """A stream of other columns, on the same clock and from the same radar."""
        return self.replace(kind=kind, columns=columns, axes=axes)
