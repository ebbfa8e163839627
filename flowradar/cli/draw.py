"""flowradar draw"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from flowradar.cli import options
from flowradar.errors import FlowradarError

FORMATS = {".svg": "svg", ".mmd": "mermaid", ".mermaid": "mermaid", ".md": "mermaid"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="a built-in graph, a graph file, or a run's run.json")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .svg, .mmd or .md file (default: standard output)")
    parser.add_argument("--format", choices=("svg", "mermaid"), type=str.lower, help="default: by --out, or else svg")
    parser.add_argument("--force", action="store_true", help="replace the file")
    options.add_graph_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from flowradar.views.drawing import draw_mermaid, draw_svg

    suffix = args.out.suffix.lower() if args.out else ".svg"
    if not (format := args.format or FORMATS.get(suffix)):
        raise FlowradarError(f"--out {args.out}: end it in {', '.join(FORMATS)}, or give --format")
    graph, *others = options.recipe_from(args, args.graph).check()
    if others:
        names = ", ".join(other.name for other in others)
        print(f"{args.graph} picks a graph by its input. This is {graph.name}; the others: {names}", file=sys.stderr)
    text = draw_svg(graph.nodes) if format == "svg" else draw_mermaid(graph.nodes)
    if args.out is None:
        sys.stdout.write(text)
    else:
        options.prepare_file(args.out, args.force)
        is_markdown = format == "mermaid" and suffix == ".md"
        args.out.write_text(f"```mermaid\n{text}```\n" if is_markdown else text, encoding="utf-8")
        print(f"Wrote {args.out}")
    return 0
