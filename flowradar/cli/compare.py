"""flowradar compare"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from flowradar.cli import options, study_options
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graphs", nargs="+", metavar="GRAPH", help="built-in graphs or graph files")
    parser.add_argument(
        "--inputs",
        nargs="+",
        action="extend",
        default=[],
        metavar="INPUT",
        help="scenes, or recordings with a truth.json",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE[,VALUE]...",
        help="as for run; several values make a grid, of which every combination is ranked (window_s=10,20,30)",
    )
    options.add_blocks_argument(parser)
    study_options.add_study_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if not args.inputs and not args.manifest:
        raise FlowradarError("Name the recordings after --inputs, or a table of them with --manifest FILE.")
    summary = study_options.run_study(args, args.graphs, parse_grid(args.set))
    if not summary["problems"] and not any(graph["scored"] for graph in summary["graphs"]):
        raise FlowradarError("There is nothing to rank by: no input has a reference. List them in a --manifest.")
    return 1 if summary["problems"] else 0


def parse_grid(pairs: Sequence[str]) -> dict[str, list[Any]]:
    """Commas part the values, except within brackets or quotes. A name given again adds values."""
    grid: dict[str, list[Any]] = {}
    for pair in pairs:
        (name,) = options.parse_pairs([pair], "--set")
        text = pair.partition("=")[2]
        values = options.parse_value(f"[{text}]")
        if not isinstance(values, list) or not values:
            values = [options.parse_value(part) for part in text.split(",")]
        grid.setdefault(name, []).extend(values)
    return grid
