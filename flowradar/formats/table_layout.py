"""Work out a text table from its first lines: separator, header, units, and how each column spells numbers."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass

from flowradar.errors import FlowradarError
from flowradar.formats import cells

BLANKS = " "
SEPARATORS = ("\t", ";", "|", ",", BLANKS)
COMMENT_MARKS = ("#", "%", "//")
_CELLS_TO_JUDGE = 6000
_LABEL = re.compile(r"([^\W\d][\w ]{0,30}?) ?[:=] ?(?=[-+\d.])")
_TERMINAL_STAMP = re.compile(r"(\d\d:\d\d:[\d.]{2,9}) -> |\[((?:\d{4}-\d\d-\d\d )?\d\d:\d\d:[\d.]{2,9})\] ?")
_WRAPPED = re.compile(r"[\[(]([-+\d][-+\d.eE]*[,; ][-+\d.eE,; ]*)[\])],?\s*")
_SUFFIX = re.compile(r"(?<=\d) ?([^\d\s.,]{1,12})$")


@dataclass(frozen=True)
class Column:
    name: str
    """As in the header; empty where there is none."""
    unit: str = ""
    """From a row of units, or from beside each number."""
    kind: str = "number"
    """`number`, `complex`, `clock` (dates or times, given as seconds), `text` or `empty`."""
    decimal: str = "."

    def value(self, cell: str) -> float | complex | None:
        found = cells.value(cell, self.decimal)
        if found is None:
            found = cells.number(_bare(cell, self.unit), self.decimal)
        return found


@dataclass(frozen=True)
class Layout:
    separator: str
    columns: tuple[Column, ...]
    title: tuple[str, ...]
    """The lines above the header, without the blank ones."""
    first_data_line: int
    """Counted from 0."""


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without the empty ones at its end. Separator "" means a single column."""
    line = line.strip() if separator == BLANKS else line.rstrip("\n")
    if stamped := _TERMINAL_STAMP.match(line):
        return [stamped[1] or stamped[2], *_cells(line[stamped.end() :], separator)]
    return _cells(line, separator)


def _cells(line: str, separator: str) -> list[str]:
    if wrapped := _WRAPPED.fullmatch(line):
        line = wrapped[1]
    if not separator:
        row = [line.strip().strip('"')]
    elif '"' in line:
        try:
            row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            row = [line]
    elif separator == BLANKS:
        row = re.split(r"[ \t]+", re.sub(r"([^\W\d][:=]) +", r"\1", line))
    else:
        row = line.split(separator)
    row = [cells.clean(cell) for cell in row]
    while row and not row[-1]:
        row.pop()
    return row


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith((*COMMENT_MARKS, "```")) and not cells.is_missing(re.split(r"[\s,;|]", line)[0])


def find_layout(lines: list[str], where: str) -> Layout:
    filled = [(index, line) for index, line in enumerate(lines) if re.search(r"[^\s,;|\"]", line)]
    if not filled:
        raise FlowradarError(f"{where} is empty.")
    body = [line for _, line in filled if not is_comment(line) and re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    body = body[-max(2, _CELLS_TO_JUDGE * 10 // max(map(len, body), default=1)) :]
    separator = max(SEPARATORS, key=lambda candidate: _fit(body, candidate))
    if separator == "," and _is_one_column_with_decimal_commas([line for _, line in filled], body):
        separator = ""
    sample = [row for line in body if any(map(_is_value, row := split(line, separator)))]
    if not sample:
        raise FlowradarError(f"{where} has no rows of numbers.")
    widths = Counter(map(len, sample))
    width = max((size for size, count in widths.items() if count > 0.2 * len(sample)), default=max(widths))
    numeric = [2 * sum(_is_value(row[k]) for row in sample if k < len(row)) > len(sample) for k in range(width)]

    rows = [split(line.lstrip("#%/ ") if is_comment(line) else line, separator) for _, line in filled]
    start = _first_data_row(rows, [is_comment(line) for _, line in filled], numeric, min(widths), where)
    names, units, title_rows = _header(rows[:start], width)
    width = max(width, len(names))
    data = rows[start:][: max(2, _CELLS_TO_JUDGE // width)]
    by_column = [[row[k] for row in data if k < len(row) and not cells.is_missing(row[k])] for k in range(width)]
    marks = {mark for column in by_column for cell in column if (mark := cells.decimal_mark(cell))}
    usual = marks.pop() if len(marks) == 1 else "," if separator in (";", "") else None
    names, units = ([*row, *[""] * (width - len(row))] for row in (names, units))
    columns = tuple(_column(*each, usual, where) for each in zip(names, units, by_column, strict=False))
    return Layout(separator, columns, tuple(line.strip() for _, line in filled[:title_rows]), filled[start][0])


def _bare(cell: str, unit: str) -> str:
    """A cell without its label (`I:512`) or its unit (`0.5 s`)."""
    if label := _LABEL.match(cell):
        cell = cell[label.end() :]
    return cell.removesuffix(unit).strip()


def _unit_in(cell: str) -> str:
    match = _SUFFIX.search(cell)
    return match[1] if match and match[1] != "-" and cells.is_unit(match[1]) else ""


def _is_value(cell: str) -> bool:
    return not cells.is_missing(cell) and Column("", _unit_in(cell)).value(cell) is not None


def _fit(lines: list[str], separator: str) -> tuple[bool, float]:
    """How well a separator explains the lines: the share of digits that end up in values."""
    rows = [split(line[: 10 * _CELLS_TO_JUDGE], separator) for line in lines]
    digits = [(sum(map(str.isdigit, cell)), _is_value(cell)) for row in rows for cell in row]
    share = sum(count for count, good in digits if good) / max(1, sum(count for count, _ in digits))
    splits = 2 * sum(separator in _TERMINAL_STAMP.sub("", line, count=1).strip() for line in lines) > len(lines)
    # Tabs and semicolons are in a line for no other reason, whatever text the cells hold.
    return splits and share > 0, 1.0 if splits and separator in "\t;" else round(share, 1)


def _is_one_column_with_decimal_commas(lines: list[str], body: list[str]) -> bool:
    if not all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", line.strip()) for line in body):
        return False
    if any(re.match(r"0\d", line.strip()) for line in body):  # Counts that are padded with zeros.
        return False
    if any(re.search(r"^-0,|,0\d|,\d+[eE]", line.strip()) for line in body):
        return True
    # Long fractions would start with a zero now and then. These are two counts, under a line of boot text.
    if len(body) >= 10 and all(re.search(r",\d\d", line) for line in body):
        return False
    above = [line for line in lines if re.search(r"[^\W\d]", line) and not is_comment(line)]
    return len(above) == 1 and above[0] == lines[0] and re.fullmatch(r"\w+( ?[(\[].*)?", above[0].strip()) is not None


def _first_data_row(rows: list[list[str]], comments: list[bool], numeric: list[bool], least: int, where: str) -> int:
    def is_data(index: int) -> bool:
        row = rows[index]
        wanted = [cell for cell, is_numeric in zip(row, numeric, strict=False) if is_numeric]
        text = [cell for cell in wanted if not _is_value(cell) and not cells.is_missing(cell)]
        headed = any(len(other) > 1 and not any(map(_is_value, other)) for other in rows[max(0, index - 2) : index])
        if comments[index] or len(row) < (1 if headed else least) or not row:
            return False
        if not any(map(_is_value, row)):
            return all(map(cells.is_missing, row)) and "-" not in row[0]
        return 2 * len(text) <= len(wanted) and all(re.search(r"\d", cell) for cell in text)

    for index, row in enumerate(rows):
        if not is_data(index) or (index + 1 < len(rows) and not is_data(index + 1) and index < len(rows) - 2):
            continue
        # pandas numbers the columns of a bare array.
        counted = [cell for cell in row if cell] == [str(k) for k in range(len(row) - (not row[0]))]
        fractions = index + 1 < len(rows) and any(re.search("[.,]", cell) for cell in rows[index + 1])
        return index + (counted and index + 1 < len(rows) and (not row[0] or (fractions and len(row) > 1)))
    raise FlowradarError(f"{where} has no rows of numbers.")


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str], int]:
    """Names, units, and the number of rows above them."""

    def is_names(row: list[str]) -> bool:
        if width == 1:
            return not any(map(_is_value, row[1:]))
        return len(row) >= max(2, width - 1) and not (len(row) == 2 and row[0] and _is_value(row[1]) and row[0] != "0")

    if len(above) > 1 and is_names(above[-2]) and len(above[-1]) <= len(above[-2]):
        known = sum(map(cells.is_unit, above[-1]))
        if known and 2 * known >= sum(map(bool, above[-1])):
            return above[-2], [unit.strip("[]()") for unit in above[-1]], len(above) - 2
    if above and is_names(above[-1]):
        return above[-1], [], len(above) - 1
    return [], [], len(above)


def _column(name: str, unit: str, sample: list[str], usual_decimal: str | None, where: str) -> Column:
    if not sample:
        return Column(name, unit, "empty")
    middle = sample[len(sample) // 2]
    if 2 * sum(map(_is_value, sample)) <= len(sample):
        return Column(name, unit, "text")
    if cells.clock_seconds(middle) is not None:
        return Column(name, "s", "clock")
    if any(cells.complex_number(cell) is not None for cell in sample):
        return Column(name, unit, "complex")
    if label := _LABEL.match(middle):
        name = label[1]
    unit = _unit_in(middle) or unit
    sample = [_bare(cell, unit) for cell in sample]
    marks = Counter(mark for cell in sample if (mark := cells.decimal_mark(cell)))
    doubtful = next((cell for cell in sample if "," in cell and cells.reads_two_ways(cell)), None)
    if marks:
        return Column(name, unit, decimal=marks.most_common(1)[0][0])
    if doubtful and not usual_decimal:
        raise FlowradarError(
            f"{where}: the comma in {doubtful!r} may mark decimals or thousands. "
            "Save the table with decimal points and no thousands marks."
        )
    return Column(name, unit, decimal=usual_decimal if doubtful and usual_decimal else ".")
