"""What an emulator does wrong on request."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flowradar.errors import FlowradarError

Span = tuple[float, float]
"""When it begins, in radar time, and how long it lasts."""


@dataclass(frozen=True)
class Faults:
    lose: float = 0.0
    reorder: float = 0.0
    repeat: float = 0.0
    """Each is a share of the packets."""
    stall: Span | None = None
    """The data cable is out: the radar runs on, and what it sends is lost."""
    hang_up: Span | None = None
    """The power is off: ports vanish, and come back with nothing configured."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("lose", "reorder", "repeat"):
            if not 0 <= (share := getattr(self, name)) <= 1:
                raise FlowradarError(f"--{name} is a share from 0 to 1, such as 0.01 for 1%; not {share:g}")
        for flag, span in (("--stall", self.stall), ("--hang-up", self.hang_up)):
            if span is not None and not (0 <= span[0] < math.inf and span[1] > 0):
                raise FlowradarError(f"{flag} must begin at 0 s or later, and last more than 0 s")

    def is_stalled(self, time_s: float) -> bool:
        return self.stall is not None and 0 <= time_s - self.stall[0] < self.stall[1]


class Mishaps:
    """Loses, delays and repeats packets, the same ones for the same seed."""

    def __init__(self, faults: Faults) -> None:
        self._faults, self._random = faults, random.Random(faults.seed)
        self._overtaken: list[bytes] = []

    def apply(self, packets: Iterable[bytes]) -> Iterator[bytes]:
        faults, draw = self._faults, self._random.random
        if not (faults.lose or faults.reorder or faults.repeat):
            yield from packets
            return
        for packet in packets:
            is_lost, is_late, is_repeated = draw() < faults.lose, draw() < faults.reorder, draw() < faults.repeat
            if is_lost:
                continue
            if is_late and len(self._overtaken) < 3:
                self._overtaken.append(packet)
                continue
            yield from [packet] * (1 + is_repeated) + self.take_overtaken()

    def take_overtaken(self) -> list[bytes]:
        overtaken, self._overtaken = self._overtaken, []
        return overtaken
