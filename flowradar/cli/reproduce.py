"""Measure the five papers' results again on simulated scenes, and print each paper's figure beside ours."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from flowradar.errors import FlowradarError

MAX_SEEDS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "papers",
        nargs="*",
        metavar="PAPER[/EXPERIMENT]",
        help="alizadeh, wang, ahmad, islam or xu, or one experiment such as wang/noise (default: all)",
    )
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="seeds for each experiment (default: 10)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the trials and plots here, and reuse its trials")
    parser.add_argument("--force", action="store_true", help="measure again what DIR already holds")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--list", action="store_true", help="list the experiments, and measure nothing")
    output.add_argument("--json", action="store_true", help="print the rows as JSON")
    output.add_argument("--markdown", action="store_true", help="print Markdown, which shows the plots in DIR")


def main(args: argparse.Namespace) -> int:
    from flowradar.papers import measuring, table

    if not 1 <= args.seeds <= MAX_SEEDS:
        raise FlowradarError(f"--seeds must be from 1 to {MAX_SEEDS}, not {args.seeds}.")
    if args.out and args.out.exists() and not args.out.is_dir():
        raise FlowradarError(f"--out needs a folder, but {args.out} is a file.")
    chosen = measuring.select(args.papers)
    if args.list:
        for paper, experiments in chosen:
            for experiment in experiments:
                print(f"{paper.name + '/' + experiment.name:28} {experiment.setting}")
        return 0

    reproductions = [
        table.Reproduction(paper, measuring.measure(paper, experiments, args.seeds, args.out, args.force, _note))
        for paper, experiments in chosen
    ]
    plots = f"{args.out.as_posix()}/" if args.out else None
    try:
        for reproduction in reproductions if args.out else ():
            table.draw(reproduction, args.out)
    except FlowradarError as error:
        plots = None
        _note(f"No plots: {error}")
    if args.json:
        print(json.dumps(table.as_json(reproductions), indent=2))
    else:
        print(table.as_markdown(reproductions, plots) if args.markdown else table.as_text(reproductions))
    return 0


def _note(message: str) -> None:
    print(message, file=sys.stderr)
