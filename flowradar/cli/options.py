"""Options that several commands share."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowradar.errors import FlowradarError
from flowradar.extras import require

if TYPE_CHECKING:
    from flowradar.engine import InputOptions
    from flowradar.graph import Recipe

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_blocks_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--blocks", action="append", default=[], type=Path, metavar="FILE.py", help="load your own blocks from a file"
    )


def add_graph_arguments(parser: argparse.ArgumentParser) -> None:
    """--set and --blocks. The command adds its own GRAPH."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a graph's parameter (window_s=20) or a node's (heart.low_hz=0.7), or swap its block (heart.use=NAME)",
    )
    add_blocks_argument(parser)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """--config, --board and --radar. The command adds its own INPUT."""
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="the radar's settings (default: the file beside it)"
    )
    parser.add_argument("--board", metavar="NAME", help="the TI board, for its antenna layout")
    parser.add_argument(
        "--radar",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of radar.json (frame_rate_hz=20), or an override of what a reader would guess",
    )


class _Spelled(float):
    """A number that is still 1.50, and not 1.5, to a parameter that takes text."""

    text: str

    def __str__(self) -> str:
        return self.text


def _number(text: str) -> float:
    if str(float(text)) == text:
        return float(text)
    number = _Spelled(text)
    number.text = text
    return number


def parse_value(text: str) -> Any:
    """JSON if it is, else the text itself."""
    text = text.strip()
    spelled = {"true": "true", "false": "false", "null": "null"}.get(text.lower(), text)
    try:
        return json.loads(re.sub(r"^(-?)\.(?=\d)", r"\g<1>0.", spelled), parse_float=_number, parse_constant=str)
    except (ValueError, RecursionError):
        return text


def parse_pairs(pairs: Iterable[str], flag: str) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise FlowradarError(f"{flag} {pair}: write it as NAME=VALUE")
        parsed.pop(name.strip(), None)
        parsed[name.strip()] = parse_value(value)
    return parsed


def recipe_from(args: argparse.Namespace, graph: str, sinks: Sequence[str] = ()) -> Recipe:
    from flowradar.graph import Recipe

    return Recipe.load(graph, parse_pairs(args.set, "--set"), args.blocks, sinks)


def input_options_from(args: argparse.Namespace) -> InputOptions:
    from flowradar.engine import InputOptions

    return InputOptions(args.config, args.board, parse_pairs(args.radar, "--radar"))


def unused_folder(stem: str) -> Path:
    """`stem`, or `stem-2` and so on: the default --out, which never holds earlier results."""
    folder, number = Path(stem), 1
    while folder.exists():
        number += 1
        folder = Path(f"{stem}-{number}")
    return folder


def prepare_file(path: Path, force: bool) -> None:
    """Refuse to replace a file unless forced, and make its folder."""
    if path.exists() and not force:
        raise FlowradarError(f"{path} exists. Choose another --out, or add --force to replace it")
    path.parent.mkdir(parents=True, exist_ok=True)


def check_plot_file(path: Path, force: bool) -> None:
    """Refuses before the work, not after it."""
    require("matplotlib", extra="plots")
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise FlowradarError(f"Cannot write a plot as {path.name}. End the name in {', '.join(PLOT_SUFFIXES)}.")
    if path.exists() and not force:
        raise FlowradarError(f"{path} exists. Choose another name, or add --force.")
