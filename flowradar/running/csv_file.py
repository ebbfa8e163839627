"""A result table as a CSV file that is whole after every write."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from flowradar.engine import NOBODY, Chunk, Column

_DECIMALS = {"s": 4, "m": 3, "deg": 1, "1/min": 2, "ms": 1, "mm": 5, "rad": 5}


def _cells(values: np.ndarray, name: str, column: Column) -> list[str]:
    if column.labels:
        return [column.labels[value] for value in values.tolist()]
    if values.dtype.kind != "f":
        return ["" if name == "person" and value == NOBODY else str(value) for value in values.tolist()]
    # Adding zero turns -0.0 into 0.0.
    rounded = (np.round(values, _DECIMALS.get(column.unit, 3)) + 0.0).tolist()
    return [f"{value:.12g}" if value - value == 0 else "" for value in rounded]


class CsvFile:
    """Events that are still open stand at the end with a blank `end_s`, and are rewritten as they close."""

    def __init__(self, path: Path, columns: dict[str, Column]) -> None:
        self._columns, self._file = columns, path.open("wb")
        self._open_events: dict[tuple[str, ...], str] = {}
        self._settled = self._file.write(f"{','.join(columns)}\n".encode())
        self._file.flush()

    def write(self, chunk: Chunk) -> None:
        had_open, lines = bool(self._open_events), []
        for cells in zip(*(_cells(chunk[name], name, column) for name, column in self._columns.items()), strict=True):
            line = ",".join(cells) + "\n"
            if "end_s" in self._columns:
                start_s, end_s, *rest = cells
                self._open_events.pop((start_s, *rest), None)
                if not end_s:
                    self._open_events[start_s, *rest] = line
                    continue
            lines.append(line)
        if had_open:
            self._file.seek(self._settled)
        text = "".join(lines).encode()
        self._settled += len(text)
        self._file.write(text + "".join(self._open_events.values()).encode())
        if had_open:
            self._file.truncate()
        self._file.flush()

    def close(self) -> None:
        self._file.close()
