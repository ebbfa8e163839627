"""NumPy's .npy and .npz."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.formats.arrays.npy import MAGIC, npy_arrays, npz_arrays
from flowradar.formats.arrays.signals import KEYS, open_samples
from flowradar.formats.source import Format, Source


def recognises(source: Source) -> bool:
    return source.head.startswith(MAGIC) or (source.head.startswith(b"PK\x03\x04") and b".npy" in source.head[:512])


def open_numpy(source: Source) -> Recording:
    if source.head.startswith(b"PK"):
        return open_samples("numpy", source, npz_arrays(source.path, source.open_files))
    return open_samples("numpy", source, npy_arrays(source.path, source.warnings.append))


FORMAT = Format("numpy", recognises, open_numpy, KEYS, doubt=1)
