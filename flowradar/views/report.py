"""report.html: one file that shows a whole run."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from flowradar.running import Run
from flowradar.views.drawing import draw_svg
from flowradar.views.packing import to_json
from flowradar.views.page import page
from flowradar.views.watcher import Watcher, about_run

FILE_NAME = "report.html"
MAX_REFERENCE_RATES, MAX_REFERENCE_BEATS = 20_000, 100_000
_REFERENCE = re.compile(rb'(?<=<script type="application/json" id="reference-data">)[^<]*')


class Report(Watcher):
    """Writes the report when the run ends, in whichever way."""

    def __init__(self, folder: Path, title: str) -> None:
        super().__init__()
        self._folder, self._title = folder, title

    def finish(self, run: Run) -> None:
        self.overview.reach(run.time_s)
        data = {"run": about_run(run, self._title), "results": self.overview.summary()}
        _replace(self._folder / FILE_NAME, page("report", self._title, draw_svg(run.nodes), data))


def add_reference(
    folder: Path, name: str, people: Mapping[int, Mapping[str, np.ndarray]], scores: Sequence[Sequence[str]]
) -> None:
    """Draw a reference into a folder's report, if it has one, in place of any earlier reference.

    For each of the run's people: any of `time_s` with `breathing_bpm` and `heart_bpm`, and `beats_s`, all on the
    run's clock. `scores` is a table whose first row is its header.
    """
    path = Path(folder) / FILE_NAME
    if not path.is_file():
        return
    # Someone who was lost and found again has several ids, and still one reference.
    distinct = {id(person): person for person in people.values()}
    every = 1 + sum(len(person.get("time_s", ())) for person in distinct.values()) // MAX_REFERENCE_RATES
    kept = {"beats_s": slice(MAX_REFERENCE_BEATS // max(1, len(distinct)))}
    curves = [
        {key: np.asarray(values, float)[kept.get(key, slice(0, None, every))] for key, values in person.items()}
        for person in distinct.values()
    ]
    curves_of = {number: list(distinct).index(id(person)) for number, person in people.items()}
    reference = to_json({"name": name, "curves": curves, "curves_of": curves_of, "scores": scores}).encode()
    _replace(path, [_REFERENCE.sub(lambda _: reference, path.read_bytes(), count=1)])


def _replace(path: Path, pieces: Iterable[bytes]) -> None:
    draft = path.with_name(f"{path.name}.part")
    with draft.open("wb") as file:
        file.writelines(pieces)
    draft.replace(path)
