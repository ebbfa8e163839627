"""What `run` adds for the report and the live page."""

from __future__ import annotations

import argparse
import contextlib
import signal
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from flowradar.cli.options import parse_value

if TYPE_CHECKING:
    from flowradar.engine import InputOptions
    from flowradar.running import Observer, Run


def add_view_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--view", action="store_true", help="serve a live page on this machine, and print its address")
    parser.add_argument("--view-port", type=int, metavar="N", help="as --view, on this port (default: any free one)")


def view_observers(args: argparse.Namespace, run: Run, options: InputOptions) -> list[Observer]:
    from flowradar.running import open_input
    from flowradar.views.report import Report

    title = (
        args.input.partition("?")[0] if run.recording.live else Path(args.input).name or Path(args.input).resolve().name
    )
    observers: list[Observer] = [Report(args.out, title)]
    if args.view or args.view_port is not None:
        from flowradar.views.live import LivePage

        reopen = None if run.recording.live else partial(open_input, args.input, options)
        observers.append(page := LivePage(title, args.view_port or 0, reopen, parse_value))
        print(f"Live page: {page.url}", file=sys.stderr, flush=True)
    return observers


def after_run(args: argparse.Namespace, run: Run, observers: list[Observer]) -> None:
    if "rates" in run.result_specs and run.recording.truth():
        try:
            _add_truth(args.out)
        except Exception as error:  # The results are whole, and this only adorns them.
            print(f"Warning: the report lacks the scene's truth: {error}", file=sys.stderr)
    if len(observers) > 1:
        from flowradar.views.live import LivePage

        for page in (observer for observer in observers if isinstance(observer, LivePage) and observer.stays):
            with contextlib.closing(page):
                _wait_for_signal(f"The page stays at {page.url} for trying changes. Press Ctrl-C to end.")


def _add_truth(folder: Path) -> None:
    from flowradar.cli.study_options import show_in_report
    from flowradar.errors import FlowradarError
    from flowradar.evaluation.comparison import evaluate

    with contextlib.suppress(FlowradarError):  # A run shorter than a window has no score.
        show_in_report(evaluate(folder))


def _wait_for_signal(message: str) -> None:
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with contextlib.suppress(KeyboardInterrupt):
            sys.stdout.flush()
            print(message, file=sys.stderr, flush=True)
            while True:
                time.sleep(1)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
