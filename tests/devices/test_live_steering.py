import numpy as np
import pytest
from live_rig import all_frames, device_facts, emulating, median_of, table

from flowradar.devices import open_device, steering
from flowradar.devices.board import Script
from flowradar.devices.profiles import shipped_profiles
from flowradar.engine import Chunk, InputOptions, decode_chirps
from flowradar.errors import FlowradarError
from flowradar.formats.configuration import read_setup
from flowradar.simulation import open_scene

REFLECTOR = {"radar": {"leakage": 0, "snr_db": 60, "loops": 2}, "reflectors": [{"range_m": 1.0, "angle_deg": 20}]}
TOWARDS_20_DEG = np.exp(-1j * np.pi * np.array([0, 2, 4]) * np.sin(np.radians(20)))


def test_phases_become_the_word_of_tis_own_beam_steering_example():
    path = shipped_profiles()["iwr6843isk"]
    script, setup = Script.read(path), read_setup(path)
    wanted = np.exp(1j * np.radians([[0, 157.5, 320.625], [1, 293, 219]]))
    lines = steering.steered_beams(steering.plain_beams(script, setup), setup, wanted, 1).script.setup
    assert [line.split()[7] for line in lines if line.startswith("profileCfg")] == ["14970880", "10276864"]
    assert "dfeDataOutputMode 3" in lines and not any(line.startswith("frameCfg") for line in lines)
    assert "chirpCfg 1 1 1 0 0 0 0 7" in lines and "subFrameCfg 1 0 1 1 16 25.000 0 1 1 25.000" in lines


def read_until(recording, is_enough):
    chunks = [recording.read(1000)]
    while not is_enough(Chunk.join(chunks)):
        assert recording.position < 2000
        chunks.append(recording.read(1000))
    return Chunk.join(chunks)


@pytest.mark.parametrize("second_slot", [TOWARDS_20_DEG * [1, 1, -1], np.zeros(3)])
def test_the_board_really_steers_and_each_frame_says_how(tmp_path, second_slot):
    wanted = np.array([TOWARDS_20_DEG, second_slot])
    with emulating(tmp_path, scene=REFLECTOR, speed=4, sockets=True) as emulator:
        with open_device(emulator.address, InputOptions(emulator.config)) as recording:
            recording.steer({"tx_weights": wanted})
            chunk = read_until(
                recording, lambda c: (c["valid"].all(axis=(1, 2)) & c["tx_weights"][:, 0].all(axis=1)).sum() > 2
            )
            recording.steer({"tx_weights": wanted * np.exp(0.001j)})
            read_until(recording, lambda more: len(more) > 10)
        assert emulator.board.heard.count("sensorStart") == 2, "a change below one step needs no restart"
    is_whole, is_steered = chunk["valid"].all(axis=(1, 2)), chunk["tx_weights"][:, 0].all(axis=1)
    assert not is_whole[is_steered.argmax()] and is_whole[0] and not is_steered[0]
    assert np.abs(chunk["tx_weights"][-1] - wanted).max() < np.radians(5.625 / 2)
    amplitude = np.abs(decode_chirps(chunk["data"], recording.spec.radar)).mean(axis=(3, 4))
    gains = amplitude[is_whole & is_steered][-1] / amplitude[0]
    # Three transmitters in step; then two in step and one against them, or none.
    assert gains == pytest.approx(np.tile([3, 1 if second_slot.any() else 0], (2, 1)), abs=0.1)


def test_firmware_that_refuses_subframes_runs_on_as_configured(tmp_path):
    with emulating(tmp_path, scene=REFLECTOR, speed=4, sockets=True, starts=False) as emulator:
        del emulator.board._commands["advFrameCfg"]
        with open_device(emulator.in_background().address, InputOptions(emulator.config)) as recording:
            recording.steer({"tx_weights": np.array([TOWARDS_20_DEG] * 2)})
            chunk = read_until(recording, lambda c: not c["valid"].all() and c["valid"][-1].all())
            with pytest.raises(FlowradarError, match="finite tx_weights"):
                recording.steer({"tx_weights": np.ones(3)})
    assert (chunk["tx_weights"] == [[1, 0, 0], [0, 0, 1]]).all()
    assert any("steering was given up" in text and "advFrameCfg" in text for text in recording.warnings)


def test_a_chip_without_fine_phase_shifters_is_not_steerable(tmp_path):
    with emulating(tmp_path, scene={"radar": {"board": "1642", "transmitters": [0, 1]}}, sockets=True) as emulator:
        _, recording = all_frames(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 0.2})))
    assert "tx_weights" not in recording.spec.columns and "xWR16xx" in recording.details["device"]["not_steerable"]


def test_capon_phased_mimo_runs_live_and_replays_with_the_recorded_steering(cli, tmp_path):
    scene, shorter = lambda: open_scene("scene:two-people"), ["--set", "window_s=15"]
    with emulating(tmp_path, scene=scene, speed=6, sockets=True) as emulator:
        arguments = ["--config", emulator.config, "--seconds", 40, *shorter, "--out", tmp_path / "live"]
        assert cli("run", "capon-phased-mimo", emulator.address, *arguments)[0] == 0
    assert "advFrameCfg 2 0 0 1 0" in emulator.board.heard
    gaps = [row for row in table(tmp_path / "live/events.csv") if row["kind"] == "gap"]
    assert len(gaps) == device_facts(tmp_path / "live")["restarts"] >= 1
    rates = table(tmp_path / "live/rates.csv")
    for side, breathing_bpm in ((-1, 12), (1, 18)):
        own = [row for row in rates if side * float(row["angle_deg"]) > 0]
        assert median_of(own, "breathing_bpm") == pytest.approx(breathing_bpm, abs=1.5)
    assert cli("run", "capon-phased-mimo", tmp_path / "live", *shorter, "--out", tmp_path / "replay")[0] == 0
    assert table(tmp_path / "replay/rates.csv") == rates
