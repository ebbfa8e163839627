"""Runs every graph on every case, skipping what an earlier call finished, and writes the table and the summary."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.evaluation.comparison import Evaluation
from flowradar.evaluation.studies.inputs import FileStates, absolute_input
from flowradar.evaluation.studies.manifest import Case
from flowradar.evaluation.studies.summary import VERSION, Entry, summarise
from flowradar.evaluation.studies.tasks import UNFINISHED, Job, MakeObservers, Runs, run_job, score_runs
from flowradar.evaluation.studies.variants import Variant, digest_of
from flowradar.evaluation.studies.wording import table_csv
from flowradar.evaluation.studies.workers import Failure, Workers, open_workers
from flowradar.formats.text import read_json

PLAN, TABLE, SUMMARY, RUNS = "study.json", "table.csv", "summary.json", "runs"
_PLOT_DIGESTS = ".plots"


@dataclass(frozen=True)
class Study:
    variants: Sequence[Variant]
    cases: Sequence[Case]
    folder: Path
    options: InputOptions = field(default_factory=InputOptions)
    seconds: float | None = None
    # Both are sent to the workers, which must be able to import them.
    observers: MakeObservers | None = None
    on_scored: Callable[[Evaluation], None] | None = None

    def run(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        force: bool = False,
        say: Callable[[str], None] = print,
    ) -> tuple[list[Entry], dict[str, Any]]:
        self._check_folder(force)
        states = FileStates(self.folder)
        by_case = [self._jobs(case, states) for case in self.cases]
        distinct = {job.folder: job for of_case in by_case for job in of_case.values()}
        with closing(open_workers(jobs, scheduler, len(distinct), say)) as workers:
            self._prepare_folder(list(distinct), force)
            failures = self._run_jobs(list(distinct.values()), workers, say)
            entries = self._score(by_case, failures, workers)
        summary = summarise(entries)
        _write(self.folder / TABLE, table_csv(entries))
        _write(self.folder / SUMMARY, json.dumps(summary, indent=2) + "\n")
        return entries, summary

    def note_plot(self, plot: Path) -> None:
        with (self.folder / _PLOT_DIGESTS).open("ab") as digests:
            digests.write(_digest_line(plot))

    def drew(self, plot: Path) -> bool:
        """Whether a file is this study's plot, by its content: one that was edited since is the user's."""
        digests = self.folder / _PLOT_DIGESTS
        return plot.is_file() and digests.is_file() and _digest_line(plot) in digests.read_bytes()

    def _plan(self) -> dict[str, Any]:
        shared = (self.options.config and self.options.config.resolve(), self.options.board, dict(self.options.radar))
        graphs = {variant.name: digest_of(variant.digest, shared, self.seconds) for variant in self.variants}
        return {"version": VERSION, "graphs": graphs}

    def _check_folder(self, force: bool) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise FlowradarError(f"--out {self.folder} is a file. Name a folder.")
        if force:
            return
        if (self.folder / PLAN).is_file():
            earlier = read_json(self.folder / PLAN)
            graphs = earlier.get("graphs") if isinstance(earlier, dict) else None
            if not isinstance(graphs, dict) or not all(
                one in self._plan()["graphs"].values() for one in graphs.values()
            ):
                raise FlowradarError(
                    f"{self.folder} holds a study with other graphs or settings. Choose another --out, or add --force."
                )
        elif held := [name for name in (TABLE, SUMMARY) if (self.folder / name).exists()]:
            raise FlowradarError(f"{self.folder} already holds a {held[0]}. Choose another --out, or add --force.")

    def _prepare_folder(self, run_folders: Sequence[Path], force: bool) -> None:
        for parent in dict.fromkeys(folder.parent for folder in run_folders):
            parent.mkdir(parents=True, exist_ok=True)
        for folder in run_folders if force else ():
            if folder.is_dir():  # Out of sight first, so that half a run never passes for a whole one.
                shutil.rmtree(folder.rename(folder.with_name(UNFINISHED + folder.name)))
        for name in (TABLE, SUMMARY) if force else ():
            (self.folder / name).unlink(missing_ok=True)
        _write(self.folder / PLAN, json.dumps(self._plan(), indent=2) + "\n")

    def _jobs(self, case: Case, states: FileStates) -> dict[str, Job]:
        """A run's folder is named for all that decides its results, so one that exists need not be made again."""
        config = case.config or self.options.config
        options = replace(self.options, config=config and config.resolve(), board=case.board or self.options.board)
        source = absolute_input(case.input)
        state = (source, states.of(Path(source), options.config), options.board, dict(options.radar), self.seconds)
        name, jobs = f"{_slug(case.name)}-{digest_of(*state)}", {}
        for variant in self.variants:
            folder = self.folder.resolve() / RUNS / f"{_slug(variant.title)}-{variant.digest}" / name
            jobs[variant.name] = Job(variant, source, options, self.seconds, folder, self.observers)
        return jobs

    def _run_jobs(self, jobs: list[Job], workers: Workers, say: Callable[[str], None]) -> dict[Path, str]:
        left = [job for job in jobs if not job.folder.is_dir()]
        if len(left) < len(jobs):
            say(f"{len(jobs) - len(left)} of {len(jobs)} runs were done already.")
        failures = {}
        for count, (index, outcome) in enumerate(workers.map(run_job, left), len(jobs) - len(left) + 1):
            job = left[index]
            if isinstance(outcome, Failure):
                failures[job.folder] = outcome.reason
            say(f"[{count}/{len(jobs)}] {job.variant.name} on {job.input}{': failed' * (job.folder in failures)}")
        for remains in (self.folder / RUNS).glob(f"*/{UNFINISHED}*"):
            shutil.rmtree(remains, ignore_errors=True)
        return failures

    def _score(self, by_case: list[dict[str, Job]], failures: dict[Path, str], workers: Workers) -> list[Entry]:
        runs = [
            Runs(
                case,
                self.folder.resolve(),
                {graph: job.folder for graph, job in jobs.items() if job.folder not in failures},
                {graph: failures[job.folder] for graph, job in jobs.items() if job.folder in failures},
                self.on_scored,
            )
            for case, jobs in zip(self.cases, by_case, strict=True)
        ]
        entries: dict[tuple[str, int], Entry] = {}
        for index, outcome in workers.map(score_runs, runs):
            if isinstance(outcome, Failure):
                outcome = [Entry(graph, self.cases[index], "", "unscored", outcome.reason) for graph in by_case[index]]
            entries |= {(entry.graph, index): entry for entry in outcome}
        return [entries[variant.name, index] for variant in self.variants for index in range(len(self.cases))]


def _digest_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode() + b"\n"


def _slug(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9=_]+", "-", name)[-60:].strip("-") or "run"


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
