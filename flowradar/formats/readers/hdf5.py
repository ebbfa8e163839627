"""Any HDF5 file."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.formats.arrays.hdf5 import hdf5_arrays, is_hdf5
from flowradar.formats.arrays.signals import KEYS, open_samples
from flowradar.formats.source import Format, Source


def open_any(source: Source) -> Recording:
    return open_samples("hdf5", source, hdf5_arrays(source.path, source.open_files))


FORMAT = Format("hdf5", lambda source: is_hdf5(source.head), open_any, KEYS, doubt=2)
