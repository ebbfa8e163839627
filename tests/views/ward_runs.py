"""Runs of the ward, in this process or as a command."""

import json
import queue
import re
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import ward

from flowradar.engine import Axis, Radar, Recording, signal_spec
from flowradar.graph import Recipe
from flowradar.running import Run

RATE_HZ = 20
START_UNIX_S = 1_700_000_000.0
PATIENCE_S = 60
GRAPH = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "ward": {"use": "ward", "inputs": {"clock": "radar"}},
        "results": {"use": "results", "inputs": {name: f"ward.{name}" for name in ward.TABLES}},
    },
}


class Room(Recording):
    """Range profiles of a wall at 1 m, and of a breathing chest at 2 m and 30 degrees."""

    def __init__(self, seconds, live=False):
        radar = Radar(carrier_hz=60e9, rx=4, antennas=tuple((float(x), 0.0) for x in range(4)))
        axes = (Axis(name="antenna", size=4), Axis(name="range", size=16, step=0.25, unit="m"))
        super().__init__("made up", signal_spec("profiles", RATE_HZ, radar, "complex64", axes), seconds * RATE_HZ)
        self.live, self.start_unix_s = live, START_UNIX_S

    def batches(self):
        size = RATE_HZ if self.live else 16 * RATE_HZ
        for first in range(0, self.frames, size):
            time_s = np.arange(first, min(first + size, self.frames)) / RATE_HZ
            data = np.zeros((len(time_s), 4, 16), np.complex64)
            data[:, :, 4] = 100
            data[:, :, 8] = np.exp(3j * np.sin(1.5 * time_s))[:, None] * np.exp(0.5j * np.pi * np.arange(4))
            yield {"data": data}


def ward_run(seconds=30, sinks=(), settings=None, live=False):
    return Run(Recipe.load(GRAPH, settings, [ward.Ward], sinks), Room(seconds, live))


def ward_command(folder, seconds=30, name="room.arrows"):
    """The arguments that run the ward from the command line, into folder/out."""
    from flowradar.formats.stream_file import StreamWriter

    (folder / "ward.json").write_text(json.dumps(GRAPH))
    room = Room(seconds)
    with StreamWriter(folder / name, room.spec, {"start_unix_s": START_UNIX_S}) as writer:
        for chunk in room.chunks():
            writer.write(chunk)
    return ["run", folder / "ward.json", folder / name, "--blocks", Path(ward.__file__), "--out", folder / "out"]


@contextmanager
def command(*arguments):
    """`flowradar` as a process of its own."""
    script = "import sys; from flowradar.cli.main import main; sys.exit(main())"
    with subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def line_matching(stream, pattern):
    found = queue.Queue()
    matches = (match for line in stream if (match := re.search(pattern, line)))
    threading.Thread(target=lambda: found.put(next(matches, None)), daemon=True).start()
    match = found.get(timeout=PATIENCE_S)
    assert match, f"the command ended without printing {pattern}"
    return match


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value
