"""What `run` adds for a live device."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowradar.running import Observer, Run


def add_live_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def device_settings(args: argparse.Namespace) -> dict[str, Any]:
    return {}


def live_observers(args: argparse.Namespace, run: Run) -> list[Observer]:
    return []
