"""The `flowradar` command. Only the module of the command that was asked for is imported."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from flowradar.errors import FlowradarError, suggest
from flowradar.version import __version__

COMMANDS = {
    "demo": "find two simulated people, and show the truth beside the estimate",
    "run": "run a graph on a recording, a scene or a device",
    "inspect": "say what a recording is, and whether it suits vital signs",
    "check": "list every fault of a graph",
    "graphs": "list the built-in graphs, describe one, or copy one out to edit",
    "blocks": "list the blocks, or describe one",
    "schema": "print the JSON Schema of graph files",
    "draw": "draw a graph as SVG or Mermaid",
    "plot": "plot a tapped port",
    "evaluate": "score a run against a reference",
    "compare": "rank graphs or settings on the same inputs",
    "batch": "run a graph over many recordings",
    "simulate": "write a scene as a capture, with its truth",
    "reproduce": "set the published papers' figures beside ours",
    "convert": "write any recording as Arrow or NumPy",
    "record": "save a device's stream without processing it",
    "doctor": "check ports, permissions and the network for live use",
    "emulate": "play a scene or a recording as a board and capture card",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def _help() -> str:
    commands = "\n".join(f"  {name:<10} {summary}" for name, summary in COMMANDS.items())
    return (
        "usage: flowradar COMMAND [options]\n\n"
        "Breathing and heart rate from radar, without contact. Not a medical device.\n\n"
        f"commands:\n{commands}\n\n"
        "Start with `flowradar demo`, then `flowradar run auto RECORDING`.\n"
        "`flowradar COMMAND --help` lists a command's options; `flowradar --version` prints the version."
    )


def main(argv: Sequence[str] | None = None) -> int:
    name, *rest = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if name in ("-h", "--help", "help", "--version"):
        print(f"flowradar {__version__}" if name == "--version" else _help())
        return 0
    if name not in COMMANDS:
        print(f"flowradar: unknown command '{name}'. {suggest(name, COMMANDS)}", file=sys.stderr)
        return 2
    # The matrices are small: more threads only spin, and slow parallel runs down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # An old console lacks ° and µ.
    try:
        command = import_module(f"flowradar.cli.{name}")
        description = f"{COMMANDS[name][0].upper()}{COMMANDS[name][1:]}."
        parser = _Parser(prog=f"flowradar {name}", description=description, allow_abbrev=False)
        command.add_arguments(parser)
        return int(command.main(parser.parse_args(rest)))
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again as it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("flowradar: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        if os.environ.get("FLOWRADAR_TRACEBACK"):
            raise
        print(f"flowradar: {_message(error)}", file=sys.stderr)
        return 1


def _message(error: Exception) -> str:
    if isinstance(error, FlowradarError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error)
    return f"internal error ({type(error).__name__}: {error}). Set FLOWRADAR_TRACEBACK=1 to see where, and report it"
