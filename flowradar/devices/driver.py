"""What each kind of device provides."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

from flowradar.devices.timeline import Batch, Timeline
from flowradar.engine import Row, Spec

log = logging.getLogger("flowradar.devices")

MAX_WARNINGS = 20
RETRY_S = 1.0
"""How often a device that is gone is looked for."""
NOT_STOPPED = "the board could not be reached, so its sensor may still be running"
Estimate = tuple[float, int, float, float]
"""A device's own reading: time_s, person, breathing_bpm, heart_bpm. NaN is unknown."""


class Driver:
    """Once built, it has seen its first frame. All but `steer` is then called from one thread."""

    format: str
    spec: Spec
    timeline: Timeline
    has_signal = True
    """If not, it gives only its own rates, and no frame is valid."""

    def __init__(self) -> None:
        self.guesses: list[str] = []
        self.warnings: list[str] = []
        self.estimates: list[Estimate] = []
        """New ones, which the caller takes away."""
        self.trouble = ""
        """Why no frames come just now."""
        self.has_ended = False

    def poll(self) -> Iterator[Batch]:
        """The frames of the next moment, lost ones included."""
        raise NotImplementedError

    def steer(self, command: Row) -> None:
        """Note a command, to obey in the next `poll`."""

    def facts(self) -> dict[str, Any]:
        """Counts and versions for run.json."""
        return {}

    def close(self) -> None:
        """Stop the sensor where that can be done, and let go of ports."""

    def warn(self, warning: str) -> None:
        if warning not in self.warnings and len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(warning)
