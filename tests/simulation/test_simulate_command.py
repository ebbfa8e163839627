"""`flowradar simulate` writes what the readers take for a real capture, and nothing is lost on the way."""

import json
import shutil
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from flowradar.engine import InputOptions, decode_chirps
from flowradar.formats import open_recording
from flowradar.simulation import load_scene, open_scene


def written(cli, tmp_path, name="one-person", **radar):
    scene = load_scene(f"scene:{name}", seconds=3, radar=radar)
    (tmp_path / "scene.json").write_text(scene.model_dump_json())
    code, _, errors = cli("simulate", tmp_path / "scene.json", "--out", tmp_path / "case")
    assert code == 0, errors
    truth = json.loads((tmp_path / "case/truth.json").read_text())
    return open_scene(scene), open_recording(tmp_path / "case" / truth["input"], InputOptions())


def whole(recording):
    chunks = list(recording.chunks())
    data, valid = (np.concatenate([chunk[name] for chunk in chunks]) for name in ("data", "valid"))
    return decode_chirps(data, recording.spec.radar) if recording.spec.kind == "adc" else data, valid


@pytest.mark.parametrize(
    "radar",
    [
        {},
        {"board": "ods", "transmitters": [0, 1, 2], "loops": 2},
        {"board": "aop", "calibrated": True, "rx_phase_deg": [0, 30, -50, 90], "range_bias_m": 0.06},
        {"board": "1642", "transmitters": [0, 1], "receivers": 2, "start_frequency_hz": 77e9, "adc_bits": 12},
        {"bpm": True, "adc_bits": 14},
        {"dropouts_s": [[1, 1.5]]},
    ],
)
def test_capture_reads_back_as_the_scene(cli, tmp_path, radar):
    simulated, read = written(cli, tmp_path, **radar)
    ours, theirs = simulated.spec.radar, read.spec.radar
    assert (theirs.board, theirs.antennas, theirs.range_bias_m) == (ours.board, ours.antennas, ours.range_bias_m)
    assert (theirs.chirp.tx_masks, theirs.chirp.bpm_slots) == (ours.chirp.tx_masks, ours.chirp.bpm_slots)
    assert theirs.carrier_hz == pytest.approx(ours.carrier_hz, rel=1e-9)
    assert read.spec.frame_rate_hz == pytest.approx(20)
    np.testing.assert_allclose(theirs.calibration, ours.calibration, atol=1e-5)
    for got, made in zip(whole(read), whole(simulated), strict=True):
        np.testing.assert_array_equal(got, made)


@pytest.mark.parametrize("receivers", [1, 2])
def test_cw_capture_reads_back_as_the_scene(cli, tmp_path, receivers):
    simulated, read = written(cli, tmp_path, "cw-person", receivers=receivers, dropouts_s=[[1, 1.2]])
    (got, got_valid), (made, valid) = whole(read), whole(simulated)
    assert (read.spec.kind, read.spec.frame_rate_hz, read.spec.radar.carrier_hz) == ("iq", 200, 24e9)
    assert receivers == 1 or read.spec.radar.antennas == simulated.spec.radar.antennas
    np.testing.assert_array_equal(got_valid, valid)
    np.testing.assert_array_equal(got[valid], made[valid])


def test_truth_holds_the_scene_that_makes_the_same_capture(cli, tmp_path):
    assert cli("simulate", "scene:two-people", "--seed", 4, "--seconds", 2, "--out", tmp_path / "a")[0] == 0
    truth = json.loads((tmp_path / "a/truth.json").read_text())
    assert (truth["seconds"], [person["angle_deg"] for person in truth["people"]]) == (2, [-25, 25])
    (tmp_path / "again.json").write_text(json.dumps(truth["scene"]))
    assert cli("simulate", tmp_path / "again.json", "--out", tmp_path / "b")[0] == 0
    assert (tmp_path / "a/adc_data.bin").read_bytes() == (tmp_path / "b/adc_data.bin").read_bytes()


def test_printed_scene_is_a_scene_file_and_no_argument_lists_them(cli):
    assert load_scene(json.loads(cli("simulate", "scene:eventful")[1])) == load_scene("scene:eventful")
    assert "scene:empty-room" in cli("simulate")[1]


def test_a_real_capture_is_never_replaced(cli, tmp_path):
    (tmp_path / "adc_data.bin").write_bytes(b"a real capture")
    code, _, errors = cli("simulate", "scene:cw-person", "--seconds", 1, "--out", tmp_path, "--force")
    assert code == 1 and "never replaced" in errors and (tmp_path / "adc_data.bin").read_bytes() == b"a real capture"


def test_capture_is_replaced_only_by_force_and_then_wholly(cli, tmp_path):
    assert cli("simulate", "scene:one-person", "--seconds", 1, "--out", tmp_path)[0] == 0
    code, _, errors = cli("simulate", "scene:cw-person", "--seconds", 1, "--out", tmp_path)
    assert code == 1 and "--force" in errors and (tmp_path / "adc_data.bin").exists()
    assert cli("simulate", "scene:cw-person", "--seconds", 1, "--out", tmp_path, "--force")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["iq.npy", "radar.json", "truth.json"]


def test_capture_too_large_for_the_disk_is_refused_before_it_starts(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**9))
    code, _, errors = cli("simulate", "scene:night", "--out", tmp_path)
    assert code == 1 and "needs 2.36 GB" in errors and not list(tmp_path.iterdir())


def test_independent_scorer_takes_a_simulated_case(cli, tmp_path, shared):
    assert cli("simulate", "scene:one-person", "--seconds", 40, "--out", tmp_path / "case")[0] == 0
    call = [sys.executable, shared / "bench/score.py", tmp_path, "--graph", "single-subject", "--json"]
    done = subprocess.run([*call, "--command", f"{sys.executable} -m flowradar"], capture_output=True, text=True)
    figures = json.loads(done.stdout.splitlines()[-1])
    assert (figures["failed"], figures["phantom"]) == (0, 0)
    assert figures["breathing"] > 0.9
