import numpy as np
import pytest
from rooms import LEFT, LOCATE, RIGHT, assert_places, found, room, shaken

import flowradar
from flowradar.errors import FlowradarError
from flowradar.papers.trials import run_scene
from flowradar_blocks.locating._arrays import steering_vectors
from flowradar_blocks.locating._spectra import bartlett_spectrum, capon_spectrum, covariances

MAPS = ["fft_map", "bartlett_map", "capon_map", "music_map"]
# From TI's antenna_geometry.c, so that neither our reader's table nor our simulator's is taken on trust.
LINE = [(0, 0), (1, 0), (2, 0), (3, 0)]
TI_BOARDS = {
    "boost": ([(0, 1), (2, 0), (4, 1)], LINE, [1, 1, 1, 1]),
    "isk": ([(0, 1), (2, 0), (4, 1)], LINE, [1, 1, 1, 1]),
    "ods": ([(0, 0), (2, 0), (2, 2)], [(0, 0), (0, 1), (1, 1), (1, 0)], [1, -1, -1, 1]),
    "aop": ([(0, 0), (2, 2), (0, 2)], [(1, 1), (1, 0), (0, 1), (0, 0)], [1, -1, 1, -1]),
}


def write_capture(folder, board, order, angle_deg, elevation_sine, bpm=False, errors=None):
    """A two-lane DCA1000 file of one breathing point in bin 20, which is at 1.56 m."""
    tx, rx, signs = (np.array(values) for values in TI_BOARDS[board])
    random = np.random.default_rng(0)
    fields = np.exp(1j * np.pi * (tx[:, None] + rx) @ [np.sin(np.radians(angle_deg)), elevation_sine]) * signs
    cfg = ["channelCfg 15 7 0", "adcCfg 2 1", "adcbufCfg -1 0 0 1 1", "profileCfg 0 60 7 6 40 0 0 60 1 64 2000 0 0 30"]
    if errors is not None:
        fields = fields * errors
        factors = np.c_[(signs / errors).real.ravel(), (signs / errors).imag.ravel()]
        cfg.append("compRangeBiasAndRxChanPhase 0 " + " ".join(f"{value:.5f}" for value in factors.ravel()))
    slots, masks = fields[order], [1 << number for number in order]
    if bpm:
        slots, masks = np.array([slots[0] + slots[1], slots[0] - slots[1]]), [sum(masks)] * 2
        cfg.append("bpmCfg -1 1 0 1")
    cfg += [f"chirpCfg {slot} {slot} 0 0 0 0 0 {mask}" for slot, mask in enumerate(masks)]
    (folder / "radar.cfg").write_text("\n".join([*cfg, f"frameCfg 0 {len(order) - 1} 1 0 50 1 0"]))
    breath = np.exp(4j * np.sin(2 * np.pi * 0.25 * np.arange(100) / 20))
    cube = 500 * breath[:, None, None, None] * slots[..., None] * np.exp(2j * np.pi * 20 * np.arange(64) / 64)
    pairs = cube.reshape(-1, 2)
    words = np.hstack([pairs.real, pairs.imag]) + random.normal(0, 10, (len(pairs), 4))
    words.round().astype("<i2").tofile(folder / "adc_data.bin")
    return folder / "adc_data.bin"


def found_in(capture, board, use):
    rows = flowradar.load(LOCATE, {"map.use": use}).run(capture, board=board, taps=["life"])["tap:life"]
    return np.c_[rows["range_m"].to_numpy(), rows["angle_deg"].to_numpy()]


@pytest.mark.parametrize("use", MAPS)
@pytest.mark.parametrize(
    ("board", "order", "bpm"),
    [
        ("boost", [0, 2], False),
        ("boost", [2, 0], False),
        ("isk", [0, 2, 1], False),
        ("isk", [0, 1, 2], False),
        ("isk", [0], False),
        ("isk", [0, 2], True),
        ("ods", [0, 1, 2], False),
        ("aop", [0, 1, 2], False),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_capture_gives_the_true_angle_on_every_board(tmp_path, use, board, order, bpm):
    for angle_deg, elevation_sine in ((-37, 0), (22, 0.42)):
        capture = write_capture(tmp_path, board, order, angle_deg, elevation_sine, bpm)
        assert_places(found_in(capture, board, use), [{"range_m": 1.56, "angle_deg": angle_deg}], 0.01, 1)


@pytest.mark.parametrize("board", ["isk", "ods", "aop"])
@pytest.mark.filterwarnings("ignore")
def test_calibration_and_receiver_signs_are_applied_once(tmp_path, board):
    errors = np.exp(1j * np.random.default_rng(1).uniform(-0.6, 0.6, (3, 4)) + 0.15j * np.arange(4))
    capture = write_capture(tmp_path, board, [0, 1, 2], 22, 0, errors=errors)
    assert_places(found_in(capture, board, "bartlett_map"), [{"range_m": 1.56, "angle_deg": 22}], 0.01, 0.5)


@pytest.mark.parametrize("cfar", ["ca_cfar", "os_cfar"])
@pytest.mark.parametrize("use", MAPS)
def test_every_map_and_detector_finds_two_people_at_one_range(use, cfar):
    assert_places(found(room(people=[LEFT, RIGHT], furniture=6), {"map.use": use, "cfar.use": cfar}), [LEFT, RIGHT])


def test_capon_and_music_resolve_what_is_inside_one_beam():
    points = [shaken(4, -5), shaken(4, 5, hz=0.47)]
    scene = room(reflectors=points, radar={"snr_db": 40})
    for use in ("capon_map", "music_map"):
        assert_places(found(scene, {"map.use": use}), points, degrees=1)
    assert len(found(scene, {"map.use": "bartlett_map"})) == 1


def test_the_fft_map_is_the_bartlett_map():
    fft, bartlett = (run_scene(LOCATE, room(people=[LEFT]), {"map.use": use}, ["map"]).taps["map"] for use in MAPS[:2])
    np.testing.assert_allclose(fft["data"], bartlett["data"], atol=0.005 * bartlett["data"].max())


@pytest.mark.parametrize("antennas", [4, 40])
def test_spectra_have_their_closed_form_at_a_source(antennas):
    vectors = steering_vectors(np.c_[np.arange(antennas), np.zeros(antennas)], np.array([30.0, 0.0]))
    covariance = 9 * np.outer(vectors[0], vectors[0].conj()) + 2 * np.eye(antennas)
    expected = [9 + 2 / antennas, 2 / antennas]  # straight ahead is a null of the beam at 30°
    np.testing.assert_allclose(bartlett_spectrum(covariance, vectors), expected)
    np.testing.assert_allclose(capon_spectrum(covariance, vectors, loading=0), expected)


def test_covariances_are_the_mean_outer_product():
    snapshots = np.random.default_rng(0).normal(size=(7, 3, 5, 2)) @ [1, 1j]
    np.testing.assert_allclose(covariances(snapshots), np.einsum("tar,tbr->rab", snapshots, snapshots.conj()) / 7)


def test_maps_come_after_the_first_look_and_then_at_the_interval():
    scene = room(24, {"dropouts_s": [[11, 13]]})
    assert run_scene(LOCATE, room(24), {"map.every_s": 8}, ["map"]).taps["map"]["time_s"].tolist() == [5, 13, 21]
    assert run_scene(LOCATE, scene, {"map.every_s": 8}, ["map"]).taps["map"]["time_s"].tolist() == [5, 18]


@pytest.mark.parametrize(
    ("radar", "settings", "message"),
    [
        ({"receivers": 1, "transmitters": [0]}, {"map.use": "capon_map"}, "at least 2 antennas.*has 1"),
        ({"board": "ods", "receivers": 2, "transmitters": [0]}, {}, "side by side"),
        ({"receivers": 2, "transmitters": [0]}, {"map.use": "music_map"}, r"more antennas than sources \(2\)"),
        ({}, {"cfar.min_range_m": 9}, "leave none of the input's ranges"),
        ({}, {"cfar.guard_cells": 40}, "needs 82 range bins"),
    ],
)
def test_what_cannot_work_is_refused(radar, settings, message):
    with pytest.raises(FlowradarError, match=message):
        found(room(radar=radar), settings)
