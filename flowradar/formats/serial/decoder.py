"""What every board's decoder looks like, to a dump and to a live port alike."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from flowradar.engine import Axis, Radar, Spec, signal_spec
from flowradar.formats.source import Source

Rates = tuple[int, float, float]
"""A person, and the device's own breathing and heart rate for them. NaN where it has none."""


@dataclass(frozen=True)
class Sample:
    count: int
    """The device's number for this frame. It rises by more than one over a loss."""
    data: np.ndarray | None
    """A row of the spec's `data`, or None if the frame holds none."""
    rates: tuple[Rates, ...] = ()


class Decoder:
    """Is made from a look at a stream's first bytes, and is then fed all of it from its start, in any pieces."""

    format: ClassVar[str]

    def __init__(self, first: bytes, source: Source) -> None:
        self.frame_rate_hz: float | None = None
        """If the stream or its configuration tells. Else it has to be measured, or asked for."""
        self.rate_hint = ""
        self.lacks = ""
        """Why the stream is of no use, if so."""
        self.has_signal = True
        """If not, it has only the device's own rates."""
        self.guesses: list[str] = []
        self.warnings: list[str] = []
        self.details: dict[str, Any] = {}
        self._spec = signal_spec("phase", 1.0, Radar(), "float64", (Axis(name="channel", size=1),))

    def spec(self, frame_rate_hz: float) -> Spec:
        return self._spec.replace(frame_rate_hz=frame_rate_hz)

    def feed(self, data: bytes) -> list[Sample]:
        raise NotImplementedError

    def flush(self) -> list[Sample]:
        """The stream has ended."""
        return []

    def _only_rates(self, why: str) -> None:
        self.has_signal = False
        self.warnings.append(f"{why}, so no graph can find anyone in it. The device's own rates are kept")


def rate_or_blank(bpm: float) -> float:
    """Devices send 0 while they have no rate."""
    return float(bpm) if 0 < bpm < 1000 else math.nan
