"""Wang et al. 2014: range tracking by phase, in the paper's simulations and with its prototype."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowradar.engine import LIGHT_M_PER_S
from flowradar.papers.study import Claim, Experiment, Paper, Trial
from flowradar.papers.trials import Outcome, run_scene
from flowradar.simulation import Scene, load_scene

GRAPH, POINT, PLATE = "range-tracking", "scene:wang-point", "scene:wang-plate"
SNRS_DB = np.arange(-25, 31, 5)
BIN_M, EDGE_M = 0.9375, 5.15625
CROSSING_S = (3.0, 5.0)
DELAY_LINE_M, CALIBRATION_M, RULER_M = 3.37, 1.3716, 0.3048 * np.arange(3, 12.1, 0.5)
STRONGEST_PEAK = {"bin.use": "choose_bin", "bin.by": "power", "range.fft_size": 512, "window_s": 2, "step_s": 2}
PLOTTED_POINTS = 600
# The paper reads the target's bin off its plots, where the graph would search for it.
SEVENTH_BIN = {"bin.min_range_m": 5.5 * BIN_M, "bin.max_range_m": 6.5 * BIN_M, "bin.min_snr_db": -100}


@dataclass(frozen=True)
class Track:
    """Movement towards the radar over one whole scene, less its mean."""

    outcome: Outcome
    time_s: np.ndarray
    ours_mm: np.ndarray
    true_mm: np.ndarray

    @property
    def error_mm(self) -> np.ndarray:
        return self.ours_mm - self.true_mm

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self.ours_mm, self.true_mm)[0, 1])

    def last(self, column: str) -> float:
        return float(self.outcome.tables["rates"][column].to_numpy()[-1])

    def plotted(self) -> np.ndarray:
        return np.array([self.time_s, self.true_mm, self.ours_mm])[:, :: self.time_s.size // PLOTTED_POINTS].round(3)


def track(scene: Scene, settings: dict[str, Any] | None = None) -> Track:
    outcome = run_scene(GRAPH, scene, {"window_s": scene.seconds, "step_s": scene.seconds, **(settings or {})})
    time_s, ours_mm = outcome.waveform()
    true_mm = (outcome.recording.displacement_mm if scene.people else outcome.recording.reflector_mm)(0, time_s)
    return Track(outcome, time_s, ours_mm - ours_mm.mean(), true_mm - true_mm.mean())


def varied(name: str, seed: int, radar: dict[str, Any] | None = None, **target: Any) -> Scene:
    scene = load_scene(name, seed=seed, radar=radar or {})
    return load_scene(scene, reflectors=[scene.reflectors[0].model_dump() | target])


def plot_tracks(figure: Any, trials: list[Trial]) -> None:
    tracks = trials[0]["tracks"]
    for axes, (title, values) in zip(figure.subplots(1, len(tracks), squeeze=False)[0], tracks.items(), strict=True):
        time_s, true_mm, ours_mm = values
        axes.plot(time_s, true_mm, color="black", linewidth=1, label="truth")
        axes.plot(time_s, ours_mm, linewidth=1, label="radar")
        axes.set(title=title, xlabel="time (s)")
    figure.axes[0].set(ylabel="towards the radar (mm)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", fontsize="small")


def measure_point(seed: int) -> Trial:
    scene = load_scene(POINT, seed=seed)
    alone, drifting = track(scene), varied(POINT, seed, speed_m_per_s=0.2)
    passing = load_scene(scene, reflectors=[*scene.reflectors, {"range_m": 1, "speed_m_per_s": 14 / 12}])
    crossed, aligned = track(passing), track(drifting)

    def undisturbed_mm(each: Track) -> float:
        """Unwrapping leaves a step at the crossing, so each side has its own mean."""
        sides = each.error_mm[each.time_s < CROSSING_S[0]], each.error_mm[each.time_s > CROSSING_S[1]]
        return float(np.concatenate([side - side.mean() for side in sides]).std())

    return {
        "bin": round(alone.last("range_m") / BIN_M) + 1,
        "swing_cm": np.ptp(alone.ours_mm) / 10,
        "error_mm": alone.error_mm.std(),
        "disturbed_s": np.average(crossed.time_s[1:], weights=np.diff(crossed.error_mm) ** 2),
        "undisturbed_mm": undisturbed_mm(crossed),
        "with_range_loss_mm": undisturbed_mm(track(load_scene(passing, radar={"range_loss": True}), SEVENTH_BIN)),
        "aligned_mm": aligned.error_mm.std(),
        "unaligned_mm": track(drifting, {"bin.use": "choose_bin"}).error_mm.std(),
        "tracks": {"Alone": alone.plotted(), "A scatterer passes": crossed.plotted(), "Drifting": aligned.plotted()},
    }


def measure_noise(seed: int) -> Trial:
    def error_db(range_m: float) -> np.ndarray:
        # Each point has its own noise, or the slope would be exact by construction.
        scenes = [varied(POINT, 100 * seed + n, {"snr_db": snr}, range_m=range_m) for n, snr in enumerate(SNRS_DB)]
        return 10 * np.log10([track(scene, SEVENTH_BIN).error_mm.var() for scene in scenes])

    centre, edge = error_db(6 * BIN_M), error_db(EDGE_M)
    linear = (SNRS_DB >= 0) & (SNRS_DB <= 20)
    theory = 10 * np.log10((1e3 * LIGHT_M_PER_S / 5.8e9 / (4 * np.pi)) ** 2 / (2 * 40)) - SNRS_DB
    floor = track(load_scene(POINT)).error_mm.var()
    buried = track(varied(POINT, seed, {"snr_db": -15}), SEVENTH_BIN)
    return {
        "slope": -np.polyfit(SNRS_DB[linear], centre[linear], 1)[0],
        "slope_above_floor": -np.polyfit(SNRS_DB[linear], 10 * np.log10(10 ** (centre[linear] / 10) - floor), 1)[0],
        "edge_db": np.mean((edge - centre)[linear]),
        "over_theory_db": np.mean((centre - theory)[linear]),
        "period_found": abs(buried.last("breathing_bpm") - 30) <= 1.5,
        "curves": {"centre of the bin": centre, "edge of the bin": edge, "closed form": theory},
    } | ({"buried": buried.plotted()} if seed == 0 else {})


def plot_noise(figure: Any, trials: list[Trial]) -> None:
    curves, buried = figure.subplots(1, 2)
    for name, style in zip(trials[0]["curves"], ("o-", "s-", "k--"), strict=True):
        mean = np.mean([10 ** (np.array(trial["curves"][name]) / 10) for trial in trials], axis=0)
        curves.plot(SNRS_DB, 10 * np.log10(mean), style, markersize=3, linewidth=1, label=name)
    curves.set(xlabel="SNR of a sample (dB)", ylabel="mean square error (dB of 1 mm²)")
    curves.legend(fontsize="small")
    time_s, true_mm, ours_mm = trials[0]["buried"]
    buried.plot(time_s, true_mm, "k", time_s, ours_mm, linewidth=1)
    buried.set(title="At −15 dB, seed 0 (truth in black)", xlabel="time (s)", ylabel="towards the radar (mm)")


def measure_scintillation(seed: int) -> Trial:
    cloud = track(varied(POINT, seed, {"echo_dbfs": -50}, peak_to_peak_mm=10, scintillating_scatterers=100))
    return {
        "period_s": 60 / cloud.last("breathing_bpm"),
        "correlation": cloud.correlation,
        "swing_mm": 10 * cloud.ours_mm.std() / cloud.true_mm.std(),
    } | ({"tracks": {"100 scatterers, and the largest swing among them": cloud.plotted()}} if seed == 0 else {})


def measure_prototype(seed: int) -> Trial:
    plate = track(load_scene(PLATE, seed=seed))
    phantom = track(varied(PLATE, seed, rest_share=0.3))
    resting = phantom.true_mm < phantom.true_mm.min() + 1e-9
    seated = load_scene(PLATE, seed=seed, reflectors=[], people=[{"range_m": 1}])
    person = track(seated)
    tracks = {"Plate": plate.plotted(), "Phantom": phantom.plotted(), "Person": person.plotted()}
    return {
        "plate_mm": np.abs(plate.error_mm).max(),
        "phantom_mm": np.abs(phantom.error_mm).max(),
        "rest_mm": phantom.ours_mm[resting].std(),
        "person_likeness": abs(person.correlation),
        "person_upright": person.correlation > 0,
        "fitted_upright": track(seated, {"dc_fit.use": "robust_circle_fit"}).correlation > 0,
        "person_size": person.ours_mm.std() / person.true_mm.std(),
    } | ({"tracks": tracks} if seed == 0 else {})


def measure_ranging(seed: int) -> Trial:
    def errors_cm(room: Scene, reach_m: float) -> np.ndarray:
        def measured_m(range_m: float, offset_m: float) -> float:
            scene = load_scene(room, seconds=2, reflectors=[{"range_m": range_m, "plate_side_m": 0.2}])
            expected_m = range_m + DELAY_LINE_M
            search = {"bin.min_range_m": expected_m - reach_m, "bin.max_range_m": expected_m + reach_m}
            outcome = run_scene(GRAPH, scene, {**STRONGEST_PEAK, **search, "calibration.offset_m": offset_m})
            return float(outcome.tables["rates"]["range_m"].to_numpy()[-1])

        offset_m = measured_m(CALIBRATION_M, 0) - CALIBRATION_M
        return 100 * np.abs([measured_m(range_m, offset_m) - range_m for range_m in RULER_M])

    room = load_scene(PLATE, seed=seed)
    guided, bare = errors_cm(room, BIN_M / 2), errors_cm(load_scene(room, furniture=0, radar={"leakage": 0}), 20)
    return {
        "median_cm": np.median(guided),
        "share": np.mean(guided < 15.24),
        "blind_share": np.mean(errors_cm(room, 20) < 15.24),
        "bare_cm": bare.max(),
    }


PAPER = Paper(
    name="wang",
    citation="Wang et al., IEEE T-MTT 2014",
    graph=GRAPH,
    experiments=(
        Experiment(
            "point",
            "5.8 GHz, 160 MHz, 200 ramps/s of 40 samples, 12 s, no noise; a point at 5.625 m swings 30 cm at 0.5 Hz",
            measure_point,
            (
                Claim("bin", "The target's range bin", "7", ".0f", at_least=7, at_most=7),
                Claim("swing_cm", "Swing, peak to peak", "30 cm", ".2f", "cm", at_least=29.9, at_most=30.1),
                Claim("error_mm", "Error of the track, RMS", "a perfect match", ".2f", "mm", at_most=1),
                Claim(
                    "disturbed_s", "A scatterer going from 1 to 15 m disturbs it at", "about 4 s", ".1f", "s", 3.5, 4.5
                ),
                Claim("undisturbed_mm", "Error before 3 s and after 5 s, RMS", "minor", ".2f", "mm", at_most=3),
                Claim("with_range_loss_mm", "The same if echoes fall with range", "", ".0f", "mm"),
                Claim("aligned_mm", "Error while drifting 2.4 m, with bin alignment", "", ".2f", "mm"),
                Claim("unaligned_mm", "The same from one fixed bin", "", ".2f", "mm"),
            ),
            plot_tracks,
            remark="The paper names no range loss for the passing scatterer, so its rows give both points equal "
            "echoes. By the radar equation the scatterer starts 30 dB above the target, and its sidelobes spoil the "
            "track long before it arrives. The drifting rows are ours: the paper only mentions bin alignment.",
            max_seeds=1,
        ),
        Experiment(
            "noise",
            "The same point in white noise, at the centre of the seventh bin and at its edge (5.15625 m)",
            measure_noise,
            (
                Claim("slope", "Fall of the error for each dB, from 0 to 20 dB", "1 dB", ".2f", "dB", 0.95, 1.05),
                Claim(
                    "slope_above_floor", "The same, less the error left without noise", "1 dB", ".2f", "dB", 0.95, 1.05
                ),
                Claim("edge_db", "Error at the edge over that at the centre", "worse", ".1f", "dB", at_least=0),
                Claim("over_theory_db", "Error at the centre over (λ/4π)² / (2·40·SNR)", "", ".1f", "dB"),
                Claim(
                    "period_found",
                    "At −15 dB the rate is within 1.5 a minute",
                    "periods identified",
                    ".0%",
                    at_least=0.9,
                ),
            ),
            plot_noise,
            remark="As in the paper, the error levels off at a high SNR. Ours does so at the error of wang/point, "
            "which already shows at 20 dB: the sweep's centre lies half a sample above the mean frequency of the "
            "samples, so the track is 0.03% too small. Below −5 dB unwrapping slips.",
        ),
        Experiment(
            "scintillation",
            "100 scatterers swing in step at 0.5 Hz by up to 1 cm, each with a new cross section on every ramp",
            measure_scintillation,
            (
                Claim("period_s", "Period", "2 s", ".3f", "s", at_least=1.98, at_most=2.02),
                Claim("correlation", "Correlation with the true motion", "little noise", ".4f", at_least=0.99),
                Claim("swing_mm", "Swing, peak to peak", "below 10 mm", ".1f", "mm", at_most=10),
            ),
            plot_tracks,
        ),
        Experiment(
            "prototype",
            "500 ramps/s of 20 samples, with leakage and furniture; at 1 m a plate that swings 1.5 cm every 4.762 s, "
            "a phantom that rests for 30% of each period, and a person",
            measure_prototype,
            (
                Claim("plate_mm", "Plate: largest error", "under 1 mm", ".2f", "mm", at_most=1),
                Claim("phantom_mm", "Phantom: largest error", "a close match", ".2f", "mm", at_most=1),
                Claim(
                    "rest_mm", "Phantom: movement during its pauses, RMS", "pauses visible", ".3f", "mm", at_most=0.15
                ),
                Claim(
                    "person_likeness", "Person: size of the correlation with the chest", "recognisable", at_least=0.8
                ),
                Claim("person_upright", "Person: the track is the right way up", "", ".0%"),
                Claim("fitted_upright", "The same with dc_fit.use=robust_circle_fit", "", ".0%"),
                Claim("person_size", "Person: size of the track against the chest's", "smaller", at_most=1),
            ),
            plot_tracks,
            remark="The paper gives no plate size, SNR, leakage or room: ours are a 20 cm plate and the simulator's "
            "defaults. The method removes no DC, and a bin is 94 cm deep. Still echoes in it scale the track, and "
            "turn it over when they outshine the chest.",
        ),
        Experiment(
            "ranging",
            "The prototype, calibrated once at 1.37 m; a still plate at 19 ranges from 0.91 to 3.66 m",
            measure_ranging,
            (
                Claim("median_cm", "Median error", "10.4 cm", ".1f", "cm", at_most=10.36),
                Claim("share", "Ranges within 15.24 cm", "all", ".0%", at_least=1),
                Claim("blind_share", "The same from the strongest peak anywhere", "", ".0%"),
                Claim("bare_cm", "Largest error with no leakage or furniture", "", ".2f", "cm"),
            ),
            remark="The paper's plate is at times weaker than the leakage, so its peak has to be picked out. We take "
            "the highest point within half a bin of the ruler's mark. What is left is the pull of the leakage and of "
            "furniture in the same bin, and so depends on the room.",
        ),
    ),
)
