"""What `run` adds for the report and the live page."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flowradar.engine import InputOptions
    from flowradar.running import Observer, Run


def add_view_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def view_observers(args: argparse.Namespace, run: Run, options: InputOptions) -> list[Observer]:
    return []


def after_run(args: argparse.Namespace, run: Run, observers: list[Observer]) -> None:
    pass
