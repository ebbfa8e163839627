"""The two things that a worker does: run a graph on a recording, and score a recording's runs.

Either may be cut off at any moment and started again elsewhere, so a run's folder appears only when it is whole.
"""

from __future__ import annotations

import shutil
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.evaluation.comparison import Evaluation, align, score_against
from flowradar.evaluation.results import Results
from flowradar.evaluation.studies.manifest import Case, naming_columns
from flowradar.evaluation.studies.summary import Entry
from flowradar.evaluation.studies.variants import Variant
from flowradar.evaluation.truth import SIGNS
from flowradar.running import Observer, is_device, run_to_folder
from flowradar.version import __version__

UNFINISHED = ".unfinished-"
MakeObservers = Callable[[Path, str], Sequence[Observer]]
"""Given a run's folder and title."""


@dataclass(frozen=True)
class Job:
    variant: Variant
    input: str
    options: InputOptions
    seconds: float | None
    folder: Path
    observers: MakeObservers | None = None
    version: str = __version__


@dataclass(frozen=True)
class Runs:
    """One case under every graph: the folder of each run, or why there is none."""

    case: Case
    study_folder: Path
    folders: dict[str, Path]
    failures: dict[str, str]
    on_scored: Callable[[Evaluation], None] | None = None


def run_job(job: Job) -> None:
    if job.version != __version__:
        raise FlowradarError(f"a worker has flowradar {__version__}, not {job.version}. Install the same everywhere.")
    if not job.folder.parent.is_dir():
        raise FlowradarError(f"a worker does not see {job.folder.parent}. All need the same files at the same paths.")
    if is_device(job.input):
        raise FlowradarError(f"{job.input} is a device. Save it with `flowradar record`, and name the recording.")
    draft = job.folder.with_name(UNFINISHED + uuid.uuid4().hex)
    observers = job.observers(draft, Path(job.input).name) if job.observers else ()
    try:
        run_to_folder(job.variant.recipe(), job.input, draft, job.options, seconds=job.seconds, observers=observers)
        try:
            draft.rename(job.folder)
        except OSError:
            if not job.folder.is_dir():  # Else a worker that was given up for dead got there first.
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def score_runs(runs: Runs) -> list[Entry]:
    case, faults = runs.case, {}
    results: dict[str, Results] = {}
    facts: dict[str, dict[str, Any]] = {}
    for graph, folder in runs.folders.items():
        try:
            opened = Results.open(folder).of(case.person)
            results[graph], facts[graph] = opened, _facts(opened)
        except FlowradarError as error:
            faults[graph] = str(error)
    scores, notes = {}, {}
    ran = list(results.values())
    if ran and (case.references or ran[0].own_reference()):
        # Were its failures left out, a graph would gain by failing on the hard recordings.
        results |= {graph: ran[0].silent() for graph in runs.failures}
        try:
            references = align(ran, case.references)
        except FlowradarError as error:
            faults |= dict.fromkeys(results, str(error))
            results = {}
        for graph, run in results.items():
            try:
                evaluation = score_against(run, references)
            except FlowradarError as error:
                faults[graph] = str(error)
                continue
            scores[graph], notes[graph] = evaluation.score, " ".join(evaluation.notes)
            if runs.on_scored and graph in runs.folders and case.person is None:  # Else cases share the folder.
                runs.on_scored(evaluation)
            offset = max((each.offset for each in references), key=lambda offset: offset.origin == "fitted")
            facts.setdefault(graph, {}).update(offset_s=offset.seconds, offset_from=offset.origin)
    return [
        Entry(
            graph,
            case,
            runs.folders[graph].relative_to(runs.study_folder).as_posix() if graph in runs.folders else "",
            "failed" if graph in runs.failures else "unscored" if graph in faults else "ok",
            runs.failures.get(graph) or naming_columns(faults.get(graph) or notes.get(graph, "")),
            facts.get(graph, {}),
            scores.get(graph),
        )
        for graph in (*runs.folders, *runs.failures)
    ]


def _facts(results: Results) -> dict[str, Any]:
    """What a run found, reference or none. The medians are those of the person with the most rates."""
    people = np.unique(results.table("rates")["person"][results.answering()]).size
    facts: dict[str, Any] = {"duration_s": results.duration_s, "window_s": results.window_s, "people": people}
    for sign in SIGNS:
        rates = results.of_person("rates", results.main_person(), f"{sign}_bpm")[0]
        facts[f"median_{sign}_bpm"] = float(np.nanmedian(rates)) if np.isfinite(rates).any() else None
    return facts
