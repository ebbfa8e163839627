import numpy as np
import pytest
from method_signals import TIMES_S, noise, through, tone

from flowradar import FlowradarError
from flowradar.papers import islam_trials
from flowradar.papers.trials import run_scene
from flowradar.simulation import load_scene
from flowradar_blocks.locating.monopulse_decision import MonopulseDecision

EVERY_2_S = {"step_s": 2}


def reflectors(*places, seconds=40, **radar):
    """Points at (angle_deg, hz) that move little enough for linear demodulation."""
    points = [
        {"range_m": 1 + 0.0011 * k, "angle_deg": angle_deg, "vibration_hz": hz, "peak_to_peak_mm": 1, "rcs_m2": 8}
        for k, (angle_deg, hz) in enumerate(places)
    ]
    return load_scene("scene:islam-pair", people=[], reflectors=points, seconds=seconds, radar=radar)


def people_of(outcome):
    """The median angle and rate of each id that got a rate, from left to right."""
    rows = [row for row in outcome.tables["rates"].to_pylist() if row["breathing_bpm"]]
    theirs = [
        [(r["angle_deg"], r["breathing_bpm"]) for r in rows if r["person"] == k] for k in {r["person"] for r in rows}
    ]
    return np.array(sorted(np.median(pairs, axis=0).tolist() for pairs in theirs))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_complex", [False, True])
def test_jade_recovers_known_sources_from_a_known_mixture(seed, is_complex):
    random = np.random.default_rng(seed)
    sources = np.stack([tone(0.19), np.sign(tone(0.47)), TIMES_S * 1.13 % 1], axis=1)
    mixing = random.normal(size=(3, 3))
    if is_complex:
        sources, mixing = np.exp(1.2j * sources), mixing + 1j * random.normal(size=(3, 3))
    found = through(sources @ mixing.T, "jade")["data"]
    assert np.abs(np.corrcoef(sources.T, found.T)[:3, 3:]).max(axis=1).min() > 0.99


def test_jade_invents_no_second_source():
    found = through(np.outer(tone(0.25), [1, 2]), "jade")["data"]
    assert np.allclose(found, np.outer(tone(0.25), [np.sqrt(2.5), 0]), atol=1e-5)


@pytest.mark.parametrize(
    ("range_m", "snr_db", "phase_deg", "finds_direction"),
    [(1, 22.4, 110, False), (3, 3.17, 80.4, True), (3, 3.17, -80.4, True), (3, 3.17, -101, False), (3, 9, 80.4, False)],
)
def test_the_decision_follows_the_papers_worked_cases(range_m, snr_db, phase_deg, finds_direction):
    assert MonopulseDecision(range_m=range_m).finds_direction(snr_db, phase_deg) == finds_direction


@pytest.mark.parametrize(("angle_deg", "snr_db"), [(0, 24.12), (-15, 18.12)])
def test_snr_and_phase_difference_follow_the_geometry(angle_deg, snr_db):
    look = islam_trials.look_at_reflector(1, angle_deg, seed=0)
    assert look["snr_db"] == pytest.approx(snr_db, abs=0.7)
    assert look["phase_difference_deg"] == pytest.approx(360 * 13.77 / 12.49 * np.sin(np.radians(angle_deg)), abs=2.5)


@pytest.mark.parametrize("graph", ["monopulse", "monopulse-complex"])
def test_two_in_one_beam_keep_their_ids_and_signs_and_the_beam_stays(graph):
    outcome = run_scene(graph, reflectors((-11, 0.19), (11, 0.39), snr_db=25), EVERY_2_S, ["beam"])
    assert people_of(outcome) == pytest.approx(np.array([[-11, 11.4], [11, 23.4]]), abs=1)
    assert not len(outcome.taps["beam"])
    table = outcome.tables["waveforms"]
    for person in (1, 2):
        theirs = table["person"].to_numpy() == person
        times_s, wave = (table[name].to_numpy()[theirs] for name in ("time_s", "phase_rad"))
        assert max(abs(np.corrcoef(wave, outcome.recording.reflector_mm(k, times_s))[0, 1]) for k in (0, 1)) > 0.9


def test_the_beam_really_turns_to_each_subject_in_turn():
    scene = reflectors((-12, 0.19), (12, 0.39), seconds=60)
    settings = {"window_s": 12, "beam.hold_s": 2, **islam_trials.ALWAYS_TURN}
    outcome = run_scene("monopulse", scene, settings, ["radar", "beam"])
    commands, applied_deg = outcome.taps["beam"], outcome.taps["radar"]["beam_deg"]
    assert sorted(commands["beam_deg"][:2]) == pytest.approx([-12, 12], abs=1)
    assert commands["beam_deg"][2] == commands["beam_deg"][0]
    assert (np.flatnonzero(np.diff(applied_deg))[:3] + 1).tolist() == (commands["frame"][:3] + 100).tolist()
    assert people_of(outcome) == pytest.approx(np.array([[-12, 11.4], [12, 23.4]]), abs=1)
    just_after_a_turn = [row["state"] for row in outcome.tables["rates"].to_pylist() if row["time_s"] == 20]
    assert just_after_a_turn == ["gap", "gap"]


def test_a_search_finds_a_third_outside_the_beam_and_drops_the_empty_side():
    scene = reflectors((-11, 0.19), (11, 0.39), (45, 0.29), seconds=75, snr_db=15)
    settings = {"window_s": 12, "beam.hold_s": 0, "beam.search_deg": [-50, 50], "decision.edge_loss_db": 20}
    outcome = run_scene("monopulse", scene, settings, ["beam"])
    assert people_of(outcome) == pytest.approx(np.array([[-11, 11.4], [11, 23.4], [45, 17.4]]), abs=2)
    assert outcome.taps["beam"]["beam_deg"].tolist() == [-50, 50, 0, 50, 0]


def test_a_radar_that_cannot_turn_says_so_and_uses_jade():
    scene = reflectors((-12, 0.19), (12, 0.39), seconds=24, steerable=False)
    outcome = run_scene("monopulse", scene, EVERY_2_S | islam_trials.ALWAYS_TURN)
    assert len(people_of(outcome)) == 2
    assert sum("cannot be steered" in warning for warning in outcome.warnings) == 1


def test_one_person_is_one_and_has_no_rows_soon_after_leaving():
    person = {"range_m": 1, "angle_deg": 5, "present_s": [0, 30]}
    outcome = run_scene("monopulse", load_scene("scene:islam-pair", people=[person], seconds=64), EVERY_2_S)
    assert people_of(outcome)[0] == pytest.approx([5, 15], abs=3)
    assert max(outcome.tables["rates"]["time_s"].to_pylist()) < 56


def test_an_empty_room_has_no_rows():
    assert run_scene("monopulse", reflectors(), EVERY_2_S).tables["rates"].num_rows == 0


@pytest.mark.parametrize(("scene", "message"), [("cw-person", "two receivers"), ("one-person", "adc")])
def test_an_input_that_it_cannot_use_is_refused_before_the_start(cli, tmp_path, scene, message):
    code, _, error = cli("run", "monopulse", f"scene:{scene}", "--out", tmp_path)
    assert code and message in error


def test_jade_refuses_one_receiver():
    with pytest.raises(FlowradarError, match="a receiver for each person"):
        through(noise(1), "jade")


def test_complex_jade_follows_deep_breaths_that_linear_demodulation_folds():
    scene = load_scene("scene:islam-pair", seconds=30, radar={"steerable": False})
    linear, ours = (islam_trials.separate(graph, scene) for graph in ("monopulse", "monopulse-complex"))
    assert linear["correlation"] < 0.9 < ours["correlation"]
    assert ours["accuracy"] > 0.93
