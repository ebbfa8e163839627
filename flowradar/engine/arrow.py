"""Between numpy arrays and Arrow record batches, without a copy."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from flowradar.engine.spec import Column, Spec

SPEC_KEY = b"flowradar.spec"


class _ColumnCodec:
    """A column as Arrow stores it: a number, or a fixed-size list of numbers. Complex numbers are pairs."""

    def __init__(self, column: Column) -> None:
        self.dtype, self.shape = np.dtype(column.dtype), column.shape
        is_complex = self.dtype.kind == "c"
        # Arrow packs its own booleans into bits, which numpy cannot view.
        stored = np.finfo(self.dtype).dtype if is_complex else np.dtype("u1") if self.dtype == bool else self.dtype
        self.item_bytes, self.item_type = stored.itemsize, pa.from_numpy_dtype(stored)
        self.width = math.prod(self.shape) * (2 if is_complex else 1)
        self.is_list = bool(self.shape) or is_complex
        self.type = pa.list_(self.item_type, self.width) if self.is_list else self.item_type

    def wrap(self, values: np.ndarray) -> pa.Array:
        items = pa.Array.from_buffers(self.item_type, len(values) * self.width, [None, pa.py_buffer(values)])
        return pa.Array.from_buffers(self.type, len(values), [None], children=[items]) if self.is_list else items

    def view(self, array: pa.Array) -> np.ndarray:
        rows = len(array)
        if rows == 0:
            values = np.empty((0, *self.shape), self.dtype)
        else:
            # `values` ignores the offset of a sliced list.
            items, first = (array.values, array.offset * self.width) if self.is_list else (array, 0)
            offset = (first + items.offset) * self.item_bytes
            values = np.ndarray((rows, *self.shape), self.dtype, items.buffers()[1], offset)
        values.flags.writeable = False
        return values


class Codec:
    """Wraps and unwraps the rows of one stream. The spec rides in the schema."""

    def __init__(self, spec: Spec) -> None:
        self.columns = {"frame": Column(dtype="int64"), **spec.columns}
        self._codecs = {name: _ColumnCodec(column) for name, column in self.columns.items()}
        fields = [pa.field(name, codec.type) for name, codec in self._codecs.items()]
        self.schema = pa.schema(fields, metadata={SPEC_KEY: spec.model_dump_json()})

    def wrap(self, columns: Mapping[str, np.ndarray]) -> pa.RecordBatch:
        arrays = [codec.wrap(np.ascontiguousarray(columns[name], codec.dtype)) for name, codec in self._codecs.items()]
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema)

    def view(self, batch: pa.RecordBatch) -> dict[str, np.ndarray]:
        return {
            name: codec.view(array) for (name, codec), array in zip(self._codecs.items(), batch.columns, strict=True)
        }


def to_table(columns: Mapping[str, np.ndarray], spec: Spec) -> pa.Table:
    """Rows of plain numbers as users want them: blanks are nulls, and labels are words."""
    arrays = {}
    for name, column in spec.columns.items():
        values = columns[name]
        if column.labels:
            arrays[name] = pa.array(column.labels).take(pa.array(values))
        elif name == "person":
            arrays[name] = pa.array(values, mask=values == 0)
        else:
            arrays[name] = pa.array(values, mask=np.isnan(values) if values.dtype.kind == "f" else None)
    return pa.table(arrays)
