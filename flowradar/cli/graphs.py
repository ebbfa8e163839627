"""flowradar graphs"""

from __future__ import annotations

import argparse
import json
import textwrap
from pathlib import Path

from flowradar.cli import options
from flowradar.errors import FlowradarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="GRAPH", nargs="?", help="the graph to describe (default: list them all)")
    parser.add_argument("--copy", type=Path, metavar="FILE", help="copy the graph to a new file, to edit")
    parser.add_argument("--flat", action="store_true", help="copy it with its subgraphs and defaults written out")
    options.add_graph_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if args.name is None:
        if args.copy or args.flat:
            raise FlowradarError("name the graph to copy, as in: flowradar graphs single-subject --copy mine.json")
        _list()
    elif args.copy:
        _copy(args)
    elif args.flat:
        raise FlowradarError("--flat goes with --copy FILE")
    else:
        _describe(args)
    return 0


def _list() -> None:
    from flowradar.graph import builtin_graphs
    from flowradar.graph.model import read_graph_file

    graphs = builtin_graphs()
    for name in sorted(graphs, key=lambda name: (name.startswith("parts/"), name.split("/"))):
        shown = f"  {name}" if "/" in name and not name.startswith("parts/") else name
        print(f"{shown:<34} {textwrap.shorten(read_graph_file(graphs[name]).description, 85, placeholder=' ...')}")


def _describe(args: argparse.Namespace) -> None:
    recipe = options.recipe_from(args, args.name)
    graphs = recipe.check()
    print(f"{recipe.name}: {recipe.file.description}")
    for signal, member in recipe.file.by_signal.items():
        print(f"  on {signal} it runs {member.removesuffix('.json')}")
    graph = graphs[0]
    print(f"\nParameters: {', '.join(f'{k}={json.dumps(v)}' for k, v in graph.params.items()) or 'none'}")
    print(f"Nodes of {graph.name}:")
    width = max(len(node.name) for node in graph.nodes)
    for node in graph.nodes:
        feeders = dict.fromkeys(wire.node for wires in node.wires.values() for wire in wires)
        changed = node.block.model_dump(mode="json", exclude_unset=True)
        text = f"{graph.uses[node.name]}({', '.join(f'{key}={json.dumps(value)}' for key, value in changed.items())})"
        print(f"  {node.name:<{width}}  {text}{'  <- ' if feeders else ''}{', '.join(feeders)}")


def _copy(args: argparse.Namespace) -> None:
    from flowradar.formats.text import read_text

    recipe = options.recipe_from(args, args.name)
    assert recipe.file.path is not None
    if args.set and not args.flat:
        raise FlowradarError("--set changes a copy only with --flat")
    graph = recipe.check()[0]
    text = json.dumps(graph.document(), indent=2) + "\n" if args.flat else read_text(recipe.file.path)
    try:
        with args.copy.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise FlowradarError(f"{args.copy} exists. Choose another name") from None
    print(f"Copied {graph.name if args.flat else recipe.name} to {args.copy}")
    if not recipe.file.nodes and not args.flat:
        print(f"It only picks a graph by the kind of signal. To edit nodes, copy one of those, such as {graph.name}")
