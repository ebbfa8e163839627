"""A .cfg as people type, paste and save it; the boards' antennas; and mmWave Studio's log."""

import json

import numpy as np
import pytest
from made_files import LIGHT, bytes_of, capture, cfg_text

import flowradar
from flowradar.errors import FlowradarError
from flowradar.formats.configuration import read_setup
from flowradar.formats.ti.cfg import cfg_commands

CLEAN = cfg_text()
LINES = CLEAN.splitlines()


def setup_of(folder, text, board=None, encoding="utf-8"):
    (folder / "radar.cfg").write_bytes(text.encode(encoding))
    return read_setup(folder / "radar.cfg", board)


def test_the_figures_of_a_configuration(tmp_path, cli):
    (tmp_path / "radar.cfg").write_text(CLEAN)
    facts = json.loads(cli("inspect", tmp_path / "radar.cfg", "--json")[1])
    assert facts["range_resolution_m"] == pytest.approx(LIGHT / (2 * 1.536e9))
    assert facts["centre_frequency_hz"] == pytest.approx(60e9 + 0.36e9 + 0.768e9)
    assert [facts[key] for key in ("frames", "frame_rate_hz", "chirps_per_frame", "rx", "tx")] == [None, 20, 4, 4, 2]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("".join(f"mmwDemo:/>{line}\n\rDone\n\r" for line in LINES) + "mmwDemo:/>", "utf-8"),
        (
            "".join(f"[12:00:01.5] \x1b[0mvitalSignsDemo:/> {line}\r\nDebug: fine\r\nDone\r\n" for line in LINES),
            "ascii",
        ),
        ("% café\r\n" + "\r\n".join(f"  {line}\t% note 3" for line in LINES), "cp1252"),
        ("\r".join(LINES), "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-le"),
        (f"```\n{CLEAN.replace(' ', chr(160))}```\n", "utf-8"),
        ("My settings for the lab\n# frameCfg 0 0 1 0 5 1 0\n// old\n" + CLEAN, "utf-8"),
    ],
)
def test_a_pasted_configuration_is_the_same_as_a_clean_one(tmp_path, text, encoding):
    clean, pasted = setup_of(tmp_path, CLEAN), setup_of(tmp_path, text, encoding=encoding)
    assert pasted == clean
    assert cfg_commands(text) == LINES


def test_the_last_of_a_command_counts(tmp_path):
    twice = cfg_text(samples=128, masks=(1, 2, 4), period_ms=10) + CLEAN + "sensorStop\nflushCfg\n"
    assert setup_of(tmp_path, twice) == setup_of(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("profileCfg 0 60 ", "profileCfg 0 60,25 ", "line 7.*'60,25'"),
        (" 0 0 30\n", " 0 0\n", "line 7: profileCfg has 13 fields"),
        (" 1 64 2500", " 1 64.5 2500", "64.5 as field 10"),
        (" 1 64 2500", " 1 999999999 2500", "number of samples"),
        (" 64 2500", " 64 0", "sample rate"),
        ("0 0 60 1", "0 0 -60 1", "slope"),
        ("frameCfg 0 1 2 0 50", "frameCfg 0 1 2 0 0", "frame period"),
        ("frameCfg 0 1 2 0", "frameCfg 0 1 0 0", "number of chirps"),
        ("frameCfg 0 1 2 0", "frameCfg 0 1 60000 0", "size of a frame"),
        ("frameCfg 0 1", "frameCfg 0 2", "chirp 2, which no chirpCfg"),
        ("chirpCfg 1 1 0", "chirpCfg 1 1 3", "profile 3"),
        ("chirpCfg 1 1", "chirpCfg 1 4000000000", "indices rise from 0 to 511"),
        ("frameCfg", "frameConfig", "no frameCfg"),
        ("channelCfg 15", "channelCfg 0", "receiver mask"),
    ],
)
def test_a_broken_configuration_names_its_fault(tmp_path, old, new, message):
    with pytest.raises(FlowradarError, match=message):
        setup_of(tmp_path, CLEAN.replace(old, new))


def test_the_board_is_a_stated_guess_unless_it_is_named(tmp_path):
    assert "BOOST and ISK" in setup_of(tmp_path, CLEAN).guesses[0]
    for name, board in (("IWR6843ISK-ODS", "ods"), ("AWR1843BOOST", "boost"), ("iwr6843aop", "aop"), ("ISK", "isk")):
        setup = setup_of(tmp_path, CLEAN, name)
        assert (setup.radar.board, setup.guesses) == (board, [])
    with pytest.raises(FlowradarError, match="Known: isk"):
        setup_of(tmp_path, CLEAN, "mine")
    with pytest.raises(FlowradarError, match="uses TX2.*2 transmitters"):
        setup_of(tmp_path, CLEAN, "IWR1642BOOST")


ODS_SIGNS = [1, -1, -1, 1]
SIGNS_IN_CALIBRATION = "compRangeBiasAndRxChanPhase 0 " + " ".join(f"{sign} 0" for sign in ODS_SIGNS * 3) + "\n"
SIGNS_IN_ROTATION = "antPhaseRot " + " ".join(map(str, ODS_SIGNS * 2)) + "\n"


@pytest.mark.parametrize(
    "more", ["", SIGNS_IN_CALIBRATION, SIGNS_IN_ROTATION, SIGNS_IN_CALIBRATION + SIGNS_IN_ROTATION]
)
def test_the_receivers_signs_are_applied_once_wherever_they_stand(tmp_path, more):
    assert setup_of(tmp_path, cfg_text(more=more), "ods").radar.calibration == tuple((s, 0) for s in ODS_SIGNS * 2)


@pytest.mark.parametrize("is_bpm", [False, True])
def test_calibration_and_bpm_leave_the_phases_of_a_line_of_eight(tmp_path, is_bpm):
    errors = np.exp(1j * np.arange(12).reshape(3, 4) ** 2)
    line = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(20))).reshape(2, 4)
    first, second = line * errors[[0, 2]]
    slots = np.stack([first + second, first - second] if is_bpm else [first, second])
    cube = np.round(1000 * slots[..., None] * np.exp(2j * np.pi * 9 * np.arange(64) / 64)) * np.ones((4, 2, 1, 1, 1))
    factors = " ".join(f"{error.real:.5f} {-error.imag:.5f}" for error in errors.ravel())
    more = f"compRangeBiasAndRxChanPhase 0.07 {factors}\n" + "bpmCfg -1 1 0 1\n" * is_bpm
    path = capture(tmp_path, bytes_of(cube), masks=(5, 5) if is_bpm else (1, 4), more=more)
    nodes = {"radar": {"use": "source"}, "range": {"use": "range_fft", "inputs": {"adc": "radar"}}}
    tap = flowradar.load({"version": 1, "nodes": nodes}).run(path, taps=["range"])
    (table,) = tap.values()
    cells = np.array(table["data"][0].as_py(), np.float32).ravel().view(np.complex64).reshape(8, 64)[:, 9]
    assert np.angle(cells / line.ravel()) == pytest.approx(np.zeros(8), abs=0.01)


def studio_log(start, slope):
    calls = [
        "ChannelConfig,5,15",
        "AdcOutConfig,2,1",
        f"ProfileConfig,0,{start},700,600,6000,0,0,{slope},0,64,2500,0,0,30",
    ]
    calls += ["ChirpConfig,0,0,0,0,0,0,0,1", "ChirpConfig,1,1,0,0,0,0,0,4", "FrameConfig,0,1,40,2,10000000,0,128"]
    return "".join(f"01-Jan-2024 10:00:00: API:{call},0,\n" for call in calls)


@pytest.mark.parametrize(("start_ghz", "reference_ghz", "slope"), [(60, 2.7, 60), (77, 3.6, 60), (60, 2.7, 5)])
def test_a_studio_log_is_read_in_the_steps_of_its_own_chip(tmp_path, start_ghz, reference_ghz, slope):
    step_hz = reference_ghz * 1e9 / 2**26
    setup = setup_of(tmp_path, studio_log(round(start_ghz * 1e9 / step_hz), round(slope * 1e6 / (900 * step_hz))))
    assert setup.chirp.start_frequency_hz == pytest.approx(start_ghz * 1e9)
    assert setup.chirp.slope_hz_per_s == pytest.approx(slope * 1e12, rel=0.005)
    assert (setup.chirp.loops, setup.frames_configured, setup.frame_rate_hz) == (2, 40, pytest.approx(20))
    assert any("60 GHz chip" in guess for guess in setup.guesses) == (slope == 5)
