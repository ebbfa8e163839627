"""What one cell of a table means: a number in any usual spelling, a time stamp, or nothing."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import UTC, datetime

SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}
UNITS = {
    *SECONDS_PER_UNIT,
    *("v", "mv", "uv", "μv", "volt", "volts", "rad", "radians", "deg", "degrees", "°", "m", "cm", "mm", "hz"),
    *("bpm", "rpm", "1/min", "/min", "n", "kg", "g", "%", "db", "a.u.", "au", "counts", "lsb", "mmhg", "-"),
}

_MISSING = re.compile(r"|-+|[—–?]|[+-]?(nan|inf|infinity)|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d+)?") for mark in ",.' "}
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TIME_OF_DAY = re.compile(
    r"(?:\d{1,4}(?:[./-]\w{1,3}[./-]| [a-z]{3,9} )\d{1,4}[ T]+)?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))? ?([ap]m)?"
)
_MINUTES = re.compile(r"(\d{1,3}):(\d\d(?:[.,]\d+)?)")
_MAX_CELL_LENGTH = 100


def clean(cell: str) -> str:
    cell = cell.strip()
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\ufeff ")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return cell.casefold() in UNITS or re.fullmatch(r"\[.*\]|\(.*\)", cell) is not None


def reads_two_ways(cell: str) -> bool:
    """`1,234` and `1.234` are a little over one, or over a thousand."""
    return _EITHER_WAY.fullmatch(cell) is not None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves, if any."""
    marks = [mark for mark in ".," if cell.count(mark) == 1]
    if not marks or reads_two_ways(cell) or number(cell) is None:
        return None
    return max(marks, key=cell.rfind)


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value. `decimal` settles only the cells that read two ways."""
    if len(cell) > _MAX_CELL_LENGTH:
        return None
    if accounted := _ACCOUNTANTS_MINUS.fullmatch(cell):
        cell = "-" + (accounted[1] or accounted[2])
    if reads_two_ways(cell):
        return float(cell.replace(",", ".") if decimal in cell else re.sub("[.,]", "", cell))
    if _PLAIN.fullmatch(plain := cell.replace(",", ".")):
        return float(plain)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return float(cell.replace(mark, "").replace(",", "."))
    return None


def complex_number(cell: str) -> complex | None:
    """NumPy's `(1+2j)` or MATLAB's `1+2i`."""
    text = cell.strip("()").replace(" ", "").replace("+-", "-")
    if len(text) > _MAX_CELL_LENGTH or not re.search(r"[\d.][ij]$", text):
        return None
    try:
        return complex(text[:-1] + "j")
    except ValueError:
        return None


def clock_seconds(cell: str) -> float | None:
    """An ISO date and time as seconds since 1970 (UTC unless it has a zone); any other as seconds since midnight.

    A date such as 01/02/2024 is left out, because it reads two ways.
    """
    if ":" not in cell or len(cell) > _MAX_CELL_LENGTH:
        return None
    if re.match(r"\d{4}-\d\d-\d\d", cell):
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except (ValueError, OverflowError):
            return None
    if match := _TIME_OF_DAY.fullmatch(cell.lower()):
        hours = int(match[1]) % 12 + 12 * (match[5] == "pm") if match[5] else int(match[1])
        return 3600 * hours + 60 * int(match[2]) + float(f"{match[3]}.{match[4] or 0}")
    if match := _MINUTES.fullmatch(cell):
        return 60 * int(match[1]) + float(match[2].replace(",", "."))
    return None


def value(cell: str, decimal: str = ".") -> float | complex | None:
    """A number, a time stamp in seconds, NaN for a missing value, or None for text."""
    if (found := number(cell, decimal)) is not None:
        return found
    if is_missing(cell):
        return math.nan
    if (found := clock_seconds(cell)) is not None:
        return found
    return complex_number(cell)
