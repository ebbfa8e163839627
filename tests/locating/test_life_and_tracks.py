import numpy as np
import pytest
from rooms import LEFT, LOCATE, RIGHT, assert_places, found, room, shaken

import flowradar
from flowradar.papers.trials import run_scene
from flowradar_blocks.locating._tracks import Tracks


def test_furniture_is_detected_but_not_alive():
    scene, with_still = room(people=[LEFT], furniture=8), {"map.remove_still": False}
    assert len(found(scene, with_still, tap="cfar")) > 8
    assert_places(found(scene, with_still), [LEFT])


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_a_humming_machine_are_not_alive(seed):
    scene = room(reflectors=[shaken(2, 10, hz=1.3, mm=0.12)], furniture=8, seed=seed)
    assert len(found(scene, {"cfar.false_alarm_rate": 0.05}, tap="cfar")) > 5
    assert len(found(scene, {"cfar.false_alarm_rate": 0.05})) == 0


def test_a_breath_counts_under_clutter_that_is_a_hundred_times_stronger():
    chest = shaken(1.5, 10, rcs_m2=0.3)
    assert_places(found(room(reflectors=[chest, {"range_m": 1.5, "angle_deg": 10, "rcs_m2": 30}])), [chest])


@pytest.mark.parametrize("seed", range(3))
def test_side_lobes_and_a_mirror_image_are_not_people(seed):
    scene = room(people=[LEFT], radar={"iq_gain_db": 1, "iq_phase_deg": 5}, seed=seed)
    assert any(range_m > 3 for range_m, _ in found(scene, tap="cfar"))
    assert_places(found(scene), [LEFT])


def test_a_copy_further_away_is_an_echo_but_another_rhythm_is_a_person():
    near = shaken(1.2, -20)
    assert_places(found(room(reflectors=[near, shaken(2.4, 30, rcs_m2=0.5)])), [near])
    other = shaken(2.4, 30, hz=0.41, rcs_m2=0.5)
    assert_places(found(room(reflectors=[near, other])), [near, other])


def test_ids_last_while_people_stay_and_are_never_given_again():
    people = [{**LEFT, "present_s": [0, 9]}, RIGHT, {**LEFT, "present_s": [32, 45]}]
    rows = run_scene(LOCATE, room(45, people=people), {"map.every_s": 10}, ["tracker"]).taps["tracker"]

    def at(time_s):
        return {
            (row["person"], np.sign(row["angle_deg"]), row["is_seen"]) for row in rows.rows() if row["time_s"] == time_s
        }

    assert at(4) == set()
    assert at(5) == at(14) == {(1, -1, True), (2, 1, True)}
    assert at(15) == {(1, -1, False), (2, 1, True)}
    assert at(25) == {(2, 1, True)}
    assert (2, 1, True) in at(35) & at(45)
    assert [person > 2 for person, side, is_seen in at(45) if side < 0 and is_seen] == [True]


def ids(tracks, *angles_deg):
    people = tracks.update(np.full(len(angles_deg), 2.0), np.array(angles_deg, float))
    return {track.person: track.angle_deg for track in people}


def test_two_who_move_the_same_way_keep_their_own_ids():
    tracks = Tracks()
    assert ids(tracks, 10, 0) == {1: 0, 2: 10}
    assert ids(tracks, 8, 18) == {1: 8, 2: 18}


def test_a_newcomer_must_be_confirmed_and_a_miss_is_forgiven():
    tracks = Tracks(missed_looks=1, confirm_looks=2)
    looks = [(0,), (), (0,), (1,), (), (2,), (), (), (2,), (2,)]
    assert [list(ids(tracks, *look)) for look in looks] == [[], [], [], [1], [1], [1], [1], [], [], [2]]


@pytest.mark.parametrize("seed", range(3))
def test_a_far_person_is_found_behind_a_near_one(seed):
    near, far = {**LEFT, "range_m": 0.8}, {**RIGHT, "range_m": 3}
    assert_places(found(room(people=[near, far], seed=seed)), [near, far], metres=0.2, degrees=6)


@pytest.mark.parametrize("use", ["fft_map", "capon_map"])
@pytest.mark.filterwarnings("ignore")
def test_one_real_person_is_one_despite_the_rooms_echoes_and_uncalibrated_antennas(shared, use):
    pipeline = flowradar.load(LOCATE, {"map.use": use, "map.every_s": 5})
    found_m = pipeline.run(shared / "recordings/ti-iwr6843/adc_data.bin", taps=["life"])["tap:life"]["range_m"]
    assert found_m.to_pylist() == pytest.approx([0.7] * 4, abs=0.1)
