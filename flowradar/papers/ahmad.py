"""Ahmad et al. 2018: several people, told apart by range and angle."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.papers.study import Claim, Experiment, Paper, Trial
from flowradar.papers.trials import Outcome, run_scene
from flowradar.simulation import load_scene

SCENE, GRAPH = "scene:ahmad-two-people", "multi-subject"
SAMPLES, BIN_M = 100, 0.0428275
SNRS_DB = (20, 30, 40, 50)
PROFILES_GRAPH = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "range": {"use": "range_fft", "inputs": {"adc": "radar"}, "params": {"window": "none"}},
    },
}
PERSON_DEG, REFLECTOR_DEG = -20, 20
SETTLING_S = 3.0
FLAT_SHARE = 0.5

Trace = tuple[np.ndarray, np.ndarray]


def _one_antenna(outcome: Outcome, range_m: float) -> Trace:
    """The times, and the displacement in mm that the first antenna's phase gives."""
    spec, profiles = outcome.specs["range"], outcome.taps["range"]["data"]
    phase_rad = np.unwrap(np.angle(profiles[:, 0, round(range_m / BIN_M)].astype(complex)))
    return np.arange(len(phase_rad)) / spec.rate_hz, -phase_rad * spec.radar.mm_per_rad


def _beam_on(outcome: Outcome, angle_deg: float) -> Trace:
    """The waveform of the id that was most often placed near an angle; empty if there is none."""
    rates = outcome.tables["rates"]
    ids = rates["person"].to_numpy()[np.abs(rates["angle_deg"].to_numpy() - angle_deg) < 12]
    return outcome.waveform(int(np.bincount(ids).argmax()) if ids.size else 0)


def _correlation(trace: Trace, true_mm: Any) -> float:
    return float(np.corrcoef(trace[1], true_mm(trace[0]))[0, 1]) if len(trace[0]) else np.nan


def _shown(traces: dict[str, Trace], seed: int) -> Trial:
    return {"traces": {name: np.round(trace, 4) for name, trace in traces.items()}} if seed == 0 else {}


def plot_traces(figure: Any, trials: list[Trial]) -> None:
    traces = trials[0]["traces"]
    for axes, (name, (times_s, moved_mm)) in zip(
        figure.subplots(len(traces), sharex=True), traces.items(), strict=True
    ):
        axes.plot(times_s, np.subtract(moved_mm, np.mean(moved_mm or 0)), linewidth=0.8)
        axes.set_title(name, fontsize="small", loc="left", pad=2)
        axes.set_ylabel("mm")
    axes.set_xlabel("time (s)")


def measure_sensitivity(seed: int) -> Trial:
    trial: Trial = {}
    for snr_db in SNRS_DB:
        radar = {"snr_db": snr_db - 10 * np.log10(SAMPLES), "range_loss": False, "receivers": 1, "transmitters": [0]}
        reflectors = [{"range_m": 23 * BIN_M}]
        scene = load_scene(SCENE, seed=seed, seconds=30, radar=radar, people=[], reflectors=reflectors, furniture=0)
        outcome = run_scene(PROFILES_GRAPH, scene, taps=["range"])
        noise_um = 1e3 * _one_antenna(outcome, 23 * BIN_M)[1].std()
        trial |= {f"um_{snr_db}": noise_um, f"mrad_{snr_db}": noise_um / outcome.specs["range"].radar.mm_per_rad}
    ratios = [trial[f"mrad_{snr_db}"] / _theory_mrad(snr_db) for snr_db in SNRS_DB]
    return trial | {"of_theory": np.mean(ratios)}


def _theory_mrad(snr_db: float) -> float:
    return 1e3 / (np.sqrt(2) * 10 ** (snr_db / 20))


def plot_sensitivity(figure: Any, trials: list[Trial]) -> None:
    axes = figure.subplots()
    axes.semilogy(SNRS_DB, [_theory_mrad(snr_db) for snr_db in SNRS_DB], label="1 / (√2 · amplitude SNR)")
    axes.semilogy(
        SNRS_DB, [np.mean([t[f"mrad_{snr_db}"] for t in trials]) for snr_db in SNRS_DB], "o", label="measured"
    )
    axes.set(xlabel="SNR in the range bin (dB)", ylabel="phase noise (mrad)")
    axes.legend()


def measure_reflector(seed: int) -> Trial:
    person = {"range_m": 1, "angle_deg": PERSON_DEG, "apneas_s": [[12, 22]]}
    shaken = {"range_m": 1, "angle_deg": REFLECTOR_DEG, "rcs_m2": 5, "peak_to_peak_mm": 0.1, "vibration_hz": 0.85}
    scene = load_scene(SCENE, seed=seed, seconds=30, people=[person], reflectors=[shaken], furniture=0)
    # By default the test for life would throw the reflector out.
    any_motion = {"life.min_motion_mm": 0.01}
    outcome = run_scene(GRAPH, scene, any_motion, taps=["range"])
    nulled = run_scene(GRAPH, scene, {**any_motion, "beam.use": "nulling_beam"})
    traces = {
        "one antenna": _one_antenna(outcome, 1.0),
        "beam on the person": _beam_on(outcome, PERSON_DEG),
        "beam on the reflector": _beam_on(outcome, REFLECTOR_DEG),
    }

    def chest_mm(times_s: np.ndarray) -> np.ndarray:
        return outcome.recording.displacement_mm(0, times_s)

    def reflector_mm(times_s: np.ndarray) -> np.ndarray:
        return outcome.recording.reflector_mm(0, times_s)

    return _shown(traces, seed) | {
        "person_mixed": _correlation(traces["one antenna"], chest_mm),
        "reflector_mixed": _correlation(traces["one antenna"], reflector_mm),
        "person": _correlation(traces["beam on the person"], chest_mm),
        "reflector": _correlation(traces["beam on the reflector"], reflector_mm),
        "person_nulled": _correlation(_beam_on(nulled, PERSON_DEG), chest_mm),
        "reflector_nulled": _correlation(_beam_on(nulled, REFLECTOR_DEG), reflector_mm),
    }


def _swing_mm(trace: Trace, span_s: tuple[float, float]) -> float:
    """The standard deviation over a span, once the last breath before it is out."""
    inside = (trace[0] >= span_s[0] + SETTLING_S) & (trace[0] < span_s[1])
    return float(trace[1][inside].std()) if inside.any() else np.nan


def measure_holds(seed: int) -> Trial:
    scene = load_scene(SCENE, seed=seed)
    outcome = run_scene(GRAPH, scene)
    holds_s = [person.apneas_s[0] for person in scene.people]
    traces = {f"person at {person.angle_deg:g}°": _beam_on(outcome, person.angle_deg) for person in scene.people}
    both_breathe_s = (holds_s[1][1], scene.seconds)
    shares = np.array([[_swing_mm(t, s) / _swing_mm(t, both_breathe_s) for s in holds_s] for t in traces.values()])
    own, other = shares.diagonal(), shares[::-1].diagonal()
    is_apart = (own < FLAT_SHARE).all() and (other > FLAT_SHARE).all()
    return _shown(traces, seed) | {"own": own.mean(), "other": other.mean(), "apart": float(is_apart)}


PAPER = Paper(
    "ahmad",
    "Ahmad et al., IEEE RadarConf 2018",
    GRAPH,
    (
        Experiment(
            "sensitivity",
            "A still reflector, at 20 to 50 dB of SNR in its range bin; 77 GHz, 20 frames a second",
            measure_sensitivity,
            (
                Claim("mrad_40", "Phase noise at 40 dB", "about 7 mrad", ".1f", "mrad", 6.5, 7.5),
                Claim("um_40", "Displacement noise at 40 dB", "about 2 µm", ".1f", "µm", 1.5, 2.5),
                Claim("of_theory", "Phase noise over 1/(√2 · amplitude SNR)", "1", ".2f", "", 0.95, 1.05),
            ),
            plot_sensitivity,
        ),
        Experiment(
            "reflector",
            "A reflector that vibrates by 50 µm at 0.85 Hz, in a person's range bin; 8 virtual antennas",
            measure_reflector,
            (
                Claim("person_mixed", "Correlation with the chest, one antenna", "mixed", at_most=0.7),
                Claim("reflector_mixed", "Correlation with the reflector, one antenna", "mixed", at_most=0.7),
                Claim("person", "Correlation with the chest, its beam", "separate", at_least=0.9),
                Claim("reflector", "Correlation with the reflector, its beam", "separate", at_least=0.9),
                Claim("person_nulled", "The chest, with beam.use=nulling_beam", ""),
                Claim("reflector_nulled", "The reflector, with beam.use=nulling_beam", ""),
            ),
            plot_traces,
            "The paper shows traces, and gives neither the angles nor the reflector's size: here they are 40° apart, "
            "and it has 5 m², ten times the body's cross section. We count a correlation under 0.7 as mixed and one "
            "over 0.9 as separate. The graph finds both targets itself, with life.min_motion_mm=0.01. The "
            "paper fits no DC offset, so the reflector's echo in a side lobe bends the chest's phase where the chest "
            "fades; sway, which the true waveform leaves out, counts against it too.",
        ),
        Experiment(
            "holds",
            "Two people at 1 m, 60° apart, who hold their breath in turn for 16 s",
            measure_holds,
            (
                Claim("apart", "Each trace is flat only in that person's hold", "yes", ".0%", at_least=1),
                Claim("own", "Swing in their own hold, over that when both breathe", ""),
                Claim("other", "The same in the other person's hold", ""),
            ),
            plot_traces,
            "Flat means less than half the usual swing: a body that holds its breath still sways, and its heart beats. "
            "Where this fails, the beam on the person who holds their breath still lets the neighbour's in.",
        ),
    ),
)
