"""flowradar run"""

from __future__ import annotations

import argparse
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from flowradar.cli import live_options, options, view_options

if TYPE_CHECKING:
    from flowradar.running import Observer, Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", metavar="GRAPH", help="a built-in graph, such as auto, or a graph file")
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a recording, a scene (a file, or scene:NAME), dca1000://HOST, udp://ADDRESS:PORT or serial:PORT",
    )
    options.add_input_arguments(parser)
    options.add_graph_arguments(parser)
    parser.add_argument("--seconds", type=float, metavar="N", help="end after this much radar time")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where results go (default: a new folder, results)")
    parser.add_argument("--force", action="store_true", help="replace the results that --out holds")
    parser.add_argument(
        "--tap", action="append", default=[], metavar="NODE[.PORT]", help="save what a port carries, in DIR/taps"
    )
    parser.add_argument(
        "--sink", action="append", default=[], metavar="BLOCK", help="send the results to a sink too, such as parquet"
    )
    parser.add_argument("--profile", action="store_true", help="show the time spent in each block")
    view_options.add_view_arguments(parser)
    live_options.add_live_arguments(parser)


def main(args: argparse.Namespace) -> int:
    run = execute(args)
    # Ctrl-C is how a live run is meant to end.
    return 130 if run.ending == "interrupted" and not run.recording.live else 0


def execute(args: argparse.Namespace, observers: Sequence[Observer] = ()) -> Run:
    from flowradar.cli import terminal
    from flowradar.running import ResultFolder, Run, is_device, open_input, prepare_folder

    recipe = options.recipe_from(args, args.graph, args.sink)
    recipe.check()
    args.out = args.out or options.unused_folder("results")
    prepare_folder(args.out, args.force)
    given = options.input_options_from(args)
    if is_device(args.input):
        given = replace(given, device=live_options.device_settings(args), record_to=args.out)
    folder = ResultFolder(args.out, args.input, given, args.tap, args.force)
    with live_options.telling_progress(), open_input(args.input, given) as recording:
        run = Run(recipe, recording, args.seconds)
        # A sink may have taken standard output for itself.
        stream = sys.stderr if any(getattr(n.block, "writes_stdout", False) for n in run.nodes) else sys.stdout
        terminal.print_start(run, stream)
        display = live_options.live_observers(args, run) if recording.live else [terminal.Progress()]
        views = view_options.view_observers(args, run, given)
        began = time.perf_counter()
        with stopping_on_signal(run.stop):
            run.to_end([folder, *display, *views, *observers])
    terminal.print_summary(run, folder, stream)
    if args.profile:
        terminal.print_profile(run, time.perf_counter() - began, stream)
    view_options.after_run(args, run, views)
    return run


@contextmanager
def stopping_on_signal(ask_to_stop: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C ends the run between two reads, so that every file is whole. A second one does not wait."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        ask_to_stop()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
