"""flowradar batch"""

from __future__ import annotations

import argparse

from flowradar.cli import options, study_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="a built-in graph, such as auto, or a graph file")
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="recordings or scenes, unless there is a --manifest")
    options.add_graph_arguments(parser)
    study_options.add_study_arguments(parser)


def main(args: argparse.Namespace) -> int:
    settings = options.parse_pairs(args.set, "--set")
    summary = study_options.run_study(args, [args.graph], {name: [value] for name, value in settings.items()})
    return 1 if summary["problems"] else 0
