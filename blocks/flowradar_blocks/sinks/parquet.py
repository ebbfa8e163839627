"""Results as Parquet files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pydantic import Field

from flowradar.engine import Chunk, Chunks, Context, Outputs, Spec
from flowradar_blocks.sinks._rows import Record, Sink, new_file

VERSION = 1
GROUP_ROWS = 1 << 16
GROUP_PIECES = 1 << 10


class _TableFile:
    def __init__(self, path: Path, spec: Spec, start_unix_s: float | None) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        from flowradar.engine.arrow import to_table

        self._as_table = lambda chunk: to_table(chunk.columns, spec)
        fields = [
            field.with_metadata({"unit": unit}) if (unit := spec.columns[field.name].unit) else field
            for field in self._as_table(Chunk.empty(spec, 0, 0)).schema
        ]
        start = {} if start_unix_s is None else {"flowradar.start_unix_s": repr(start_unix_s)}
        self._writer = pq.ParquetWriter(path, pa.schema(fields, {"flowradar.version": str(VERSION), **start}))
        self._is_events = spec.kind == "events"
        self._open_events: dict[tuple[Any, ...], Record] = {}
        self._waiting: list[Any] = []
        self._rows = 0

    def add(self, chunk: Chunk) -> None:
        if not len(chunk):
            return
        table = self._as_table(chunk)
        if self._is_events:
            self._open_events.update({(row["start_s"], row["person"], row["kind"]): row for row in table.to_pylist()})
            self._open_events = {key: row for key, row in self._open_events.items() if row["end_s"] is None}
            table = table.filter(table["end_s"].is_valid())
        self._waiting.append(table)
        self._rows += len(table)
        if self._rows >= GROUP_ROWS or len(self._waiting) >= GROUP_PIECES:
            self._flush()

    def close(self) -> None:
        import pyarrow as pa

        if self._open_events:
            self._waiting.append(pa.Table.from_pylist(list(self._open_events.values()), self._writer.schema))
        with self._writer:
            self._flush()

    def _flush(self) -> None:
        import pyarrow as pa

        if self._waiting:
            self._writer.write_table(pa.concat_tables(self._waiting))
        self._waiting, self._rows = [], 0


class Parquet(Sink):
    """Writes each result table to a Parquet file in the run's folder: rates.parquet, waveforms.parquet and so on."""

    prefix: str = Field("", pattern=r"^[A-Za-z0-9_-]{0,64}$")
    """Goes before each file's name: letters, digits, _ and -."""

    def start(self, context: Context) -> dict[str, _TableFile]:
        paths = {table: new_file(context, f"{self.prefix}{table}.parquet") for table in context.inputs}
        return {table: _TableFile(path, context.inputs[table], context.start_unix_s) for table, path in paths.items()}

    def process(self, state: dict[str, _TableFile], inputs: Chunks) -> Outputs:
        for table, chunk in inputs.items():
            state[table].add(chunk)
        return {}

    def finish(self, state: dict[str, _TableFile], frame: int) -> Outputs:
        while state:
            state.popitem()[1].close()
        return {}
