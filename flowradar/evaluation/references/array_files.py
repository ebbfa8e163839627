"""NumPy, MATLAB, HDF5 and Parquet files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from flowradar.evaluation.references.channels import RawColumn, SensorFile, file_of_columns

ARRAY_MARKS = (b"\x93NUMPY",)


def read_array_file(path: Path, head: bytes) -> SensorFile:
    return file_of_columns("NumPy", [RawColumn("", np.load(path, allow_pickle=False).astype(float))])
