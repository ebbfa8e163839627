"""What `run` and `record` add for a live device."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowradar.running import Observer, Run


def add_live_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("live devices")
    group.add_argument(
        "--command-port", metavar="PORT", help="the serial port on which a TI board takes commands (default: found)"
    )
    group.add_argument(
        "--save",
        type=str.lower,
        choices=("raw", "reduced", "none"),
        help="what to save of the stream: all of it (default), each frame's loops averaged, or nothing",
    )
    group.add_argument(
        "--max-size",
        metavar="SIZE",
        help="keep the saved stream below a size, such as 20GB, by deleting its oldest part",
    )


def device_settings(args: argparse.Namespace) -> dict[str, Any]:
    names = ("command_port", "save", "max_size", "seconds", "force")
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


@contextmanager
def telling_progress() -> Iterator[None]:
    """Show what a driver does while it waits for its device."""
    log, handler = logging.getLogger("flowradar.devices"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def live_observers(args: argparse.Namespace, run: Run) -> list[Observer]:
    from flowradar.cli.live_display import LiveDisplay

    return [LiveDisplay()]
