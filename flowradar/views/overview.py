"""A run's people, room and events in bounded memory: what the report and the live page both show."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowradar.engine import Chunk, Spec
from flowradar.views.binning import share_bins
from flowradar.views.figures import Line
from flowradar.views.person import MAX_BEATS, MAX_BINS, Person
from flowradar.views.room import Room

TABLES = ("rates", "waveforms", "beats", "events")
MAX_PEOPLE, MAX_EVENTS, MAX_TRACK_POINTS = 100, 2000, 200
BATCH_CHUNKS, BATCH_ROWS = 256, 20_000
STILL_THERE_S = 8.0


class Overview:
    """`specs` holds the result tables, and "profiles" if the graph has any. With `keep_s`, older data is forgotten."""

    def __init__(self, specs: Mapping[str, Spec], keep_s: float | None = None) -> None:
        self._specs, self._keep_s = specs, keep_s
        self._room = Room(specs["profiles"], STILL_THERE_S if keep_s else None) if "profiles" in specs else None
        self._waiting: dict[str, list[Chunk]] = {table: [] for table in TABLES}
        self._waiting_chunks = self._waiting_rows = 0
        self._people: dict[int, Person] = {}
        self._events: dict[tuple[float, int, int], float] = {}
        self._notes: dict[str, str] = {}
        self.now_s = 0.0

    def add(self, name: str, chunk: Chunk) -> None:
        """Take a chunk of one of `specs`. The work is put off, since it costs the same for a few rows as for many."""
        if not len(chunk):
            return
        if name == "profiles" and self._room:
            self._room.add(chunk)
        elif name in TABLES:
            self._waiting[name].append(chunk)
            self._waiting_chunks += 1
            self._waiting_rows += len(chunk)
            if self._waiting_chunks >= BATCH_CHUNKS or self._waiting_rows >= BATCH_ROWS:
                self._digest()

    def reach(self, now_s: float) -> None:
        self.now_s = now_s
        if self._keep_s and self._room:
            self._room.motion.forget_before(now_s - self._keep_s)

    def summary(self, last_s: float | None = None) -> dict[str, Any]:
        """Everything, or the last seconds of a run that goes on. Later data does not change what it returns."""
        self._digest()
        from_s = max(0.0, self.now_s - min(last_s or np.inf, self._keep_s or np.inf))
        people = [p.summary(from_s, live=bool(last_s)) for _, p in sorted(self._people.items()) if p.last_s >= from_s]
        here = [person for person in people if not last_s or person["last_s"] > self.now_s - STILL_THERE_S]
        room = self._room.figures(_tracks(people), _places(here), from_s) if self._room else []
        labels = self._specs["events"].columns["kind"].labels if self._events else ()
        events = [
            {"start_s": start_s, "end_s": end_s, "person": person or None, "kind": labels[kind]}
            for (start_s, person, kind), end_s in sorted(self._events.items())
            if not end_s < from_s
        ]
        notes = list(self._notes.values())
        return {"span_s": (from_s, self.now_s), "people": people, "room": room, "events": events, "notes": notes}

    def _digest(self) -> None:
        for table, chunks in self._waiting.items():
            if chunks:
                rows = Chunk.join(chunks)
                chunks.clear()
                if table == "events":
                    self._add_events(rows)
                else:
                    self._add_people(rows, self._specs[table])
        self._waiting_chunks = self._waiting_rows = 0
        if self._keep_s:
            self._forget_before(self.now_s - self._keep_s)
        self._stay_within_limits()

    def _add_people(self, rows: Chunk, spec: Spec) -> None:
        for id in np.unique(rows["person"]).tolist():
            if id not in self._people:
                self._people[id] = Person(id)
            theirs = rows["person"] == id
            self._people[id].add({name: values[theirs] for name, values in rows.columns.items()}, spec)

    def _add_events(self, rows: Chunk) -> None:
        for row in rows.rows():
            key = (float(row["start_s"]), int(row["person"]), int(row["kind"]))
            if key in self._events or len(self._events) < MAX_EVENTS:
                self._events[key] = float(row["end_s"])
            else:
                self._notes["events"] = f"Only the first {MAX_EVENTS} events are listed; events.csv has them all."

    def _forget_before(self, time_s: float) -> None:
        self._people = {id: person for id, person in self._people.items() if person.last_s >= time_s}
        self._events = {key: end_s for key, end_s in self._events.items() if not end_s < time_s}
        for person in self._people.values():
            person.forget_before(time_s)

    def _stay_within_limits(self) -> None:
        if len(self._people) > MAX_PEOPLE:
            # Those who are still there may yet stay longest.
            recent_s = max(person.last_s for person in self._people.values()) - STILL_THERE_S
            longest = sorted(self._people.values(), key=lambda p: (p.last_s < recent_s, p.first_s - p.last_s))[
                :MAX_PEOPLE
            ]
            self._people = {person.id: person for person in longest}
            self._notes["people"] = (
                f"Only the {MAX_PEOPLE} people who stayed longest are shown; rates.csv has them all."
            )
        people = self._people.values()
        for kind, limit in MAX_BINS.items():
            series = [person.series[kind] for person in people if kind in person.series]
            share_bins(series, limit)
            if any(one.is_coarsened for one in series):
                step_s = max(one.step_s for one in series)
                self._notes[kind] = (
                    f"The {kind} are drawn as means over up to {step_s:.3g} s; {kind}.csv has every row."
                )
        while (surplus := sum(len(person.beats) for person in people) - MAX_BEATS) > 0:
            fullest = max(people, key=lambda person: len(person.beats))
            fullest.beats = fullest.beats[:-surplus]
            self._notes["beats"] = f"Only {MAX_BEATS} beats are drawn; beats.csv has them all."


def _tracks(people: list[dict[str, Any]]) -> list[Line]:
    tracks = []
    for person in people:
        if rates := person["rates"]:
            every = 1 + len(rates["range_m"]) // MAX_TRACK_POINTS
            tracks.append(
                Line(f"person {person['id']}", np.asarray(rates["time_s"])[::every], rates["range_m"][::every])
            )
    return tracks


def _places(people: list[dict[str, Any]]) -> list[Line]:
    return [
        Line(f"person {p['id']}", np.array([p["angle_deg"]]), np.array([p["range_m"]]), "dots", tag=str(p["id"]))
        for p in people
        if np.isfinite([p["angle_deg"], p["range_m"]]).all()
    ]
