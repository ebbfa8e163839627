"""Figures of any stream, chosen by its kind. Each summary takes chunks one by one, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from flowradar.engine import WINDOWS, Chunk, Row, Spec
from flowradar.views.binning import Binned
from flowradar.views.figures import Figure, Line, decibels, power_image
from flowradar.views.last_row import array_figures, chirp_figures, window_figures
from flowradar.views.room import MAX_COLUMNS, Room
from flowradar.views.table_figures import Table

MAX_LINES, MAX_POINTS, MAX_IMAGE_ROWS = 4, 20_000, 512


class Summary(Protocol):
    def add(self, chunk: Chunk) -> None: ...

    def figures(self) -> list[Figure]: ...


def port_figures(spec: Spec, chunks: Iterable[Chunk]) -> list[Figure]:
    """No figures means that the stream had no rows."""
    summaries = _summaries(spec)
    has_rows = False
    with np.errstate(all="ignore"):
        for chunk in filter(len, chunks):
            has_rows = True
            for summary in summaries:
                summary.add(chunk)
        return [figure for summary in summaries for figure in summary.figures()] if has_rows else []


def _summaries(spec: Spec) -> list[Summary]:
    if "data" not in spec.columns or not spec.axes:
        return [Table(spec)]
    if spec.kind == "profiles":
        return [_Echoes(spec), Room(spec)]
    if spec.kind == "rf":
        return [_Echoes(spec)]
    if spec.kind in ("iq", "phase"):
        return [_Channels(spec)]
    return [_Latest(spec)]


def _valid_data(chunk: Chunk) -> np.ndarray:
    valid = chunk["valid"].reshape(-1, *[1] * (chunk["data"].ndim - 1))
    return np.where(valid, chunk["data"], np.nan)


class _Echoes:
    """The strength of each range over time, still things included."""

    def __init__(self, spec: Spec) -> None:
        self._spec, ranges = spec, spec.axis("range")
        self._pool_starts = np.arange(0, ranges.size, math.ceil(ranges.size / MAX_IMAGE_ROWS))
        self._range_m = ranges.values[self._pool_starts]
        self._power = Binned(1 / spec.rate_hz, len(self._range_m), MAX_COLUMNS)

    def add(self, chunk: Chunk) -> None:
        power = (np.abs(_valid_data(chunk)) ** 2).mean(axis=1)
        self._power.add(
            chunk["frame"] / self._spec.frame_rate_hz, np.maximum.reduceat(power, self._pool_starts, axis=1)
        )

    def figures(self) -> list[Figure]:
        time_s, power = self._power.read()
        mean = Line("", self._range_m, decibels(np.nansum(power, axis=0) / np.isfinite(power).sum(axis=0)))
        return [
            Figure("Echo by range", "range (m)", image=power_image(power, time_s, self._range_m, depth_db=60)),
            Figure("Mean echo", "power (dB)", "range (m)", [mean], over_time=False),
        ]


class _Channels:
    """The first few channels of I/Q or of phase."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._count = spec, min(MAX_LINES, spec.axes[0].size)
        self._values = Binned(1 / spec.rate_hz, self._count * (2 if spec.kind == "iq" else 1), MAX_POINTS)

    def add(self, chunk: Chunk) -> None:
        data = _valid_data(chunk)[:, : self._count]
        values = (
            np.hstack([data.real, np.where(np.isnan(data), np.nan, data.imag)]) if self._spec.kind == "iq" else data
        )
        self._values.add(chunk["frame"] / self._spec.frame_rate_hz, values)

    def figures(self) -> list[Figure]:
        time_s, values = self._values.read()
        names = [f"channel {index}" for index in range(self._count)]
        if self._spec.kind == "phase":
            return [
                Figure("Phase", "rad", lines=[Line(name, time_s, y) for name, y in zip(names, values.T, strict=True)])
            ]
        i, q = np.split(values.T, 2)
        arcs = [Line(name, x, y, "dots", unordered=True) for name, x, y in zip(names, i, q, strict=True)]
        return [
            *(
                Figure(title, "amplitude", lines=[Line(name, time_s, y) for name, y in zip(names, part, strict=True)])
                for title, part in (("I", i), ("Q", q))
            ),
            Figure("Constellation", "Q", "I", arcs, over_time=False, shape="square", height=260),
        ]


class _Latest:
    """For rows that are pictures in themselves: a frame of chirps, each person's window, a map."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._rows: list[Row] = []

    def add(self, chunk: Chunk) -> None:
        frames = chunk["frame"]
        if "valid" in chunk.columns:
            frames = frames[chunk["valid"].reshape(len(chunk), -1).any(axis=1)]
        if len(frames):
            self._rows = list(chunk.between(frames[-1], frames[-1] + 1).rows())[: 2 * MAX_LINES]

    def figures(self) -> list[Figure]:
        if not self._rows:
            return []
        if self._spec.kind == "adc":
            return chirp_figures(self._rows[0], self._spec)
        return (window_figures if self._spec.kind in WINDOWS else array_figures)(self._rows, self._spec)
