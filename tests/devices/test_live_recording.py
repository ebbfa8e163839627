"""What a live run saves, and that a replay of it gives the same."""

import json
import shutil
import time

import numpy as np
import pytest
from live_rig import (
    PERSON,
    SCENE,
    all_frames,
    emulating,
    median_of,
    raw_graph,
    samples_of,
    scene_samples,
    table,
    wait_until,
)

from flowradar.devices import open_device
from flowradar.devices.address import parse_address
from flowradar.devices.emulation.lvds import cfg_for
from flowradar.engine import InputOptions, decode_chirps
from flowradar.errors import FlowradarError
from flowradar.formats import open_recording
from flowradar.graph import Recipe
from flowradar.running import Run
from flowradar.simulation import open_scene


def record(cli, emulator, folder, *more):
    return cli("record", emulator.address, "--config", emulator.config, "--out", folder, *more)


def test_one_percent_of_packets_lost_moves_no_rate_and_a_replay_is_the_same(cli, tmp_path):
    scene = {**SCENE, "seconds": 41}
    (tmp_path / "scene.json").write_text(json.dumps(scene))
    with emulating(tmp_path, scene=scene, speed=30, sockets=True, lose=0.01, reorder=0.01) as emulator:
        code, out, err = cli(
            "run", "auto", emulator.address, "--config", emulator.config, "--seconds", 40, "--out", tmp_path / "live"
        )
    assert code == 0 and "1 person" in out and "packets were lost" in err
    assert cli("run", "auto", tmp_path / "live", "--out", tmp_path / "replay")[0] == 0
    assert cli("run", "auto", tmp_path / "scene.json", "--seconds", 40, "--out", tmp_path / "clean")[0] == 0
    for name in ("rates.csv", "events.csv"):
        assert table(tmp_path / "live" / name) == table(tmp_path / "replay" / name)
    assert sum(row["kind"] == "gap" for row in table(tmp_path / "live/events.csv")) > 10
    live, clean = ({row["time_s"]: row for row in table(tmp_path / name / "rates.csv")} for name in ("live", "clean"))
    for sign in ("breathing_bpm", "heart_bpm"):
        given = [time_s for time_s, row in clean.items() if row[sign]]
        errors = [abs(float(live[t][sign]) - float(clean[t][sign])) for t in given if live[t][sign]]
        assert len(errors) >= 0.9 * len(given) > 0 and max(errors) <= 1
        assert median_of(live.values(), sign) == pytest.approx(PERSON[sign], rel=0.1)


def test_a_large_frame_survives_the_loss_of_some_of_its_chirps(tmp_path):
    scene = {**SCENE, "radar": {"loops": 64}}
    with emulating(tmp_path, scene=scene, speed=1, sockets=True, lose=0.01) as emulator:
        recording = open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 0.6}))
        got, valid = samples_of(recording)
    assert recording.spec.data.row_bytes == 256 * 1024 and np.array_equal(got[valid], scene_samples(12, scene)[valid])
    assert not valid.all() and recording.lost_frames == 0


def test_record_keeps_the_stream_and_its_wall_clock_time_and_never_overwrites(cli, tmp_path):
    with emulating(tmp_path, speed=1, sockets=True) as emulator:
        before_s = time.time()
        code, out, _ = record(cli, emulator, tmp_path / "a", "--seconds", 0.5)
        assert code == 0 and "Recorded 0.5 s" in out
        got, valid = samples_of(tmp_path / "a")
        assert valid.all() and np.array_equal(got, scene_samples(10))
        assert before_s < open_recording(tmp_path / "a").start_unix_s < time.time() - 0.45
        heard, saved = len(emulator.board.heard), (tmp_path / "a/recording.arrows").read_bytes()
        code, _, err = record(cli, emulator, tmp_path / "a", "--seconds", 0.2)
        assert code == 1 and "--force" in err and len(emulator.board.heard) == heard
        assert (tmp_path / "a/recording.arrows").read_bytes() == saved
        assert record(cli, emulator, tmp_path / "a", "--seconds", 0.2, "--force", "--max-size", "1MB")[0] == 0
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["recording-000001.arrows"]
    assert open_recording(tmp_path / "a").frames == 4


def test_a_graph_that_is_refused_leaves_no_recording_and_a_stopped_sensor(cli, tmp_path):
    with emulating(tmp_path, sockets=True) as emulator:
        code, _, _ = cli("run", "monopulse", emulator.address, "--config", emulator.config, "--out", tmp_path / "out")
        assert code == 1 and not emulator.board.is_started and not list(tmp_path.glob("out/*"))


def test_parts_rotate_under_the_cap_and_open_as_one(cli, tmp_path):
    with emulating(tmp_path, speed=30, sockets=True) as emulator:
        assert record(cli, emulator, tmp_path / "a", "--seconds", 30, "--max-size", "0.6 MB")[0] == 0
    parts = sorted((tmp_path / "a").iterdir())
    assert 400_000 < sum(part.stat().st_size for part in parts) <= 600_000
    assert parts[0].name > "recording-000010" and len(parts) > 5
    for name in (tmp_path / "a", parts[3]):
        got, valid = samples_of(name)
        assert valid.all() and np.array_equal(got, scene_samples(600)[-len(got) :]) and len(got) > 80
    # A run that is killed as it begins a part.
    (tmp_path / "a/recording-999999.arrows").touch()
    assert open_recording(tmp_path / "a").frames == len(got)
    parts[2].unlink()
    with pytest.raises(FlowradarError, match=f"missing between .*{parts[1].name} and {parts[3].name}"):
        open_recording(tmp_path / "a")


def test_a_reduced_stream_is_the_mean_of_the_whole_chirps(cli, tmp_path):
    scene = {**SCENE, "radar": {"loops": 8}}
    for save in ("raw", "reduced", "none"):
        with emulating(tmp_path, scene=scene, speed=4, sockets=True, lose=0.05) as emulator:
            arguments = ["--config", emulator.config, "--seconds", 1, "--save", save, "--out", tmp_path / save]
            assert cli("run", raw_graph(tmp_path), emulator.address, *arguments)[0] == 0
    (raw, whole), (reduced, valid) = samples_of(tmp_path / "raw"), samples_of(tmp_path / "reduced")
    mean = (raw * whole[..., None, None]).sum(axis=1) / whole.sum(axis=1)[..., None, None]
    assert not whole.all() and valid.all() and np.abs(reduced[:, 0] - mean).max() < 0.71
    sizes = [(tmp_path / name / "recording.arrows").stat().st_size for name in ("raw", "reduced")]
    assert sizes[0] > 6 * sizes[1] and not list(tmp_path.glob("none/*.arrows"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("adcbufCfg -1 0 1 1 1", "adcbufCfg -1 0 0 1 1"),
        ("adcbufCfg -1 0 1 1 1", "adcbufCfg 0 1 0 1"),
        ("adcCfg 2 1", "adcCfg 0 1"),
        ("lvdsStreamCfg -1 0 1 0", "lvdsStreamCfg -1 0 0 0"),
        ("lvdsStreamCfg -1 0 1 0", "lvdsStreamCfg -1 1 1 1"),
    ],
)
def test_other_layouts_and_streaming_switched_off_give_the_same_samples(tmp_path, old, new):
    scene = {**SCENE, "radar": {"adc_bits": 12 if "adcCfg" in old else 16}}
    with emulating(tmp_path, scene=scene, sockets=True) as emulator:
        emulator.config.write_text(emulator.cfg_text.replace(old, new))
        got, _ = samples_of(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 0.5})))
        assert emulator.card.lanes == (4 if new == "adcbufCfg 0 1 0 1" else 2)
    assert np.array_equal(got, scene_samples(10, scene))


@pytest.mark.parametrize("says_so", [True, False])
def test_hsi_headers_are_taken_off_a_board_that_is_running_already(tmp_path, says_so):
    plain = cfg_for(open_scene(SCENE).spec)
    with emulating(
        tmp_path, sockets=True, cfg_text=plain.replace("lvdsStreamCfg -1 0", "lvdsStreamCfg -1 1")
    ) as emulator:
        emulator.config.write_text(emulator.cfg_text if says_so else plain)
        address = f"dca1000://127.0.0.1:{emulator.card.port}?data_port={emulator.card.data_port}"
        chunk, recording = all_frames(open_device(address, InputOptions(emulator.config, device={"seconds": 0.5})))
    assert emulator.board.heard == [] and "was not configured" in recording.warnings[0]
    got, played = decode_chirps(chunk["data"], recording.spec.radar), scene_samples(emulator.frames_played)
    first = next(k for k in range(len(played)) if np.array_equal(played[k], got[0]))
    assert np.array_equal(got, played[first : first + 10]) and (first == 0 or not says_so)


def test_a_real_capture_plays_through_the_emulator_unchanged(shared, tmp_path):
    path = shared / "formats/samples/ti/adc/iwr6843_2lane_3tx_reflector_Raw_0.bin"
    radar = {"start_frequency_hz": 60e9, "slope_hz_per_s": 60e12, "sample_rate_hz": 5e6, "frame_rate_hz": 10}
    options = InputOptions(
        radar=radar | {"samples_per_chirp": 256, "chirps_per_frame": 192, "rx": 4, "tx_masks": [1, 4, 2]}
    )
    with emulating(
        tmp_path, scene=lambda: open_recording(path, options), speed=1, loops=True, sockets=True
    ) as emulator:
        got, valid = samples_of(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 0.1})))
    assert valid[0, 0, 0] and got[0, 0, 0, 0, :3].tolist() == [6561 + 3761j, 112 + 4568j, -4038 - 408j]
    assert np.array_equal(got[valid], samples_of(open_recording(path, options))[0][valid])


def test_a_stored_recording_of_version_1_opens(request):
    recording = open_recording(request.config.rootpath / "tests/fixtures/v1/live")
    chunk, _ = all_frames(recording)
    assert recording.details["parts"] == ["recording-000002.arrows", "recording-000003.arrows"]
    assert recording.start_unix_s == pytest.approx(1_700_000_001) and chunk["data"][:, 0].tolist() == list(range(4, 12))
    assert recording.estimates().to_pylist()[-1] == {
        "time_s": 1.0,
        "person": 1,
        "breathing_bpm": 14.0,
        "heart_bpm": None,
    }


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("dca1000://127.0.0.2", ("dca1000", "127.0.0.2", 4096)),
        (" DCA1000://localhost:5000/", ("dca1000", "localhost", 5000)),
        ("udp://127.0.0.1", ("udp", "127.0.0.1", 4098)),
        ("serial:COM4?baud=9600", ("serial", "COM4", 0)),
        ("serial://COM4", ("serial", "COM4", 0)),
        ("serial:///dev/ttyUSB0", ("serial", "/dev/ttyUSB0", 0)),
        (
            "serial:rfc2217://127.0.0.1:7?ign_set_control&Baud=9600",
            ("serial", "rfc2217://127.0.0.1:7?ign_set_control", 0),
        ),
    ],
)
def test_addresses_as_people_type_them(url, expected):
    address = parse_address(url, {"max_size": "2 GiB"})
    assert (address.scheme, address.place, address.port) == expected and address.settings.max_size == 2**31


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("udp://:4098", "write udp://ADDRESS"),
        ("udp://127.0.0.1:99999", "write udp://ADDRESS"),
        ("serial:COM4?buad=1", "Did you mean 'baud'"),
        ("serial:COM4?baud=fast", "baud is 'fast'"),
        ("serial:COM4?max_size=lots", "such as 500MB"),
        ("serial:COM4?wait_s=nan", "wait_s"),
        ("udp://127.0.0.1:1", "needs the board's configuration"),
        ("capture.bin", "is no device"),
    ],
)
def test_a_faulty_address_is_refused_with_its_cause(url, cause):
    with pytest.raises(FlowradarError, match=cause):
        open_device(url)


def test_a_run_that_is_stopped_still_processes_all_that_was_saved(tmp_path):
    with emulating(tmp_path, sockets=True) as emulator:
        with open_device(emulator.address, InputOptions(emulator.config, record_to=tmp_path / "a")) as recording:
            run = Run(Recipe.load(raw_graph(tmp_path)), recording)
            wait_until(lambda: recording.lag_s > 2)
            run.stop()
            run.to_end()
        assert not emulator.board.is_started
    assert run.ending == "interrupted" and run.frames_read == open_recording(tmp_path / "a").frames > 40


def test_an_older_recording_beside_new_results_is_mentioned_and_kept(cli, tmp_path, request):
    shutil.copytree(request.config.rootpath / "tests/fixtures/v1/live", tmp_path / "a")
    for source, is_older in (("scene:one-person", True), (tmp_path / "a", False)):
        code, _, err = cli("run", raw_graph(tmp_path), source, "--seconds", 1, "--out", tmp_path / "a", "--force")
        assert code == 0 and ("is of an earlier run" in err) == is_older
    assert open_recording(tmp_path / "a").frames == 8
