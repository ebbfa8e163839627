import numpy as np
import pytest
from method_signals import noise, rates, tone, wave

CENTRE = 3 - 2j


def centre_found(samples, block):
    return np.mean(samples - wave(samples, block))


@pytest.mark.parametrize("block", ["circle_fit", "robust_circle_fit", "ellipse_fit"])
def test_fits_find_the_centre_of_half_a_circle(block):
    assert abs(centre_found(CENTRE + np.exp(1j * tone(0.25, 1.6)), block) - CENTRE) < 1e-4


def test_the_mean_is_the_centre_only_of_whole_turns():
    turns = CENTRE + np.exp(1j * np.linspace(0, 8 * np.pi, 800, endpoint=False))
    assert abs(centre_found(turns, "mean_removal") - CENTRE) < 1e-5
    bessel_j0_of_1 = 0.7652
    assert centre_found(CENTRE + np.exp(1j * tone(0.25)), "mean_removal") == pytest.approx(
        CENTRE + bessel_j0_of_1, 1e-4
    )


@pytest.mark.parametrize("block", ["robust_circle_fit", "ellipse_fit"])
def test_a_short_noisy_arc_misleads_only_the_algebraic_fit(block):
    samples = CENTRE + np.exp(1j * tone(0.25, 0.4)) + noise(0.02)
    assert abs(centre_found(samples, "circle_fit") - CENTRE) > 0.2
    assert abs(centre_found(samples, block) - CENTRE) < 0.07


def test_the_robust_fit_ignores_a_burst_of_movement():
    samples = CENTRE + np.exp(1j * tone(0.25, 1.5)) + noise(0.01)
    samples[300:380] += noise(4, seed=1)[:80]
    assert abs(centre_found(samples, "circle_fit") - CENTRE) > 0.3
    assert abs(centre_found(samples, "robust_circle_fit") - CENTRE) < 0.01


def test_the_ellipse_undoes_iq_imbalance():
    phase = tone(0.25, 2.5)
    samples = CENTRE + np.cos(phase) + 1.3j * np.sin(phase + np.radians(15))
    assert np.std(wave(samples, "circle_fit", "arctangent") - phase) > 0.1
    assert np.std(wave(samples, "ellipse_fit", "arctangent") - phase) < 1e-4


@pytest.mark.parametrize(("block", "params"), [("arctangent", {}), ("dacm", {"exact": True})])
def test_exact_demodulators_follow_many_turns(block, params):
    phase = tone(0.25, 30)
    assert np.allclose(wave(np.exp(1j * phase), block, **params), phase, atol=1e-4)


def test_dacm_gives_the_sine_of_each_step():
    assert np.allclose(np.diff(wave(5 * np.exp(1j * np.arange(800.0)), "dacm")), np.sin(1), atol=1e-5)


@pytest.mark.parametrize("angle", np.arange(6))
def test_the_principal_axis_grows_with_the_phase_wherever_the_arc_lies(angle):
    phase = tone(0.25, 0.5)
    assert np.allclose(wave(CENTRE + np.exp(1j * (angle + phase)), "principal_axis"), np.sin(phase), atol=1e-4)


def test_a_frame_rate_too_low_to_unwrap_is_warned_of_with_the_limit():
    # At 60 GHz a quarter wavelength is 1.25 mm. This phase turns by up to 3.9 rad a frame.
    with pytest.warns(UserWarning, match=r"\(25 mm/s\).*higher frame rate"):
        rates(np.exp(1j * tone(0.25, 50)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [np.exp(1j * tone(0.25, 25)), noise(1)], ids=["slow enough", "noise"])
def test_other_signals_get_no_such_warning(samples):
    assert len(rates(samples)["time_s"]) == 40
