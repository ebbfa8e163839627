import numpy as np
import pytest
from method_signals import TIMES_S, noise, rates, tapped, through, tone, wave

from flowradar_blocks.estimation.dbscan_rate import dbscan

ESTIMATORS = ["spectral_rate", "peak_distance_rate", "autocorrelation_rate", "dbscan_rate"]
HEART = {"low_hz": 0.8, "high_hz": 2}


@pytest.mark.parametrize("block", ESTIMATORS)
@pytest.mark.parametrize(
    ("rate_bpm", "low_hz", "high_hz"),
    [(6.7, 0.1, 0.6), (34.4, 0.1, 0.6), (49, 0.8, 2), (77.7, 0.8, 2), (176.3, 0.6, 3.4)],
)
def test_a_tone_between_bins_is_found_with_confidence(block, rate_bpm, low_hz, high_hz):
    row = through(tone(rate_bpm / 60), block, low_hz=low_hz, high_hz=high_hz)
    assert row["rate_bpm"] == pytest.approx(rate_bpm, abs=0.15)
    assert 0.7 < row["confidence"] <= 1


@pytest.mark.parametrize("block", ESTIMATORS)
def test_noise_gets_less_confidence_and_silence_a_blank(block):
    rows = [through(wave(noise(1, seed).real, "iir_filter", **HEART), block, **HEART) for seed in range(5)]
    assert np.mean([row["confidence"] for row in rows]) < 0.65
    assert np.isnan(through(np.zeros(TIMES_S.size), block, **HEART)["rate_bpm"])


def test_autocorrelation_finds_a_period_whose_harmonic_is_stronger():
    beats = tone(0.9, 0.7) + tone(1.8)
    assert through(beats, "spectral_rate", **HEART)["rate_bpm"] == pytest.approx(108, abs=0.1)
    assert through(beats, "autocorrelation_rate", **HEART)["rate_bpm"] == pytest.approx(54, abs=0.1)


def test_a_smeared_peak_falls_back_on_the_distance_between_peaks():
    speeding_up = np.sin(2 * np.pi * (0.9 * TIMES_S + 0.3 * TIMES_S**3 / 1600))
    counted = through(speeding_up, "peak_distance_rate", **HEART)["rate_bpm"]
    assert counted == pytest.approx(72, abs=1)
    assert abs(through(speeding_up, "spectral_rate", **HEART)["rate_bpm"] - 72) > 5
    assert through(speeding_up, "spectral_rate", fallback_below=0.5, **HEART)["rate_bpm"] == counted


def test_dbscan_tells_cores_borders_and_noise():
    values = np.array([20.0, 1, 1.5, 2, 2.9, 10, 20.2, 20.4])
    assert dbscan(values, radius=1, min_points=3).tolist() == [1, 0, 0, 0, 0, -1, 1, 1]


def test_dbscan_strikes_out_a_breathing_harmonic_that_fools_the_highest_peak():
    chest = tone(0.3, 5) + tone(0.9, 0.5) + tone(1.4, 0.15)
    assert rates(chest)["heart_bpm"][-1] == pytest.approx(54, abs=0.5)
    assert rates(chest, {"heart.use": "dbscan_rate"})["heart_bpm"][-1] == pytest.approx(84, abs=0.5)


def test_dbscan_answers_when_a_long_step_leaves_two_windows_that_differ():
    speeding_up = np.sin(2 * np.pi * (TIMES_S + TIMES_S**2 / 200))
    found = rates(speeding_up, {"heart.use": "dbscan_rate", "window_s": 12.8, "step_s": 6.4})
    assert found["heart_bpm"][1:] == pytest.approx(60 + 0.6 * (found["time_s"][1:] - 6.4), abs=4)


def test_an_outlier_is_blanked_and_a_lasting_change_passes():
    hz = np.select([(TIMES_S >= 12) & (TIMES_S < 14), TIMES_S >= 20], [1.9, 1.8], 1.0)
    settings = {"window_s": 2, "step_s": 2, "heart_outliers.history_s": 10}
    rows = tapped("single-subject", np.sin(2 * np.pi * hz * TIMES_S), "heart_outliers", settings)
    given = {row["time_s"]: row["rate_bpm"] for row in rows}
    assert np.isnan([given[14], given[22]]).all()
    assert [given[12], given[16], given[30]] == pytest.approx([60, 60, 108], abs=3)
