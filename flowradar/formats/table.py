"""Tables of numbers in text files, as people and spreadsheets save them. Rows are read a block at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.formats import cells
from flowradar.formats.table_layout import BLANKS, Column, Layout, find_layout, is_comment, split
from flowradar.formats.text import is_text, key_of, open_text, read_head

MAX_LINE_CHARACTERS = 2**22
MAX_LOADED_CELLS = 2**27
_HEAD_LINES = 400
_BLOCK_CHARACTERS = 2**20
_NO_NUMBERS = ("ovf", "nan", "inf", "err", "error", "")
"""What microcontrollers print for a sample that they could not take."""


class Table:
    """A table's columns, and its rows as floats: NaN where a cell is missing or text, seconds for a time stamp."""

    def __init__(self, path: Path | str, layout: Layout) -> None:
        self.path = Path(path)
        self.layout = layout
        self.columns = layout.columns
        self.names = [column.name for column in layout.columns]
        self.title = layout.title
        self.dtype = np.dtype(complex if any(column.kind == "complex" for column in self.columns) else float)
        self.unreadable = 0
        """How many lines of the last pass held text in place of a number, or too many cells."""
        self.first_unreadable = ""

    def find(self, *names: str) -> int | None:
        """The first column with one of these names, whatever its case, spaces and brackets."""
        keys = [key_of(name) for name in self.names]
        return next((keys.index(key) for key in map(key_of, names) if key and key in keys), None)

    def blocks(self) -> Iterator[np.ndarray]:
        """Arrays of (row, column). Blank lines, comments and lines without any number are passed over."""
        self.unreadable, self.first_unreadable = 0, ""
        first = self.layout.first_data_line
        lines = itertools.islice(_lines(self.path), first, None)
        while block := _take(lines, _BLOCK_CHARACTERS):
            values = self.parse(block, first)
            first += len(block)
            if len(values):
                yield values

    def parse(self, lines: list[str], first: int = 0) -> np.ndarray:
        """Some lines of data as (row, column). `first` counts the lines before them."""
        values = self._parse_plain(lines)
        if values is None:
            values = self._parse_cells(lines, first)
        values[~np.isfinite(values)] = np.nan
        return values

    def numbers(self) -> np.ndarray:
        """The whole table as (row, column)."""
        blocks, size = [np.empty((0, len(self.columns)), self.dtype)], 0
        for block in self.blocks():
            blocks.append(block)
            if (size := size + block.size) > MAX_LOADED_CELLS:
                raise FlowradarError(f"{self.path} has more than {MAX_LOADED_CELLS:,} cells. Split it.")
        return np.concatenate(blocks)

    def warnings(self) -> list[str]:
        """What the last pass could not read."""
        if not self.unreadable:
            return []
        return [
            f"{self.path.name}: {self.unreadable} line(s) could not be read in full, first {self.first_unreadable}."
        ]

    def _parse_plain(self, block: list[str]) -> np.ndarray | None:
        """The quick way, for lines that hold nothing but numbers."""
        separator, width = self.layout.separator, len(self.columns)
        text = "".join(block)
        if any(column.kind != "number" for column in self.columns) or not text.strip():
            return None
        if any(column.decimal == "," for column in self.columns):
            if "." in text or separator == ",":
                return None
            block = [line.replace(",", ".") for line in block]
        try:
            values = np.loadtxt(block, delimiter=None if separator in BLANKS else separator, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if values.shape[1] == width else None

    def _parse_cells(self, block: list[str], first: int) -> np.ndarray:
        rows = []
        for number, line in enumerate(block, first + 1):
            row = [] if is_comment(line) else split(line, self.layout.separator)
            if not row:
                continue
            values = [_value(column, cell) for column, cell in zip(self.columns, row, strict=False)]
            too_long = len(row) > len(self.columns)
            if too_long or None in values:
                self.unreadable += 1
                self.first_unreadable = self.first_unreadable or f"line {number}: {line.strip()[:60]!r}"
                if not any(value is not None and value == value for value in values) and not _is_torn(row):
                    continue
            known = [] if too_long else [np.nan if value is None else value for value in values]
            rows.append(known + [np.nan] * (len(self.columns) - len(known)))
        table = np.array(rows, complex).reshape(-1, len(self.columns))
        return table if self.dtype.kind == "c" else np.where(table.imag == 0, table.real, np.nan)


def open_table(path: Path) -> Table:
    head = read_head(path)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FlowradarError(f"{path} is a spreadsheet or an archive, not text. Save the sheet as CSV.")
    if not is_text(head):
        raise FlowradarError(f"{path} is not a text table.")
    lines = _take(itertools.islice(_lines(path), _HEAD_LINES), _BLOCK_CHARACTERS)
    return Table(path, find_layout(lines, str(path)))


def _value(column: Column, cell: str) -> float | complex | None:
    return np.nan if column.kind == "text" else column.value(cell)


def _is_torn(row: list[str]) -> bool:
    """A damaged sample keeps its place in time; a line of words never had one."""
    text = "".join(row)
    if all(cell.strip().lstrip("+-").lower() in _NO_NUMBERS for cell in row):
        return True
    return 2 * sum(map(str.isdigit, text)) > len(text) and cells.clock_seconds(text) is None


def _lines(path: Path) -> Iterator[str]:
    with open_text(path) as file:
        while line := file.readline(MAX_LINE_CHARACTERS):
            if len(line) == MAX_LINE_CHARACTERS:
                raise FlowradarError(
                    f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters. Save a sample a line."
                )
            yield line


def _take(lines: Iterator[str], characters: int) -> list[str]:
    block = []
    for line in lines:
        block.append(line)
        if (characters := characters - len(line)) <= 0:
            break
    return block
