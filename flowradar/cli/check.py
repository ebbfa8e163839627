"""flowradar check"""

from __future__ import annotations

import argparse
import gc

from flowradar.cli import options
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="a built-in graph, or a graph file")
    parser.add_argument(
        "input", metavar="INPUT", nargs="?", help="also check against a recording or scene: bands, antennas, windows"
    )
    options.add_graph_arguments(parser)
    options.add_input_arguments(parser)


def main(args: argparse.Namespace) -> int:
    # Nearly all the time goes on imports, which make many objects and no garbage.
    gc.disable()
    try:
        recipe = options.recipe_from(args, args.graph)
        graphs = recipe.check()
    finally:
        gc.freeze()
        gc.enable()
    if args.input:
        from flowradar.running import Run, is_device, open_input

        if is_device(args.input):
            raise FlowradarError("check does not start a device. Give it a recording made with the same settings")
        with open_input(args.input, options.input_options_from(args)) as recording:
            graphs = [Run(recipe, recording).graph]
    for graph in graphs:
        print(f"{graph.name}: no faults in {len(graph.nodes)} nodes")
        for note in graph.notes:
            print(f"Note: {note}")
    return 0
