"""Ids are never reused, but a dashboard or a recorder wants the same few channels every night."""

from __future__ import annotations

from itertools import count

from flowradar.engine import Specs

PATIENCE_STEPS = 1.5


class Seats:
    """Gives each person the lowest free number from 1, and frees it once they have missed a step."""

    def __init__(self, inputs: Specs) -> None:
        self.seat_of: dict[int, int] = {}
        self._last_frame: dict[int, int] = {}
        self._patience = max(
            (PATIENCE_STEPS * (spec.step_s or 1.0) * spec.frame_rate_hz for spec in inputs.values()), default=0.0
        )

    def take(self, person: int, frame: int) -> int:
        if person not in self.seat_of:
            self.seat_of[person] = next(seat for seat in count(1) if seat not in self.seat_of.values())
        self._last_frame[person] = frame
        return self.seat_of[person]

    def vacate(self, frame: int) -> list[int]:
        """Free the seats of those who have left by this frame, and say which."""
        left = [person for person, last in self._last_frame.items() if frame - last > self._patience]
        for person in left:
            del self._last_frame[person]
        return [self.seat_of.pop(person) for person in left]
