"""The rows that cross a port in one pass."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowradar.engine.spec import Spec

Row = dict[str, Any]
Rows = Mapping[str, Any] | list[Row]
"""What a block gives for a port: a mapping of columns, or a list of rows. Either has `frame`, in rising order."""


@dataclass(frozen=True)
class Chunk:
    """Every row of a stream with `start <= frame < stop`, as read-only arrays by column name.

    No rows means that nothing happened in those frames, not that it is yet to come.
    """

    start: int
    stop: int
    columns: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.columns["frame"])

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def rows(self) -> Iterator[Row]:
        names = list(self.columns)
        for values in zip(*self.columns.values(), strict=True):
            yield dict(zip(names, values, strict=True))

    def steps(self) -> Iterator[list[Row]]:
        """The rows in groups that share a frame: everybody who is present at one step."""
        group: list[Row] = []
        for row in self.rows():
            if group and row["frame"] != group[0]["frame"]:
                yield group
                group = []
            group.append(row)
        if group:
            yield group

    def between(self, start: int, stop: int) -> Chunk:
        first, last = np.searchsorted(self.columns["frame"], (start, stop))
        return Chunk(start, stop, {name: values[first:last] for name, values in self.columns.items()})

    @staticmethod
    def empty(spec: Spec, start: int, stop: int) -> Chunk:
        return Chunk(start, stop, as_columns([], spec))

    @staticmethod
    def join(chunks: Sequence[Chunk]) -> Chunk:
        """Consecutive chunks of one stream as one."""
        filled = [chunk for chunk in chunks if len(chunk)] or [chunks[0]]
        if len(filled) == 1:
            return Chunk(chunks[0].start, chunks[-1].stop, filled[0].columns)
        columns = {name: _frozen(np.concatenate([chunk[name] for chunk in filled])) for name in filled[0].columns}
        return Chunk(chunks[0].start, chunks[-1].stop, columns)

    @staticmethod
    def merge(chunks: Sequence[Chunk]) -> Chunk:
        """The same frames of several like streams as one, in order of frame."""
        if len(chunks) == 1:
            return chunks[0]
        joined = Chunk.join(chunks)
        if sum(len(chunk) > 0 for chunk in chunks) < 2:
            return joined
        order = np.argsort(joined["frame"], kind="stable")
        return Chunk(joined.start, joined.stop, {name: _frozen(v[order]) for name, v in joined.columns.items()})


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def as_columns(rows: Rows, spec: Spec) -> dict[str, np.ndarray]:
    """A block's output as arrays of the planned types and shapes. Columns that the spec lacks are left out."""
    count = len(rows) if isinstance(rows, list) else len(rows["frame"])
    layout = {"frame": ("int64", ()), **{name: (c.dtype, c.shape) for name, c in spec.columns.items()}}
    if count == 0:
        return {name: np.empty((0, *shape), dtype) for name, (dtype, shape) in layout.items()}
    columns = {}
    for name, (dtype, shape) in layout.items():
        try:
            values = np.asarray([row[name] for row in rows] if isinstance(rows, list) else rows[name], dtype)
        except KeyError:
            raise ValueError(f"its output lacks the column '{name}'") from None
        if values.shape != (count, *shape):
            raise ValueError(f"its output column '{name}' has the shape {values.shape}, not {(count, *shape)}")
        columns[name] = values
    return columns
