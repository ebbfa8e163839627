"""Arrays that stay where they are stored, and are read a block at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from flowradar.engine.recording import READ_BYTES
from flowradar.errors import FlowradarError
from flowradar.formats.description import MAX_FRAME_BYTES

MAX_LOADED_BYTES = 2**31
"""For an array that its container cannot give in pieces."""


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    """Takes a slice for each axis."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        return self.size > 1 and self.size == max(self.shape)

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))

    def rows(self, start: int, stop: int) -> np.ndarray:
        return self.read((slice(start, stop), *[slice(None)] * (len(self.shape) - 1)))

    def blocks(self, name: str) -> Iterator[np.ndarray]:
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        check_frame_size(row_bytes, name)
        count = max(1, READ_BYTES // max(8, row_bytes))
        return (self.rows(start, min(start + count, self.shape[0])) for start in range(0, self.shape[0], count))

    def transposed(self, order: tuple[int, ...]) -> Stored:
        """The axes in this order. Those left out must have a size of one."""
        full = (*order, *(axis for axis in range(len(self.shape)) if axis not in order))

        def read(slices: tuple[slice, ...]) -> np.ndarray:
            by_axis = dict(zip(order, slices, strict=True))
            block = self.read(tuple(by_axis.get(axis, slice(None)) for axis in range(len(self.shape)))).transpose(full)
            return block.reshape(block.shape[: len(order)])

        return Stored(tuple(self.shape[axis] for axis in order), self.dtype, read)

    def as_vector(self) -> Stored:
        return self.transposed((int(np.argmax(self.shape)),))


def in_memory(array: np.ndarray) -> Stored:
    return Stored(array.shape, array.dtype, lambda slices: array[slices])


def by_field(name: str, array: Stored) -> dict[str, Stored]:
    """A record array's fields as arrays of their own."""

    def field(key: str) -> Stored:
        return Stored(array.shape, array.dtype[key], lambda slices: array.read(slices)[key])

    return {key: field(key) for key in array.dtype.names} if array.dtype.names else {name: array}


def check_frame_size(size_bytes: int, name: str) -> None:
    if size_bytes > MAX_FRAME_BYTES:
        raise FlowradarError(
            f"{name}: one frame would take {size_bytes / 2**20:,.0f} MB; the limit is {MAX_FRAME_BYTES // 2**20}. "
            "Time must run along the first axis, or be named in `axes`."
        )


def check_loaded_size(size_bytes: int, name: str, advice: str) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise FlowradarError(
            f"{name} must be loaded whole, and takes {size_bytes / 2**30:,.1f} GB; the limit is "
            f"{MAX_LOADED_BYTES // 2**30}. {advice}"
        )


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Libraries answer a damaged file with errors of every kind."""
    try:
        yield
    except FlowradarError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise FlowradarError(f"{name} is damaged or cut short: {cause}") from None
