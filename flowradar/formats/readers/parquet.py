"""A Parquet table, or an Arrow (Feather) one. Each element of a column of lists is a column of its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.series import Blocks, Series
from flowradar.formats.arrays.signals import KEYS, open_series
from flowradar.formats.arrays.stored import reading
from flowradar.formats.cells import SECONDS_PER_UNIT
from flowradar.formats.source import Format, Source
from flowradar.formats.table_layout import Column

_CELLS_AT_ONCE = 2**18


def _record_batches(source: Source, rows: int) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.path.open("rb") as file:
        if source.head.startswith(b"PAR1"):
            yield from pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False).iter_batches(rows, use_threads=False)
        else:
            reader = pa.ipc.open_file(file)
            yield from map(reader.get_batch, range(reader.num_record_batches))


def _numbers(name: str, values: Any) -> tuple[list[Column], np.ndarray]:
    """One Arrow column as (row, column) floats."""
    import pyarrow as pa

    kind, count = values.type, len(values)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        if values.null_count or len(set(values.value_lengths().to_pylist())) > 1:
            raise FlowradarError(f"the lists in the column {name} differ in length.")
        columns, table = _numbers(name, values.flatten())
        table = table.reshape(count, -1)
        return [Column(f"{name}_{k}", kind=columns[0].kind) for k in range(table.shape[1])], table
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        seconds = values.cast(pa.int64()).to_numpy(zero_copy_only=False) * SECONDS_PER_UNIT[kind.unit]
        return [Column(name, "s", "clock")], seconds[:, None]
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return [Column(name)], values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)[:, None]
    return [Column(name, kind="text")], np.full((count, 1), np.nan)


def open_parquet(source: Source) -> Recording:
    def tables(rows: int) -> Iterator[tuple[list[Column], np.ndarray]]:
        with reading(source.name):
            for batch in filter(len, _record_batches(source, rows)):
                batch.validate(full=True)
                parts = [_numbers(name, values) for name, values in zip(batch.schema.names, batch.columns, strict=True)]
                yield [column for columns, _ in parts for column in columns], np.hstack([table for _, table in parts])

    if (first := next(tables(1), None)) is None:
        raise FlowradarError(f"{source.name} has no rows.")
    columns = first[0]

    def blocks() -> Blocks:
        for found, table in tables(max(1, _CELLS_AT_ONCE // len(columns))):
            if len(found) != len(columns):
                raise FlowradarError(f"{source.name}: its lists differ in length.")
            yield None, table

    return open_series("parquet", source, Series((len(columns),), np.dtype(float), None, blocks, columns))


FORMAT = Format("parquet", lambda source: source.head.startswith((b"PAR1", b"ARROW1")), open_parquet, KEYS)
