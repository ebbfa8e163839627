"""Text exports: any table, Polar Sensor Logger, Vernier and BIOPAC."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from flowradar.errors import FlowradarError
from flowradar.evaluation.references.channels import RawColumn, SensorFile, file_of_columns
from flowradar.formats.cells import SECONDS_PER_UNIT
from flowradar.formats.table import Table, open_table
from flowradar.formats.text import open_text

_BIOPAC_STEP = re.compile(r"([\d.,]+(?:e-?\d+)?) (\w+)/sample", re.IGNORECASE)
_BIOPAC_COUNT = re.compile(r"(\d{1,4}) channels?\b", re.IGNORECASE)
_BIOPAC_DATE = re.compile(r"Recording on: *(\d{4}-\d\d-\d\d[ T][\d:.]+)")
_ZONE = re.compile(r"\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)")


def read_text_file(path: Path) -> SensorFile:
    table = open_table(path)
    values = table.numbers().real
    columns = [
        RawColumn(column.name, values[:, index], column.unit, column.kind == "clock")
        for index, column in enumerate(table.columns)
        if column.kind != "text"
    ]
    above = _head(table)
    if any(_BIOPAC_STEP.match(line) for line in above):
        found = _biopac(path, columns, above)
    else:
        found = file_of_columns(_maker(table), columns, zoned=any(_ZONE.search(line) for line in above[-1:]))
    return replace(found, notes=table.warnings())


def _head(table: Table) -> list[str]:
    """The lines up to and including the first row of values."""
    with open_text(table.path) as file:
        return [line.strip().strip('",;\t') for line in itertools.islice(file, table.layout.first_data_line + 1)]


def _maker(table: Table) -> str:
    if table.find("Phone timestamp") is not None:
        return "Polar Sensor Logger"
    return "Vernier" if any(re.match(r"Data Set \d+:", name) for name in table.names) else "table"


def _biopac(path: Path, columns: list[RawColumn], above: list[str]) -> SensorFile:
    """Above the values: the sample interval, a name and a unit for each channel, and often a row of counts."""
    step = next(match for line in above if (match := _BIOPAC_STEP.match(line)))
    at, count = next(((at, int(m[1])) for at, line in enumerate(above) if (m := _BIOPAC_COUNT.match(line))), (0, 0))
    described = above[at + 1 : at + 1 + 2 * count]
    try:
        rate_hz = 1 / (float(step[1].replace(",", ".")) * SECONDS_PER_UNIT[step[2].lower()])
    except (ValueError, KeyError, ZeroDivisionError):
        raise FlowradarError(f"{path}: cannot read the sample interval {step[0]!r}.") from None
    if not count or len(described) < 2 * count or len(columns) not in (count, count + 1):
        raise FlowradarError(
            f"{path}: the BIOPAC header describes {count} channels, but there are {len(columns)} columns. "
            "Export it again from AcqKnowledge."
        )
    signals = columns[-count:]  # The time column, if any, has too few digits to be of use.
    first_row = [column.values[0] for column in signals if column.values.size]
    counts_first = all(value >= 1 and value % 1 == 0 for value in first_row) and (
        max(first_row, default=0) >= signals[0].values.size - 1
    )
    signals = [
        RawColumn(name, column.values[int(counts_first) :], unit)
        for column, name, unit in zip(signals, described[0::2], described[1::2], strict=True)
    ]
    try:
        start = next((datetime.fromisoformat(m[1]) for line in above if (m := _BIOPAC_DATE.match(line))), None)
    except ValueError:
        start = None
    return replace(file_of_columns("BIOPAC text", signals, rate_hz), start=start)
