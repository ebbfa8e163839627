"""Who was found, and at what rates, in memory that does not grow."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from flowradar.engine import Chunk, Event, State
from flowradar.running.run import Observer

MAX_PEOPLE = 1000
_RESOLUTIONS = {"breathing_bpm": 0.1, "heart_bpm": 0.1, "range_m": 0.01, "angle_deg": 1.0}


class _Person:
    def __init__(self) -> None:
        self.first_s, self.last_s, self.steps = math.inf, 0.0, 0
        self.states: Counter[str] = Counter()
        self.histograms: dict[str, Counter[int]] = {name: Counter() for name in _RESOLUTIONS}

    def median(self, name: str) -> float | None:
        levels = sorted(self.histograms[name].items())
        if not levels:
            return None
        below = np.cumsum([count for _, count in levels])
        return round(levels[int(np.searchsorted(below, below[-1] / 2))][0] * _RESOLUTIONS[name], 2)


class Summary(Observer):
    def __init__(self) -> None:
        self._people: dict[int, _Person] = defaultdict(_Person)
        self.events: Counter[str] = Counter()

    def on_results(self, name: str, chunk: Chunk) -> None:
        if name == "events":
            self.events.update(Event(kind).name for kind in chunk["kind"][~np.isnan(chunk["end_s"])].tolist())
        for row in chunk.rows() if name == "rates" else ():
            person = self._people[int(row["person"])]
            person.first_s, person.last_s = min(person.first_s, float(row["time_s"])), float(row["time_s"])
            person.states[State(row["state"]).name] += 1
            has_rate = np.isfinite(row["breathing_bpm"]) or np.isfinite(row["heart_bpm"])
            person.steps += bool(has_rate or row["state"] != State.warming_up)
            for column, resolution in _RESOLUTIONS.items():
                if math.isfinite(row[column]):
                    person.histograms[column][round(row[column] / resolution)] += 1
            if len(self._people) > MAX_PEOPLE:
                del self._people[min(self._people, key=lambda key: self._people[key].last_s)]

    def people(self) -> list[dict[str, Any]]:
        """For each person: medians, and the share of steps after warming up that have each rate."""
        return [
            {
                "person": number,
                "first_s": person.first_s,
                "last_s": person.last_s,
                **{name: person.median(name) for name in _RESOLUTIONS},
                **{
                    f"{sign}_coverage": round(person.histograms[f"{sign}_bpm"].total() / max(1, person.steps), 3)
                    for sign in ("breathing", "heart")
                },
                "states": dict(person.states),
            }
            for number, person in sorted(self._people.items())
        ]
