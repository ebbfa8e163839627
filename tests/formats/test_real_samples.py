"""Real files of each vendor, against the values that other programs got from them."""

import json
from collections import Counter

import numpy as np
import pytest
from made_files import read_all

from flowradar.engine import decode_chirps
from flowradar.formats.configuration import read_setup
from flowradar.formats.serial import seeed, ti_demos, ti_packets
from flowradar.formats.ti.packet_files import NetworkCapture

SWEEP = {"start_frequency_hz": 77e9, "slope_hz_per_s": 29.982e12, "sample_rate_hz": 6e6, "frame_rate_hz": 10}


def samples(shared, vendor, prefix):
    folder = shared / "formats" / "samples" / vendor
    listed = json.loads((folder / "expected.json").read_text()).items()
    found = [(folder / name, values) for name, values in listed if name.startswith(prefix)]
    assert found
    return found


@pytest.fixture
def inspect(cli):
    def facts(path, **radar):
        code, out, error = cli("inspect", path, "--json", *(f"--radar={key}={value}" for key, value in radar.items()))
        assert code == 0, error
        return json.loads(out)

    return facts


def assert_agree(found, expected, path, rel=1e-6, but=()):
    for key, value in expected.items():
        if key not in ("note", *but) and value is not None:
            assert found.get(key) == (pytest.approx(value, rel=rel) if isinstance(value, float) else value), (path, key)


def test_configurations(shared, cli, inspect):
    for path, expected in samples(shared, "ti", ("cfg", "studio")):
        if path.name == "not_cli_pymmw_json.cfg":
            assert "another program's JSON" in cli("inspect", path)[2]
            continue
        facts = inspect(path)
        facts |= {"bpm_chirps": facts.get("bpm_slots"), "iq_swap": facts.get("sample_swap")}
        assert_agree(facts, expected, path, but=("subframes", "tx_phase_deg"))
        for part, subframe in enumerate(expected.get("subframes", [])):
            facts = inspect(path, part=part)
            assert_agree(facts, subframe, path, but=("tx_phase_deg",))
            assert facts.get("tx_phase_deg") == subframe.get("tx_phase_deg", {}).get(str(part))


def test_antennas_and_signs_of_real_configurations(shared):
    folder = shared / "formats" / "samples" / "ti"
    for name, board, signs in (
        ("iwr6843aop_lvds", "aop", [1, -1, 1, -1]),
        ("iwr6843aop_vital_signs_tracking", "aop", [1, -1, 1, -1]),
        ("iwr6843ods_people_counting", "ods", [1, -1, -1, 1]),
    ):
        radar = read_setup(folder / "cfg" / f"{name}.cfg").radar
        assert (radar.board, [real for real, _ in radar.calibration]) == (board, 3 * signs)
    for name in ("cfg/iwr1642_sdk2_short_range.cfg", "cfg/iwr6843_bpm.cfg", "cfg/iwr6843_visualizer.cfg"):
        assert [x for x, _ in read_setup(folder / name).radar.antennas] == list(range(8))
    studio = read_setup(folder / "studio" / "awr2243_bpm.mmwave.json").radar
    assert studio.chirp.bpm_slots == (0, 1) and [x for x, _ in studio.antennas[::4]] == [0, 4, 2]


def test_raw_captures(shared, inspect):
    layouts = {"2 lanes, IIQQ, RX after RX": "iiqq", "4 lanes, IIIIQQQQ": "lanes_iq", "2 lanes, QQII": "qqii"}
    for path, expected in samples(shared, "ti", "adc"):
        if "replies_code_status" in expected:
            traffic = NetworkCapture(path)
            payloads = [payload for _, payload in traffic.packets(pytest.fail)]
            assert [list(reply) for reply in traffic.replies] == expected["replies_code_status"]
            assert len(payloads) == expected.get("data_packets", 0)
        if "layout" not in expected:
            continue
        radar = SWEEP | {key: expected[key] for key in ("samples_per_chirp", "chirps_per_frame", "rx")}
        radar["tx_masks"] = [1, 2, 4][: expected["tx"]]
        facts = inspect(path, **radar)
        assert facts["layout"] == layouts[expected["layout"]]
        assert_agree(facts, {k: expected[k] for k in ("frames", "strongest_bin", "strongest_range_m", "tx")}, path)
        recording, words, _ = read_all(path, **radar)
        values = decode_chirps(words, recording.spec.radar)
        assert words.nbytes == expected.get("payload_bytes", path.stat().st_size)
        assert values[0, 0, 0, 0, :3].tolist() == [complex(*pair) for pair in expected["first_samples_rx0"]]
        assert values[0, 0, 0, -1, 0] == complex(*expected["first_sample_last_rx"])
        if "sample_4065" in expected:
            assert values.ravel()[4065] == complex(*expected["sample_4065"])


def test_ti_serial_dumps(shared, inspect):
    for path, expected in samples(shared, "ti", "uart"):
        packets, wanted = ti_packets.packets_in(path.read_bytes()), expected["first_packet"]
        first, statistics = packets[0], ti_demos.lab_statistics(packets[0])
        found = {
            **{"packets": len(packets), "complete_packets": sum(packet.is_whole for packet in packets)},
            **{"header_bytes": first.header_bytes, "version": first.version, "platform": hex(first.platform)},
            **{"first_frame": first.frame, "last_frame": packets[-1].frame},
            "first_packet_tlvs": [[item.type, item.length] for item in first.items],
            "packets_with_whole_stats": sum(ti_demos.lab_statistics(packet) is not None for packet in packets),
            "bytes_before_first": path.stat().st_size - sum(packet.size for packet in packets),
        }
        facts = inspect(path)
        assert_agree(facts | found, expected, path, but=("first_packet",))
        assert facts["frames"] == expected["last_frame"] - expected["first_frame"] + 1
        if statistics:
            recording, data, _ = read_all(path)
            rates = recording.estimates().to_pylist()[0]
            assert (rates["heart_bpm"], rates["breathing_bpm"]) == (
                wanted["heart_rate_fft"],
                wanted["breathing_rate_fft"],
            )
            assert statistics.phase_rad == pytest.approx(wanted["unwrapped_phase_rad"])
            assert (statistics.phase_bin, statistics.last_bin) == (wanted["phase_bin"], wanted["end_bin"])
            bins = recording.spec.axis("range")
            assert (round(bins.start / bins.step), bins.size) == (wanted["start_bin"], wanted["profile_bins_present"])
            assert data[0, 0, wanted["phase_bin"] - wanted["start_bin"]] == complex(
                *wanted["profile_re_im_at_phase_bin"]
            )
        elif "heat_map_shape" in wanted:
            heat = read_all(path, frame_rate_hz=10)[1][0].T
            assert list(heat.shape) == wanted["heat_map_shape"] and first.objects == wanted["objects"]
            assert heat[0, 0] == complex(*wanted["bin0_antenna0_re_im"])
            assert 3 + (np.abs(heat[3:-2]) ** 2).sum(axis=1).argmax() == wanted["strongest_bin"]
        else:
            assert np.frombuffer(first.item(1).payload, "<f4", 4) == pytest.approx(wanted["first_point_x_y_z_v"])
            assert np.frombuffer(first.item(2).payload, "<u2", 3).tolist() == wanted["range_profile_first"]
            assert first.objects == wanted["objects"] and "no phase" in facts["missing"]


def test_infineon(shared, inspect):
    for path, expected in samples(shared, "others", "infineon"):
        assert_agree(inspect(path), expected, path, rel=0.005, but=("first_samples",))
        if "first_samples" in expected:
            assert (read_all(path)[1][0, 0, 0, :4] + 2048).tolist() == expected["first_samples"]


def test_xethru(shared, inspect):
    for path, expected in samples(shared, "others", "xethru"):
        has_times = "start_unix_ms" in expected
        assert has_times or "frame_rate_hz" in inspect(path)["missing"]
        facts = inspect(path) if has_times else inspect(path, frame_rate_hz=17)
        valid = read_all(path, frame_rate_hz=17)[2]
        facts |= {"bins": facts["range_bins"], "garbage_frames": np.flatnonzero(~valid).tolist()}
        assert_agree(facts, expected, path, rel=0.002, but=("start_unix_ms", "signal"))
        assert facts["signal"] == "profiles"
        assert not has_times or facts["start_unix_s"] == pytest.approx(expected["start_unix_ms"] / 1e3, abs=0.1)


def test_seeed(shared):
    ((path, expected),) = samples(shared, "others", "seeed/mr60bha2")
    parser = seeed.Mr60bha2Parser()
    messages = parser.feed(path.read_bytes(), is_last=True)
    assert Counter(f"0x{message.type:04X}" for message in messages) == expected["by_type"]
    assert parser.stray_bytes == expected["bytes_outside_messages"]
    assert np.frombuffer(messages[0].payload, "<f4") == pytest.approx(expected["first_phases"], abs=1e-4)
    recording, phase, _ = read_all(path, frame_rate_hz=20)
    assert phase[:, 0] == pytest.approx(expected["total_phase"], abs=1e-4)
    assert recording.estimates()["heart_bpm"].to_pylist() == [expected["heart_bpm"]]
    assert recording.details["device_range_m"] == expected["distance_m"]

    ((path, expected),) = samples(shared, "others", "seeed/mr60bha1")
    messages = seeed.Mr60bha1Parser().feed(path.read_bytes(), is_last=True)
    assert Counter(message.type.to_bytes(2, "big").hex(" ") for message in messages) == expected["by_type"]
    recording = read_all(path)[0]
    for sign in ("heart_bpm", "breathing_bpm"):
        # The module sends each rate every other second.
        known = [bpm for bpm in recording.estimates()[sign].to_pylist() if bpm]
        assert known[::2] == [bpm for bpm in expected[sign] if bpm][: len(known[::2])] and len(known) > 55
    assert recording.details["device_range_m"] == expected["distance_cm"][-1] / 100


def test_every_real_recording_opens_whole_and_without_a_warning(shared):
    cases = sorted((shared / "recordings").rglob("truth.json"))
    assert len(cases) > 30
    for truth_path in cases:
        truth = json.loads(truth_path.read_text())
        recording, data, valid = read_all(truth_path.with_name(truth["input"]))
        assert len(data) / recording.spec.frame_rate_hz == pytest.approx(truth["seconds"], abs=2.6)
        assert valid.all() and recording.warnings == []


def test_inspect_finds_the_real_people(shared, inspect):
    for case, range_m in (("ti-iwr6843", 0.7), ("acconeer/a121-1", 0.66), ("acconeer/a121-2", 0.6), ("uwb-belt", 1.74)):
        places = [place["range_m"] for place in inspect(shared / "recordings" / case)["moving"]]
        assert pytest.approx(range_m, abs=0.02) in places
