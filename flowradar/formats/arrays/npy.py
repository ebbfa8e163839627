"""NumPy's .npy, alone or inside an .npz. Objects, which would have to be unpickled, are refused."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from flowradar.errors import FlowradarError
from flowradar.formats.arrays.stored import Stored, by_field, check_loaded_size, reading

MAGIC = b"\x93NUMPY"


def _header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype]:
    with reading(name):
        is_first_version = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
        shape, is_fortran, dtype = read(file)
    if min(shape, default=0) < 0:
        raise FlowradarError(f"{name} is damaged: it claims the shape {shape}.")
    return shape, is_fortran, dtype


def npy_arrays(path: Path, warn: Callable[[str], None]) -> dict[str, Stored]:
    with path.open("rb") as file:
        shape, is_fortran, dtype = _header(file, str(path))
        offset = file.tell()
    if dtype.hasobject:
        raise FlowradarError(f"{path} holds Python objects, which are never unpickled. Save a plain array of numbers.")
    held, claimed = path.stat().st_size - offset, math.prod(shape) * dtype.itemsize
    if held < claimed:
        rows = 0 if is_fortran or not shape else held // (claimed // shape[0])
        if not rows:
            raise FlowradarError(f"{path} is cut short: its header claims {claimed:,} bytes, and it holds {held:,}.")
        warn(f"{path.name} is cut short: it holds {rows:,} of the {shape[0]:,} rows that its header claims")
        shape = (rows, *shape[1:])

    def read(slices: tuple[slice, ...]) -> np.ndarray:
        # Mapped anew for each block, so that what has been read does not stay in memory.
        with reading(str(path)):
            return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C")[slices])

    return by_field(path.stem, Stored(shape, dtype, read))


def npz_arrays(path: Path, open_files: ExitStack) -> dict[str, Stored]:
    arrays: dict[str, Stored] = {}
    with reading(str(path)), zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if entry.filename.endswith(".npy"):
                with archive.open(entry) as file:
                    shape, is_fortran, dtype = _header(file, f"{entry.filename} in {path}")
                    offset = file.tell()
                if math.prod(shape) * dtype.itemsize > entry.file_size and not dtype.hasobject:
                    raise FlowradarError(f"{entry.filename} in {path} is cut short.")
                if not dtype.hasobject:
                    member = _Member(path, entry, offset, shape, is_fortran, dtype)
                    open_files.callback(member.close)
                    arrays |= by_field(entry.filename.removesuffix(".npy"), Stored(shape, dtype, member.read))
    return arrays


class _Member:
    """Streams along the first axis. Any other way through a compressed array needs all of it."""

    def __init__(
        self, path: Path, entry: zipfile.ZipInfo, offset: int, shape: tuple[int, ...], is_fortran: bool, dtype: np.dtype
    ) -> None:
        self._path, self._entry, self._offset = path, entry, offset
        self._shape, self._is_fortran, self._dtype = shape, is_fortran, dtype
        self._whole = cache(self._load)
        self._file: IO[bytes] | None = None

    def _values(self, start: int, count: int) -> np.ndarray:
        if self._file is None:
            with zipfile.ZipFile(self._path) as archive:
                self._file = archive.open(self._entry)
        self._file.seek(self._offset + start * self._dtype.itemsize)
        return np.frombuffer(self._file.read(count * self._dtype.itemsize), self._dtype)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _load(self) -> np.ndarray:
        check_loaded_size(self._entry.file_size, f"{self._entry.filename} in {self._path}", "Save it as a .npy.")
        return self._values(0, math.prod(self._shape)).reshape(self._shape, order="F" if self._is_fortran else "C")

    def read(self, slices: tuple[slice, ...]) -> np.ndarray:
        with reading(str(self._path)):
            if self._is_fortran or not slices or slices[0] == slice(None):
                return self._whole()[slices]
            start, stop, _ = slices[0].indices(self._shape[0])
            row = math.prod(self._shape[1:])
            return self._values(start * row, (stop - start) * row).reshape(-1, *self._shape[1:])[:, *slices[1:]]
