"""The simulated radars against closed-form values."""

import numpy as np
import pytest
from scene_reading import C, cw_scene, db, echo_at, retreat_mm, samples, scene

from flowradar.errors import FlowradarError
from flowradar.simulation import open_scene

WIDE = {"beamwidth_deg": 360, "range_loss": False}
CENTRE_HZ = 60e9 + 60e12 * (6e-6 + 64 / 2.5e6)


@pytest.mark.parametrize("range_m", [0.6, 1.234, 5.0])
def test_beat_frequency_is_twice_slope_times_range_over_c(range_m):
    chirp = samples(scene(radar=WIDE, reflectors=[{"range_m": range_m}]))[0, 0]
    beat_hz = np.angle(np.vdot(chirp[:-1], chirp[1:])) % (2 * np.pi) / (2 * np.pi) * 2.5e6
    assert beat_hz == pytest.approx(2 * 60e12 * range_m / C, rel=1e-5)


def test_delay_in_the_circuits_adds_range():
    delayed = samples(scene(radar={"range_bias_m": 0.5, **WIDE}, reflectors=[{"range_m": 1}]))
    np.testing.assert_allclose(delayed, samples(scene(radar=WIDE, reflectors=[{"range_m": 1.5}])), atol=1e-3)


def test_echo_beyond_the_last_bin_is_filtered_out_and_not_folded():
    assert not samples(scene(radar=WIDE, reflectors=[{"range_m": 7.0}])).any()


def test_fmcw_phase_grows_by_four_pi_over_the_centre_wavelength():
    echo = echo_at(scene(1.05, reflectors=[{"range_m": 1, "speed_m_per_s": 1e-3}]), 1)[:, 0]
    assert np.unwrap(np.angle(echo))[20] - np.angle(echo[0]) == pytest.approx(4e-3 * np.pi * CENTRE_HZ / C, rel=1e-3)


def test_cw_phase_grows_by_four_pi_over_the_wavelength():
    echo = samples(cw_scene(1.005, reflectors=[{"range_m": 1, "speed_m_per_s": 1e-3}]))[:, 0]
    assert np.unwrap(np.angle(echo))[200] - np.angle(echo[0]) == pytest.approx(4e-3 * np.pi * 24e9 / C, rel=1e-3)


def test_each_chirp_sees_the_target_at_its_own_time():
    radar = {"transmitters": [0], "receivers": 1, "loops": 2, "idle_s": 10e-3 - 57.2e-6}
    first, second = echo_at(scene(radar=radar, reflectors=[{"range_m": 1, "speed_m_per_s": 0.01}]), 1)[0]
    assert np.angle(second / first) == pytest.approx(4 * np.pi * 1e-4 * CENTRE_HZ / C, rel=1e-2)


@pytest.mark.parametrize("angle_deg", [-50, 0, 17])
def test_phase_steps_by_pi_sine_along_the_virtual_array(angle_deg):
    echo = echo_at(scene(reflectors=[{"range_m": 1, "angle_deg": angle_deg}]), 1)[0]
    assert echo.size == 8
    np.testing.assert_allclose(np.angle(echo[1:] / echo[:-1]), np.pi * np.sin(np.radians(angle_deg)), atol=2e-3)


@pytest.mark.parametrize(
    ("board", "x", "y", "signs"),
    [
        ("isk", [0, 1, 2, 3, 2, 3, 4, 5, 4, 5, 6, 7], [1] * 4 + [0] * 4 + [1] * 4, [1, 1, 1, 1]),
        ("ods", [0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3], [0, 1, 1, 0, 0, 1, 1, 0, 2, 3, 3, 2], [1, -1, -1, 1]),
        ("aop", [1, 1, 0, 0, 3, 3, 2, 2, 1, 1, 0, 0], [1, 0, 1, 0, 3, 2, 3, 2, 3, 2, 3, 2], [1, -1, 1, -1]),
    ],
)
def test_boards_have_their_own_antennas(board, x, y, signs):
    target = {"range_m": 1, "angle_deg": 20, "elevation_deg": 10}
    recording = open_scene(scene(radar={"board": board, "transmitters": [0, 1, 2]}, reflectors=[target]))
    echo = echo_at(recording, 1)[0]
    right, up = np.sin(np.radians(20)) * np.cos(np.radians(10)), np.sin(np.radians(10))
    expected = np.tile(signs, 3) * np.exp(1j * np.pi * (np.array(x) * right + np.array(y) * up))
    np.testing.assert_allclose(echo / echo[0], expected / expected[0], atol=2e-3)
    assert recording.spec.radar.antennas == tuple(zip(x, y, strict=True))


def test_amplitude_follows_the_radar_equation():
    echo = echo_at(scene(reflectors=[{"range_m": 2, "rcs_m2": 4}]), 2)
    np.testing.assert_allclose(np.abs(echo), np.sqrt(4) / 2**2, rtol=1e-3)


def test_distant_plate_has_the_textbook_cross_section_and_a_near_one_is_a_mirror():
    def rcs_m2(side_m):
        plate = {"range_m": 2, "plate_side_m": side_m}
        return (abs(samples(cw_scene(reflectors=[plate]))[0, 0]) * 2**2) ** 2

    assert rcs_m2(0.05) == pytest.approx(4 * np.pi * 0.05**4 / (C / 24e9) ** 2, rel=1e-2)
    assert rcs_m2(1.0) == pytest.approx(np.pi * 2**2, rel=1e-2)


@pytest.mark.parametrize("snr_db", [0, 30])
def test_noise_is_white_circular_and_of_the_stated_power(snr_db):
    noise = samples(scene(5, radar={"snr_db": snr_db, "echo_dbfs": -20}))
    power = np.mean(np.abs(noise) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-snr_db, abs=0.05)
    for other in (noise.conj(), *(np.roll(noise, 1, axis) for axis in range(3))):
        assert abs(np.vdot(noise, other)) / noise.size < 0.02 * power


def test_phase_noise_is_one_over_root_two_snr():
    echo = samples(cw_scene(50, radar={"snr_db": 40}, reflectors=[{"range_m": 1}]))
    assert np.angle(echo / echo.mean()).std() == pytest.approx(1 / (np.sqrt(2) * 100), rel=0.03)


def test_converter_rounds_to_its_bits_and_clips():
    def words(**radar):
        return open_scene(scene(radar={"adc_bits": 12, **radar}, reflectors=[{"range_m": 1.01}])).read(1)["data"]

    assert (words(echo_dbfs=6).min(), words(echo_dbfs=6).max()) == (-2048, 2047)
    assert np.std(words() - words(adc_bits=16) / 16) == pytest.approx(np.sqrt(1 / 12), rel=0.15)


def test_imbalance_gives_the_textbook_image_and_dc_its_offset():
    radar = {"iq_gain_db": 1, "iq_phase_deg": 5, "dc_offset": [0.3, -0.2], "range_loss": False}
    turning = {"range_m": 1, "speed_m_per_s": 10 * C / 24e9 / 2}
    spectrum = np.fft.fft(samples(cw_scene(radar=radar, reflectors=[turning]))[:, 0]) / 200
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    rejection = (1 + 2 * gain * cosine + gain**2) / (1 - 2 * gain * cosine + gain**2)
    assert db(spectrum[10] / spectrum[-10]) == pytest.approx(10 * np.log10(rejection), abs=0.05)
    assert spectrum[0] == pytest.approx(0.3 - 0.2j, abs=1e-3)


def test_ac_coupling_is_three_decibels_down_at_its_corner():
    radar = {"ac_coupling_hz": 1, "dc_offset": [1, 1], "range_loss": False}
    echo = samples(cw_scene(6, radar=radar, reflectors=[{"range_m": 1, "speed_m_per_s": C / 24e9 / 2}]))[400:, 0]
    assert db(np.abs(echo).mean()) == pytest.approx(-3.01, abs=0.2)
    assert abs(echo.mean()) < 1e-3


def test_mains_hum_is_a_line_at_the_mains_frequency():
    hum = samples(cw_scene(2, radar={"mains_hum": 0.1, "mains_hz": 60, "frame_rate_hz": 1000}))[:, 0]
    spectrum = np.abs(np.fft.fft(hum))[:1000] / 1000
    assert spectrum.argmax() == 120
    assert spectrum.max() == pytest.approx(0.1, rel=0.02)


def test_receivers_own_phases_are_stated_only_when_calibrated():
    radar = {"rx_phase_deg": [0, 40, -70, 110]}
    plain = open_scene(scene(radar=radar, reflectors=[{"range_m": 1}]))
    echo = echo_at(plain, 1)[0]
    np.testing.assert_allclose(np.degrees(np.angle(echo / echo[0])), [0, 40, -70, 110] * 2, atol=0.1)
    assert not plain.spec.radar.calibration
    factors = np.array(open_scene(scene(radar={**radar, "calibrated": True})).spec.radar.calibration) @ [1, 1j]
    np.testing.assert_allclose(echo * factors, echo[0], atol=2e-3)


def test_recalibration_steps_the_phase_at_its_interval_and_nowhere_else():
    echo = echo_at(scene(4, radar={"recalibration_s": 1}, reflectors=[{"range_m": 1}]), 1)[:, 0]
    steps_deg = np.degrees(np.abs(np.angle(echo[1:] / echo[:-1])))
    assert list(np.flatnonzero(steps_deg > 0.01) + 1) == [20, 40, 60]
    assert steps_deg.max() <= 66


def test_bpm_sends_the_sum_and_then_the_difference():
    target = [{"range_m": 1, "angle_deg": 12}]
    first, second = echo_at(scene(reflectors=target), 1).reshape(2, 4)
    coded = echo_at(scene(radar={"bpm": True}, reflectors=target), 1).reshape(2, 4)
    np.testing.assert_allclose(coded, [first + second, first - second], atol=2e-3)


@pytest.mark.parametrize(("target_deg", "gain"), [(30, 3), (-30, 3), (0, 1), (np.degrees(np.arcsin(1 / 6)), 0)])
def test_steered_beam_has_its_gain_its_grating_lobe_and_its_null(target_deg, gain):
    def recording():
        radar = {"steerable": True, "transmitters": [0], "echo_dbfs": -20}
        return open_scene(scene(radar=radar, reflectors=[{"range_m": 1, "angle_deg": target_deg}]))

    steered = recording()
    steered.steer({"tx_weights": np.exp(-1j * np.pi * np.array([[0, 2, 4]]) * np.sin(np.radians(30)))})
    np.testing.assert_allclose(np.abs(echo_at(steered, 1) / echo_at(recording(), 1)), gain, atol=5e-3)


@pytest.mark.parametrize(("bits", "applied_deg"), [(6, 101.25), (1, 180)])
def test_phase_shifters_move_in_steps_and_report_what_they_did(bits, applied_deg):
    radar = {"steerable": True, "transmitters": [0], "phase_shifter_bits": bits}
    recording = open_scene(scene(0.1, radar=radar, reflectors=[{"range_m": 1.01}]))
    before = recording.read(1)
    recording.steer({"tx_weights": np.array([[5 * np.exp(1j * np.radians(100)), 0, 0]])})
    after = recording.read(1)
    applied = np.exp(1j * np.radians(applied_deg))
    np.testing.assert_allclose(
        [before["tx_weights"][0, 0], after["tx_weights"][0, 0]], [[1, 0, 0], [applied, 0, 0]], 1e-6
    )
    first, second = (complex(*chunk["data"][0, 0, 0, :2]) for chunk in (before, after))
    assert second / first == pytest.approx(applied, abs=1e-3)


def test_command_of_the_wrong_shape_is_refused():
    with pytest.raises(FlowradarError, match=r"shape \(2, 3\)"):
        open_scene(scene(radar={"steerable": True})).steer({"tx_weights": np.ones((1, 3))})


def test_monopulse_module_is_six_decibels_down_at_its_edge_until_it_turns():
    radar = {"receivers": 2, "beamwidth_deg": 30, "steerable": True}
    recording = open_scene(cw_scene(radar=radar, reflectors=[{"range_m": 1, "angle_deg": 15}]))
    left, right = recording.read(1)["data"][0]
    recording.steer({"beam_deg": 15.0})
    turned = recording.read(1)
    assert db(left / turned["data"][0, 0]) == pytest.approx(-6.02, abs=0.02)
    assert np.angle(right / left) == pytest.approx(2 * np.pi * 0.01377 * 24e9 / C * np.sin(np.radians(15)), abs=1e-3)
    assert turned["data"][0, 1] == pytest.approx(turned["data"][0, 0], abs=2)
    assert turned["beam_deg"][0] == 15


def test_wall_shows_a_ghost_at_the_mirror_image_that_moves_with_the_target():
    moving = {"range_m": 1, "peak_to_peak_mm": 1, "vibration_hz": 1}
    room = scene(1, radar={"beamwidth_deg": 360}, reflectors=[moving], walls=[{"range_m": 1, "angle_deg": 90}])
    image_m, image_rad = np.hypot(2, 1), np.arctan2(2, 1)
    ghost = echo_at(room, image_m)
    pattern = 0.5 ** (4 * (np.degrees(image_rad) / 360) ** 2)
    np.testing.assert_allclose(np.abs(ghost), 0.4**2 / image_m**2 * pattern, rtol=0.02)
    assert np.angle(np.vdot(ghost[:, :-1], ghost[:, 1:])) == pytest.approx(np.pi * np.sin(image_rad), abs=0.01)
    assert np.ptp(retreat_mm(ghost[:, 0], CENTRE_HZ)) == pytest.approx(np.cos(image_rad), rel=0.03)
    # Out by one way and back by the other, in either order.
    both = 2 * 0.4 / image_m * np.sqrt(pattern)
    assert abs(echo_at(room, (1 + image_m) / 2)[0, 0]) == pytest.approx(both, rel=0.02)


def test_phantom_rests_at_the_far_end_for_its_share_of_each_period():
    phantom = {"range_m": 1, "peak_to_peak_mm": 10, "vibration_hz": 0.25, "rest_share": 0.25}
    recording = open_scene(cw_scene(4, reflectors=[phantom]))
    track_mm = retreat_mm(samples(recording)[:, 0], 24e9)
    assert np.ptp(track_mm) == pytest.approx(10, rel=1e-3)
    assert np.ptp(track_mm[600:]) < 1e-3
    assert np.ptp(track_mm + recording.reflector_mm(0, np.arange(800) / 200)) < 1e-3


def test_scintillating_scatterers_add_up_as_their_distribution_says():
    cloud = {"range_m": 1, "scintillating_scatterers": 100}
    echo = np.abs(samples(cw_scene(5, radar={"echo_dbfs": -45}, reflectors=[cloud])))
    assert echo.mean() == pytest.approx(100 * 2 / 3, rel=0.01)  # the root of a uniform value: mean 2/3, variance 1/18
    assert echo.std() == pytest.approx(np.sqrt(100 / 18), rel=0.1)
