"""NumPy's .npy and .npz."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.formats.arrays.npy import MAGIC, npy_arrays, npz_arrays
from flowradar.formats.arrays.signals import KEYS, open_samples
from flowradar.formats.source import Format, Source


def recognises(source: Source) -> bool:
    return source.head.startswith(MAGIC) or (source.head.startswith(b"PK\x03\x04") and b".npy" in source.head[:512])


def open_numpy(source: Source) -> Recording:
    is_archive = source.head.startswith(b"PK")
    arrays = npz_arrays(source.path) if is_archive else npy_arrays(source.path, source.warnings.append)
    return open_samples("numpy", source, arrays)


FORMAT = Format("numpy", recognises, open_numpy, KEYS, doubt=1)
