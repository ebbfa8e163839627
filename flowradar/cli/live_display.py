"""What the terminal shows while a device runs: each person's rates, and the loss and the lag."""

from __future__ import annotations

import math
import os
import shutil
import sys
import time
from collections.abc import Sequence

from flowradar.devices import LiveRecording
from flowradar.engine import Chunk, Event, Row, State
from flowradar.running import Observer, Run

REDRAW_S, LOG_S = 0.2, 1.0
MAX_PEOPLE_SHOWN = 10


class Panel:
    """Lines that are drawn over each other on a terminal. In a log they are one line a second."""

    def __init__(self) -> None:
        is_capable = os.environ.get("TERM") != "dumb" and (sys.platform != "win32" or "WT_SESSION" in os.environ)
        self._redraws = sys.stderr.isatty() and is_capable
        self._height, self._due_s = 0, 0.0
        self._told: set[str] = set()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_s

    def show(self, lines: Sequence[str]) -> None:
        self._due_s = time.monotonic() + (REDRAW_S if self._redraws else LOG_S)
        if not self._redraws:
            print(" | ".join(" ".join(line.split()) for line in lines), file=sys.stderr, flush=True)
            return
        width = max(20, shutil.get_terminal_size().columns - 1)
        rows = [line[at : at + width] for line in lines for at in range(0, len(line), width)]
        print(self._erase() + "\n".join(rows), file=sys.stderr, flush=True)
        self._height = len(rows)

    def say(self, line: str) -> None:
        """A line that stays, above the panel."""
        print(self._erase() + line, file=sys.stderr, flush=True)

    def warn(self, warnings: Sequence[str]) -> None:
        """Say those that are new."""
        for warning in list(warnings):
            if warning not in self._told:
                self._told.add(warning)
                self.say(f"Warning: {warning}")

    def clear(self) -> None:
        print(self._erase(), end="", file=sys.stderr, flush=True)

    def _erase(self) -> str:
        height, self._height = self._height, 0
        return f"\r\x1b[{height}A\x1b[J" if height else ""


def size_text(size_bytes: float) -> str:
    power = min(4, max(1, int(math.log10(max(1, size_bytes)) // 3)))
    return f"{size_bytes / 1000**power:.1f} {' kMGT'[power]}B"


def status_lines(recording: LiveRecording) -> list[str]:
    minutes, seconds = divmod(int(recording.position / recording.spec.frame_rate_hz), 60)
    parts = [f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"]
    parts += [f"loss {recording.loss:.2%}", f"lag {recording.lag_s:.1f} s"]
    if recording.saved_bytes is not None:
        parts.append(f"saved {size_text(recording.saved_bytes)}")
    return ["   ".join(parts), *([f"waiting: {recording.trouble}"] if recording.trouble else [])]


def _person_line(row: Row) -> str:
    def shown(name: str, form: str, unit: str) -> str:
        return f"{row[name]:{form}}{unit}" if math.isfinite(row[name]) else ""

    place = f"{shown('range_m', '5.2f', ' m')} {shown('angle_deg', '+4.0f', '°')}".rstrip()
    rates = [f"{sign} {shown(f'{sign}_bpm', '5.1f', '/min') or '    -    '}" for sign in ("breathing", "heart")]
    state = "" if row["state"] == State.ok else State(row["state"]).name.replace("_", " ")
    return "   ".join(filter(None, [f"person {row['person']}", place, *rates, state]))


class LiveDisplay(Observer):
    def __init__(self) -> None:
        self._panel = Panel()
        self._people: list[Row] = []

    def on_results(self, name: str, chunk: Chunk) -> None:
        if name == "rates":
            *_, self._people = chunk.steps()
        elif name == "events":
            for row in chunk.rows():
                if row["kind"] != Event.gap:  # Gaps can come by the dozen a second; they show as loss.
                    span = f"from {row['start_s']:.1f} s" + (f" to {row['end_s']:.1f} s" * math.isfinite(row["end_s"]))
                    self._panel.say(f"person {row['person']}: {Event(row['kind']).name} {span}")

    def on_pass(self, run: Run) -> None:
        if not self._panel.is_due or not isinstance(run.recording, LiveRecording):
            return
        self._panel.warn(run.warnings)
        lines = status_lines(run.recording)
        if rates := run.result_specs.get("rates"):
            people = [row for row in self._people if run.time_s - row["time_s"] < 1.5 * (rates.step_s or 1)]
            lines += [_person_line(row) for row in people[:MAX_PEOPLE_SHOWN]] or ["nobody"]
        for _, person, *own in run.recording.latest_estimates[:MAX_PEOPLE_SHOWN]:
            breathing, heart = (f"{bpm:.0f}/min" if math.isfinite(bpm) else "-" for bpm in own)
            lines.append(f"the device itself says: person {person}, breathing {breathing}, heart {heart}")
        self._panel.show(lines)

    def finish(self, run: Run) -> None:
        self._panel.clear()
