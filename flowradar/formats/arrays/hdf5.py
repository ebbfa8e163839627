"""The datasets of an HDF5 file, which MATLAB 7.3 and Acconeer use too."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.extras import require
from flowradar.formats.arrays.stored import MAX_LOADED_BYTES, Stored, reading

_MAGIC = b"\x89HDF\r\n\x1a\n"
_MAX_COMPRESSION = 2000
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_MAGIC, offset) for offset in (0, 512, 1024, 2048))


def open_hdf5(path: Path) -> Any:
    h5py = require("h5py", extra="hdf5")
    with reading(str(path)):
        return h5py.File(path, "r", locking=False)


def stored_dataset(dataset: Any, where: str, field: str | None = None) -> Stored:
    """Pairs of real and imaginary parts come as complex numbers."""
    parts = dataset.dtype.names if dataset.dtype.names in _COMPLEX_FIELDS else None

    def read(slices: tuple[slice, ...]) -> np.ndarray:
        with reading(where):
            if dataset.nbytes > max(MAX_LOADED_BYTES // 16, _MAX_COMPRESSION * dataset.id.get_storage_size()):
                raise FlowradarError(f"{where}: {dataset.name} claims {dataset.nbytes:,} bytes, but is nearly empty.")
            values = np.asarray(dataset[slices])
            if parts:
                return values[parts[0]] + np.complex64(1j) * values[parts[1]]
            return values[field] if field else values

    dtype = np.dtype(np.complex64) if parts else dataset.dtype[field] if field else dataset.dtype
    return Stored(dataset.shape or (), dtype, read)


def hdf5_arrays(path: Path, open_files: ExitStack) -> dict[str, Stored]:
    arrays: dict[str, Stored] = {}

    def visit(name: str, item: Any) -> None:
        if not hasattr(item, "dtype") or not hasattr(item, "shape") or name.startswith("#"):
            return
        if item.attrs.get("MATLAB_class") in (b"char", b"logical"):
            return
        if item.dtype.names and item.dtype.names not in _COMPLEX_FIELDS:
            arrays.update({f"{name}/{key}": stored_dataset(item, str(path), key) for key in item.dtype.names})
        else:
            arrays[name] = stored_dataset(item, str(path))

    file = open_files.enter_context(open_hdf5(path))
    with reading(str(path)):
        file.visititems(visit)
    return arrays
