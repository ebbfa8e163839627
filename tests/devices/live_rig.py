"""What the tests of devices share. All traffic stays on loopback and pseudo-terminals."""

import csv
import itertools
import json
import os
import socket
import struct
import sys
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from flowradar.devices.emulation import Faults, make_emulator
from flowradar.engine import Chunk, decode_chirps
from flowradar.formats import open_recording
from flowradar.simulation import open_scene

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")

PERSON = {"range_m": 1.0, "angle_deg": 10, "breathing_bpm": 14, "heart_bpm": 68}
SCENE = {"seconds": 120, "people": [PERSON], "furniture": 3}
"""Frames of 4 KB, 20 a second."""
RAW_GRAPH = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "gaps": {"use": "gap_events", "inputs": {"signal": "radar"}},
        "results": {"use": "results", "inputs": {"events": "gaps"}},
    },
}


# Below the range that the system hands out by itself, so that nothing takes a port between the probe and its use.
PORTS = itertools.cycle(range(20000 + os.getpid() % 60 * 200, 20200 + os.getpid() % 60 * 200))


def free_port():
    for port in PORTS:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    return None


@contextmanager
def emulating(folder, device="dca1000", scene=SCENE, speed=10, seconds=None, starts=True, sockets=False, **more):
    """A running emulator, whose `config` is a file that fits it."""
    faults = Faults(**{name: more.pop(name) for name in list(more) if name in Faults.__dataclass_fields__})
    opener = scene if callable(scene) else lambda: open_scene(scene)
    ports = {"port": 0, "data_port": free_port(), **more}
    with make_emulator(opener, device, faults=faults, speed=speed, sockets=sockets, **ports) as emulator:
        emulator.config = folder / "radar.cfg"
        emulator.config.write_text(emulator.cfg_text or "")
        yield emulator.in_background(seconds) if starts else emulator


def when_listening(caplog, action):
    """Do something on a thread as soon as a driver says that it listens. Join the thread."""
    caplog.set_level("INFO", "flowradar.devices")
    caplog.clear()

    def act():
        wait_until(lambda: any("Listening" in message for message in caplog.messages))
        action()

    thread = threading.Thread(target=act, daemon=True)
    thread.start()
    return thread


def wait_until(is_so, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not is_so():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def all_frames(recording):
    with open_recording(recording) if not hasattr(recording, "chunks") else recording as opened:
        return Chunk.join(list(opened.chunks())), opened


def samples_of(recording, frames=None):
    """(frame, loop, slot, rx, sample), and which chirps are valid."""
    chunk, opened = all_frames(recording)
    return decode_chirps(chunk["data"][:frames], opened.spec.radar), chunk["valid"][:frames]


def scene_samples(frames, scene=SCENE):
    """What the emulator plays first."""
    recording, chunks = open_scene(scene), []
    while recording.position < frames:
        chunks.append(recording.read(frames - recording.position))
    return decode_chirps(Chunk.join(chunks)["data"], recording.spec.radar)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def median_of(rows, name):
    return float(np.median([float(row[name]) for row in rows if row[name]]))


def device_facts(folder):
    return json.loads((folder / "run.json").read_text())["input"]["details"]["device"]


def raw_graph(folder):
    """A graph that does next to nothing, for tests of the stream itself."""
    (folder / "raw.json").write_text(json.dumps(RAW_GRAPH))
    return folder / "raw.json"


def datagrams_in(pcap):
    """(destination port, payload) of a classic capture of Ethernet frames."""
    data, at = pcap.read_bytes(), 24
    while at < len(data):
        (size,) = struct.unpack_from("<I", data, at + 8)
        port, length = struct.unpack_from(">HH", data, at + 16 + 36)
        yield port, data[at + 16 + 42 : at + 16 + 34 + length]
        at += 16 + size


def packets_of(data, first_count=0):
    starts = range(0, len(data), 1456)
    return [packet(first_count + at, data[at : at + 1456]) for at in starts]


def packet(count, payload):
    return struct.pack("<I", (count // 1456 + 1) % 2**32) + count.to_bytes(6, "little") + payload


def sender():
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
