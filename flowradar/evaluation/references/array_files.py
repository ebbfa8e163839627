"""NumPy, MATLAB and HDF5 files: each vector, and each column of a matrix, is a channel."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from flowradar.engine import InputOptions
from flowradar.evaluation.references.channels import (
    Channel,
    RawColumn,
    SensorFile,
    check_size,
    file_of_columns,
    is_named_as_time,
)
from flowradar.evaluation.truth import Floats
from flowradar.formats.arrays.hdf5 import hdf5_arrays, is_hdf5
from flowradar.formats.arrays.npy import npy_arrays, npz_arrays
from flowradar.formats.arrays.stored import Stored
from flowradar.formats.readers import matlab, numpy_files
from flowradar.formats.source import Source
from flowradar.formats.text import key_of

MOST_COLUMNS = 32
_RATE_NAME = re.compile(r"(?:^|_)(?:fs|srate|sampl(?:e|ing)_?(?:rate|frequency))(?:_hz)?(?:_(\w+))?$")


def read_array_file(path: Path, open_files: ExitStack) -> SensorFile | None:
    """None if the file is of another kind."""
    source = Source(path, InputOptions())
    open_files.push(source.open_files)
    if matlab.recognises(source):
        format, arrays = "MATLAB", matlab.matlab_arrays(source)
    elif numpy_files.recognises(source):
        format, arrays = (
            "NumPy",
            npz_arrays(path, source.open_files) if source.head.startswith(b"PK") else _bare_array(source),
        )
    elif is_hdf5(source.head):
        format, arrays = "HDF5", hdf5_arrays(path, source.open_files)
    else:
        return None
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "iufb"}
    rates_hz = {
        match[1] or "": rate_hz
        for name, array in arrays.items()
        if array.size == 1
        and (match := _RATE_NAME.search(key_of(name)))
        and 0 < (rate_hz := array.whole().item()) < np.inf
    }
    channels, start = [], None
    for group in _groups(path, arrays):
        channels += [
            channel if channel.times_s is not None else replace(channel, rate_hz=_rate_of(channel.name, rates_hz))
            for channel in group.channels
        ]
        start = start or group.start
    return SensorFile(format, channels, start, source.warnings)


def _bare_array(source: Source) -> dict[str, Stored]:
    arrays = npy_arrays(source.path, source.warnings.append)
    return {re.sub(rf"^{re.escape(source.path.stem)}([./]|$)", "", name): array for name, array in arrays.items()}


def _groups(path: Path, arrays: dict[str, Stored]) -> Iterator[SensorFile]:
    """Channels that share a time axis: a matrix's columns, or vectors as long as a vector of times."""
    vectors = {name: array for name, array in arrays.items() if array.is_vector}
    for size in dict.fromkeys(array.size for array in vectors.values()):
        readers = {
            name: partial(_values, path, array.as_vector()) for name, array in vectors.items() if array.size == size
        }
        if any(map(is_named_as_time, readers)):
            yield file_of_columns("", [RawColumn(name, read()) for name, read in readers.items()])
        else:
            yield SensorFile("", [Channel(name, "", read) for name, read in readers.items()])
    for name, array in arrays.items():
        if len(array.shape) == 2 and 1 < min(array.shape) <= MOST_COLUMNS:
            matrix = _values(path, array)
            columns = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
            group = file_of_columns("", [RawColumn("", column) for column in columns])
            yield replace(group, channels=[replace(channel, name=name) for channel in group.channels])


def _values(path: Path, array: Stored) -> Floats:
    check_size(path, array.size)
    values = array.whole().real.astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def _rate_of(name: str, rates_hz: dict[str, float]) -> float | None:
    """`fs_ecg` is the rate of `tfm_ecg1`; a plain `fs` that of all the others."""
    return next((rate_hz for word, rate_hz in rates_hz.items() if word and word in key_of(name)), rates_hz.get(""))
