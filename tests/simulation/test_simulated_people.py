"""What the radar sees of a simulated person is what the truth says, and is as uneven as a real one."""

import numpy as np
import pytest
from scene_reading import cw_scene, echo_at, retreat_mm, samples, scene

from flowradar.simulation import open_scene

STILL = {"range_m": 1.5, "sway_mm": 0}


def truth_of(seconds, seed=0, **person):
    return open_scene(scene(seconds, seed=seed, people=[{**STILL, **person}])).truth()["people"][0]


def movement_mm(source):
    """Towards a 2.4 GHz radar, at whose wavelength the patches of a body add up almost linearly."""
    return -retreat_mm(samples(source)[:, 0], 2.4e9)


def low_band(seconds, seed=0, **person):
    return cw_scene(seconds, {"carrier_hz": 2.4e9, "echo_dbfs": -3}, seed=seed, people=[{**STILL, **person}])


@pytest.mark.parametrize(("breathing_bpm", "heart_bpm"), [(4, 35), (15, 70), (60, 200)])
def test_rates_have_the_stated_mean_and_spread(breathing_bpm, heart_bpm):
    truth = truth_of(3600, breathing_bpm=breathing_bpm, heart_bpm=heart_bpm)
    beats_s, breaths_s = np.diff(truth["beats_s"]), np.diff(truth["breaths_s"])
    assert 60 / beats_s.mean() == pytest.approx(heart_bpm, rel=0.01)
    assert 60 / breaths_s.mean() == pytest.approx(breathing_bpm, rel=0.03)
    assert beats_s.std() / beats_s.mean() == pytest.approx(0.04, rel=0.2)
    assert breaths_s.std() / breaths_s.mean() == pytest.approx(0.08, rel=0.25)


def test_rate_follows_its_schedule():
    beats_s = np.array(truth_of(200, heart_bpm=[[50, 60], [150, 120]], heart_variability=0)["beats_s"])
    np.testing.assert_allclose(60 / np.diff(beats_s), np.interp(beats_s[1:], [50, 150], [60, 120]), atol=0.5)


def test_heart_speeds_up_while_the_lungs_are_full():
    recording = open_scene(scene(600, people=[STILL]))
    beats_s = np.array(recording.truth()["people"][0]["beats_s"])
    assert np.corrcoef(np.diff(beats_s), recording.displacement_mm(0, (beats_s[1:] + beats_s[:-1]) / 2))[0, 1] < -0.4


def test_chest_is_nearest_at_each_true_breath():
    recording = open_scene(low_band(60, heart_mm=0, heart_sounds_um=0))
    track_mm = movement_mm(recording)
    breaths_s = [time for time in recording.truth()["people"][0]["breaths_s"] if 1 < time < 59]
    nearest_s = [time - 1 + track_mm[round(200 * time) - 200 :][:400].argmax() / 200 for time in breaths_s]
    assert len(breaths_s) >= 13
    np.testing.assert_allclose(nearest_s, breaths_s, atol=0.2)
    assert np.corrcoef(track_mm, recording.displacement_mm(0, np.arange(track_mm.size) / 200))[0, 1] > 0.98


def test_breaths_and_beats_are_not_sinusoids():
    even = {"breathing_variability": 0, "heart_variability": 0, "breathing_bpm": 15, "heart_bpm": 72}
    for absent, hz in (("heart_mm", 0.25), ("breathing_mm", 1.2)):
        chest_mm = open_scene(scene(40, people=[{**STILL, **even, absent: 0}])).displacement_mm(
            0, np.arange(4000) / 100
        )
        spectrum = np.abs(np.fft.rfft(chest_mm))
        assert 0.1 < spectrum[round(80 * hz)] / spectrum[round(40 * hz)] < 1


def test_heart_sounds_come_twice_a_beat_above_twenty_hertz():
    recording = open_scene(cw_scene(30, people=[{**STILL, "breathing_mm": 0, "heart_mm": 0, "heart_bpm": 60}]))
    echo = samples(recording)[:, 0]
    sound = echo - echo.mean()
    power = np.abs(np.fft.fft(sound)) ** 2
    assert power[np.abs(np.fft.fftfreq(power.size, 1 / 200)) > 18].sum() > 0.9 * power.sum()
    beats = [round(200 * time) for time in recording.truth()["people"][0]["beats_s"] if 0 < time < 29]
    loudness = np.mean([np.abs(sound[beat : beat + 160]) ** 2 for beat in beats], axis=0)
    first, between, second = loudness[4:24].mean(), loudness[35:60].mean(), loudness[72:92].mean()
    assert first > second > 10 * between


def test_only_the_heart_moves_the_chest_in_a_pause():
    recording = open_scene(scene(80, people=[{**STILL, "apneas_s": [[30, 50]]}]))
    truth = recording.truth()["people"][0]
    assert truth["apneas_s"] == [[30, 50]]
    assert not [time for time in truth["breaths_s"] if 30 <= time <= 50]
    assert 0.2 < np.ptp(recording.displacement_mm(0, np.arange(30, 50, 0.01))) < 0.4
    for start_s in (25, 50):
        assert np.ptp(recording.displacement_mm(0, np.arange(start_s, start_s + 5, 0.01))) > 2


def test_breath_shows_far_less_from_the_side_and_the_back():
    def depth_mm(facing_deg):
        return np.median([np.ptp(movement_mm(low_band(8, seed, facing_deg=facing_deg))) for seed in range(5)])

    front = depth_mm(0)
    assert 2 < front < 7
    assert depth_mm(90) < front / 2 and depth_mm(180) < front / 2


def test_person_echoes_only_while_present_and_truth_has_the_walks():
    recording = open_scene(cw_scene(20, people=[{**STILL, "present_s": [4, 16], "motion_s": [[9, 10]]}]))
    level = np.abs(samples(recording)[:, 0])
    assert not level[:800].any() and not level[3200:].any() and level[1400:2600].mean() > 0.05
    truth = recording.truth()["people"][0]
    assert truth["present_s"] == [4, 16]
    assert truth["motion_s"] == [[4, 7], [9, 10], [13, 16]]


def test_movement_is_centimetres_and_stays_within_its_span():
    track_mm = movement_mm(low_band(20, breathing_mm=0, motion_s=[[8, 12]]))
    assert np.ptp(track_mm[1600:2400]) > 15
    assert np.ptp(track_mm[:1600]) < 0.5 and np.ptp(track_mm[2400:]) < 0.5


@pytest.mark.parametrize("kind", ["people", "fans", "curtains"])
def test_moving_things_show_where_they_are_put(kind):
    room = scene(20, radar={"echo_dbfs": -20}, furniture=5, **{kind: [{"range_m": 2, "angle_deg": -20}]})
    moving = samples(room) - samples(room).mean(axis=0)
    power = (np.abs(np.fft.fft2(moving[::4], (64, 128))) ** 2).sum(axis=0)
    sine, range_bin = np.unravel_index(power.argmax(), power.shape)
    assert range_bin * 0.0488 == pytest.approx(2, abs=0.15)
    assert np.degrees(np.arcsin(2 * np.fft.fftfreq(64)[sine])) == pytest.approx(-20, abs=10)


def test_fan_is_a_steady_line_at_the_alias_of_its_speed():
    hub = echo_at(scene(40, fans=[{"range_m": 1, "rotation_hz": 18.8, "shake_mm": 0.6}]), 1)[:, 0]
    power = np.abs(np.fft.fft(hub - hub.mean())) ** 2
    assert abs(np.fft.fftfreq(hub.size, 1 / 20)[power.argmax()]) == pytest.approx(20 - 18.8)
    assert power.max() > 30 * np.median(power)
