"""Figures of a stream of plain rows: each column over time, a line for each person."""

from __future__ import annotations

from typing import Literal

import numpy as np

from flowradar.engine import Chunk, Spec
from flowradar.views.figures import Figure, Line

MAX_ROWS, MAX_LINES = 40_000, 12
NOT_DRAWN = ("frame", "time_s", "person")


class Table:
    """Keeps every row, or beyond `MAX_ROWS` a random share: every n-th could be always the same person."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._random = np.random.default_rng(0)
        self._share, self._count = 1.0, 0
        self._chunks: list[Chunk] = []

    def add(self, chunk: Chunk) -> None:
        self._chunks.append(self._sample(chunk, self._share))
        self._count += len(self._chunks[-1])
        while self._count > MAX_ROWS:
            self._chunks = [self._sample(Chunk.join(self._chunks), 0.5)]
            self._share, self._count = self._share / 2, len(self._chunks[0])
        if len(self._chunks) > 1000:
            self._chunks = [Chunk.join(self._chunks)]

    def figures(self) -> list[Figure]:
        rows = Chunk.join(self._chunks)
        if self._spec.kind == "events":
            return [self._events(rows)]
        time_s = rows["time_s"] if "time_s" in rows.columns else rows["frame"] / self._spec.frame_rate_hz
        people = np.unique(rows["person"]).tolist()[:MAX_LINES] if "person" in rows.columns else []
        groups = {f"person {id}": rows["person"] == id for id in people} or {"": np.ones(len(rows), bool)}
        is_whole_waveform = self._spec.kind == "waveforms" and self._share == 1
        style: Literal["line", "dots"] = "line" if is_whole_waveform else "dots"
        figures = []
        for name, column in self._spec.columns.items():
            values, unit = rows[name].reshape(len(rows), -1), column.unit
            if np.iscomplexobj(values):
                values, unit = np.where(values == 0, np.nan, np.angle(values, deg=True)), "phase (°)"
            if name in NOT_DRAWN or not np.isfinite(values).any():
                continue
            lines = [
                Line(f"{who} {index}".strip() if column.shape else who, time_s[theirs], series.astype(float), style)
                for who, theirs in groups.items()
                for index, series in enumerate(values[theirs].T[:MAX_LINES])
            ]
            codes = ", ".join(f"{code} {label}" for code, label in enumerate(column.labels) if code in values)
            figures.append(Figure(name, codes or unit or "value", lines=lines[:MAX_LINES], height=150))
        return figures

    def _sample(self, chunk: Chunk, share: float) -> Chunk:
        kept = self._random.random(len(chunk)) < share
        return Chunk(chunk.start, chunk.stop, {name: values[kept] for name, values in chunk.columns.items()})

    def _events(self, rows: Chunk) -> Figure:
        """A stroke from each event's start to its end, or to the moment at which its onset became known."""
        end_s = np.where(np.isnan(rows["end_s"]), rows["frame"] / self._spec.frame_rate_hz, rows["end_s"])
        lines = []
        for code, label in enumerate(self._spec.columns["kind"].labels):
            if (theirs := rows["kind"] == code).any():
                x = np.column_stack([rows["start_s"], end_s, end_s])[theirs]
                y = (rows["person"][theirs, None] + 0.1 * code) * np.array([1, 1, np.nan])
                lines.append(Line(label, x.ravel(), y.ravel(), unordered=True))
        return Figure("events", "person", lines=lines)
