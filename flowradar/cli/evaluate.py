"""flowradar evaluate"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowradar.cli import options, study_options
from flowradar.errors import FlowradarError

if TYPE_CHECKING:
    from flowradar.evaluation.references import Request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help="the folder that `flowradar run` wrote")
    parser.add_argument(
        "references",
        nargs="*",
        type=Path,
        metavar="REFERENCE",
        help="a truth.json, a table of rates, beat times, or an ECG, PPG or belt recording "
        "(default: the scene's truth, else the device's own estimates)",
    )
    each = parser.add_argument_group("about the references (once for all, or once for each in turn)")
    each.add_argument(
        "--offset",
        action="append",
        default=[],
        type=study_options.finite,
        metavar="SECONDS",
        help="the radar's time when the reference began (default: from time stamps, else fitted)",
    )
    each.add_argument(
        "--signal",
        action="append",
        default=[],
        metavar="KIND[=CHANNEL]",
        help="what a channel holds, if its name does not say: ecg, ppg, belt, beats, breaths, intervals, "
        "heart_bpm or breathing_bpm",
    )
    each.add_argument(
        "--rate",
        action="append",
        default=[],
        type=study_options.positive,
        metavar="HZ",
        help="samples a second, if the file does not say",
    )
    parser.add_argument(
        "--person",
        metavar="WHO",
        help="who wore the sensor, among several people: an id, or a place such as 1.5m,-20deg",
    )
    study_options.add_output_arguments(parser)
    parser.add_argument("--force", action="store_true", help="replace the plot if it exists")


def main(args: argparse.Namespace) -> int:
    from flowradar.evaluation import plots
    from flowradar.evaluation.comparison import evaluate
    from flowradar.evaluation.wearer import parse_wearer
    from flowradar.evaluation.wording import evaluation_text

    if args.plot:
        options.check_plot_file(args.plot, args.force)
    evaluation = evaluate(
        args.results, *_requests(args), person=None if args.person is None else parse_wearer(args.person)
    )
    described = evaluation.describe()
    if args.plot:
        plots.plot_evaluation(evaluation, args.plot)
    print(json.dumps(described, indent=2) if args.json else evaluation_text(described))
    study_options.show_in_report(evaluation)
    return 0


def _requests(args: argparse.Namespace) -> list[Request]:
    from flowradar.evaluation.references import Request
    from flowradar.evaluation.results import Results

    paths = args.references
    if not paths and (args.offset or args.signal or args.rate):
        paths = [own] if (own := Results.open(args.results).own_reference()) else []

    def for_each(flag: str) -> list[Any]:
        values = getattr(args, flag)
        if len(values) not in (0, 1, len(paths)):
            raise FlowradarError(
                f"--{flag} is given {len(values)} times for {len(paths)} reference(s). Give it once, or once for each."
            )
        return values if len(values) == len(paths) else (values or [None]) * len(paths)

    signals = [tuple(args.signal)] if len(paths) == 1 else [(one,) if one else () for one in for_each("signal")]
    return [Request(*each) for each in zip(paths, signals, for_each("rate"), for_each("offset"), strict=True)]
