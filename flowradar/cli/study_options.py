"""What `evaluate`, `batch` and `compare` share."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowradar.cli import options
from flowradar.errors import FlowradarError

if TYPE_CHECKING:
    from flowradar.evaluation.comparison import Evaluation
    from flowradar.evaluation.studies.manifest import Case
    from flowradar.running import Observer

MOST_PROBLEMS_SHOWN = 20


def finite(text: str) -> float:
    if not abs(value := float(text)) < 1e10:
        raise ValueError(text)
    return value


def positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def count(text: str) -> int:
    if (value := int(text)) < 1:
        raise ValueError(text)
    return value


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw them in a .png, .svg or .pdf file")


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--manifest", type=Path, metavar="FILE", help="a table of recording, reference, subject, condition and offset"
    )
    options.add_input_arguments(parser)
    parser.add_argument("--seconds", type=positive, metavar="N", help="use only this much of each recording")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where results go; name it again to resume (default: a new folder, study)",
    )
    parser.add_argument("--force", action="store_true", help="run everything again, and replace what --out holds")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=count, metavar="N", help="runs at a time (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, such as tcp://127.0.0.1:8786")
    add_output_arguments(parser)


def run_study(args: argparse.Namespace, graphs: Sequence[str], grid: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Runs, prints, and gives the summary."""
    from flowradar.evaluation import plots
    from flowradar.evaluation.studies.study import SUMMARY, TABLE, Study
    from flowradar.evaluation.studies.variants import make_variants
    from flowradar.evaluation.studies.wording import summary_text
    from flowradar.evaluation.wording import printable

    def say(text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    cases, variants = _cases(args), make_variants(graphs, grid, args.blocks)
    folder = args.out or options.unused_folder("study")
    study = Study(variants, cases, folder, options.input_options_from(args), args.seconds, reporters, show_in_report)
    if args.plot:
        options.check_plot_file(args.plot, args.force or study.drew(args.plot))
    try:
        entries, summary = study.run(args.jobs, args.scheduler, args.force, say)
    except KeyboardInterrupt:
        say(f"Finished runs are kept. Repeat the command with --out {folder}, and without --force, to resume.")
        raise
    if text := json.dumps(summary, indent=2) if args.json else summary_text(summary):
        print(text, flush=True)
    for problem in summary["problems"][:MOST_PROBLEMS_SHOWN]:
        graph = f" with {problem['graph']}" * (len(variants) > 1)
        outcome = "failed" if problem["status"] == "failed" else "was not scored"
        say(f"{problem['recording']} {outcome}{graph}: {' '.join(problem['message'].split())}")
    fine = len(entries) - len(summary["problems"])
    say(f"{fine} of {len(entries)} ok. Wrote {folder / TABLE} and {folder / SUMMARY}.")
    if args.plot:
        plots.plot_study(summary, entries, args.plot)
        study.note_plot(args.plot)
    return summary


def reporters(folder: Path, title: str) -> list[Observer]:
    from flowradar.views.report import Report

    return [Report(folder, title)]


def show_in_report(evaluation: Evaluation) -> None:
    from flowradar.evaluation.overlay import caption, overlay
    from flowradar.views.report import add_reference

    try:
        add_reference(evaluation.results.folder, caption(evaluation), *overlay(evaluation))
    except OSError as error:  # The figures stand without it, as on a read-only disk.
        print(f"Warning: the report was not updated: {error}", file=sys.stderr)


def _cases(args: argparse.Namespace) -> list[Case]:
    from flowradar.evaluation.studies.manifest import Case, read_manifest

    if bool(args.inputs) == bool(args.manifest):
        raise FlowradarError("Name the recordings, or a table of them with --manifest FILE; one of the two.")
    if args.manifest:
        return read_manifest(args.manifest)
    return [Case(name, name) for name in dict.fromkeys(args.inputs)]
