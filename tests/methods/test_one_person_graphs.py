import csv
import json

import numpy as np
import pytest
from method_signals import TIMES_S, noise, rates, tone

import flowradar
from flowradar.evaluation import Score, score_run
from flowradar.papers.trials import run_scene
from flowradar.simulation import load_scene

SWAPS = {
    "dc_fit": ["mean_removal", "robust_circle_fit", "ellipse_fit"],
    "demodulation": ["dacm", "principal_axis"],
    "clean": [
        "phase_difference",
        "impulse_removal",
        "drift_calibration",
        "energy_gate",
        "gain_control",
        "pass_through",
    ],
    "breathing_band": ["fir_filter"],
    "heart_band": ["fir_filter"],
    "breathing": ["peak_distance_rate", "autocorrelation_rate", "dbscan_rate"],
    "heart": ["peak_distance_rate", "autocorrelation_rate", "dbscan_rate"],
    "heart_outliers": ["pass_through"],
}
EVERY_SWAP = [(node, block) for node, blocks in SWAPS.items() for block in blocks]


@pytest.mark.parametrize(("node", "block"), EVERY_SWAP)
def test_each_alternative_swaps_in_by_its_name_alone(node, block):
    # The mean needs whole turns, and the principal axis a short arc.
    depth = 2.4 if block == "mean_removal" else 0.5
    chest = 2 + np.exp(1j * (tone(0.25, depth) + tone(1.35, 0.1))) + noise(0.002)
    found = rates(chest, {f"{node}.use": block})
    assert found["breathing_bpm"][20:] == pytest.approx(15, abs=0.6)
    assert found["heart_bpm"][20:] == pytest.approx(81, abs=1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("node", "block"), [("dc_fit", "circle_fit"), *EVERY_SWAP])
def test_a_dead_channel_gives_blanks_whatever_the_blocks(node, block):
    found = rates(np.full(TIMES_S.size, 3 + 1j), {f"{node}.use": block, "step_s": 10})
    assert np.isnan([found["breathing_bpm"], found["heart_bpm"]]).all()
    assert found["state"][-1] == "weak"


def test_one_setting_moves_a_band_for_both_filter_and_estimator():
    found = rates(tone(0.25, 5) + tone(1, 0.05) + tone(2.9, 0.2), {"vitals.heart_high_hz": 3.3})
    assert found["heart_bpm"][-1] == pytest.approx(174, abs=0.5)


def test_the_liveliest_channel_is_chosen_over_the_strongest():
    channels = np.stack([100 + noise(0.01), np.exp(1j * tone(0.3, 2)), noise(0.01, 1)], axis=1)
    assert rates(channels)["breathing_bpm"][-1] == pytest.approx(18, abs=0.1)


def test_single_subject_finds_a_person_beside_a_far_stronger_reflector():
    scene = load_scene("scene:one-person", seconds=45, reflectors=[{"range_m": 0.6, "rcs_m2": 20}])
    outcome = run_scene("single-subject", scene, {"window_s": 20, "step_s": 1})
    assert outcome.score().agreement("breathing").within == 1
    assert outcome.tables["rates"]["range_m"][-1].as_py() == pytest.approx(scene.people[0].range_m, abs=0.08)
    times_s, displacement_mm = outcome.waveform()
    assert np.corrcoef(displacement_mm, outcome.recording.displacement_mm(0, times_s))[0, 1] > 0.9


@pytest.mark.parametrize("graph", ["single-subject", "range-tracking"])
def test_an_empty_room_gets_no_rate(graph):
    table = flowradar.load(graph).run("scene:empty-room", seconds=30)["rates"]
    assert table["breathing_bpm"].null_count == table["heart_bpm"].null_count == table.num_rows
    assert table["state"][-1].as_py() == "weak"


@pytest.mark.parametrize(
    ("setting", "message"), [("range.antenna=8", "antennas 0 to 7"), ("bin.min_range_m=50", "no range bin lies")]
)
def test_a_search_outside_the_input_is_refused(cli, tmp_path, setting, message):
    code, _, error = cli("run", "single-subject", "scene:one-person", "--set", setting, "--out", tmp_path)
    assert code and message in error


@pytest.mark.parametrize(
    "radar", [{"loops": 2, "rx_phase_deg": [0, 40, 80, 120], "calibrated": True}, {"bpm": True}], ids=["tdm", "bpm"]
)
def test_one_antenna_alone_has_the_profiles_that_it_has_among_all(radar):
    scene = load_scene("scene:one-person", seconds=1, radar=radar)
    alone, among = (run_scene("single-subject", scene, {"range.antenna": k}, ["range"]) for k in (6, None))
    assert np.allclose(alone.taps["range"]["data"], among.taps["range"]["data"][:, 6:7], atol=0.1)


def track_error_mm(scene, settings=None):
    outcome = run_scene("range-tracking", scene, settings)
    times_s, displacement_mm = outcome.waveform()
    return np.std(displacement_mm - outcome.recording.reflector_mm(0, times_s)), outcome


def test_a_target_that_drifts_through_ten_bins_keeps_its_phase():
    drifting = {"range_m": 1, "speed_m_per_s": 0.02, "peak_to_peak_mm": 4, "vibration_hz": 0.25}
    scene = {"seconds": 25, "radar": {"frame_rate_hz": 50, "receivers": 1}, "reflectors": [drifting]}
    error_mm, outcome = track_error_mm(scene)
    assert error_mm < 0.1
    assert outcome.tables["rates"]["range_m"][-1].as_py() == pytest.approx(1.5, abs=0.05)
    assert track_error_mm(scene, {"bin.use": "choose_bin"})[0] > 1


def test_one_known_distance_calibrates_later_runs():
    def plate_at(range_m):
        return {"seconds": 13, "radar": {"range_bias_m": 0.8, "leakage": 0}, "reflectors": [{"range_m": range_m}]}

    still = {"bin.by": "power", "range.fft_size": 512}
    first = run_scene("range-tracking", plate_at(1.37), {**still, "calibration.known_m": 1.37})
    offset_m = float(first.warnings[0].split("adds ")[1].split()[0])
    assert offset_m == pytest.approx(0.8, abs=0.003)
    assert first.tables["rates"]["range_m"].to_pylist()[-3:] == pytest.approx([None, 1.37, 1.37], abs=0.001)
    later = run_scene("range-tracking", plate_at(3.2), {**still, "calibration.offset_m": offset_m})
    assert later.tables["rates"]["range_m"][-1].as_py() == pytest.approx(3.2, abs=0.005)


def test_the_real_capture_shows_a_person_at_70_cm_breathing_15_a_minute(cli, shared, tmp_path):
    assert cli("run", "single-subject", shared / "recordings/ti-iwr6843/adc_data.bin", "--out", tmp_path)[0] == 0
    with (tmp_path / "rates.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["range_m"]) == pytest.approx(0.7, abs=0.1)
    assert float(last["breathing_bpm"]) == pytest.approx(15.2, abs=1.5)
    assert 48 <= float(last["heart_bpm"]) <= 120


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cases", "sign", "share"),
    [("uwb-belt", "breathing", 0.9), ("acconeer/*", "breathing", 0.7), ("phase-ecg/*", "heart", 0.6)],
)
def test_other_kinds_of_real_signal_agree_with_their_reference(shared, cases, sign, share):
    pipeline, scores = flowradar.load("single-subject", {"window_s": 20, "step_s": 2}), []
    for path in (shared / "recordings").glob(f"{cases}/truth.json"):
        truth = json.loads(path.read_text())
        scores.append(score_run(pipeline.run(path.with_name(truth["input"])), truth, 20, step_s=2))
    assert Score.join(scores).agreement(sign).within > share
