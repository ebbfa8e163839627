"""The scenes and measurements behind the table of Islam et al."""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np

from flowradar.graph import Recipe
from flowradar.papers.study import Trial
from flowradar.papers.trials import Outcome, run_scene
from flowradar.simulation import Scene, load_scene

SCENE = "scene:islam-pair"
BEAM_SNR_DB = {1: 24.12, 2: 17.12, 3: 9.19}
FILTER_GAIN_DB = 10 * np.log10(100 / 20)
"""The low-pass keeps ±10 Hz of the noise in 100 samples a second."""
PLACES_M = ((1.0, 0.4), (1.5, 0.5), (2.0, 0.7), (2.5, 1.0), (3.0, 1.25), (3.0, 1.55))
"""(range, distance between the two people), from the paper's table 3."""
ALWAYS_TURN = {"decision.beam_snr_db": [[1, 1000]], "decision.max_phase_deg": 180}
WAVES = {"monopulse": "people", "monopulse-complex": "demodulation"}


def scene_at(range_m: float, seed: int, steerable: bool = False, **changes: Any) -> Scene:
    """The paper's SNR falls more slowly with range than the radar equation, so it is set from the paper's table."""
    snr_db = np.interp(range_m, list(BEAM_SNR_DB), list(BEAM_SNR_DB.values())) - FILTER_GAIN_DB
    return load_scene(SCENE, seed=seed, radar={"snr_db": float(snr_db), "steerable": steerable}, **changes)


def pair(range_m: float, apart_m: float, **changes: Any) -> list[dict[str, Any]]:
    angle_deg = float(np.degrees(np.arcsin(apart_m / 2 / range_m)))
    return [
        person.model_dump(exclude_unset=True) | {"range_m": range_m, "angle_deg": side * angle_deg, **changes}
        for person, side in zip(load_scene(SCENE).people, (-1, 1), strict=True)
    ]


def first_look(scene: Scene, range_m: float) -> dict[str, Any]:
    """What the front end makes of the first whole window."""
    outcome = run_scene("monopulse", scene, {"step_s": 20, "decision.range_m": range_m}, ["directions"])
    return next(outcome.taps["directions"].rows())


def look_at_reflector(range_m: float, angle_deg: float, seed: int) -> dict[str, Any]:
    # Over 4.78 mm the phase swings by the first zero of J0, so that none of the echo is left at DC.
    reflector = {"range_m": range_m, "angle_deg": angle_deg, "peak_to_peak_mm": 4.78, "vibration_hz": 0.3}
    return first_look(scene_at(range_m, seed, seconds=20, people=[], reflectors=[reflector]), range_m)


def _block(node: str, **settings: Any) -> Any:
    graph = Recipe.load("monopulse", {f"{node}.{key}": value for key, value in settings.items()}).graph_for("iq")
    return next(each.block for each in graph.nodes if each.name == graph.find_port(node)[0])


def rate_accuracy(outcome: Outcome) -> np.ndarray:
    """For each true person, one less the mean relative error (equation 7) of the rates given; 0 if there is none."""
    pairs = outcome.score().pairs["breathing"].answered()
    errors = np.minimum(np.abs(pairs.error_bpm) / pairs.true_bpm, 1)
    theirs = [errors[pairs.person == person] for person in range(len(outcome.recording.scene.people))]
    return np.array([1 - errors.mean() if errors.size else 0.0 for errors in theirs])


def waves_beside_truth(outcome: Outcome, tap: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each whole window, the separated waves in the order that suits the true chests best, and those chests.

    All have unit variance, and the sign of the truth. Somebody who was not found has a wave of zeros.
    """
    spec, recording, windows = outcome.specs[tap], outcome.recording, []
    people = len(recording.scene.people or recording.scene.reflectors)
    movement_mm = recording.displacement_mm if recording.scene.people else recording.reflector_mm
    for rows in outcome.taps[tap].steps():
        times_s = rows[0]["frame"] / spec.frame_rate_hz + spec.axis("time").values
        true = _standard(np.array([movement_mm(k, times_s) for k in range(people)]))
        given = _standard(np.array([*(row["data"][:, 0] for row in rows), *np.zeros_like(true[1:])]))
        alike = true @ given.T
        order = max(permutations(range(len(given)), people), key=lambda o: np.abs(alike[range(people), o]).sum())
        windows.append((given[list(order)] * np.sign(alike[range(people), order])[:, None], true))
    return windows


def _standard(waves: np.ndarray) -> np.ndarray:
    return (waves - waves.mean(axis=1, keepdims=True)) / np.maximum(waves.std(axis=1, keepdims=True), 1e-300)


def _correlation(windows: list[tuple[np.ndarray, np.ndarray]]) -> float:
    return float(np.mean([np.mean(given * true) for given, true in windows])) if windows else 0.0


def separate(graph: str, scene: Scene) -> Trial:
    outcome = run_scene(graph, scene, {"step_s": 5}, [WAVES[graph]])
    windows = waves_beside_truth(outcome, WAVES[graph])
    return {
        "correlation": _correlation(windows),
        "accuracy": rate_accuracy(outcome).mean(),
        "coverage": outcome.score().agreement("breathing").coverage,
        "waves": np.round(np.array(windows[-1:])[..., ::10], 2) if scene.seed == 0 else [],
    }


def measure_angles(seed: int) -> Trial:
    finder = _block("directions")
    trial: Trial = {}
    for phase_deg, angle_deg in ((83.75, 12.5), (80.4, 12)):
        look = look_at_reflector(1, angle_deg, seed)
        trial |= {
            f"rule_{angle_deg}": finder.offset_deg(phase_deg),
            f"phase_{angle_deg}": look["phase_difference_deg"],
            f"angle_{angle_deg}": look["directions_deg"][0],
        }
    person = {"range_m": 3, "angle_deg": 12.5}
    found_deg = first_look(scene_at(3, seed, seconds=20, people=[person]), 3)["directions_deg"][0]
    return trial | {"person_accuracy": np.nan_to_num(1 - abs(found_deg - 12.5) / 12.5)}


def measure_decision(seed: int) -> Trial:
    trial: Trial = {
        "worked_jade": not _block("decision", range_m=1).finds_direction(22.4, 110),
        "worked_direction": bool(_block("decision", range_m=3).finds_direction(3.17, 80.4)),
    }
    for range_m in BEAM_SNR_DB:
        trial[f"beam_{range_m}"] = look_at_reflector(range_m, 0, seed)["snr_db"]
        trial[f"edge_{range_m}"] = look_at_reflector(range_m, 15, seed)["snr_db"]
    for name, range_m, apart_m in (("near", 1, 0.4), ("far", 3, 1.55)):
        look = first_look(scene_at(range_m, seed, seconds=20, people=pair(range_m, apart_m)), range_m)
        trial |= {f"{name}_snr": look["snr_db"], f"{name}_jade": look["method"] == 0}
        trial |= {f"{name}_direction": look["method"] == 1}
    return trial


def measure_separation(seed: int) -> Trial:
    trial: Trial = {}
    for graph in WAVES:
        for range_m, apart_m in PLACES_M:
            figures = separate(graph, scene_at(range_m, seed, people=pair(range_m, apart_m)))
            figures["waves"] = figures["waves"] if (range_m, apart_m) == PLACES_M[0] else []
            trial |= {f"{graph} {key} {apart_m}": value for key, value in figures.items()}
        for key in ("accuracy", "coverage"):
            trial[f"{graph} {key}"] = np.mean([trial[f"{graph} {key} {apart_m}"] for _, apart_m in PLACES_M])
    # An eighth of such an echo moves, so these cross sections give the SNR of the two people.
    points = [
        {"range_m": 1 + ahead_m, "angle_deg": angle_deg, "rcs_m2": 4, "peak_to_peak_mm": 1, "vibration_hz": hz}
        for angle_deg, hz, ahead_m in ((-11.5, 0.19, 0), (11.5, 0.39, np.random.default_rng(seed).uniform(0, 0.01)))
    ]
    outcome = run_scene("monopulse", scene_at(1, seed, people=[], reflectors=points), {"step_s": 5}, ["people"])
    return trial | {"points": _correlation(waves_beside_truth(outcome, "people"))}


def measure_turning(seed: int) -> Trial:
    scene = scene_at(3, seed, True, seconds=150, people=pair(3, 1.3))
    trial: Trial = {}
    for graph in WAVES:
        outcome = run_scene(graph, scene, ALWAYS_TURN)
        coverage = outcome.score().agreement("breathing").coverage
        trial |= {f"{graph} accuracy": rate_accuracy(outcome).mean(), f"{graph} coverage": coverage}
    return trial


def measure_three(seed: int) -> Trial:
    third = {"range_m": 1, "angle_deg": 45, "breathing_bpm": 17.4}
    scene = scene_at(1, seed, True, seconds=150, people=[*pair(1, 0.4), third])
    trial: Trial = {}
    for graph in WAVES:
        outcome = run_scene(graph, scene, {"beam.search_deg": [-50, 50]})
        accuracy = rate_accuracy(outcome)
        trial |= {f"{graph} people": np.sum(accuracy > 0.9), f"{graph} accuracy": accuracy.mean()}
    return trial
