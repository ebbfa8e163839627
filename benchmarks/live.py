"""Holds a DCA1000's default 325 Mbit/s on loopback while `auto` runs, and measures loss, memory and delay.

python benchmarks/live.py [--seconds 300] [--save raw|reduced|none] [--graph auto]

The emulator is a process of its own, and the run is the ordinary command. The delay is from the moment at which the
board has sent a window's last frame until its rate stands in rates.csv, so it includes the frame for which the card
holds back a packet that is not full. Memory is the run's resident set, as `ps` gives it.
"""

import argparse
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flowradar.devices.emulation import make_emulator
from flowradar.engine import Recording, adc_spec
from flowradar.simulation import open_scene

FRAME_RATE_HZ, LOOPS = 20, 248
"""With two transmitters, four receivers and 256 samples, that is 325 Mbit/s."""
RADAR = {"samples_per_chirp": 256, "sample_rate_hz": 5e6, "frame_rate_hz": FRAME_RATE_HZ}
PEOPLE = [{"range_m": 1.2, "angle_deg": 10, "breathing_bpm": 14, "heart_bpm": 68}]


class Repeated(Recording):
    """A scene whose one loop fills each frame, in the order of the wire: rendering every loop would take a core."""

    def __init__(self, seconds):
        self._scene = open_scene({"seconds": seconds, "radar": RADAR, "people": PEOPLE, "furniture": 6})
        radar = self._scene.spec.radar
        chirp = radar.chirp.replace(loops=LOOPS, layout="qqii")
        super().__init__("scene", adc_spec(FRAME_RATE_HZ, radar.replace(chirp=chirp)))

    def batches(self):
        rendered = np.concatenate([chunk["data"] for chunk in self._scene.chunks()])
        words = rendered.reshape(-1, 4)[:, [1, 3, 0, 2]].reshape(rendered.shape)
        for frame in words:
            yield {"data": np.broadcast_to(frame, (1, *self.spec.data.shape))}


def play(seconds, folder, pipe):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        data_port = probe.getsockname()[1]
    with make_emulator(lambda: Repeated(seconds + 2), sockets=True, port=0, data_port=data_port) as emulator:
        emulator.player.next_frame()  # Renders the scene before the clock runs.
        (folder / "radar.cfg").write_text(emulator.cfg_text)
        sent_s, send = [], emulator.send

        def timed_send(frame, is_lost):
            send(frame, is_lost)
            sent_s.append(time.time())

        emulator.send = timed_send
        pipe.send(emulator.in_background().address)
        pipe.recv()
    pipe.send(sent_s)


def resident_mb(pid):
    listed = subprocess.run(["ps", "-o", "rss=", "-p", str(pid)], capture_output=True, text=True).stdout
    return int(listed or 0) / 1024


def watch(process, rates):
    """When each window's rate first stood in the file, and the run's memory every few seconds."""
    written_s, memory_mb, read, due_s = {}, [], 0, 0.0
    while process.poll() is None:
        if rates.exists() and rates.stat().st_size > read:
            text, now_s = rates.read_bytes(), time.time()
            for line in text[read:].splitlines()[read == 0 :]:
                written_s.setdefault(float(line.split(b",")[0]), now_s)
            read = len(text)
            if now_s > due_s and written_s:
                memory_mb.append((max(written_s), resident_mb(process.pid)))
                due_s = now_s + 2
        time.sleep(0.004)
    return written_s, np.array([sample for sample in memory_mb if sample[1]])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--graph", default="auto")
    parser.add_argument("--save", default="raw", help="raw data is rotated under a cap of 2 GB")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, (ours, theirs) = Path(name), multiprocessing.Pipe()
        board = multiprocessing.Process(target=play, args=(args.seconds, folder, theirs), daemon=True)
        board.start()
        command = [sys.executable, "-m", "flowradar", "run", args.graph, ours.recv(), "--config", folder / "radar.cfg"]
        command += ["--seconds", args.seconds, "--save", args.save, "--max-size", "2GB", "--out", folder / "out"]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log)
            written_s, memory_mb = watch(process, folder / "out/rates.csv")
        used = os.times()
        ours.send("over")
        sent_s = ours.recv()
        if process.returncode or not written_s:
            sys.exit((folder / "log").read_text())
        run = json.loads((folder / "out/run.json").read_text())
    report(run, sent_s, written_s, memory_mb, used.children_user + used.children_system)


def report(run, sent_s, written_s, memory_mb, processor_s):
    device, seconds = run["input"]["details"]["device"], run["duration_s"]
    packets, frames = device["packets"], device["frames"]
    megabits = (frames - 1) * LOOPS * 2 * 4 * 256 * 32e-6 / (sent_s[frames - 1] - sent_s[0])
    # In its first seconds the run is still importing, and then catching up.
    delays_ms = [1e3 * (at_s - sent_s[round(t * FRAME_RATE_HZ) - 1]) for t, at_s in written_s.items() if t >= 15]
    person = run["people"][0]
    print(f"{seconds:.0f} s at {megabits:.1f} Mbit/s, receive buffer {device['receive_buffer_bytes'] // 1024} kB")
    print(f"lost: {packets['lost']} of {packets['received'] + packets['lost']} packets, {device['lost_frames']} frames")
    print(f"rates: breathing {person['breathing_bpm']}, heart {person['heart_bpm']} (the scene has 14 and 68)")
    print(f"receiving, saving and the graph took {processor_s / seconds:.0%} of one core")
    if delays_ms:
        print(f"delay from 15 s on: median {np.median(delays_ms):.0f} ms, largest {max(delays_ms):.0f} ms")
    thirds = [part[:, 1].max() for part in np.array_split(memory_mb, 3) if len(part)]
    print(f"most memory in each third: {', '.join(f'{mb:.0f}' for mb in thirds)} MB")


if __name__ == "__main__":
    main()
