"""What `auto` costs: beside a plain read, for five people beside one, and for ten hours beside one.

    python benchmarks/auto_speed.py [--hours 10]

Times are processor seconds on one core. The first two are for each further second of capture: a short run's time is
taken off a long one's. The hours are whole runs of the command line, report included, on the scene `night`.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import flowradar
from flowradar.evaluation.comparison import evaluate
from flowradar.simulation import load_scene

COMMAND = [sys.executable, "-m", "flowradar"]
# Through a small process in between, because a child's peak memory starts at its parent's.
MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)
SHORT_S, LONG_S = 40, 120
PEOPLE = [
    {"range_m": 1.3, "angle_deg": 10, "breathing_bpm": 14, "heart_bpm": 66},
    {"range_m": 1.3, "angle_deg": -35, "breathing_bpm": 18, "heart_bpm": 81},
    {"range_m": 2.1, "angle_deg": -10, "breathing_bpm": 11, "heart_bpm": 58},
    {"range_m": 2.1, "angle_deg": 35, "breathing_bpm": 21, "heart_bpm": 93},
    {"range_m": 3.0, "angle_deg": 12, "breathing_bpm": 16, "heart_bpm": 73},
]


def capture_of(folder, people):
    """2 TX x 64 loops x 4 RX x 128 samples at 20 frames a second."""
    scene = {"seconds": LONG_S, "people": people, "furniture": 8, "radar": {"kind": "fmcw", "loops": 64}}
    (path := folder.with_suffix(".json")).write_text(json.dumps(scene))
    subprocess.run([*COMMAND, "simulate", path, "--out", folder], check=True, capture_output=True)
    return folder / "adc_data.bin"


def per_second(work):
    def timed(seconds):
        began = time.process_time()
        work(seconds)
        return time.process_time() - began

    short, long = np.min([(timed(SHORT_S), timed(LONG_S)) for _ in range(3)], axis=0)
    return (long - short) / (LONG_S - SHORT_S)


def auto_on(capture, people):
    def work(seconds):
        rates = flowradar.load("auto").run(capture, seconds=seconds)["rates"]
        assert len(set(rates["person"].to_pylist())) == people

    return work


def plain_read(capture):
    def work(seconds):
        with capture.open("rb", buffering=0) as file:
            for _ in range(capture.stat().st_size * seconds // LONG_S >> 21):
                file.read(1 << 21)

    return work


def whole_run(folder, hours):
    """Processor seconds, peak megabytes, and the share of right rates in the last hour."""
    scene = folder.with_suffix(".json")
    scene.write_text(load_scene("scene:night", seconds=3600 * hours).model_dump_json())
    command = [sys.executable, "-c", MEASURED, *COMMAND, "run", "auto", scene, "--out", folder]
    seconds, peak = map(float, subprocess.run(command, check=True, capture_output=True).stdout.split()[-2:])
    right = []
    for sign, tolerance_bpm in (("breathing", 1.5), ("heart", 3)):
        pairs = evaluate(folder).score.pairs[sign]
        counted = pairs.still & (pairs.time_s > 3600 * (hours - 1))
        right.append(f"{sign} {np.mean(np.abs(pairs.given_bpm - pairs.true_bpm)[counted] <= tolerance_bpm):.1%}")
    return seconds, peak / (1 << 20 if sys.platform == "darwin" else 1 << 10), ", ".join(right)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=10, help="the long run; 0 leaves it out")
    hours = parser.parse_args().hours
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        alone, five = capture_of(Path(scratch, "one"), PEOPLE[:1]), capture_of(Path(scratch, "five"), PEOPLE)
        read_s, one_s, five_s = map(per_second, (plain_read(alone), auto_on(alone, 1), auto_on(five, 5)))
        each = f"{1e3 * one_s:.1f} and {1e3 * read_s:.2f} ms a second"
        print(f"auto, one person: {one_s / read_s:.1f} times a plain read ({each}; goal: 12)")
        print(f"auto, one person: {1 / one_s:.0f} times real time on one core")
        print(
            f"auto, five people: {five_s / one_s:.1f} times one person ({1e3 * five_s:.1f} ms a second; goal: 3)",
            flush=True,
        )
        if hours:
            hour, night = whole_run(Path(scratch, "hour"), 1), whole_run(Path(scratch, "night"), hours)
            print(f"auto, {hours:g} hours: {night[0] / hour[0]:.1f} times one hour (goal: {1.1 * hours:g})")
            print(f"  memory: {night[1]:.0f} MB, and {hour[1]:.0f} MB for one hour (goal: the same, under 400)")
            print(f"  right in the last hour: {night[2]}; in the first: {hour[2]}")


if __name__ == "__main__":
    main()
