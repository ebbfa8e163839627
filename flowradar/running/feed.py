"""A run that a program drives, by pushing frames into it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from flowradar.devices.pushed import PushedFrames
from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.graph import Recipe
from flowradar.running.folder import ResultFolder, prepare_folder
from flowradar.running.run import Observer, Run
from flowradar.running.tables import TableCollector

Tables = dict[str, pa.Table]


class Feed:
    """Made by `Pipeline.feed`. Each call runs the graph on the caller's thread, and gives the new rows by table.

    An event comes at its onset, with no end, and again when it is over.
    """

    def __init__(self, recipe: Recipe, options: InputOptions, taps: Sequence[str], folder: Path | None) -> None:
        if folder is not None:
            prepare_folder(folder, force=False)
        self._recipe, self._options, self._folder = recipe, options, folder
        self._collector = TableCollector(taps)
        self._source: PushedFrames | None = None
        self._told: set[str] = set()
        self._is_closed = False

    def push(self, frames: ArrayLike) -> Tables:
        """Take frames, whose first axis is time. They are copied, so the caller may use its buffer again."""
        frames = np.asarray(frames)
        self._check_open()
        if self._source is None:
            if not frames.size:
                return {}
            self._source = self._begin(frames)
        self._source.push(frames)
        return self._catch_up(self._source)

    def skip(self, frames: int) -> Tables:
        """Say that so many frames were lost. They become a gap, and the clock stays right."""
        self._check_open()
        if not isinstance(frames, int | np.integer) or frames < 0:
            raise FlowradarError(f"skip takes a whole number of frames, 0 or more, not {frames!r}")
        if self._source is None:  # Time counts from the first frame.
            return {}
        self._source.skip(int(frames))
        return self._catch_up(self._source)

    def close(self) -> Tables:
        """End the run, and give its last rows."""
        was_closed, self._is_closed = self._is_closed, True
        if self._source is None or was_closed:
            return {}
        with self._source:
            for _ in self._passes:
                pass
        return self._new_rows()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._is_closed:
            raise FlowradarError("this feed has ended: make another with `feed`")

    def _begin(self, frames: np.ndarray) -> PushedFrames:
        source = PushedFrames(frames, self._options)
        self._run = Run(self._recipe, source)
        observers: list[Observer] = [self._collector]
        if self._folder is not None:
            source.save_in(self._folder)
            observers.append(ResultFolder(self._folder, source, self._options))
        self._passes: Iterator[float] = self._run.passes(observers)
        return source

    def _catch_up(self, source: PushedFrames) -> Tables:
        try:
            while source.position < source.pushed_frames:
                next(self._passes)
        except BaseException:
            self._is_closed = True
            source.close()
            raise
        return self._new_rows()

    def _new_rows(self) -> Tables:
        for text in self._run.warnings:
            if text not in self._told:
                self._told.add(text)
                warnings.warn(text, stacklevel=4)
        return self._collector.take(onsets=True)
