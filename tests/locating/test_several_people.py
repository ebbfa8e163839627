import json
import subprocess
import sys

import numpy as np
import pytest
from rooms import LEFT, RIGHT, STEERABLE, room, shaken

from flowradar.graph import Recipe
from flowradar.papers import ahmad, xu
from flowradar.papers.trials import run_scene
from flowradar.running.run import Run
from flowradar.running.tables import TableCollector
from flowradar.simulation import open_scene
from flowradar_blocks.locating._arrays import Array
from flowradar_blocks.locating._spectra import capon_weights, delay_and_sum_weights, nulling_weights

BEAMS = ["delay_and_sum_beam", "capon_beam", "nulling_beam"]
STEERING = ["capon-phased-mimo", "phased-array", "capon-subarrays"]
QUICK = {"window_s": 20, "step_s": 2}


def assert_own_rates(outcome):
    score = outcome.score()
    assert score.figures()["people"] == {"true": 2, "ids": 2, "switches": 0, "phantoms_per_window": 0}
    assert score.agreement("breathing").within == 1
    assert score.agreement("heart").within >= 0.75


def shallow_pair(seconds=26, **radar):
    """Breaths too shallow for their harmonics to hide the heart, so that a miss is the fault of the beam."""
    return room(seconds, radar, people=[{**person, "breathing_mm": 1.5} for person in (LEFT, RIGHT)], furniture=4)


@pytest.mark.parametrize("beam", BEAMS)
def test_multi_subject_gives_each_their_own_rates_with_any_beam(beam):
    assert_own_rates(run_scene("multi-subject", shallow_pair(), {**QUICK, "beam.use": beam}))


@pytest.mark.parametrize("board", ["ods", "aop"])
def test_beams_find_the_height_of_a_chest_on_a_square_array(board):
    point = shaken(1.5, 15, elevation_deg=30)
    scene = room(6, {"board": board, "transmitters": [0, 1, 2]}, reflectors=[point])
    outcome = run_scene("multi-subject", scene, {"window_s": 6}, ["beam", "range"])
    one_antenna = np.abs(outcome.taps["range"]["data"][:, 0, 19]).mean()
    assert np.abs(outcome.taps["beam"]["data"][-1]).mean() == pytest.approx(one_antenna, rel=0.05)


def test_capon_and_nulling_beams_shut_out_a_neighbour_in_the_first_side_lobe():
    scene = room(8, reflectors=[shaken(2, 0, mm=2), shaken(2, 21, hz=0.47, mm=2)])
    errors_um = {}
    for beam in BEAMS:
        outcome = run_scene("multi-subject", scene, {"window_s": 8, "beam.use": beam})
        times_s, moved_mm = outcome.waveform(1)
        errors_um[beam] = 1e3 * np.std(moved_mm - outcome.recording.reflector_mm(0, times_s))
    # A side lobe of -13 dB turns the phase by 0.23 / √2 rad, and a radian is 0.39 mm.
    assert errors_um["delay_and_sum_beam"] == pytest.approx(63, rel=0.25)
    assert errors_um["capon_beam"] < 20
    assert errors_um["nulling_beam"] < 6


def test_all_weights_leave_their_target_as_it_is():
    vector, *others = np.random.default_rng(0).normal(size=(3, 6, 2)) @ [1, 1j]
    others = np.array(others)
    for weights in (
        delay_and_sum_weights(vector),
        capon_weights(others.T @ others.conj(), vector, 0.1),
        nulling_weights(vector, others, 100),
        nulling_weights(vector, vector[None], 100),
    ):
        assert np.vdot(weights, vector) == pytest.approx(1)


def test_somebody_who_left_has_no_rate_even_before_the_next_look():
    rates = run_scene("multi-subject", room(28, people=[{**LEFT, "present_s": [0, 20]}])).tables["rates"].to_pylist()
    assert {row["state"] for row in rates if row["time_s"] in (15, 16)} == {"ok"}
    assert {(row["state"], row["breathing_bpm"], row["heart_bpm"]) for row in rates if row["time_s"] > 25} == {
        ("weak", None, None)
    }


@pytest.mark.parametrize("graph", STEERING)
def test_steering_graphs_give_each_their_own_rates(graph):
    outcome = run_scene(graph, shallow_pair(**STEERABLE), {**QUICK, "map.every_s": 10})
    assert_own_rates(outcome)
    assert outcome.warnings == []


def steered(graph, reflectors, seconds=8, **settings):
    outcome = run_scene(
        graph, room(seconds, STEERABLE, reflectors=reflectors), {"window_s": 8, **settings}, ["range", "beam"]
    )
    return outcome, outcome.taps["range"]["tx_weights"], outcome.taps["range"]["data"][:, :, 19]


@pytest.mark.parametrize(
    ("graph", "gains"), list(zip(STEERING, ([3, 3, 3, 3], [3, 0, 0, 0], [2, 2, 2, 2]), strict=True))
)
def test_the_angle_found_goes_back_and_the_echo_grows_by_the_transmitters_in_use(graph, gains):
    outcome, weights, echo = steered(graph, [shaken(1.5, 20)])
    assert np.flatnonzero((weights != weights[0]).any(axis=(1, 2)))[0] == 99 + 20  # the first look, and the delay
    by_slot = np.abs(echo).reshape(len(echo), 4, 4).mean(axis=2)
    np.testing.assert_allclose(by_slot[119:].mean(axis=0) / by_slot[:119].mean(), gains, atol=0.06)
    steps = np.angle(weights[-1], deg=True) / 5.625
    np.testing.assert_allclose(steps, steps.round(), atol=1e-3)
    times_s, moved_mm = outcome.waveform(1)
    assert np.std(moved_mm - outcome.recording.reflector_mm(0, times_s)) < 0.03  # no step where steering began


@pytest.mark.parametrize(("graph", "rank"), list(zip(STEERING, (4, 4, 6), strict=True)))
def test_only_subarrays_add_aperture(graph, rank):
    outcome, weights, _ = steered(graph, [shaken(1.5, 20)])
    strengths = np.linalg.svd(Array(outcome.specs["range"].radar, weights[-1]).vectors(np.arange(-60, 61)))[1]
    assert np.sum(strengths > 0.05 * strengths[0]) == rank


def test_each_of_two_gets_two_slots_and_at_60_degrees_sits_in_the_others_grating_lobe():
    for half_deg, expected in ((20, [3, 3, 0.2, 0.2]), (30, [3, 3, 3, 3])):
        outcome, weights, _ = steered("capon-phased-mimo", [shaken(1.5, -half_deg), shaken(1.5, half_deg, hz=0.47)])
        gains = np.abs(Array(outcome.specs["range"].radar, weights[-1]).vectors(-half_deg))[0, ::4]
        np.testing.assert_allclose(gains, expected, atol=0.15)


def test_with_nobody_left_the_transmitters_take_turns_again():
    scene = room(22, STEERABLE, people=[{**LEFT, "present_s": [0, 10]}])
    settings = {**QUICK, "map.every_s": 10, "tracker.missed_looks": 0}
    weights = run_scene("capon-phased-mimo", scene, settings, ["range"]).taps["range"]["tx_weights"]
    assert np.abs(weights[200]).min() == pytest.approx(1)
    np.testing.assert_array_equal(weights[-1], weights[0])


def test_steering_through_lost_frames_keeps_ids_and_does_not_depend_on_the_chunks():
    scene = shallow_pair(30, **STEERABLE, dropouts_s=[[5.8, 6.1], [14, 16]])
    settings, results = {"window_s": 10, "step_s": 0.7, "locate.every_s": 5}, []
    for chunk_frames in (None, 7):
        collector = TableCollector()
        with open_scene(scene) as recording:
            list(Run(Recipe.load("capon-phased-mimo", settings), recording).passes([collector], chunk_frames))
        results.append(collector.take()["rates"])
    whole, cut = results
    assert whole.select(["time_s", "person", "state"]) == cut.select(["time_s", "person", "state"])
    np.testing.assert_allclose(whole["breathing_bpm"].to_numpy(), cut["breathing_bpm"].to_numpy(), atol=1e-3)
    assert set(whole["person"].to_pylist()) == {1, 2}
    assert {row["state"] for row in whole.to_pylist() if 15 < row["time_s"] < 25} == {"gap"}
    np.testing.assert_allclose(whole["breathing_bpm"].to_numpy()[-2:], [12, 21], atol=3)


def test_more_people_than_slots_are_not_steered_at():
    points = [shaken(1 + k, 20 * k - 20, hz=0.2 + 0.13 * k) for k in range(3)]
    outcome = run_scene("capon-phased-mimo", room(7, {"steerable": True}, reflectors=points), taps=["range"])
    assert ["3 people do not fit into 2 slots" in text for text in outcome.warnings] == [True]
    assert (outcome.taps["range"]["tx_weights"] == outcome.taps["range"]["tx_weights"][0]).all()


def test_a_plain_recording_runs_the_receive_side_and_says_so(cli, tmp_path):
    (tmp_path / "scene.json").write_text(shallow_pair().model_dump_json())
    assert cli("simulate", tmp_path / "scene.json", "--out", tmp_path / "capture")[0] == 0
    capture = next((tmp_path / "capture").glob("*.bin"))
    code, out, err = cli("run", "capon-phased-mimo", capture, "--set", "window_s=20", "--out", tmp_path / "out")
    assert code == 0
    assert "only the receive side" in out + err
    assert "only the receive side" in (tmp_path / "out" / "run.json").read_text()
    last = np.genfromtxt(tmp_path / "out" / "rates.csv", delimiter=",", names=True)[-2:]
    np.testing.assert_allclose(last["breathing_bpm"], [12, 21], atol=1.5)


@pytest.mark.parametrize("graph", ["multi-subject", *STEERING])
def test_an_input_with_no_angles_is_refused_before_anything_is_written(cli, tmp_path, graph):
    (tmp_path / "one.json").write_text(room(radar={"receivers": 1, "transmitters": [0]}).model_dump_json())
    for source, missing in ((tmp_path / "one.json", "at least 2 antennas"), ("scene:cw-person", "profiles")):
        code, _, err = cli("run", graph, source, "--out", tmp_path / "out")
        assert code != 0
        assert missing in err
        assert not (tmp_path / "out" / "rates.csv").exists()


def test_ahmads_experiments_on_one_seed():
    assert ahmad.measure_sensitivity(0)["mrad_40"] == pytest.approx(7.07, rel=0.1)
    reflector = ahmad.measure_reflector(0)
    assert min(reflector["person"], reflector["reflector"]) > 0.9
    assert max(reflector["person_mixed"], reflector["reflector_mixed"]) < 0.7
    assert ahmad.measure_holds(0)["apart"] == 1


def test_xus_breathing_in_each_others_grating_lobe():
    assert xu.accuracy(xu.GRAPH, xu.pair(60), 0)["breathing"] >= 0.9806


@pytest.mark.slow
def test_scores_on_the_independent_scenes(shared, tmp_path):
    def python(script, *arguments):
        command = [sys.executable, shared / "bench" / script, *arguments]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def score(*options):
        output = python("score.py", tmp_path, "--json", "--command", f"{sys.executable} -m flowradar", *options)
        return json.loads(output.splitlines()[-1])

    for seed in "123":
        python("make_scenes.py", tmp_path / seed, "two-60deg", "two-40deg", "--seed", seed)
    plain = score("--graph", "multi-subject")
    swapped = score("--graph", "capon-phased-mimo", "--window", "60", "--set", "vitals.use=parts/vitals-tracked.json")
    assert plain["breathing"] >= 0.9
    assert swapped["breathing"] >= 0.98
    assert swapped["heart"] > 0.83
    assert max(plain["phantom"], swapped["phantom"]) <= 0.05


def test_one_swap_finds_the_heart_under_ordinary_breaths():
    assert xu.accuracy(xu.SWAPPED, xu.pair(40), 0)["heart"] > 0.83
