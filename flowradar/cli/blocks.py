"""flowradar blocks"""

from __future__ import annotations

import argparse
import textwrap
from collections import defaultdict
from typing import TYPE_CHECKING

from flowradar.cli import options
from flowradar.errors import FlowradarError, suggest

if TYPE_CHECKING:
    from flowradar.engine import Block

STAGES = ("sources", "ranging", "locating", "demodulation", "filtering", "estimation", "sinks", "your own")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="BLOCK", nargs="?", help="the block to describe (default: list them all)")
    parser.add_argument("--markdown", action="store_true", help="print the whole reference as Markdown")
    options.add_blocks_argument(parser)


def main(args: argparse.Namespace) -> int:
    from flowradar.graph import Registry
    from flowradar.graph.describing import loadable_blocks, stage_of, summary_of

    registry = Registry(args.blocks)
    if args.name:
        if (block := registry.get(args.name)) is None:
            raise FlowradarError(f"unknown block '{args.name}'. {suggest(args.name, registry.names())}")
        print(_markdown(args.name, block) if args.markdown else _plain(args.name, block))
        return 0
    stages = defaultdict(list)
    for name, block in loadable_blocks(registry).items():
        stages[stage_of(block)].append((name, block))
    if args.markdown:
        print("# Block reference\n\nWritten by `flowradar blocks --markdown`. An input marked ? is optional.")
    for stage in sorted(stages, key=STAGES.index):
        print(f"\n## {stage.capitalize()}" if args.markdown else stage)
        for name, block in stages[stage]:
            line = f"  {name:<22} {textwrap.shorten(summary_of(block), 95, placeholder=' ...')}"
            print(f"\n{_markdown(name, block)}" if args.markdown else line)
    return 0


def _ports(block: type[Block]) -> tuple[str, str]:
    inputs = (f"{name}{'?' if port.optional else ''} ({', '.join(port.kinds)})" for name, port in block.inputs.items())
    outputs = (f"{name} ({kind})" for name, kind in block.outputs.items())
    return "; ".join(inputs) or "none", "; ".join(outputs) or "none"


def _parameters(block: type[Block]) -> list[tuple[str, str, str]]:
    from flowradar.graph.describing import parameters_of

    return [
        (p.name, p.default, p.text + (f" One of: {', '.join(p.choices)}." if p.choices else ""))
        for p in parameters_of(block)
    ]


def _plain(name: str, block: type[Block]) -> str:
    from flowradar.graph.describing import text_of

    inputs, outputs = _ports(block)
    lines = [name, "", text_of(block), "", f"Inputs:  {inputs}", f"Outputs: {outputs}", "Parameters:"]
    for key, default, text in _parameters(block):
        lines += [f"  {key} = {default}", *textwrap.wrap(text, 110, initial_indent=" " * 6, subsequent_indent=" " * 6)]
    return "\n".join(lines if block.model_fields else [*lines[:-1], "Parameters: none"])


def _markdown(name: str, block: type[Block]) -> str:
    from flowradar.graph.describing import text_of

    inputs, outputs = _ports(block)
    lines = [f"### `{name}`", "", text_of(block), "", f"Inputs: {inputs}. Outputs: {outputs}."]
    if parameters := _parameters(block):
        lines += ["", "| Parameter | Default | Meaning |", "|---|---|---|"]
        lines += [f"| `{key}` | `{default}` | {text.replace('|', '&#124;')} |" for key, default, text in parameters]
    return "\n".join(lines)
