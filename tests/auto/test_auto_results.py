"""What users saw go wrong with other tools, on simulated people."""

import numpy as np
import pytest

import flowradar
from flowradar.evaluation import score_run
from flowradar.simulation import load_scene, open_scene

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(scene="one-person", settings=None, until_s=None, **changes):
    recording = open_scene(load_scene(f"scene:{scene}", **{"seconds": 50, **changes}))
    tables = flowradar.load("auto", settings).run(recording, seconds=until_s)
    return tables, recording.truth()


def assert_right(tables, truth, least=0.9):
    score = score_run(tables, truth, 20)
    assert len(set(tables["rates"]["person"].to_pylist())) == len(truth["people"])
    for sign in ("breathing", "heart"):
        assert score.agreement(sign).within >= least, sign
        assert score.agreement(sign).wrong <= 0.03, sign


@pytest.mark.parametrize("things", [{}, {"fans": [{"range_m": 1.4, "rotation_hz": 18.8, "sweep_period_s": 9}]}])
def test_an_empty_room_and_a_swinging_fan_are_nobody(things):
    assert run("empty-room", seconds=120, **things)[0]["rates"].num_rows == 0


def test_a_curtain_in_a_draught_seldom_passes_for_a_person():
    # Random swings do now and then look like breathing: docs/accuracy.md has the figure.
    fooled = [run("fan-and-curtain", seconds=75, seed=seed)[0]["rates"].num_rows > 0 for seed in range(1, 7)]
    assert sum(fooled) <= 1


@pytest.mark.parametrize("things", [{}, {"fans": [{"range_m": 1.0}]}])
def test_a_cw_radar_finds_nobody_in_noise_hum_or_a_fan(things):
    assert run("cw-person", people=[], radar={"mains_hum": 0.5}, **things)[0]["rates"].num_rows == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_phase_that_only_drifts_is_nobody(seed):
    phase = 0.05 * np.random.default_rng(seed).normal(size=3000).cumsum()
    assert flowradar.load("auto").run(phase, radar={"signal": "phase", "frame_rate_hz": 50})["rates"].num_rows == 0


@pytest.mark.parametrize("scene", ["one-person", "cw-person"])
def test_rows_end_within_ten_seconds_of_leaving(scene):
    tables, _ = run(scene, seconds=70, people=[{"range_m": 1.2, "present_s": [0, 40]}])
    assert 35 <= max(tables["rates"]["time_s"].to_pylist()) <= 50


@pytest.mark.parametrize(
    ("breathing_bpm", "breathing_mm", "heart_bpm"), [(4.5, 10, 38), (7, 7, 45), (34, 2.5, 175), (56, 1.5, 195)]
)
def test_the_whole_range_of_rates_needs_no_setting(breathing_bpm, breathing_mm, heart_bpm):
    person = {"range_m": 1.0, "breathing_bpm": breathing_bpm, "breathing_mm": breathing_mm, "heart_bpm": heart_bpm}
    assert_right(*run(seconds=90, people=[person]), least=0.8)


@pytest.mark.parametrize("heart_bpm", [72, 80])
def test_the_heart_rate_does_not_lock_to_a_harmonic_of_breathing(heart_bpm):
    assert_right(*run(people=[{"range_m": 1.2, "breathing_bpm": 18, "breathing_mm": 7, "heart_bpm": heart_bpm}]))


@pytest.mark.parametrize("places", [((1.5, -25), (1.5, 20)), ((1.0, 40), (2.6, 35)), ((2.2, -50), (0.8, -5))])
def test_two_people_get_their_own_rates_wherever_they_sit(places):
    rates = ({"breathing_bpm": 12, "heart_bpm": 61}, {"breathing_bpm": 19, "heart_bpm": 88})
    people = [{"range_m": r, "angle_deg": a, **own} for (r, a), own in zip(places, rates, strict=True)]
    assert_right(*run(people=people))


def test_a_breathing_rate_that_doubles_in_seconds_is_followed_or_blank():
    tables, truth = run(seconds=80, people=[{"range_m": 1.2, "breathing_bpm": [[0, 10], [35, 10], [45, 26], [80, 26]]}])
    score = score_run(tables, truth, 20)
    assert score.agreement("breathing").wrong <= 0.03
    assert score.pairs["breathing"].given_bpm[-1] == pytest.approx(score.pairs["breathing"].true_bpm[-1], abs=1.5)


def test_two_people_who_hold_their_breath_in_turn_keep_their_ids():
    left = {"range_m": 1, "angle_deg": -30, "apneas_s": [[30, 50]]}
    right = {"range_m": 1, "angle_deg": 30, "breathing_bpm": 18, "heart_bpm": 85, "apneas_s": [[65, 85]]}
    figures = score_run(*run("two-people", seconds=100, seed=2, people=[left, right]), 20).figures()
    assert (figures["people"]["ids"], figures["pauses"]) == (2, {"true": 2, "found": 2, "false": 0})


def test_hundreds_of_recalibrations_do_not_turn_the_angle():
    nodes = {
        "radar": {"use": "source"},
        "range": {"use": "range_fft", "inputs": {"adc": "radar"}},
        "steady": {"use": "remove_phase_steps", "inputs": {"profiles": "range"}},
        "movers": {"use": "find_movers", "inputs": {"profiles": "steady"}},
    }
    scene = load_scene("scene:night", seconds=900, radar={"recalibration_s": 1})
    movers = flowradar.load({"version": 1, "nodes": nodes}).run(open_scene(scene), taps=["movers"])["tap:movers"]
    last = [row for row in movers.to_pylist() if row["time_s"] > 800 and row["person"] == 1]
    assert len(last) == 100
    assert max(abs(row["angle_deg"]) for row in last) < 6


def test_a_long_movement_is_no_pause():
    tables, _ = run(seconds=70, people=[{"range_m": 1.3, "sway_mm": 0.05, "motion_s": [[35, 45]]}])
    assert set(tables["events"]["kind"].to_pylist()) == {"motion"}


def test_wall_ghosts_are_no_people():
    assert_right(*run("wall-ghosts", seconds=70))


@pytest.mark.parametrize(
    ("scene", "radar"),
    [
        ("one-person", {"recalibration_s": 1}),
        ("one-person", {"recalibration_s": 5}),
        ("cw-person", {"mains_hum": 2}),
        ("one-person", {"dropouts_s": [[t, t + 0.05] for t in np.arange(3.0, 50, 1.7)]}),
    ],
)
def test_flaws_of_the_radar_leave_the_rates_alone(scene, radar):
    assert_right(*run(scene, radar=radar))


@pytest.mark.parametrize("calibrated", [True, False])
def test_rates_survive_receivers_with_their_own_phases_and_calibration_mends_the_angle(calibrated):
    radar = {"rx_phase_deg": [0, 130, -75, 40], "calibrated": calibrated}
    tables, truth = run(people=[{"range_m": 1.2, "angle_deg": 20}], radar=radar)
    assert_right(tables, truth if calibrated else {**truth, "people": [{**truth["people"][0], "angle_deg": None}]})


def test_a_pause_and_a_movement_are_events_and_the_person_keeps_their_id():
    tables, _ = run(seconds=110, people=[{"range_m": 1.2, "apneas_s": [[30, 52]], "motion_s": [[80, 85]]}])
    events = {event["kind"]: (event["start_s"], event["end_s"]) for event in tables["events"].to_pylist()}
    assert tables["events"].num_rows == 2
    assert events["apnea"] == pytest.approx((30, 52), abs=4)
    assert events["motion"] == pytest.approx((80, 85), abs=2)
    rates = {row["time_s"]: row for row in tables["rates"].to_pylist()}
    assert {row["person"] for row in rates.values()} == {1}
    assert all((rates[t]["state"], rates[t]["breathing_bpm"]) == ("apnea", None) for t in range(43, 52))
    assert rates[48]["heart_bpm"] == pytest.approx(70, abs=5)
    assert (rates[84]["state"], rates[84]["heart_bpm"]) == ("motion", None)


def test_a_long_gap_blanks_with_its_reason_and_keeps_the_id():
    tables, _ = run(seconds=65, radar={"dropouts_s": [[30, 34]]})
    rates = {row["time_s"]: row for row in tables["rates"].to_pylist()}
    assert {row["person"] for row in rates.values()} == {1}
    assert [rates[t]["state"] for t in (33, 45, 60)] == ["gap", "gap", "ok"]
    assert tables["events"].to_pylist() == [{"start_s": 30, "end_s": 34, "person": None, "kind": "gap"}]


def test_breaths_come_at_the_true_times_and_are_shorter_in_than_out():
    tables, truth = run(seconds=70)
    breaths, true_s = tables["breaths"], np.array(truth["people"][0]["breaths_s"])
    errors_s = np.abs(breaths["time_s"].to_numpy()[:, None] - true_s).min(axis=1)
    assert len(errors_s) >= ((true_s > 5) & (true_s < 61)).sum()
    assert errors_s.max() < 0.5
    assert 0.5 < np.median(breaths["inhale_s"]) < np.median(breaths["exhale_s"]) < np.median(np.diff(true_s))


def test_it_is_causal():
    whole, part = run()[0]["rates"].to_pylist(), run(until_s=33)[0]["rates"].to_pylist()
    assert part[-1]["time_s"] == 33
    assert part == whole[: len(part)]


def test_a_longer_step_only_thins_the_rows():
    every, some = (run(settings={"step_s": step_s})[0]["rates"].to_pylist() for step_s in (1, 5))
    assert some == [row for row in every if row["time_s"] % 5 == 0]


def test_min_confidence_trades_coverage_for_error():
    def given(min_confidence):
        rates = run(settings={"min_confidence": min_confidence}, radar={"snr_db": -12})[0]["rates"]
        return rates["heart_confidence"].drop_null().to_numpy()

    loose, strict = given(0), given(0.9)
    assert len(strict) < len(loose)
    assert (strict >= 0.9).all()


@pytest.mark.slow
def test_the_eighth_hour_is_as_good_as_the_first():
    tables, truth = run("night", seconds=8 * 3600)
    for pairs, tolerance_bpm in zip(score_run(tables, truth, 20).pairs.values(), (3, 1.5), strict=True):
        right = np.abs(pairs.given_bpm - pairs.true_bpm) <= tolerance_bpm
        first, last = (right[pairs.still & (pairs.time_s // 3600 == hour)].mean() for hour in (0, 7))
        assert last >= max(0.9, first - 0.02)
