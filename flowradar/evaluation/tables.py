"""A run's tables as plain columns, wherever they came from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowradar.evaluation.truth import Floats


class Columns:
    """Named columns of a pyarrow table, a mapping of columns, or a list of rows. A missing column is blank."""

    def __init__(self, table: Any = None) -> None:
        if table is None:
            table = {}
        elif hasattr(table, "column_names"):
            table = {name: table[name].to_numpy(zero_copy_only=False) for name in table.column_names}
        elif isinstance(table, list):
            table = {name: [row.get(name) for row in table] for name in (table[0] if table else ())}
        self._columns: Mapping[str, Any] = table
        self.rows = max((len(table[name]) for name in table), default=0)

    def numbers(self, name: str) -> Floats:
        if name not in self._columns:
            return np.full(self.rows, np.nan)
        values = np.asarray(self._columns[name])
        if values.dtype.kind in "OU":
            return np.array(
                [np.nan if value in (None, "") else float(value) for value in values.tolist()],
                float,
            )
        return values.astype(float)

    def equals(self, name: str, text: str) -> np.ndarray:
        if name not in self._columns:
            return np.zeros(self.rows, bool)
        return np.array([value == text for value in self._columns[name]], bool)
