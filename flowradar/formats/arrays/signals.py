"""An array or table as a recording."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.arrays import shapes
from flowradar.formats.arrays.series import Series, from_variables, iq_pairs, is_phase_name, pick_columns
from flowradar.formats.arrays.stored import Stored, check_frame_size
from flowradar.formats.arrays.timing import Timing, find_timing
from flowradar.formats.chirp_keys import CHIRP_KEYS, SWEEP_KEYS
from flowradar.formats.clock import GapFiller
from flowradar.formats.resampling import Resampler
from flowradar.formats.source import Source

KEYS = (
    *("signal", "time_column", "time_unit", "variable", "columns", "axes", "range_start_m", "range_step_m"),
    *("invert_phase", *CHIRP_KEYS),
)
_LARGEST_SAMPLE = 1e15
"""Anything larger is damage, and its square would overflow single precision."""


def open_samples(format: str, source: Source, variables: Mapping[str, Stored], **known: Any) -> Recording:
    """Open the arrays of a container. `known` holds keys of a radar.json that the container gives itself."""
    _assume(source, known)
    return open_series(format, source, from_variables(variables, source.described, source.name))


def _assume(source: Source, known: Mapping[str, Any]) -> None:
    said = source.described.model_fields_set
    source.described = source.described.replace(**{key: value for key, value in known.items() if key not in said})


def open_series(format: str, source: Source, series: Series) -> Recording:
    check_frame_size(math.prod(series.shape) * series.dtype.itemsize, source.name)
    series = pick_columns(series, source.described, source.name)
    described, first = source.described, next(series.blocks(), (None, np.empty(0)))[1]
    if not first.size:
        raise FlowradarError(f"{source.name} holds no samples.")
    timing = find_timing(series, described, source.name)
    rate_hz = timing.rate_hz if timing else None
    may_be_raw = described.signal == "adc" or (described.signal is None and math.prod(series.shape) >= 16)
    setup = source.find_setup() if may_be_raw else None
    is_raw = setup is not None and setup.chirp.samples in series.shape
    signal = described.signal or ("adc" if is_raw or described.slope_hz_per_s else _evident_signal(series))
    with np.errstate(all="ignore"):
        if signal == "adc" and (setup or rate_hz):
            shaped = shapes.shape_adc(series, first, source, rate_hz, setup)
        elif signal is None or rate_hz is None:
            raise FlowradarError(_request(source, series, signal, rate_hz))
        else:
            shape = {"phase": shapes.shape_phase, "iq": shapes.shape_iq, "rf": shapes.shape_rf}[signal]
            shaped = shape(series, first, source, rate_hz)
    recording = ArrayRecording(format, source, series, shaped, timing or Timing(shaped.spec.frame_rate_hz))
    if described.signal is None:
        recording.guesses.append(f"the signal is {signal}, by the type and names of its numbers; `signal` overrides")
    return recording


def _evident_signal(series: Series) -> str | None:
    names = [column.name for column in series.columns]
    if series.dtype.kind == "c":
        return "iq" if len(series.shape) < 2 else None
    if names and len(iq_pairs(names)) == len(names):
        return "iq"
    return "phase" if names and all(map(is_phase_name, names)) else None


def _request(source: Source, series: Series, signal: str | None, rate_hz: float | None) -> str:
    """The radar.json to fill in."""
    width, is_complex = math.prod(series.shape), series.dtype.kind == "c"
    likely = "adc" if len(series.shape) > 2 else "iq" if is_complex or width == 2 else "phase" if width < 16 else "rf"
    keys: dict[str, Any] = {"version": 1, "signal": signal or likely}
    keys |= source.described.model_dump(exclude_unset=True, exclude={"version"})
    keys |= {"frame_rate_hz": rate_hz, "carrier_hz": keys.get("carrier_hz")}
    if keys["signal"] == "adc":
        keys |= {key: keys.get(key) for key in SWEEP_KEYS}
    elif width > 2 and keys["signal"] != "phase":
        keys |= {key: keys.get(key) for key in ("range_start_m", "range_step_m")}
    missing = " and ".join(key for key, value in (("signal", signal), ("frame_rate_hz", rate_hz)) if value is None)
    shape = (series.frames or "many", *series.shape)
    return (
        f"{source.name} holds {' by '.join(map(str, shape))} {'complex' if is_complex else 'real'} numbers, and "
        f"nothing gives their {missing}. Fill this in and save it beside the file as radar.json, or give each key as "
        f"--radar KEY=VALUE:\n{json.dumps(keys, indent=2)}\n"
        "signal is phase (radians), iq (complex, or I and Q columns), rf (real pulses) or adc (chirp samples). "
        "time_column may stand in for frame_rate_hz. carrier_hz and the range keys may stay null."
    )


class ArrayRecording(Recording):
    def __init__(self, format: str, source: Source, series: Series, shaped: shapes.Shaped, timing: Timing) -> None:
        super().__init__(format, shaped.spec, None if timing.unit_s else series.frames)
        self._name, self._series, self._shaped, self._timing = source.name, series, shaped, timing
        self._open_files = source.open_files
        self._unusable = 0
        self.start_unix_s = timing.start_unix_s
        self.guesses += [*series.guesses, *timing.guesses, *shaped.guesses]
        self.warnings += [*timing.warnings, *shaped.warnings]

    def _frames(self) -> Iterator[tuple[np.ndarray | None, np.ndarray, np.ndarray]]:
        """Stamps in seconds, data and validity, a stored row a frame."""
        flag_axes, last_phase = 1 + len(self.spec.columns["valid"].shape), None
        for stamps, rows in self._series.blocks():
            with np.errstate(all="ignore"):
                data, stamps = (
                    self._shaped.convert(rows),
                    None if stamps is None else stamps * (self._timing.unit_s or 1),
                )
                is_number = np.abs(data) < _LARGEST_SAMPLE if data.dtype.kind in "fc" else np.ones(data.shape, bool)
                valid = np.asarray(is_number.all(axis=tuple(range(flag_axes, data.ndim))))
                data = np.array(data if valid.all() else np.where(is_number, data, 0), self.spec.data.dtype, order="C")
            self._unusable += int(np.count_nonzero(~valid.reshape(len(valid), -1).all(axis=1)))
            if self._shaped.is_wrapped and valid.any():
                good = data[valid]
                data[valid] = np.unwrap(np.vstack([good[:1] if last_phase is None else last_phase, good]), axis=0)[1:]
                last_phase = data[valid][-1:]
            yield stamps, data, valid

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        if self._timing.unit_s:
            timing, filler = self._timing, GapFiller(self.spec, self._name)
            interpolates = self.spec.kind != "adc"
            clock = Resampler(timing.rate_hz, self._name, timing.is_time_of_day, timing.burst_gap_s, interpolates)
            for numbers, data in clock.resample(self._stamped()):
                yield from filler.fill(numbers, data)
            self.warnings += [*clock.warnings(), *filler.warnings()]
        else:
            yield from ({"data": data, "valid": valid} for _, data, valid in self._frames())
        self.warnings += self._series.warnings()
        if self._unusable:
            self.warnings.append(f"{self._unusable:,} row(s) lack a number, and are left out")

    def _stamped(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for stamps, data, valid in self._frames():
            assert stamps is not None
            whole = valid.reshape(len(valid), -1).all(axis=1)
            yield stamps[whole], data[whole]

    def close(self) -> None:
        super().close()
        self._open_files.close()
