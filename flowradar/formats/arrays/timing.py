"""The clock of an array or table: a stated rate, or a column of time stamps."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.formats.arrays.series import Series
from flowradar.formats.cells import SECONDS_PER_UNIT
from flowradar.formats.clock import burst_gap, stamp_period
from flowradar.formats.description import MAX_FRAME_RATE_HZ, MIN_FRAME_RATE_HZ, Description
from flowradar.formats.text import key_of

_STAMPS_TO_JUDGE, _BLOCKS_TO_JUDGE = 50_000, 16
_UNIX_S = (6e8, 4e9)
_UNITS = ("s", "ms", "us", "ns")


@dataclass
class Timing:
    rate_hz: float
    unit_s: float | None = None
    """Seconds in one unit of the stamps, if they are used."""
    start_unix_s: float | None = None
    is_time_of_day: bool = False
    burst_gap_s: float = 0.0
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_timing(series: Series, described: Description, where: str) -> Timing | None:
    stated_hz = described.frame_rate_hz
    if series.time is None:
        return Timing(stated_hz) if stated_hz else None
    is_asked_for = described.time_column is not None
    stamps, label = _first_stamps(series), f"the column {series.time.name}" if series.time.name else "the first column"
    if (period := stamp_period(stamps)) is None:
        if stated_hz and not is_asked_for:
            return Timing(stated_hz)
        raise FlowradarError(f"{where}: {label} does not rise, so it cannot be the time. Give frame_rate_hz instead.")
    start = float(np.median(stamps[np.isfinite(stamps)][:3])) if len(stamps) > 2 else 0.0
    unit_s = _stated_unit_s(series, described) or next(
        (unit for unit in (1, 1e-3, 1e-6, 1e-9) if _UNIX_S[0] < start * unit < _UNIX_S[1] and period * unit > 1e-6),
        None,
    )
    if stated_hz and not unit_s:
        unit_s = next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 0.5 < period * unit * stated_hz < 2), None)
    if stated_hz and not is_asked_for:
        timing, guess = Timing(stated_hz), ""
        if not unit_s and period != 1:  # Steps of 1 may only count the rows.
            unit = min(_UNITS, key=lambda unit: abs(np.log(period * SECONDS_PER_UNIT[unit] * stated_hz)))
            unit_s, guess = SECONDS_PER_UNIT[unit], f" if it is in {unit}"
        if unit_s and (series.time.name or period != 1) and abs(period * unit_s * stated_hz - 1) > 0.02:
            timing.warnings.append(
                f"frame_rate_hz is {stated_hz:g}, but {label} gives {1 / (period * unit_s):.4g}{guess}. "
                "To go by the stamps, name their column with time_column"
            )
        return timing
    if not unit_s and period >= 0.5:
        raise FlowradarError(
            f"{where}: {label} rises by {period:.4g} a row, in an unknown unit. "
            "Give it with --radar time_unit=ms (or s, us, ns), or give frame_rate_hz."
        )
    unit_s = unit_s or 1.0
    rate_hz = float(f"{1 / (period * unit_s):.6g}")
    if not MIN_FRAME_RATE_HZ <= rate_hz <= MAX_FRAME_RATE_HZ:
        raise FlowradarError(f"{where}: {label} gives {rate_hz:g} frames a second. Check time_unit.")
    is_unix = _UNIX_S[0] < start * unit_s < _UNIX_S[1]
    timing = Timing(rate_hz, unit_s, is_time_of_day=series.time.kind == "clock" and not is_unix)
    timing.burst_gap_s = burst_gap(stamps) * unit_s
    # A date and time as text rarely has a zone, so it is no moment in Unix time.
    if is_unix and series.time.kind != "clock":
        timing.start_unix_s = float(stamps[np.isfinite(stamps)][0]) * unit_s
    if not is_asked_for:
        timing.guesses.append(
            f"{label} is the time, which gives {rate_hz:g} Hz; time_column or frame_rate_hz overrides"
        )
    return timing


def _first_stamps(series: Series) -> np.ndarray:
    found: list[np.ndarray] = [np.empty(0)]
    for stamps, _ in series.blocks():
        assert stamps is not None
        found.append(stamps)
        if sum(map(len, found)) >= _STAMPS_TO_JUDGE or len(found) > _BLOCKS_TO_JUDGE:
            break
    return np.concatenate(found)


def _stated_unit_s(series: Series, described: Description) -> float | None:
    assert series.time is not None
    if series.time.kind == "clock":
        return 1.0
    words = [described.time_unit or "", key_of(series.time.unit), *reversed(key_of(series.time.name).split("_"))]
    return next((SECONDS_PER_UNIT[word] for word in words if word in SECONDS_PER_UNIT), None)
