"""Xu et al. 2022: steered transmitters and a Capon beam, beside a plain phased array."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from flowradar.evaluation.truth import SIGNS
from flowradar.papers.study import Claim, Experiment, Paper, Trial
from flowradar.papers.trials import run_scene
from flowradar.simulation import load_scene

SCENE, GRAPH, BASELINE = "scene:xu-two-people", "capon-phased-mimo", "phased-array"
SWAPPED = f"{GRAPH}, vitals.use=parts/vitals-tracked.json"
NEAR_RADAR = {"samples_per_chirp": 32, "sample_rate_hz": 1.25e6, "snr_db": 34}
"""The scene's sweep, sampled an eighth as often: the same bins and the same SNR in each, out to 6 m in place of 50."""
RESTING_BPM = {"breathing_bpm": (10, 22), "heart_bpm": (55, 100)}
SEPARATIONS_DEG = (10, 15, 20, 30, 40, 60)
COMPARED = (GRAPH, BASELINE, "capon-subarrays", SWAPPED, "multi-subject")


class Seating(NamedTuple):
    range_m: float
    angles_deg: tuple[float, ...]
    facing_deg: float = 0
    breathing_mm: float = 4


class Row(NamedTuple):
    """One figure of the paper, and the least share that meets it."""

    where: str
    seating: Seating
    graph: str
    sign: str
    paper: str = ""
    at_least: float | None = None

    @property
    def key(self) -> str:
        return f"{self.sign}, {self.where}, {self.graph}"


def pair(apart_deg: float, range_m: float = 1.6, facing_deg: float = 0) -> Seating:
    return Seating(range_m, (-apart_deg / 2, apart_deg / 2), facing_deg)


@lru_cache(maxsize=4096)
def accuracy(graph: str, seating: Seating, seed: int) -> dict[str, float]:
    """For each sign, the share of 60 s windows within 3 a minute. A seed has the same people wherever they sit."""
    random = np.random.default_rng(seed)
    people = [
        {"range_m": seating.range_m, "angle_deg": angle_deg, "facing_deg": seating.facing_deg}
        | {"breathing_mm": seating.breathing_mm}
        | {name: random.uniform(*span) for name, span in RESTING_BPM.items()}
        for angle_deg in seating.angles_deg
    ]
    name, *swaps = graph.split(", ")
    settings = {"window_s": 60, **dict(swap.split("=") for swap in swaps)}
    score = run_scene(name, load_scene(SCENE, seed=seed, people=people, radar=NEAR_RADAR), settings).score()
    return {sign: score.agreement(sign, tolerance_bpm=3).within or 0.0 for sign in SIGNS}


def measure(rows: Iterable[Row], seed: int) -> Trial:
    return {row.key: accuracy(row.graph, row.seating, seed)[row.sign] for row in rows}


def experiment(name: str, setting: str, rows: list[Row], remark: str) -> Experiment:
    claims = tuple(Claim(row.key, row.key.capitalize(), row.paper, ".0%", at_least=row.at_least) for row in rows)
    return Experiment(name, setting, partial(measure, rows), claims, remark=remark)


def _one_person(range_m: int, breathing: float, array_breathing: str, array_heart: str) -> list[Row]:
    row = partial(Row, f"{range_m} m", Seating(range_m, (20.1,)))
    return [
        row(GRAPH, "breathing", f"{breathing:.0%}", breathing),
        row(BASELINE, "breathing", array_breathing),
        row(GRAPH, "heart", "above 95%", 0.95),
        row(BASELINE, "heart", array_heart),
    ]


def _two_people(apart_deg: int) -> list[Row]:
    row = partial(Row, f"{apart_deg}°", pair(apart_deg))
    return [
        row(GRAPH, "breathing", "above 98.06%", 0.9806),
        row(BASELINE, "breathing", "above 82.79%"),
        row(GRAPH, "heart", "above 82.89%", 0.8289),
        row(BASELINE, "heart", "above 62.82%"),
        row(SWAPPED, "heart"),
    ]


def _close(where: str, seating: Seating, breathing: str, heart: str) -> list[Row]:
    """The paper gives these only as words and bars. "Resolved" is held to its figures for wider angles."""
    row = partial(Row, where, seating)
    return [
        row(GRAPH, "breathing", breathing, 0.9806 if breathing == "resolved" else None),
        row(GRAPH, "heart", heart, 0.8289 if heart == "resolved" else None),
    ]


_HEART_CAUSES = [
    Row("2 m", Seating(2, (20.1,)), f"{GRAPH}, demodulation.exact=true", "heart"),
    Row("2 m", Seating(2, (20.1,)), SWAPPED, "heart"),
    Row("2 m, breaths of 1 mm", Seating(2, (20.1,), breathing_mm=1), GRAPH, "heart"),
]
SWEEP = [
    Row(f"{apart_deg}°", pair(apart_deg), graph, sign)
    for apart_deg in SEPARATIONS_DEG
    for graph in COMPARED
    for sign in SIGNS
]


def measure_separation(seed: int) -> Trial:
    trial = measure(SWEEP, seed)
    for graph in COMPARED:
        trial[graph] = np.mean([trial[row.key] for row in SWEEP if (row.graph, row.sign) == (graph, "heart")])
    return trial


def plot_separation(figure: Any, trials: list[Trial]) -> None:
    for axes, sign in zip(figure.subplots(1, 2, sharey=True), ("breathing", "heart"), strict=True):
        for graph in COMPARED:
            keys = [row.key for row in SWEEP if (row.graph, row.sign) == (graph, sign)]
            shares = [100 * np.mean([trial[key] for trial in trials]) for key in keys]
            axes.plot(SEPARATIONS_DEG, shares, marker="o", markersize=3, label=graph)
        axes.set(title=f"{sign.capitalize()} within 3 a minute (%)", xlabel="angle between the two (°)", ylim=(0, 103))
    figure.axes[0].legend(fontsize="small", loc="lower right")


PAPER = Paper(
    "xu",
    "Xu et al., IEEE J-ERM 2022",
    GRAPH,
    (
        experiment(
            "one-person",
            "One person at 1, 2 and 4 m, 20° off the axis",
            _one_person(1, 0.99, "97%", "67.9%")
            + _one_person(2, 1.0, "97%", "86.3%")
            + _one_person(4, 1.0, "80%", "78.0%")
            + _HEART_CAUSES,
            "The heart falls short because the highest peak is often not the heart's. The patches of a chest share "
            "one 19.5 cm bin and move unequally, so the echo fades with each breath and bends the phase, and DACM's "
            "sine bends it further. Shallow breaths and the exact angle each help a little; an estimator that "
            "follows the beats finds the heart in the same beam. Neither radar is short of signal at 4 m here, so "
            "the phased array loses nothing.",
        ),
        experiment(
            "two-people",
            "Two people at 1.6 m, 40°, 45° and 60° apart. At 60° each is in the other's grating lobe",
            _two_people(40) + _two_people(45) + _two_people(60),
            "The heart misses for the same reason as with one person: a neighbour costs nothing more. The paper's "
            "lead over the phased array does not appear. Its second slot repeats the first, so both schemes have "
            "the aperture of the four receivers, and that is enough at these angles.",
        ),
        experiment(
            "close",
            "Two people at 1.6 m, 30° apart and facing, side on or with their backs to the radar; then 20° apart",
            _close("30° facing", pair(30), "resolved", "resolved")
            + _close("30° side on", pair(30, facing_deg=90), "worst", "worst")
            + _close("30° backs", pair(30, facing_deg=180), "above side on", "above side on")
            + _close("20° facing", pair(20), "resolved", "lost"),
            "The paper gives these as words and bars; we hold 'resolved' to its figures for wider angles. From the "
            "back the heart does better than from the front, as breath moves the back far less. At 20° we lose no "
            "more than at 30°.",
        ),
        Experiment(
            "separation",
            "Two people at 1.6 m, 10° to 60° apart, through each graph of the two MIMO papers",
            measure_separation,
            tuple(Claim(graph, f"Heart, mean over the angles, {graph}", "", ".0%") for graph in COMPARED),
            plot_separation,
            "At 10° and 15° the two are 0.28 and 0.42 m apart, about a torso's width, and mostly count as one. From "
            "20° on, the estimator limits the heart and the beam does not, so the aperture that capon-subarrays "
            "adds changes little. multi-subject does not steer, and has 60 s windows here too.",
        ),
    ),
    "Each figure is the share of 60 s windows, one a second over 2 minutes, whose rate is within 3 a minute. The "
    "simulated transmitters steer as the graph tells them, in steps of 5.625°. Each seed draws resting people, with "
    "10 to 22 breaths and 55 to 100 beats a minute. To save time, the paper's sweep is sampled 32 times in place "
    "of 256, with the same range bins and the same SNR in each.",
)
