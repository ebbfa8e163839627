"""Whatever is converted opens again as the same radar and the same samples."""

import json

import made_files as made
import numpy as np
import pytest
from made_files import read_all

from flowradar.engine import decode_chirps


def raw_capture(folder):
    packets = made.datagrams(made.bytes_of(made.room(), "qqii"))
    more = "bpmCfg -1 1 0 1\ncompRangeBiasAndRxChanPhase 0.07" + " 0.6 0.8" * 12 + "\n"
    return made.capture(folder, made.pcap(packets[:40] + packets[44:]), masks=(5, 5), more=more)


def lab_dump(folder):
    packets = [made.lab_packet(k, profile) for k, profile in enumerate(made.lab_profiles(90)) if k != 30]
    (folder / "log.bin").write_bytes(b"".join(packets))
    return folder / "log.bin"


def infineon(folder):
    made.infineon_folder(folder / "sensor")
    return folder / "sensor"


def phase_table(folder):
    (folder / "phase.csv").write_text("t,phase\n" + "".join(f"{k / 20},{np.sin(k / 9)}\n" for k in range(99)))
    return folder / "phase.csv"


def described(path):
    recording, data, valid = read_all(path)
    spec, radar = recording.spec, recording.spec.radar
    samples = decode_chirps(data, radar) if spec.kind == "adc" else data
    geometry = (radar.chirp.range_resolution_m, radar.chirp.bpm_slots) if radar.chirp else spec.axes
    facts = (spec.kind, spec.frame_rate_hz, radar.carrier_hz, radar.antennas, radar.calibration, radar.range_bias_m)
    return (*facts, geometry, valid.tolist(), samples[valid].tolist())


@pytest.mark.parametrize("suffix", [".arrows", ".npy"])
@pytest.mark.parametrize("make", [raw_capture, lab_dump, infineon, phase_table])
def test_a_conversion_opens_as_the_original(tmp_path, cli, make, suffix):
    original, converted = make(tmp_path), tmp_path / "out" / f"copy{suffix}"
    assert cli("convert", original, "--out", converted)[0] == 0
    assert described(converted) == described(original)


def test_our_recording_keeps_the_devices_own_rates(tmp_path, cli):
    cli("convert", lab_dump(tmp_path), "--out", tmp_path / "a.arrows")
    assert read_all(tmp_path / "a.arrows")[0].estimates().equals(read_all(tmp_path / "log.bin")[0].estimates())


def test_numpy_reads_the_start_of_a_scene(tmp_path, cli):
    assert cli("convert", "scene:one-person", "--seconds", 2, "--out", tmp_path / "a.npy")[0] == 0
    keys = json.loads((tmp_path / "a.radar.json").read_text())
    assert np.load(tmp_path / "a.npy").shape == (40, keys["chirps_per_frame"], keys["rx"], keys["samples_per_chirp"])


def test_nothing_is_replaced_without_force_or_by_a_conversion_that_fails(tmp_path, cli):
    source, target = phase_table(tmp_path), tmp_path / "a.npy"
    target.write_bytes(b"mine")
    assert "--force" in cli("convert", source, "--out", target)[2]
    source.write_text(source.read_text() + source.read_text())
    assert "time goes back" in cli("convert", source, "--out", target, "--force")[2]
    assert target.read_bytes() == b"mine" and sorted(tmp_path.iterdir()) == [target, source]
    assert "the input itself" in cli("convert", target, "--out", target, "--force")[2]


def test_a_radar_json_of_the_first_version_opens(request):
    recording, data, _ = read_all(request.config.rootpath / "tests" / "fixtures" / "v1" / "table" / "iq.csv")
    assert (recording.spec.frame_rate_hz, recording.spec.radar.carrier_hz) == (100, 24e9)
    assert data[:, 0].tolist() == [1, 1j, -1, -1j, 1]
