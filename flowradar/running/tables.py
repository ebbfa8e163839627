"""Results and tapped ports as Arrow tables in memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from flowradar.engine import Chunk, Spec
from flowradar.engine.arrow import Codec, to_table
from flowradar.running.run import Observer, Run


class TableCollector(Observer):
    def __init__(self, taps: Sequence[str] = ()) -> None:
        self._taps = taps
        self._chunks: dict[str, list[Chunk]] = defaultdict(list)

    def start(self, run: Run) -> None:
        self._ports = {tap: run.graph.find_port(tap) for tap in self._taps}
        self._results = run.result_specs
        self._codecs = {tap: Codec(run.spec_of(*port)) for tap, port in self._ports.items()}

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        for tap, tapped in self._ports.items():
            if tapped == (node, port) and len(chunk):
                self._chunks[f"tap:{tap}"].append(chunk)

    def on_results(self, name: str, chunk: Chunk) -> None:
        self._chunks[name].append(chunk)

    def take(self, onsets: bool = False) -> dict[str, pa.Table]:
        """What has come since the last call: results by name, and taps as `tap:NAME`.

        An event is one row, given when it is over. With `onsets` it also comes at its start, with no end.
        """
        chunks, self._chunks = self._chunks, defaultdict(list)
        tables = {name: _result(chunks[name], spec, onsets) for name, spec in self._results.items()}
        for tap, codec in self._codecs.items():
            batches = [codec.wrap(chunk.columns) for chunk in chunks[f"tap:{tap}"]]
            tables[f"tap:{tap}"] = pa.Table.from_batches(batches, codec.schema)
        return tables


def _result(chunks: list[Chunk], spec: Spec, onsets: bool) -> pa.Table:
    columns = Chunk.join(chunks or [Chunk.empty(spec, 0, 0)]).columns
    if spec.kind == "events" and not onsets:
        columns = {name: values[~np.isnan(columns["end_s"])] for name, values in columns.items()}
    return to_table(columns, spec)
