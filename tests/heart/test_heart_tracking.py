"""The heart side of `auto`, run as parts/heart.json on windows cut from one radar channel."""

import json

import numpy as np
import pytest

import flowradar
from flowradar.errors import FlowradarError
from flowradar.evaluation import score_run
from flowradar.simulation import load_scene, open_scene

GRAPH = {
    "version": 1,
    "nodes": {
        "radar": {"use": "source"},
        "thin": {"use": "decimate", "inputs": {"signal": "radar"}, "params": {"max_rate_hz": 250}},
        "windows": {"use": "cut_windows", "inputs": {"signal": "thin"}, "params": {"window_s": 30, "step_s": 1}},
        "cardiac": {"use": "parts/heart.json", "inputs": {"windows": "windows"}},
        "rates": {"use": "join_rates", "inputs": {"heart": "cardiac.rate"}},
        "results": {"use": "results", "inputs": {"rates": "rates", "beats": "cardiac.beats", "hrv": "cardiac.hrv"}},
    },
}


def run(source, settings=None, **options):
    return flowradar.load(GRAPH, settings).run(source, **options)


def run_array(samples, rate_hz, settings=None, **options):
    signal = "iq" if np.iscomplexobj(samples) else "phase"
    return run(samples, settings, radar={"signal": signal, "frame_rate_hz": rate_hz}, **options)


def column(table, name):
    return table[name].to_numpy(zero_copy_only=False).astype(float)


def due(tables, name="heart_bpm"):
    """A column of the rates, from the first whole window on."""
    return column(tables["rates"], name)[column(tables["rates"], "time_s") > 20]


def simulate(radar=None, seconds=32, **person):
    scene = load_scene(
        "scene:cw-person",
        seconds=seconds,
        people=[{"range_m": 0.8, **person}],
        radar={"frame_rate_hz": 50, "mains_hum": 0, **(radar or {})},
    )
    recording = open_scene(scene)
    return score_run(run(recording), recording.truth(), 20).agreement("heart")


def chest(beats_s, rate_hz=50, seconds=50, size_rad=0.2, noise_rad=0.01):
    """The phase of a chest that breathes, and gives one damped swing at each beat."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    since = time_s[:, None] - beats_s
    pulse = (np.exp(-((since / 0.1) ** 2)) * np.sin(2 * np.pi * 4 * since)).sum(axis=1)
    noise = np.random.default_rng(0).standard_normal(len(time_s))
    return 4 * np.sin(2 * np.pi * 0.23 * time_s) + size_rad * pulse + noise_rad * noise


def uneven_beats(seconds=50):
    count = np.arange(round(seconds / 0.8) + 2)
    return np.cumsum(0.8 + 0.05 * np.sin(1.1 * count) + 0.03 * np.sin(0.3 * count)) - 0.8


@pytest.mark.parametrize(("heart_bpm", "breathing_bpm"), [(36, 6), (48, 10), (72, 18), (120, 22), (175, 30), (195, 26)])
def test_every_rate_is_found_and_never_halved_or_doubled(heart_bpm, breathing_bpm):
    agreement = simulate(heart_bpm=heart_bpm, breathing_bpm=breathing_bpm)
    assert agreement.within >= 0.9
    assert agreement.wrong == 0


def test_a_heart_that_slows_after_exercise_is_followed():
    assert simulate(heart_bpm=[[0, 165], [45, 105]], seconds=45).within >= 0.9


@pytest.mark.parametrize(
    "radar",
    [
        {"frame_rate_hz": 200, "mains_hum": 1},
        {"frame_rate_hz": 100, "mains_hum": 1, "mains_hz": 60},
        {"frame_rate_hz": 200, "ac_coupling_hz": 1},
        {"frame_rate_hz": 20, "carrier_hz": 8e9, "snr_db": 55},
    ],
    ids=["hum", "folded-hum", "ac-coupled", "short-arc"],
)
def test_the_radars_quirks_leave_the_rate_alone(radar):
    assert simulate(radar).within >= 0.9


def test_the_heart_is_read_while_the_breath_is_held():
    assert simulate(heart_bpm=50, apneas_s=[[3, 32]], sway_mm=0.05).within >= 0.9


def test_steps_in_the_phase_leave_the_rate_alone():
    phase = chest(uneven_beats(), seconds=30)
    steps = np.repeat(np.random.default_rng(1).uniform(-1, 1, 30), 50)
    assert due(run_array(phase + steps, 50)) == pytest.approx(due(run_array(phase, 50)), abs=0.5)


@pytest.mark.parametrize("is_iq", [False, True])
@pytest.mark.parametrize(("breathing_bpm", "heart_bpm"), [(15, 72), (18, 72), (30, 150)])
def test_textbook_sines_give_the_hearts_rate(is_iq, breathing_bpm, heart_bpm):
    time_min = np.arange(26 * 50) / 50 / 60
    phase = 2 * np.sin(2 * np.pi * breathing_bpm * time_min) + 0.1 * np.sin(2 * np.pi * heart_bpm * time_min)
    rates = due(run_array(3 + np.exp(1j * phase) if is_iq else phase, 50))
    assert rates[2:] == pytest.approx(heart_bpm, abs=1)
    assert not (np.abs(rates - heart_bpm) > 1).any()


@pytest.mark.parametrize("breathing_bpm", [12, 24, 47])
def test_breathing_with_no_heart_gives_no_rate(breathing_bpm):
    scene = load_scene(
        "scene:cw-person",
        seconds=32,
        people=[{"range_m": 0.8, "breathing_bpm": breathing_bpm, "heart_mm": 0, "heart_sounds_um": 0}],
        radar={"frame_rate_hz": 50, "mains_hum": 0, "carrier_hz": 60e9},
    )
    tables = run(open_scene(scene))
    assert np.isnan(due(tables)).all()
    assert tables["beats"].num_rows == 0


@pytest.mark.parametrize("samples", [np.zeros(500), np.full(500, 2 + 1j), np.arange(500) * 0.1])
def test_a_dead_signal_is_blank_as_weak(samples):
    tables = run_array(samples, 20, taps=["heart"])
    assert np.isnan(due(tables)).all()
    assert tables["tap:heart"]["state"].to_pylist()[-1] in ("weak", 4)


def test_beats_and_their_variability_match_the_truth():
    beats_s = uneven_beats()
    tables = run_array(chest(beats_s), 50)
    given_s, intervals_ms = column(tables["beats"], "time_s"), column(tables["beats"], "interval_ms")
    nearest = np.abs(given_s[:, None] - beats_s).argmin(axis=1)
    assert len(given_s) > 55
    assert (np.diff(nearest) == 1).all()
    true_ms = 1e3 * np.diff(beats_s[nearest])
    assert np.isnan(intervals_ms[0])
    assert np.median(np.abs(intervals_ms[1:] - true_ms)) < 6
    last = tables["hrv"].to_pylist()[-1]
    assert last["sdnn_ms"] == pytest.approx(true_ms.std(ddof=1), rel=0.08)
    assert last["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(true_ms) ** 2)), rel=0.1)
    assert last["beat_share"] > 0.93


def test_hidden_beats_are_not_made_up():
    beats_s = uneven_beats()
    tables = run_array(chest(beats_s[(beats_s < 28) | (beats_s > 34)]), 50)
    given_s = column(tables["beats"], "time_s")
    assert not ((given_s > 29.2) & (given_s < 32.8)).any()
    assert np.nanmax(column(tables["beats"], "interval_ms")) < 1000
    assert 0.6 < tables["hrv"].to_pylist()[-1]["beat_share"] < 0.9


def test_a_premature_beat_stays_out_of_the_variability():
    beats_s = np.arange(0, 51, 0.85)
    beats_s[40] -= 0.3
    assert run_array(chest(beats_s), 50)["hrv"].to_pylist()[-1]["rmssd_ms"] < 12


def test_min_confidence_only_blanks_rates():
    phase = chest(uneven_beats(), seconds=32, size_rad=0.03, noise_rad=0.03)
    every = run_array(phase, 50, {"cardiac.min_confidence": 0})
    confidence = due(every, "heart_confidence")
    limit = float(np.median(confidence))
    sure = due(run_array(phase, 50, {"cardiac.min_confidence": limit}))
    assert 0 < np.isnan(sure).sum() < len(sure)
    np.testing.assert_array_equal(sure, np.where(confidence >= limit, due(every), np.nan))


def test_a_shorter_run_gives_the_same_rates_so_far():
    phase = chest(uneven_beats(), seconds=30)
    early = due(run_array(phase, 50, seconds=25))
    assert np.isfinite(early).all()
    np.testing.assert_array_equal(early, due(run_array(phase, 50))[: len(early)])


def test_too_few_frames_are_named_as_the_reason():
    with pytest.warns(UserWarning) as told:
        assert np.isnan(due(run_array(chest(uneven_beats(), rate_hz=4, seconds=25), 4))).all()
    assert any("too few for a heart rate" in str(warning.message) for warning in told)


def test_a_window_longer_than_its_input_is_refused():
    with pytest.raises(FlowradarError, match="window_s is longer"):
        run_array(chest(uneven_beats()), 50, {"cardiac.window_s": 40})


def test_it_stands_in_for_a_papers_estimator():
    settings = {"heart.use": "tracked_heart_rate", "heart_band.use": "pass_through", "window_s": 20, "step_s": 5}
    radar = {"signal": "phase", "frame_rate_hz": 50}
    tables = flowradar.load("single-subject", settings).run(chest(uneven_beats()), radar=radar)
    assert due(tables) == pytest.approx(75, abs=2)


@pytest.mark.parametrize(("case", "speed"), [("a13", 1), ("a13", 0.6), ("a13", 2.2), ("a30", 1)])
def test_real_hearts_at_any_speed(shared, case, speed):
    folder = shared / "recordings" / "phase-ecg" / f"phase-{case}"
    truth = json.loads((folder / "truth.json").read_text())
    seconds = min(40, truth["seconds"] / speed)
    truth = {"seconds": seconds, "people": [{"beats_s": [time / speed for time in truth["people"][0]["beats_s"]]}]}
    tables = run_array(np.load(folder / "phase.npy"), 130 * speed, seconds=seconds)
    agreement = score_run(tables, truth, 20).agreement("heart")
    assert agreement.within >= 0.85
    assert agreement.wrong == 0


def test_a_real_ac_coupled_radar(shared):
    folder = shared / "recordings" / "cw-ecg" / "cw-153316"
    figures = score_run(run(folder / "iq.csv"), json.loads((folder / "truth.json").read_text()), 20).figures()
    assert figures["heart"]["within"] == 1
    assert figures["beats"]["coverage"] > 0.9
    assert figures["beats"]["median_error_ms"] < 0.7 * figures["beats"]["even_spacing_error_ms"]


@pytest.mark.parametrize("axis", [1, 1j])
def test_a_radar_with_only_i_or_only_q(axis):
    assert due(run_array(axis * chest(uneven_beats(), seconds=26) + 0j, 50)) == pytest.approx(75, abs=2)
