"""Scores graphs on sets of cases, and prints the tables of docs/accuracy.md.

    python benchmarks/accuracy.py NAME=PATTERN[,PATTERN]... [--graphs auto ...] [--speed 1.5] [--plot FILE]

A case is a folder with a recording and a truth.json, as `flowradar simulate` writes. Each NAME pools the cases that
its glob patterns match. `--speed` plays them faster or slower. `--plot` draws confidence against the share right.
"""

import argparse
import glob
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import flowradar
from flowradar.engine import Recording
from flowradar.evaluation import Score, score_run
from flowradar.running import open_input

TOLERANCES_BPM = {"heart": 3.0, "breathing": 1.5}
FIFTHS = np.linspace(0, 1, 6)


class Replayed(Recording):
    """The same frames on a faster or slower clock."""

    def __init__(self, recording, speed):
        spec = recording.spec.replace(frame_rate_hz=speed * recording.spec.frame_rate_hz)
        super().__init__(recording.format, spec)
        self.read, self.close = recording.read, recording.close


def at_speed(truth, speed):
    def scaled(key, value):
        if value is None or not key.endswith(("_s", "_bpm")):
            return value
        return (np.array(value) * (speed if key.endswith("_bpm") else 1 / speed)).tolist()

    people = [{key: scaled(key, value) for key, value in person.items()} for person in truth["people"]]
    return {**truth, "seconds": truth["seconds"] / speed, "people": people}


def scored(case, graph, speed, settings):
    """The score, and for each sign the confidence of each rate beside whether it was right. None if refused."""
    warnings.simplefilter("ignore")
    truth = at_speed(json.loads((case / "truth.json").read_text()), speed)
    window_s, recording = truth.get("window_s", 20), Replayed(open_input(case / truth["input"]), speed)
    try:
        tables = flowradar.load(graph, {"window_s": window_s, "step_s": 1, **settings}).run(recording)
    except flowradar.FlowradarError:
        return None
    score, confidences = score_run(tables, truth, window_s), {}
    for sign, pairs in score.pairs.items():
        rows = tables["rates"].to_pylist()
        by_rate = {(row["time_s"], row[f"{sign}_bpm"]): row[f"{sign}_confidence"] for row in rows}
        given = pairs.judged & np.isfinite(pairs.given_bpm)
        rates = zip(pairs.time_s[given], pairs.given_bpm[given], pairs.true_bpm[given], strict=True)
        confidences[sign] = [(by_rate[t, bpm], abs(bpm - true) <= TOLERANCES_BPM[sign]) for t, bpm, true in rates]
    return score, confidences


def shown(value, form):
    return "–" if value is None or value != value else format(value, form)


def table_row(name, graph, score):
    figures, cells = score.figures(), []
    for sign in TOLERANCES_BPM:
        part = figures[sign] or {}
        cells += [shown(part.get("within"), ".1%"), shown(part.get("wrong"), ".1%"), shown(part.get("mae_bpm"), ".2f")]
    people, beats, pauses = figures["people"], figures["beats"], figures["pauses"]
    cells += [f"{people['ids']}/{people['true']} +{people['switches']}", shown(people["phantoms_per_window"], ".3f")]
    if graph == "auto" and beats and beats["coverage"]:
        errors = f"{beats['median_error_ms']:.0f}/{beats['even_spacing_error_ms']:.0f} ms"
        cells.append(f"{beats['coverage']:.0%} +{beats['false']:.1%}, {errors}")
    else:
        cells.append("–")
    has_pauses = graph == "auto" and pauses and (pauses["true"] or pauses["false"])
    cells.append(f"{pauses['found']}/{pauses['true']} +{pauses['false']}" if has_pauses else "–")
    return f"| {name} | `{graph}` | {' | '.join(cells)} |"


def calibration(pool, cases, speeds, path):
    import matplotlib.pyplot as plt

    jobs = [pool.map(partial(scored, graph="auto", speed=s, settings={"min_confidence": 0}), cases) for s in speeds]
    results = [result[1] for job in jobs for result in job if result]
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
    for axis, sign in zip(axes, TOLERANCES_BPM, strict=True):
        confidence, right = np.array([pair for result in results for pair in result[sign]]).reshape(-1, 2).T
        fifth = np.minimum(np.digitize(confidence, FIFTHS) - 1, 4)
        points = [(confidence[m].mean(), right[m].mean(), m.sum()) for k in range(5) if (m := fifth == k).any()]
        print(f"{sign}: " + "; ".join(f"{said:.0%} said, {was:.0%} right ({n})" for said, was, n in points))
        axis.fill_between([0, 1], [-0.1, 0.9], [0.1, 1.1], color="0.9", label="within ten points")
        axis.plot([p[0] for p in points], [p[1] for p in points], "o-", label="auto (number of rates)")
        for said, was, n in points:
            axis.annotate(n, (said, was), (-4, 6), textcoords="offset points", ha="right", fontsize=8)
        axis.set(title=f"{sign.capitalize()}, within {TOLERANCES_BPM[sign]:g} a minute", xlabel="Confidence")
        axis.set(xlim=(0, 1.02), ylim=(0, 1.06))
    axes[0].set_ylabel("Share right")
    axes[0].legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", metavar="NAME=PATTERN")
    parser.add_argument("--graphs", nargs="*", default=["auto"])
    parser.add_argument("--speed", type=float, nargs="+", default=[1.0])
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    sets = {}
    for name, _, patterns in (text.partition("=") for text in args.sets):
        found = (Path(path) for pattern in patterns.split(",") for path in glob.glob(pattern))  # noqa: PTH207
        sets[name] = sorted(path for path in found if (path / "truth.json").exists())
    print("| Set | Graph | Heart | wrong | error | Breathing | wrong | error | Ids | Phantoms | Beats | Pauses |")
    print("|---" * 12 + "|")
    with ProcessPoolExecutor() as pool:
        for name, cases in sets.items():
            for graph, speed in ((graph, speed) for graph in args.graphs for speed in args.speed):
                results = list(pool.map(partial(scored, graph=graph, speed=speed, settings={}), cases))
                if results and all(results):
                    label = name if speed == 1 else f"{name} at {speed:g}×"
                    print(table_row(label, graph, Score.join([score for score, _ in results])), flush=True)
        if args.plot:
            calibration(pool, [case for cases in sets.values() for case in cases], args.speed, args.plot)


if __name__ == "__main__":
    main()
