import numpy as np
import pytest
from method_signals import RATE_HZ, TIMES_S, noise, through, tone, wave
from scipy import signal

from flowradar import FlowradarError

MIDDLE = slice(250, 550)


def test_the_phase_difference_of_a_drift_is_constant():
    assert np.allclose(wave(7 + 2 * TIMES_S, "phase_difference"), 2 / RATE_HZ, atol=1e-4)


def test_detrend_takes_off_the_mean_or_a_line():
    assert np.allclose(wave(5 + tone(0.25), "detrend"), tone(0.25), atol=1e-5)
    assert np.allclose(wave(5 + TIMES_S, "detrend", degree=1), 0, atol=1e-5)


def test_impulse_removal_mends_phase_jumps_and_nothing_else():
    jumps = np.pi * (TIMES_S > 10) - 2.5 * (TIMES_S > 23)
    clean = wave(tone(0.25, 8), "phase_difference")
    assert np.allclose(wave(tone(0.25, 8) + jumps, "phase_difference", "impulse_removal"), clean, atol=0.01)
    assert np.allclose(wave(jumps, "impulse_removal"), jumps)


def test_drift_calibration_takes_out_a_lasting_step():
    assert np.allclose(wave(tone(0.25, 8) + 3 * (TIMES_S > 10.3), "drift_calibration"), tone(0.25, 8), atol=0.01)


def test_drift_calibration_cannot_run_away_on_noise():
    assert np.abs(np.diff(wave(noise(5).real, "drift_calibration"))).max() <= 2 + 1e-9


@pytest.mark.parametrize("block", ["energy_gate", "gain_control"])
def test_a_burst_of_movement_loses_its_hold_on_the_spectrum(block):
    spoilt = tone(1.2) + tone(1.7, 40) * (np.abs(TIMES_S - 20) < 1)
    band = {"low_hz": 0.8, "high_hz": 2}
    assert through(spoilt, "spectral_rate", **band)["rate_bpm"] == pytest.approx(102, abs=3)
    assert through(spoilt, block, "spectral_rate", **band)["rate_bpm"] == pytest.approx(72, abs=0.3)
    assert np.allclose(wave(tone(1.2), block), tone(1.2), atol=1e-5)


@pytest.mark.parametrize("block", ["iir_filter", "fir_filter"])
@pytest.mark.parametrize(
    ("edges", "kept"),
    [
        ({"low_hz": 0.8, "high_hz": 2}, [1.3]),
        ({"high_hz": 0.6}, [0.25]),
        ({"low_hz": 3}, [6]),
        ({"low_hz": 3, "high_hz": 10}, [6]),
        ({"high_hz": 10}, [0.25, 1.3, 6]),
    ],
)
def test_filters_keep_their_band_without_delay(block, edges, kept):
    filtered = wave(tone(0.25) + tone(1.3) + tone(6), block, **edges)
    assert np.allclose(filtered[MIDDLE], sum(map(tone, kept))[MIDDLE], atol=0.02)


def test_the_iir_filter_equals_scipys_on_complex_samples():
    sections = signal.butter(3, (0.1, 0.5), "bandpass", fs=RATE_HZ, output="sos")
    expected = signal.sosfiltfilt(sections, noise(1), padlen=TIMES_S.size - 1)
    assert np.allclose(wave(noise(1), "iir_filter", low_hz=0.1, high_hz=0.5, order=3), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ({}, "needs low_hz"),
        ({"high_hz": 11}, "Nyquist"),
        ({"low_hz": 10}, "Nyquist"),
        ({"low_hz": 2, "high_hz": 1}, "below"),
    ],
)
def test_an_impossible_band_is_refused(edges, message):
    with pytest.raises(FlowradarError, match=message):
        wave(tone(1), "iir_filter", **edges)
