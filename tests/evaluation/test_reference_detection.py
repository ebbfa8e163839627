import json

import numpy as np
import pytest
from sensors import belt, ecg, ppg, rhythm

from flowradar.evaluation.detection import find_breaths, find_ecg_beats, find_pulse_beats
from flowradar.evaluation.references import Request, read_reference
from flowradar.evaluation.truth import overlaps


def inner(times_s, seconds, margin_s=1):
    return times_s[(times_s > margin_s) & (times_s < seconds - margin_s)]


def misses(found_s, true_s):
    """For each true event, how far the nearest one found is."""
    return np.abs(np.asarray(found_s)[:, None] - true_s).min(axis=0)


def assert_same_events(found_s, true_s, seconds, within_s, margin_s=1):
    assert misses(found_s, inner(true_s, seconds, margin_s)).max() < within_s
    assert misses(true_s, inner(found_s, seconds, margin_s)).max() < within_s


@pytest.mark.parametrize("bpm", [35, 70, 130, 200])
@pytest.mark.parametrize(("rate_hz", "gain"), [(130, 1e3), (1000, -1e-3)])
def test_ecg_beats_at_any_rate_scale_and_polarity(bpm, rate_hz, gain):
    beats_s = rhythm(bpm, 40)
    found = find_ecg_beats(gain * ecg(beats_s, 40, rate_hz), rate_hz)
    assert_same_events(found.times_s, beats_s, 40, within_s=0.005)
    assert found.readable_intervals_s().sum() > 36


def test_a_t_wave_taller_than_the_r_wave_is_no_beat():
    beats_s = rhythm(60, 40)
    assert_same_events(find_ecg_beats(ecg(beats_s, 40, 250, t_wave=1.3), 250).times_s, beats_s, 40, within_s=0.005)


def test_an_irregular_heart_keeps_every_beat():
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.45, 1.1, 80))
    assert_same_events(find_ecg_beats(ecg(beats_s, 50, 250), 250).times_s, beats_s, 50, within_s=0.005)


def test_no_beat_is_lost_or_doubled_in_a_long_ecg_whose_lead_is_turned_round():
    beats_s = rhythm(75, 480)
    wave = ecg(beats_s, 480, 130) * np.where(np.arange(480 * 130) < 240 * 130, 1, -0.5)
    found_s = find_ecg_beats(wave, 130).times_s
    assert_same_events(found_s[found_s < 238], beats_s, 237, within_s=0.005)
    assert misses(found_s, beats_s[(beats_s > 245) & (beats_s < 479)]).max() < 0.005
    assert np.diff(found_s[found_s > 245]).min() > 0.5


@pytest.mark.parametrize("fault", ["noise", "flat", "missing"])
def test_a_stretch_with_the_lead_off_gives_no_interval(fault):
    beats_s = rhythm(70, 60)
    wave = ecg(beats_s, 60, 250)
    wave[20 * 250 : 35 * 250] = {"noise": np.random.default_rng(0).normal(size=3750), "flat": 0, "missing": np.nan}[
        fault
    ]
    found = find_ecg_beats(wave, 250)
    assert overlaps(found.unreadable_s, np.arange(21.0, 34), np.arange(21.1, 34)).all()
    assert found.readable_intervals_s().sum() > 38
    assert found.mean_bpm() == pytest.approx(70, abs=2)


@pytest.mark.parametrize("bpm", [40, 75, 160])
@pytest.mark.parametrize(("rate_hz", "gain"), [(25, 1), (500, -1)])
def test_pulse_beats_despite_the_dicrotic_wave(bpm, rate_hz, gain):
    beats_s = rhythm(bpm, 40)
    found = find_pulse_beats(gain * ppg(beats_s, 40, rate_hz), rate_hz)
    assert_same_events(found.times_s, beats_s, 40, within_s=0.03)
    assert found.readable_intervals_s().sum() > 35


@pytest.mark.parametrize("bpm", [4, 15, 60])
def test_breaths_from_4_to_60_a_minute(bpm):
    breaths_s = rhythm(bpm, 150, unevenness=0.08)
    found = find_breaths(belt(breaths_s, 150, 25), 25)
    assert_same_events(found.times_s, breaths_s, 150, within_s=4 / bpm, margin_s=60 / bpm)
    assert found.pauses_s == []


def test_a_held_breath_is_a_pause_and_the_hearts_ripple_no_breath():
    breaths_s = np.concatenate([np.arange(2.0, 43, 4), np.arange(70.0, 120, 4)])
    found = find_breaths(belt(breaths_s, 120, 20), 20)
    assert_same_events(found.times_s, breaths_s, 120, within_s=0.2)
    assert found.pauses_s == [pytest.approx((44, 68), abs=0.3)]


@pytest.mark.parametrize(
    ("pattern", "key", "offset_s", "within_s", "least"),
    [
        ("phase-ecg/*", "beats_s", -0.4, 0.05, 0.98),
        ("cw-ecg/*", "beats_s", 1.98, 0.05, 0.98),
        ("uwb-belt", "breaths_s", 1.8, 0.3, 0.9),
    ],
)
def test_real_ecg_and_belt_files_give_the_known_events(shared, pattern, key, offset_s, within_s, least):
    cases = sorted((shared / "recordings").glob(pattern))
    assert cases
    for case in cases:
        true_s = np.array(json.loads((case / "truth.json").read_text())["people"][0][key]) - offset_s
        (path,) = (case / "reference").iterdir()
        found_s = np.array(getattr(read_reference(Request(path)).truth.people[0], key))
        assert np.mean(misses(found_s, true_s) < within_s) >= least, case
        assert found_s.size <= true_s.size + 1, case
