"""What every reader of a sensor's file gives: named channels, and the time at which they begin."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time
from pathlib import Path

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.truth import Floats
from flowradar.formats.cells import SECONDS_PER_UNIT
from flowradar.formats.clock import DAY_S
from flowradar.formats.text import key_of

MAX_SAMPLES = 2**27
"""In one channel: three days of ECG at 500 Hz."""

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "t", "ts", "elapsed", "zeit", "epoch", "unix", "datetime"}
_NOT_A_CLOCK_WORDS = {"beat", "beats", "breath", "breaths", "peak", "peaks", "rr", "ibi", "interval", "window"}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    read: Callable[[], Floats]
    """Late, because a sleep study has dozens of channels and we want two."""
    rate_hz: float | None = None
    times_s: Floats | None = None
    """From the file's start, where it stamps each value."""

    @property
    def words(self) -> list[str]:
        return words_of(f"{self.name} {self.unit}")


@dataclass(frozen=True)
class SensorFile:
    format: str
    channels: list[Channel]
    start: datetime | time | None = None
    """Of time 0. Without a zone it is local time."""
    notes: list[str] = field(default_factory=list)
    clinical: bool = False
    """Whether a name such as `II` or `V5` means an ECG lead."""


@dataclass(frozen=True)
class RawColumn:
    name: str
    values: Floats
    unit: str = ""
    is_clock: bool = False
    """Dates or times of day, as seconds since 1970 or since midnight."""


def words_of(name: str) -> list[str]:
    """`Data Set 1:HeartRate(bpm)` gives heart, rate, bpm."""
    name = re.sub(r"^(data set|run|latest) ?\d*:", "", name, flags=re.IGNORECASE)
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", re.sub(r"(?i)(1? ?/|per[ _]?) ?min\w*", " bpm", name))
    return key_of(name).split("_")


def seconds_per_unit(words: Sequence[str]) -> float | None:
    return next((SECONDS_PER_UNIT[word] for word in reversed(words) if word in SECONDS_PER_UNIT), None)


def check_size(path: Path, samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise FlowradarError(f"{path} has {samples:,.0f} samples in a channel; the limit is {MAX_SAMPLES:,}. Split it.")


def held(values: Floats) -> Callable[[], Floats]:
    return lambda: values


def file_of_columns(
    format: str, columns: Sequence[RawColumn], rate_hz: float | None = None, zoned: bool = False
) -> SensorFile:
    """Gives each column the nearest time column on its left, or else the first one."""
    columns = _without_row_numbers(columns)
    clocks = {index: _seconds(column) for index, column in enumerate(columns) if _is_time(column)}
    start = None
    # Of several absolute clocks, a written date is the host's; a counter may be the sensor's own.
    for index in sorted(clocks, key=lambda index: not columns[index].is_clock):
        first = float(clocks[index][np.isfinite(clocks[index])].min())
        if columns[index].is_clock or first > 1e8:
            clocks[index] = clocks[index] - first
            start = start or _start(columns[index], first, zoned)
    channels = []
    for index, column in enumerate(columns):
        if index not in clocks:
            nearest = max((at for at in clocks if at < index), default=min(clocks, default=-1))
            channels.append(Channel(column.name, column.unit, held(column.values), rate_hz, clocks.get(nearest)))
    if not channels:  # Times alone: those of beats or breaths.
        channels = [Channel(columns[index].name, "s", held(times_s)) for index, times_s in list(clocks.items())[:1]]
    return SensorFile(format, channels, start)


def is_named_as_time(name: str) -> bool:
    words = words_of(name)
    named = bool(_TIME_WORDS.intersection(words)) or all(word in SECONDS_PER_UNIT for word in words)
    return named and not _NOT_A_CLOCK_WORDS.intersection(words)


def _is_time(column: RawColumn) -> bool:
    known = column.values[np.isfinite(column.values)]
    if not known.size:
        return False
    is_unix_time = 9e8 < known[0] < 4e9 and "time" in words_of(column.name)
    return column.is_clock or is_unix_time or is_named_as_time(column.name)


def _without_row_numbers(columns: Sequence[RawColumn]) -> Sequence[RawColumn]:
    """A first column that has no name and only rises is the time, unless it counts the rows."""
    if len(columns) < 2 or columns[0].name or columns[0].is_clock or columns[0].values.size < 3:
        return columns
    steps = np.diff(columns[0].values)
    if (steps == 1).all() and columns[0].values[0] in (0, 1):
        return columns[1:]
    return [replace(columns[0], name="time"), *columns[1:]] if (steps > 0).all() else columns


def _seconds(column: RawColumn) -> Floats:
    values, known = column.values.copy(), np.isfinite(column.values)
    if column.is_clock:
        if values[known][0] < DAY_S:  # Times of day start again at midnight.
            values[known] = np.unwrap(values[known], period=DAY_S)
        return values
    scale = seconds_per_unit(words_of(f"{column.name} {column.unit}"))
    unix_scale = next((scale for scale in (1, 1e-3, 1e-6, 1e-9) if 9e8 < values[known][0] * scale < 4e9), 1)
    return values * (scale or unix_scale)


def _start(column: RawColumn, first_s: float, zoned: bool) -> datetime | time | None:
    if column.is_clock and first_s < DAY_S:
        # From 00:00:00 it is a stopwatch, not the time of day.
        return datetime.fromtimestamp(first_s, UTC).time() if first_s >= 60 else None
    if not 0 < first_s < 4e9 or (not column.is_clock and (first_s < 9e8 or "sensor" in words_of(column.name))):
        return None
    moment = datetime.fromtimestamp(first_s, UTC)
    return moment.replace(tzinfo=None) if column.is_clock and not zoned else moment
