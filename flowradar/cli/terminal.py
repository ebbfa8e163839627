"""What a run prints."""

from __future__ import annotations

import sys
import time
from typing import Any, TextIO

from flowradar.running import Observer, ResultFolder, Run

MAX_PEOPLE_SHOWN = 20


class Progress(Observer):
    """One line that updates on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._is_terminal, self._has_shown = sys.stderr.isatty(), False
        self._every_s = 0.2 if self._is_terminal else 10.0
        self._due = time.monotonic() + max(1.0, self._every_s)

    def on_pass(self, run: Run) -> None:
        if time.monotonic() < self._due:
            return
        self._due, self._has_shown = time.monotonic() + self._every_s, True
        share = f" of {run.duration_s:.0f} s ({run.time_s / run.duration_s:.0%})" if run.duration_s else " s"
        print(f"{run.time_s:.0f}{share}", end="\r" if self._is_terminal else "\n", file=sys.stderr, flush=True)

    def finish(self, run: Run) -> None:
        if self._has_shown and self._is_terminal:
            print(" " * 40, end="\r", file=sys.stderr)


def print_start(run: Run, stream: TextIO) -> None:
    recording, spec = run.recording, run.recording.spec
    picked = "" if run.graph.name == run.recipe.name else f", picked by {run.recipe.name}"
    print(f"Input: {recording.format}, {spec.kind} at {spec.frame_rate_hz:.4g} frames/s", file=stream)
    print(f"Graph: {run.graph.name}{picked}", file=stream, flush=True)
    for note in run.graph.notes:
        print(f"Note: {note}", file=stream)


def _rate(person: dict[str, Any], sign: str) -> str:
    if person[f"{sign}_bpm"] is None:
        return f"{sign} blank"
    return f"{sign} {person[f'{sign}_bpm']:.1f}/min ({person[f'{sign}_coverage']:.0%} of the time)"


def place_of(person: dict[str, Any]) -> str:
    parts = [f"{person['range_m']:.2f} m"] if person.get("range_m") is not None else []
    return ", ".join(parts + ([f"{person['angle_deg']:+.0f}°"] if person.get("angle_deg") is not None else []))


def print_summary(run: Run, folder: ResultFolder, stream: TextIO) -> None:
    people = folder.summary.people()
    if "rates" in run.result_specs:
        count = {0: "Nobody", 1: "1 person"}.get(len(people), f"{len(people)} people")
        print(f"{count} found in {run.time_s:.1f} s{':' if people else '.'}", file=stream)
        if not people and run.time_s < run.graph.params.get("window_s", 0):
            print(
                f"  That is less than one window ({run.graph.params['window_s']:g} s): record for longer.", file=stream
            )
    for person in people[:MAX_PEOPLE_SHOWN]:
        place = f" at {place_of(person)}" if place_of(person) else ""
        reasons = [f"{state} {n}" for state, n in person["states"].items() if state not in ("ok", "warming_up")]
        if person["states"].keys() == {"warming_up"}:
            reasons = ["seen for less than one window; lower window_s, or record for longer"]
        blanks = f"; blanks: {', '.join(reasons)}" if reasons else ""
        rates = f"{_rate(person, 'breathing')}, {_rate(person, 'heart')}"
        print(f"  person {person['person']}{place}: {rates}{blanks}", file=stream)
    if len(people) > MAX_PEOPLE_SHOWN:
        print(f"  ... and {len(people) - MAX_PEOPLE_SHOWN} more, in rates.csv", file=stream)
    if folder.summary.events:
        print(f"Events: {', '.join(f'{kind} {n}' for kind, n in folder.summary.events.items())}", file=stream)
    for guess in run.recording.guesses:
        print(f"Guessed: {guess}", file=stream)
    stream.flush()
    for warning in run.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    stopped = "Stopped early; what was computed is kept. " if run.ending == "interrupted" else ""
    print(f"{stopped}Results are in {folder.folder}", file=stream)


def print_profile(run: Run, total_s: float, stream: TextIO) -> None:
    times = sorted(run.seconds_in.items(), key=lambda item: -item[1])
    times.append(("(scheduler, files, report)", total_s - sum(seconds for _, seconds in times)))
    width = max(len(name) for name, _ in times)
    print(f"\n{'node':<{width}}  {'block':<22} {'seconds':>8} {'share':>6}", file=stream)
    for name, seconds in times:
        print(
            f"{name:<{width}}  {run.graph.uses.get(name, ''):<22} {seconds:8.3f} {seconds / total_s:6.0%}", file=stream
        )
    print(
        f"{run.time_s:.1f} s of radar time in {total_s:.2f} s: {run.time_s / total_s:.1f} times real time", file=stream
    )
