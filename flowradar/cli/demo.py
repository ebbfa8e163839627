"""flowradar demo"""

from __future__ import annotations

import argparse
from pathlib import Path

from flowradar.cli import options, run

SCENE, SECONDS = "scene:two-people", 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="where results go (default: a new folder, results-demo)"
    )
    parser.add_argument("--force", action="store_true", help="replace the results that --out holds")


def main(args: argparse.Namespace) -> int:
    import numpy as np

    from flowradar.cli.terminal import place_of
    from flowradar.evaluation import score_run
    from flowradar.running import TableCollector

    parser = argparse.ArgumentParser()
    run.add_arguments(parser)
    settings = parser.parse_args(["auto", SCENE, "--seconds", str(SECONDS)])
    settings.out, settings.force = args.out or options.unused_folder("results-demo"), args.force
    print(f"Two simulated people sit at the same range. This is: flowradar run auto {SCENE} --seconds {SECONDS}\n")
    collector = TableCollector()
    done = run.execute(settings, [collector])
    if done.ending != "complete":
        return 130
    truth = {**(done.recording.truth() or {}), "seconds": done.time_s}
    score = score_run(collector.take(), truth, done.graph.params["window_s"])
    print(f"\n{'Mean rates a minute':<24} {'breathing':>9} {'(truth)':>8} {'heart':>8} {'(truth)':>8}")
    for index, person in enumerate(truth["people"]):
        cells = []
        for pairs in (score.pairs["breathing"], score.pairs["heart"]):
            given = (pairs.person == index) & np.isfinite(pairs.given_bpm)
            means = (pairs.given_bpm[given].mean(), pairs.true_bpm[given].mean()) if given.any() else None
            cells += [f"{means[0]:.1f}", f"({means[1]:.1f})"] if means else ["blank", ""]
        print(f"{'person at ' + place_of(person):<24} {cells[0]:>9} {cells[1]:>8} {cells[2]:>8} {cells[3]:>8}")
    print(f"\nOpen {settings.out / 'report.html'} to see the breaths and beats behind these numbers.")
    return 0
