"""Islam, Boric-Lubecke and Lubecke, IEEE Access 2020: monopulse with JADE."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.papers import islam_trials as trials
from flowradar.papers.study import Claim, Experiment, Paper, Trial

EDGE_SNR_DB = {1: 18.13, 2: 11.15, 3: 3.17}
CORRELATIONS = (0.99, 0.95, 0.94, 0.86, 0.81, 0.77)
"""At each of `trials.PLACES_M`."""
OURS = "monopulse-complex"


def _near(key: str, what: str, paper: float, within: float, unit: str) -> Claim:
    return Claim(key, what, f"{paper:g}", unit=unit, at_least=paper - within, at_most=paper + within)


def _plot_separation(figure: Any, found: list[Trial]) -> None:
    axes = figure.subplot_mosaic([["slow", "falling"], ["fast", "falling"]], width_ratios=(3, 2))
    for colour, graph in zip(("C0", "C1"), trials.WAVES, strict=True):
        for given, true in found[0][f"{graph} waves 0.4"]:
            for name, wave, chest in zip(("slow", "fast"), given, true, strict=True):
                times_s = np.arange(len(wave)) / 10
                if graph != OURS:
                    axes[name].plot(times_s, chest, color="0.75", linewidth=3, label="true chest")
                axes[name].plot(times_s, wave, color=colour, linewidth=1)
        values = np.array([[trial[f"{graph} correlation {m}"] for _, m in trials.PLACES_M] for trial in found])
        axes["falling"].errorbar(
            range(values.shape[1]), values.mean(0), values.std(0), c=colour, label=graph, capsize=3
        )
    axes["slow"].set(title="0.4 m apart at 1 m, first seed (grey: the true chest)", ylabel="0.19 Hz")
    axes["fast"].set(xlabel="time (s)", ylabel="0.39 Hz")
    axes["falling"].plot(CORRELATIONS, "k--", label="paper")
    axes["falling"].set_xticks(range(len(CORRELATIONS)), [f"{r:g}\n{apart:g}" for r, apart in trials.PLACES_M])
    axes["falling"].set(xlabel="range, and distance apart (m)", ylabel="correlation", ylim=(0, 1.05))
    axes["falling"].legend(loc="lower left")


ANGLES = Experiment(
    "angles",
    "phase difference = 6.7 × angle; a vibrating reflector at 1 m, and a person at 3 m",
    trials.measure_angles,
    (
        _near("rule_12.5", "the rule's angle for 83.75°", 12.5, 0.05, "°"),
        _near("rule_12", "the rule's angle for 80.4°", 12, 0.05, "°"),
        Claim("phase_12.5", "phase difference of a reflector at 12.5°", "83.75", unit="°"),
        Claim("phase_12", "phase difference of a reflector at 12°", "80.4", unit="°"),
        _near("angle_12.5", "angle found for the first", 12.5, 0.5, "°"),
        _near("angle_12", "angle found for the second", 12, 0.5, "°"),
        Claim("person_accuracy", "accuracy of a person's angle", "81%", ".0%", at_least=0.81),
    ),
    remark="6.7 is the constant of the paper's module. The simulated receivers follow geometry, which gives 6.93, so "
    "their phase differences are a little larger.",
)

DECISION = Experiment(
    "decision",
    "SNR in the 30° beam and at its edge, and the choice between JADE and direction finding",
    trials.measure_decision,
    (
        *(
            _near(f"{place}_{range_m}", f"SNR of a reflector {words}, {range_m} m", table[range_m], 0.5, "dB")
            for range_m in EDGE_SNR_DB
            for place, words, table in (
                ("beam", "in the beam", trials.BEAM_SNR_DB),
                ("edge", "at the edge", EDGE_SNR_DB),
            )
        ),
        Claim("worked_jade", "22.4 dB and 110° at 1 m give JADE", "yes", ".0%", at_least=1),
        Claim("worked_direction", "3.17 dB and 80.4° at 3 m give direction finding", "yes", ".0%", at_least=1),
        Claim("near_snr", "SNR of two people 0.4 m apart at 1 m", "22.4", ".1f", "dB"),
        Claim("near_jade", "JADE is chosen for them", "yes", ".0%", at_least=1),
        Claim("far_snr", "SNR of two people 1.55 m apart at 3 m", "3.17", ".1f", "dB"),
        Claim("far_direction", "direction finding is chosen for them", "yes", ".0%", at_least=1),
    ),
    remark="The noise at each range is set from the paper's SNR in the beam, so those rows check only the estimate of "
    "SNR; the loss at the edge comes from the antenna pattern. With people the rule is unreliable. A body's echo fades "
    "by more than the 6 dB on which it rests, and people at the beam's edge lie right on both of its thresholds.",
)

SEPARATION = Experiment(
    "separation",
    "two people breathing at 0.19 and 0.39 Hz, separated by JADE with the beam held still",
    trials.measure_separation,
    (
        *(
            Claim(
                f"monopulse correlation {apart}",
                f"correlation, {apart:g} m apart at {r:g} m",
                f"{paper}",
                at_least=paper,
            )
            for (r, apart), paper in zip(trials.PLACES_M, CORRELATIONS, strict=True)
        ),
        Claim("monopulse accuracy", "rate accuracy at all six places", "above 93%", ".1%", at_least=0.93),
        Claim("monopulse coverage", "share of windows with a rate", "", ".0%"),
        Claim("points", "correlation for two points moving 1 mm, 0.4 m apart at 1 m", ""),
        Claim(f"{OURS} correlation 0.4", f"`{OURS}`: correlation, 0.4 m apart at 1 m", ""),
        Claim(f"{OURS} correlation 0.7", f"`{OURS}`: correlation, 0.7 m apart at 2 m", ""),
        Claim(f"{OURS} correlation 1.55", f"`{OURS}`: correlation, 1.55 m apart at 3 m", ""),
        Claim(f"{OURS} accuracy", f"`{OURS}`: rate accuracy at all six places", "", ".1%"),
    ),
    _plot_separation,
    "The paper mixes its demodulated signals with a matrix of its own before JADE; we separate what the antennas "
    "receive. A breath of 4 mm is two thirds of a turn at 24 GHz, so linear demodulation folds each wave, and the two "
    "receivers no longer hold linear mixtures of the chests. Points that move 1 mm do separate. "
    f"`{OURS}` runs JADE on the complex samples and demodulates afterwards. In both graphs a person whose echo has "
    "faded is missed, and counts as a correlation of 0. Accuracy is one less the relative error of the rates given, "
    "and 0 for a person who gets none.",
)

TURNING = Experiment(
    "turning",
    "two people at 3 m and ±12.5°, with the beam turned to each in turn",
    trials.measure_turning,
    (
        Claim("monopulse accuracy", "rate accuracy", "94.45%", ".1%", at_least=0.9445),
        Claim("monopulse coverage", "share of windows with a rate", "", ".0%"),
        Claim(f"{OURS} accuracy", f"`{OURS}`: rate accuracy", "", ".1%"),
    ),
    remark="As in the paper's first experiment, the decision is fixed to direction finding. Each turn starts a new "
    "window, so a person has a rate for only a small part of the time.",
)

THREE = Experiment(
    "three",
    "two people in the beam at 1 m, and a third at 45°",
    trials.measure_three,
    (
        Claim("monopulse people", "people whose rate is within 10%", "3", ".1f", at_least=3),
        Claim("monopulse accuracy", "rate accuracy", "above 93%", ".1%", at_least=0.93),
        Claim(f"{OURS} people", f"`{OURS}`: people whose rate is within 10%", "", ".1f"),
        Claim(f"{OURS} accuracy", f"`{OURS}`: rate accuracy", "", ".1%"),
    ),
    remark="The paper does not say how somebody outside the beam is found. Ours searches to both sides: "
    "`--set beam.search_deg=[-50,50]`.",
)

PAPER = Paper(
    "islam",
    "Islam, Boric-Lubecke and Lubecke, IEEE Access, 2020",
    "monopulse",
    (ANGLES, DECISION, SEPARATION, TURNING, THREE),
)
