"""Alizadeh et al. 2019: the rates of one person on a bed, from one antenna."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.evaluation import Score, score_run
from flowradar.evaluation.truth import SIGNS
from flowradar.papers.study import Claim, Experiment, Paper, Trial
from flowradar.papers.trials import run_scene
from flowradar.running.api import load
from flowradar.simulation import Scene, load_scene

SCENE, GRAPH = "scene:alizadeh-bed", "single-subject"
FFT_SIZE, WINDOW_S = 128, 12.8
SHOWN_M, BODY_M, BED_M = (1.5, 2.0), (1.68, 1.84), (1.88, 2.0)
FASTEST_BPM = 120
PANELS = (
    ("Echo (dB)", "time (s)", WINDOW_S),
    ("Unwrapped phase (rad)", "time (s)", WINDOW_S),
    ("Vibration (rad)", "per minute", FASTEST_BPM),
)

MAPS_GRAPH = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "range": {"use": "range_fft", "inputs": {"adc": "radar"}, "params": {"fft_size": FFT_SIZE}},
        "windows": {
            "use": "cut_windows",
            "inputs": {"signal": "range"},
            "params": {"window_s": WINDOW_S, "step_s": WINDOW_S, "min_range_m": SHOWN_M[0], "max_range_m": SHOWN_M[1]},
        },
        "dc_fit": {"use": "circle_fit", "inputs": {"signal": "windows"}},
        "phase": {"use": "arctangent", "inputs": {"signal": "dc_fit"}},
    },
}


def _within(values: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (values >= span[0]) & (values <= span[1])


def measure_maps(seed: int) -> Trial:
    outcome = run_scene(MAPS_GRAPH, load_scene(SCENE, seed=seed, seconds=WINDOW_S), taps=["windows", "phase"])
    echoes, phase_rad = outcome.taps["windows"]["data"][-1], outcome.taps["phase"]["data"][-1]
    axis = outcome.specs["windows"].axis("range")
    phase_rad = phase_rad - phase_rad.mean(axis=0)
    taper = np.hanning(len(phase_rad))
    vibration = 2 * np.abs(np.fft.rfft(phase_rad * taper[:, None], 2048, axis=0)) / taper.sum()
    rates_bpm = 60 * np.fft.rfftfreq(2048, 1 / outcome.specs["phase"].rate_hz)
    breathing = _within(rates_bpm, (6, 36))
    peaks = vibration[breathing].max(axis=0)
    liveliest = int(echoes.var(axis=0).argmax())
    breaths_s = np.array(outcome.recording.truth()["people"][0]["breaths_s"])
    true_bpm = 60 * np.ptp(np.interp([0, WINDOW_S], breaths_s, np.arange(breaths_s.size))) / WINDOW_S
    trial = {
        "bin_cm": 100 * axis.step,
        "liveliest_m": axis.values[liveliest],
        "peak_error_bpm": abs(rates_bpm[breathing][vibration[breathing, liveliest].argmax()] - true_bpm),
        "bed_db": 10 * np.log10(echoes.var(axis=0)[_within(axis.values, BED_M)].mean() / echoes[:, liveliest].var()),
        "largest_on_body": _within(axis.values[peaks.argmax()], BODY_M),
    }
    maps = [20 * np.log10(np.abs(echoes)), phase_rad, vibration[rates_bpm <= FASTEST_BPM]]
    return trial | ({"ranges_m": axis.values, "maps": [values.round(2) for values in maps]} if seed == 0 else {})


def plot_maps(figure: Any, trials: list[Trial]) -> None:
    ranges_m, half_bin_m = trials[0]["ranges_m"], trials[0]["bin_cm"] / 200
    for axes, (title, label, top), values in zip(figure.subplots(1, 3), PANELS, trials[0]["maps"], strict=True):
        extent = (ranges_m[0] - half_bin_m, ranges_m[-1] + half_bin_m, 0, top)
        figure.colorbar(axes.imshow(values, origin="lower", aspect="auto", extent=extent, interpolation="nearest"))
        axes.set(title=title, xlabel="range (m)", ylabel=label)


def _score(scene: Scene) -> Score:
    return run_scene(GRAPH, scene, {"range.fft_size": FFT_SIZE}).score()


def _figures(score: Score) -> Trial:
    trial: Trial = {}
    for sign in SIGNS:
        agreement = score.agreement(sign, tolerance_bpm=3)
        trial |= {f"{sign}_{name}": getattr(agreement, name) for name in ("correlation", "within", "coverage")}
    return trial


def measure_rates(seed: int) -> Trial:
    score = _score(load_scene(SCENE, seed=seed))
    traces = {sign: [pairs.time_s / 60, pairs.true_bpm, pairs.given_bpm] for sign, pairs in score.pairs.items()}
    return _figures(score) | (traces if seed == 0 else {})


def plot_rates(figure: Any, trials: list[Trial]) -> None:
    figure.set_size_inches(9, 4.6)
    for sign, (trace, scatter) in zip(SIGNS, figure.subplots(2, 2, width_ratios=(3, 1)), strict=True):
        minutes, true_bpm, given_bpm = trials[0][sign]
        trace.plot(minutes, true_bpm, color="black", linewidth=1, label="truth")
        trace.plot(minutes, given_bpm, ".", markersize=3, label="radar, seed 0")
        trace.set(xlabel="time (min)", ylabel=f"{sign} (per minute)")
        trace.legend(ncols=2, fontsize="small")
        scatter.plot(true_bpm, given_bpm, ".", markersize=3)
        scatter.axline((true_bpm[0], true_bpm[0]), slope=1, color="black", linewidth=1)
        scatter.set(xlabel="truth", ylabel="radar")


def measure_causes(seed: int) -> Trial:
    scene = load_scene(SCENE, seed=seed)
    outcome = run_scene(GRAPH, scene, {"range.fft_size": FFT_SIZE, "range.max_range_m": SHOWN_M[1]}, taps=["range"])
    truth = outcome.recording.truth()
    unplaced = truth | {"people": [{"beats_s": truth["people"][0]["beats_s"]}]}

    def heart_from(signal: np.ndarray) -> float:
        """The same graph on one channel, as if a radar had given nothing else."""
        radar = {"signal": "iq" if np.iscomplexobj(signal) else "phase", "frame_rate_hz": scene.radar.frame_rate_hz}
        score = score_run(load(GRAPH).run(signal, radar=radar), unplaced, WINDOW_S, WINDOW_S / 2)
        return score.agreement("heart").correlation or np.nan

    def with_person(**changes: Any) -> Score:
        return _score(load_scene(scene, people=[scene.people[0].replace(**changes)]))

    body_bins = np.flatnonzero(_within(outcome.specs["range"].axis("range").values, BODY_M))
    chest_mm = outcome.recording.displacement_mm(0, np.arange(scene.frames) / scene.radar.frame_rate_hz)
    return {
        "best_bin": np.nanmax([heart_from(outcome.taps["range"]["data"][:, 0, index]) for index in body_bins]),
        "chest_alone": heart_from(chest_mm),
        "no_breath": with_person(breathing_mm=0).agreement("heart").correlation,
        "steady_breathing": with_person(breathing_bpm=15).agreement("breathing").correlation,
    }


PAPER = Paper(
    name="alizadeh",
    citation="Alizadeh et al., IEEE Access 2019",
    graph=GRAPH,
    experiments=(
        Experiment(
            "maps",
            "77 GHz, 70 MHz/µs, 2 MS/s, a 128-point FFT and 20 frames/s, 1.7 m above a bed; one window of 12.8 s",
            measure_maps,
            (
                Claim("bin_cm", "Range bin", "3.35 cm", unit="cm", at_least=3.345, at_most=3.355),
                Claim(
                    "liveliest_m", "Range of the liveliest bin", "1.68 to 1.84 m", unit="m", at_least=1.68, at_most=1.84
                ),
                Claim(
                    "peak_error_bpm",
                    "Its vibration peak, off the breathing rate by",
                    "at the rate",
                    unit="/min",
                    at_most=1.5,
                ),
                Claim(
                    "bed_db", "Changing power in the bed's bins, against that bin", "still", ".0f", "dB", at_most=-20
                ),
                Claim("largest_on_body", "The map's largest peak lies on the body", "", ".0%"),
            ),
            plot_maps,
            remark="Bins that hold only noise or the bed have no arc to fit, so their unwrapped phase wanders, and "
            "gives larger peaks than breathing does. The graph therefore takes the bin whose samples vary most.",
        ),
        Experiment(
            "rates",
            "The same for 40 minutes, while breathing ranges from 11 to 21 and the heart from 58 to 82 a minute",
            measure_rates,
            (
                Claim("breathing_correlation", "Breathing: correlation with the truth", "0.94", at_least=0.94),
                Claim("heart_correlation", "Heart: correlation with the truth", "0.80", at_least=0.80),
                Claim("breathing_within", "Breathing: windows within 3 a minute", "", ".0%"),
                Claim("heart_within", "Heart: windows within 3 a minute", "", ".0%"),
                Claim("heart_coverage", "Heart: windows left after outlier removal", "", ".0%"),
            ),
            plot_rates,
            remark="Breathing is reproduced; the heart is only on some bodies. The paper has one person, and each "
            "seed is another. It also keeps the range bin that best matches its reference sensor, where the graph "
            "must choose blind. The rows below take the causes apart.",
        ),
        Experiment(
            "causes",
            "The same, with one thing changed in each row",
            measure_causes,
            (
                Claim("best_bin", "Heart correlation in the bin that best matches the truth", "0.80", at_least=0.80),
                Claim("chest_alone", "Heart correlation from the true movement of the chest, with no radar", ""),
                Claim("no_breath", "Heart correlation if the chest does not breathe", ""),
                Claim("steady_breathing", "Breathing correlation if the mean rate stays at 15", ""),
            ),
            remark="The spectral peak finds the heart in the chest's true movement, harmonics of breathing and all. "
            "It fails on the echo: chest and abdomen share a bin and move by different amounts, so the echo fades "
            "within each breath, and the bends in its phase outweigh the heartbeat. Picking the bin by the truth, as "
            "the paper does, wins back most of the gap. A correlation also grows with how far the rate ranges, which "
            "the paper does not state in its text.",
        ),
    ),
)
