"""MATLAB's .mat. Version 7.3 is HDF5, and streams; versions 4 to 7 load a variable whole."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.engine import Recording
from flowradar.formats.arrays.hdf5 import hdf5_arrays, is_hdf5
from flowradar.formats.arrays.signals import KEYS, open_samples
from flowradar.formats.arrays.stored import Stored, check_loaded_size, in_memory, reading
from flowradar.formats.description import checked
from flowradar.formats.source import Format, Source

_ADVICE = "Save it with save(..., '-v7.3')."
_NUMERIC = re.compile(r"double|single|u?int\d+")
_MAX_DEPTH = 8
# Type, rows, columns, whether complex, and the length of the name that follows.
_VERSION_4 = re.compile(
    rb"[\x00\x0a\x14\x1e\x28\x32\x01\x33]\0\0\0.{8}[\0\1]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]\w*\0", re.S
)
_ERLANGEN_CARRIER_HZ = 24e9


def recognises(source: Source) -> bool:
    head = source.head
    is_version_5 = head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI")
    return is_version_5 or _VERSION_4.match(head) is not None


def matlab_arrays(source: Source) -> dict[str, Stored]:
    if not is_hdf5(source.head):
        return _loaded_arrays(source)
    return {
        name.replace("/", "."): array.transposed(tuple(reversed(range(len(array.shape)))))
        for name, array in hdf5_arrays(source.path, source.open_files).items()
    }


def open_matlab(source: Source) -> Recording:
    arrays = matlab_arrays(source)
    # The two Erlangen data sets name their variables alike, and hold their own rate.
    by_key = {name.lower(): array for name, array in arrays.items()}
    rate = by_key.get("fs_radar") or by_key.get("fs")
    if not ({"radar_i", "radar_q"} <= set(by_key) and rate and rate.size == 1):
        return open_samples("matlab", source, arrays)
    known = checked({"frame_rate_hz": float(rate.whole().real.item())}, source.name)
    recording = open_samples("matlab", source, arrays, signal="iq", carrier_hz=_ERLANGEN_CARRIER_HZ, **known)
    recording.guesses.append("a 24 GHz recording of the Erlangen data sets, by its names; no real one has been tried")
    return recording


def _loaded_arrays(source: Source) -> dict[str, Stored]:
    from scipy.io import whosmat

    path, arrays = source.path, {}
    with reading(source.name):
        listed = whosmat(path)
    wanted = source.described.variable
    for name, shape, kind in listed:
        if _NUMERIC.fullmatch(kind):
            arrays[name] = _variable(path, name, shape)
        elif kind == "struct" and math.prod(shape) == 1 and wanted not in [each[0] for each in listed]:
            check_loaded_size(2 * source.size, source.name, _ADVICE)
            arrays |= dict(_fields(name, _load(path, name), 0))
    return arrays


def _load(path: Path, name: str) -> Any:
    from scipy.io import loadmat

    with reading(str(path)):
        return loadmat(path, variable_names=[name])[name]


def _variable(path: Path, name: str, shape: tuple[int, ...]) -> Stored:
    @cache
    def values() -> np.ndarray:
        check_loaded_size(8 * math.prod(shape), f"{name} in {path}", _ADVICE)
        return _load(path, name)

    return Stored(shape, np.dtype(float), lambda slices: values()[slices])


def _fields(name: str, value: Any, depth: int) -> Iterator[tuple[str, Stored]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "iufc":
        yield name, in_memory(value)
    elif value.dtype.names and value.size == 1 and depth < _MAX_DEPTH:
        for key in value.dtype.names:
            yield from _fields(f"{name}.{key}", value.flat[0][key], depth + 1)


FORMAT = Format("matlab", recognises, open_matlab, KEYS)
