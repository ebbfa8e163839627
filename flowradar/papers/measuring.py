"""Runs a paper's experiments over seeds, and keeps the trials in a folder so that none is run twice."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.errors import FlowradarError, suggest
from flowradar.formats.text import read_json
from flowradar.papers.study import Experiment, Paper, Trial
from flowradar.version import __version__

PAPERS = ("alizadeh", "wang", "ahmad", "islam", "xu")
MAX_STORED_BYTES = 2**28

Trials = dict[str, list[Trial]]
"""For each experiment of one paper, the trials of seeds 0, 1, ..."""


def load_paper(name: str) -> Paper:
    if name not in PAPERS:
        raise FlowradarError(f"There is no paper '{name}'. {suggest(name, PAPERS)}")
    return import_module(f"flowradar.papers.{name}").PAPER


def select(names: Sequence[str]) -> list[tuple[Paper, list[Experiment]]]:
    """The experiments meant by names such as `wang` or `wang/noise`; all of them if there is no name."""
    wanted: dict[str, set[str]] = {}
    for name in names or PAPERS:
        paper_name, _, experiment = name.strip().lower().partition("/")
        known = [each.name for each in load_paper(paper_name).experiments]
        if experiment and experiment not in known:
            raise FlowradarError(f"{paper_name} has no experiment '{experiment}'. {suggest(experiment, known)}")
        wanted.setdefault(paper_name, set()).update([experiment] if experiment else known)
    papers = [load_paper(name) for name in wanted]
    return [(paper, [each for each in paper.experiments if each.name in wanted[paper.name]]) for paper in papers]


def measure(
    paper: Paper,
    experiments: Sequence[Experiment],
    seeds: int,
    folder: Path | None = None,
    force: bool = False,
    report: Callable[[str], None] = lambda message: None,
) -> Trials:
    """The trials of these experiments. Those that the folder holds are reused unless `force`; new ones are added."""
    path = folder and folder / f"{paper.name}.json"
    found: Trials = {}
    for experiment in experiments:
        name, count = experiment.name, min(seeds, experiment.max_seeds or seeds)
        trials = _stored(path, force).get(name, []) if path and not force else []
        if not all(claim.key in trial for trial in trials for claim in experiment.claims):
            raise FlowradarError(f"{path} holds other figures for {name} than are measured now. Use --force.")
        if trials:
            report(f"{paper.name}/{name}: {min(len(trials), count)} seeds taken from {path}")
        if len(trials) < count:
            report(f"{paper.name}/{name}: measuring {count - len(trials)} seeds")
        while len(trials) < count:
            trials.append(_plain(experiment.measure(len(trials))))
            if path:
                _store(path, _stored(path, force) | {name: trials})
        found[name] = [_with_nan(trial) for trial in trials[:count]]
    return found


def _stored(path: Path, force: bool) -> Trials:
    if not path.exists():
        return {}
    try:
        document = read_json(path, MAX_STORED_BYTES)
    except FlowradarError:
        document = None
    if isinstance(document, dict) and document.get("version") == 1 and _are_trials(document.get("trials")):
        return document["trials"]
    if force:
        return {}
    raise FlowradarError(f"{path} is not a file of trials of version 1. Choose another --out, or replace it: --force.")


def _are_trials(value: Any) -> bool:
    return isinstance(value, dict) and all(
        isinstance(trials, list) and all(isinstance(trial, dict) for trial in trials) for trials in value.values()
    )


def _store(path: Path, trials: Trials) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_text(json.dumps({"version": 1, "flowradar": __version__, "trials": trials}) + "\n")
    unfinished.replace(path)


def _plain(value: Any) -> Any:
    """As JSON holds it: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value


def _with_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nan(item) for item in value]
    return math.nan if value is None else value
