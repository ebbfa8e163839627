"""A table as text: CSV of any dialect, or the log of a microcontroller that prints its samples."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.formats.arrays.series import Series
from flowradar.formats.arrays.signals import KEYS, open_samples, open_series
from flowradar.formats.arrays.stored import in_memory
from flowradar.formats.source import Format, Source
from flowradar.formats.table import open_table

_MANY_COLUMNS = 128


def open_text_table(source: Source) -> Recording:
    table = open_table(source.path)
    axes = source.described.axes
    is_sideways = len(table.columns) > _MANY_COLUMNS and len(next(table.blocks(), ())) <= 2 and source.size < 2**26
    if (axes and axes[0] != "time") or (is_sideways and len(table.numbers()) <= 2):
        return open_samples("text", source, {"table": in_memory(table.numbers())})
    width = len(table.columns)
    series = Series((width,), table.dtype, None, lambda: ((None, rows) for rows in table.blocks()), table.columns)
    series.warnings = table.warnings
    return open_series("text", source, series)


FORMAT = Format("text", lambda source: source.is_text, open_text_table, KEYS, doubt=8)
