"""How far rates move when 1% of a capture card's packets are lost, on frames of 4 KB and of 256 KB.

python benchmarks/live_loss.py [--seconds 90] [--seeds 3] [--graph auto]

Each scene runs once as it is, and once through the emulator and a real socket.
"""

import argparse
import socket
import warnings

import numpy as np

import flowradar
from flowradar.devices.emulation import Faults, make_emulator
from flowradar.simulation import open_scene

PEOPLE = [{"range_m": 1.2, "angle_deg": 10, "breathing_bpm": 14, "heart_bpm": 68}]


def run_with_loss(pipeline, scene, speed):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        data_port = probe.getsockname()[1]
    options = {"faults": Faults(lose=0.01, seed=scene["seed"]), "speed": speed, "port": 0, "data_port": data_port}
    with make_emulator(lambda: open_scene(scene), sockets=True, **options) as emulator:
        (config := emulator.folder / "radar.cfg").write_text(emulator.cfg_text)
        return pipeline.run(emulator.in_background().address, config=config, seconds=scene["seconds"] - 1)


def by_time(tables, sign):
    return {row["time_s"]: row[sign] for row in tables["rates"].to_pylist() if row[sign] is not None}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=90)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--graph", default="auto")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    pipeline = flowradar.load(args.graph)
    for loops, speed in ((1, 20), (64, 3)):
        gaps, differences = 0, {"breathing_bpm": [], "heart_bpm": []}
        for seed in range(args.seeds):
            scene = {"seconds": args.seconds + 1, "seed": seed, "radar": {"loops": loops}, "people": PEOPLE}
            clean, lossy = pipeline.run(scene, seconds=args.seconds), run_with_loss(pipeline, scene, speed)
            gaps += lossy["events"]["kind"].to_pylist().count("gap")
            for sign, found in differences.items():
                given = by_time(lossy, sign)
                found += [abs(given.get(time_s, np.nan) - bpm) for time_s, bpm in by_time(clean, sign).items()]
        print(f"frames of {4 * loops} KB: {gaps} gaps in events")
        for sign, found in differences.items():
            blanks = np.isnan(found).sum()
            print(f"  {sign}: largest difference {np.nanmax(found):.2f}; {blanks} of {len(found)} rates became blank")


if __name__ == "__main__":
    main()
