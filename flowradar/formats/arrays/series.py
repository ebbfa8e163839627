"""Which numbers of an array or table are the signal, and which the time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flowradar.errors import FlowradarError, suggest
from flowradar.formats.arrays.stored import Stored
from flowradar.formats.description import Description
from flowradar.formats.table_layout import Column
from flowradar.formats.text import key_of

Blocks = Iterator[tuple[np.ndarray | None, np.ndarray]]
"""Time stamps, if there are any, and rows."""

_TIME = re.compile(r"(.*_)?(t|time|times|timestamps?|stamp|datetime|seconds|secs?|ms|millis|micros|zeit)(_\w{1,12})?")
_COUNTER = re.compile(r"|(unnamed_0|index|idx|n|no|nr|row|id|(frame|sample)(_?(no|nr|id|idx|index|num|number))?)")
_UNIT = r"(?:_(?:[mu]?v|volts?|counts|lsb|a_u|raw))?"
_PART = re.compile(rf"(.*_|ch|if|raw|adc)?(i|q|re|im|real|imag|in_?phase|quadrature)(_?\d+|_[a-z]+\d*)??{_UNIT}")
_PHASE = re.compile(r"(.*_)?(phase|phi)\d*(_.*)?")
_FEW = 16
"""No recording has so few frames, so an axis this short is not time."""


@dataclass
class Series:
    """Rows in time, still as they were stored."""

    shape: tuple[int, ...]
    """Of one row."""
    dtype: np.dtype
    frames: int | None
    blocks: Callable[[], Blocks]
    columns: Sequence[Column] = ()
    """Of a table."""
    time: Column | None = None
    warnings: Callable[[], list[str]] = list
    """Of the reading so far."""
    guesses: list[str] = field(default_factory=list)


def find_name(wanted: int | str, names: Sequence[str], what: str, where: str) -> int:
    """A column or variable by its name, spelled as it may be, or by its number from 0."""
    keys = [key_of(name) for name in names]
    if str(wanted) in names and not isinstance(wanted, int):
        return list(names).index(wanted)
    if isinstance(wanted, int) or (wanted.isdecimal() and len(wanted) < 9):
        if 0 <= int(wanted) < len(names):
            return int(wanted)
        raise FlowradarError(f"{where} has {len(names)} {what}s, counted from 0, so there is no {what} {wanted}.")
    key = key_of(wanted)
    for matches in (
        [k for k, each in enumerate(keys) if each == key],
        [
            k
            for k, name in enumerate(names)
            if key in (key_of(re.split(r"[(\[]", name)[0]), key_of(name.split("/")[-1]))
        ],
    ):
        if len(matches) == 1:
            return matches[0]
    hint = (
        suggest(wanted, filter(None, names)) if any(names) else f"It has no header: give the {what}'s number, from 0."
    )
    raise FlowradarError(f"{where} has no single {what} '{wanted}'. {hint}")


def iq_pairs(names: Sequence[str]) -> list[int]:
    """The indices of I, Q, I, Q... among names such as `I`, `q_2`, `radar_i` or `imag`."""
    parts: dict[tuple[str, str], dict[bool, int]] = {}
    for index, name in enumerate(names):
        if match := _PART.fullmatch(key_of(re.sub(r"[(\[]\D*[)\]]", "", name))):
            parts.setdefault((match[1], match[3]), {})[match[2] in ("q", "im", "imag", "quadrature")] = index
    return [pair[is_q] for pair in parts.values() if len(pair) == 2 for is_q in (False, True)]


def is_time_name(name: str) -> bool:
    key = key_of(name.replace("(t)", ""))
    return bool(_TIME.fullmatch(key)) and not re.fullmatch(r"(i|q|phase|phi)_t", key)


def from_variables(variables: Mapping[str, Stored], described: Description, where: str) -> Series:
    names = [name for name, each in variables.items() if each.dtype.kind in "iufc" and each.size > 1]
    if not names:
        raise FlowradarError(f"{where} holds no array of numbers.")
    vectors = [name for name in names if variables[name].is_vector]
    largest = max(variables[name].size for name in names)
    if described.variable:
        chosen = [names[find_name(described.variable, names, "variable", where)]]
    elif described.columns and len(names) > 1 and all(isinstance(each, str) for each in described.columns):
        chosen = [vectors[find_name(each, vectors, "variable", where)] for each in described.columns]
    elif described.signal in ("iq", None) and (pairs := iq_pairs(vectors)):
        chosen = [vectors[index] for index in pairs]
    else:
        chosen = [name for name in names if 4 * variables[name].size > largest]
        chosen = [name for name in chosen if not is_time_name(name) and name != described.time_column] or chosen
        if len(chosen) > 1:
            listed = ", ".join(f"{name} {variables[name].shape}" for name in names[:12])
            raise FlowradarError(f"{where} holds several arrays: {listed}. Name one with --radar variable=NAME.")
    series = _stacked(variables, chosen, where) if len(chosen) > 1 else _single(variables[chosen[0]], described, where)
    if len(names) > len(chosen) and not (described.variable or described.columns):
        series.guesses.append(f"the signal is {' and '.join(chosen[:8])}; --radar variable=NAME picks another")
    stamps = [name for name in vectors if name not in chosen and variables[name].size == series.frames]
    if isinstance(described.time_column, str) and not described.time_column.isdecimal() and len(names) > 1:
        name = stamps[find_name(described.time_column, stamps, f"variable of {series.frames} stamps named", where)]
    elif described.frame_rate_hz or not (name := next(filter(is_time_name, stamps), "")):
        return series
    return _stamped(series, name, variables[name].as_vector())


def _single(array: Stored, described: Description, where: str) -> Series:
    guesses, axes, order = [], described.axes, tuple(range(len(array.shape)))
    if axes:
        if len(axes) != len(order) or axes.count("time") != 1 or len(set(axes)) < len(axes):
            raise FlowradarError(f"{where} has the shape {array.shape}: `axes` must name each axis, one of them time.")
        order = (axes.index("time"), *(axis for axis in order if axes[axis] != "time"))
    elif array.is_vector and described.signal != "adc":
        order = (int(np.argmax(array.shape)),)
    elif len(order) == 2 and array.shape[0] <= _FEW and array.shape[1] > 8 * _FEW and described.signal != "adc":
        order = (1, 0)
        guesses.append(f"time is the second axis of the shape {array.shape}; --radar axes=time,channel says otherwise")
    array = array.transposed(order)
    # A MATLAB file tells only on loading whether a variable is complex.
    shape, dtype = array.shape[1:], next(array.blocks(where)).dtype
    return Series(shape, dtype, array.shape[0], lambda: ((None, b) for b in array.blocks(where)), guesses=guesses)


def _stacked(variables: Mapping[str, Stored], names: list[str], where: str) -> Series:
    vectors = [variables[name].as_vector() for name in names]
    if len({each.size for each in vectors}) > 1:
        raise FlowradarError(f"{where}: {', '.join(names)} differ in length.")
    dtype, size = np.result_type(*(each.rows(0, 1) for each in vectors)), vectors[0].size
    table = Stored((size, len(names)), dtype, lambda s: np.stack([v.read(s[:1]) for v in vectors], axis=1)[:, s[1]])
    columns = [Column(name, kind="complex" if dtype.kind == "c" else "number") for name in names]
    return Series((len(names),), dtype, size, lambda: ((None, block) for block in table.blocks(where)), columns)


def _stamped(series: Series, name: str, stamps: Stored) -> Series:
    def blocks() -> Blocks:
        start = 0
        for _, rows in series.blocks():
            yield stamps.rows(start, start := start + len(rows)).real.astype(float), rows

    return replace(series, blocks=blocks, time=Column(name))


def pick_columns(series: Series, described: Description, where: str) -> Series:
    """The columns of a table, or of a two-dimensional array, that hold the signal; I and Q in turn."""
    if len(series.shape) != 1 or (not series.columns and series.shape[0] > 2**16):
        if described.columns or (described.time_column is not None and series.time is None):
            raise FlowradarError(f"{where} is not a table, so it has no `columns` or `time_column`.")
        return series
    columns = list(series.columns or [Column("")] * series.shape[0])
    names, guesses = [column.name for column in columns], list(series.guesses)
    numeric = [k for k, column in enumerate(columns) if column.kind in ("number", "complex")]
    first = next(series.blocks(), (None, np.empty((0, len(columns)))))[1]
    time = None
    if series.time is None and described.time_column is not None:
        time = find_name(described.time_column, names, "column", where)
    elif series.time is None:
        time = _time_column(columns, numeric, first, described)
    if described.columns:
        picked = [find_name(each, names, "column", where) for each in described.columns]
    else:
        counters = [k for k in numeric if _COUNTER.fullmatch(key_of(names[k])) and _counts(first[:, k])]
        others = [k for k in range(len(columns)) if k != time and k not in counters and not is_time_name(names[k])]
        picked = _signal_columns(columns, others, described)
        named = [names[k] for k in picked if names[k] and not names[k][-1].isdigit()]
        is_evident = len(picked) == 1 or len(iq_pairs(named)) == len(named) or all(map(is_phase_name, named))
        if len(picked) + (time is not None) < len(numeric) or (time is not None and not any(names)) or not is_evident:
            listed = ", ".join(names[k] or str(k) for k in picked[:8]) + ", ..." * (len(picked) > 8)
            guesses.append(f"the signal is in the columns {listed}; --radar columns=A,B picks others")
    for k in picked if time is None else [*picked, time]:
        if columns[k].kind in ("text", "empty") or (len(first) > _FEW and np.isnan(first[:, k]).all()):
            raise FlowradarError(f"{where}: the column {names[k] or k} holds no numbers.")
    if not picked:
        raise FlowradarError(f"{where} has no column of samples.")
    is_real = series.dtype.kind == "c" and bool(series.columns) and all(columns[k].kind != "complex" for k in picked)
    kept = slice(None) if picked == list(range(len(columns))) else picked

    def blocks() -> Blocks:
        for stamps, rows in series.blocks():
            data = rows[:, kept]
            yield stamps if time is None else rows[:, time].real.astype(float), data.real if is_real else data

    return replace(
        series,
        shape=(len(picked),),
        dtype=np.dtype(float) if is_real else series.dtype,
        blocks=blocks,
        columns=[columns[k] for k in picked],
        time=series.time if time is None else columns[time],
        guesses=guesses,
    )


def _counts(values: np.ndarray) -> bool:
    return len(values) > _FEW and bool(np.mean(np.diff(values.real.astype(float)) == 1) > 0.9)


def _time_column(columns: list[Column], numeric: list[int], first: np.ndarray, described: Description) -> int | None:
    named = [k for k, column in enumerate(columns) if column.kind != "text" and is_time_name(column.name)]
    clocks = [k for k, column in enumerate(columns) if column.kind == "clock"]
    # A device's own clock is steadier than the time of day at which a row arrived.
    if candidates := [k for k in named if k in numeric] or clocks or named:
        return candidates[0]
    if len(numeric) < 2 or len(first) <= _FEW or described.signal == "adc":
        return None
    steps = np.diff(first[2:, numeric[0]].real.astype(float))  # A log may start with a torn line.
    steps = steps[np.isfinite(steps)]
    is_ramp = len(steps) and np.mean(steps >= 0) > 0.98 and np.mean(steps > 0) > 1e-3
    is_half_a_pair = described.signal == "iq" and len(numeric) == 2 and first.dtype.kind != "c"
    return numeric[0] if is_ramp and not is_half_a_pair and not iq_pairs([c.name for c in columns]) else None


def _signal_columns(columns: list[Column], others: list[int], described: Description) -> list[int]:
    names = [columns[k].name for k in others]
    if complex_ones := [k for k in others if columns[k].kind == "complex"]:
        return complex_ones
    if described.signal != "phase" and (pairs := iq_pairs(names)):
        return [others[index] for index in pairs]
    if described.signal in ("phase", None) and (phases := [k for k in others if is_phase_name(columns[k].name)]):
        return phases
    return [k for k in others if columns[k].kind == "number"]


def is_phase_name(name: str) -> bool:
    return _PHASE.fullmatch(key_of(name)) is not None
