"""Raw captures as users bring them: every layout, split, damaged, or with the wrong configuration."""

import json

import numpy as np
import pytest
from made_files import (
    BIN_M,
    PERSON_M,
    bytes_of,
    capture,
    cfg_text,
    datagrams,
    pcap,
    pcapng,
    read_all,
    room,
    samples_of,
    with_file_headers,
    with_hsi,
    words_of,
)

from flowradar.engine import decode_chirps
from flowradar.errors import FlowradarError

ROOM = room()
CHIRP_BYTES, FRAME_BYTES = 1024, 4096
COMPLEX_LAYOUTS = ["iiqq", "qqii", "iqiq", "qiqi", "lanes_iq", "lanes_qi"]


@pytest.mark.parametrize("buffer", ["-1 0 0 1 1", "-1 0 1 1 1", "0 0 0 1"])
@pytest.mark.parametrize("layout", COMPLEX_LAYOUTS)
def test_every_complex_layout_is_found_whatever_the_configuration_says(tmp_path, layout, buffer):
    recording, words, _ = read_all(capture(tmp_path, bytes_of(ROOM, layout), buffer=buffer))
    assert np.array_equal(decode_chirps(words, recording.spec.radar), ROOM)
    configured = {"-1 0 0 1 1": "iiqq", "-1 0 1 1 1": "qqii", "0 0 0 1": "lanes_iq"}[buffer]
    assert len(recording.warnings) == (layout != configured)


@pytest.mark.parametrize("layout", ["plain", "lanes_real"])
def test_real_samples(tmp_path, layout):
    assert np.array_equal(samples_of(capture(tmp_path, bytes_of(ROOM, layout), adc="2 0")), ROOM.real)


@pytest.mark.parametrize("rx", [1, 2, 3])
def test_lanes_of_unused_receivers_are_passed_over(tmp_path, rx):
    cube = room(rx=rx)
    path = capture(tmp_path, bytes_of(cube, "lanes_iq"), rx=2**rx - 1, buffer="0 0 0 1")
    assert np.array_equal(samples_of(path), cube)


@pytest.mark.parametrize(
    ("adc", "store"),
    [
        ("0 1", lambda words: words % 2**12),
        ("1 1", lambda words: words % 2**14),
        ("0 1", lambda words: words),
        ("2 1", lambda words: words % 2**12),
        ("2 1", lambda words: words % 2**14),
        ("2 1", lambda words: words + 2**15),
        ("0 1", lambda words: words + 2**11),
    ],
)
def test_short_and_unsigned_samples(tmp_path, adc, store):
    assert np.array_equal(samples_of(capture(tmp_path, store(words_of(ROOM)).astype("<u2").tobytes(), adc=adc)), ROOM)


def test_a_strong_far_wall_is_not_taken_for_swapped_i_and_q(tmp_path):
    cube = room(wall_m=45 * BIN_M) + room(gain=0, seed=1)
    cube += np.round(3000 * np.exp(2j * np.pi * 45 * np.arange(64) / 64 + 1j * np.arange(8).reshape(2, 4, 1) ** 2))
    assert np.array_equal(samples_of(capture(tmp_path, bytes_of(cube))), cube)


def test_a_guess_is_stated_and_can_be_overridden(tmp_path, cli):
    path = capture(tmp_path, bytes_of(ROOM, "qqii"))
    facts = json.loads(cli("inspect", path, "--json")[1])
    assert facts["strongest_range_m"] == pytest.approx(PERSON_M)
    assert "I and Q" in facts["warnings"][0] and "--radar layout" in facts["guesses"][-1]
    assert cli("run", "single-subject", path, "--out", tmp_path / "out")[0] == 0
    assert "qqii" in (tmp_path / "out" / "run.json").read_text()
    forced = json.loads(cli("inspect", path, "--json", "--radar", "layout=iiqq")[1])
    assert forced["strongest_range_m"] == pytest.approx(64 * BIN_M - PERSON_M)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"samples": 96}, "64 samples a chirp (profileCfg), not 96"),
        ({"samples": 80}, "64 samples a chirp (profileCfg), not 80"),
        ({"samples": 32}, "64 samples a chirp (profileCfg), not 32"),
        ({"samples": 128}, "every 64 samples, not every 128 (profileCfg)"),
        ({"samples": 256, "loops": 1}, "every 64 samples, not every 256 (profileCfg)"),
        ({"rx": 3}, "4 receivers (channelCfg), not 2"),
        ({"rx": 7}, "4 receivers (channelCfg), not 3"),
        ({"masks": (1,)}, "2 transmitter slots"),
        ({"masks": (1, 2, 4)}, "2 transmitter slots"),
        ({"adc": "2 0"}, "complex samples (adcCfg)"),
        ({"loops": 1}, "2 loops (frameCfg), not 1"),
        ({"loops": 4}, "2 loops (frameCfg), not 4"),
        ({"loops": 3}, "2 loops (frameCfg), not 3"),
        ({"loops": 128}, "frameCfg"),
    ],
)
def test_a_wrong_configuration_is_refused_with_both_sizes_and_the_field(tmp_path, settings, named):
    with pytest.raises(FlowradarError, match=r"163,840 bytes.*a configured frame has [\d,]+ bytes") as refusal:
        read_all(capture(tmp_path, bytes_of(ROOM), **settings))
    assert named in str(refusal.value)


@pytest.mark.parametrize(
    ("made", "settings"),
    [
        (bytes_of(room(slots=1)), {}),
        (bytes_of(room(rx=2)), {}),
        (bytes_of(room(400, slots=1, rx=1, loops=2)), {"loops": 1}),
        (bytes_of(ROOM, "plain"), {}),
        (bytes_of(room(loops=1)), {}),
        (np.random.default_rng(0).integers(-500, 500, 81920).astype("<i2").tobytes(), {}),
    ],
    ids=["fewer-tx", "fewer-rx", "one-antenna", "real", "one-loop", "noise"],
)
def test_a_capture_of_less_than_is_configured_is_never_read_silently(tmp_path, cli, made, settings):
    code, out, error = cli("inspect", capture(tmp_path, made, **settings))
    assert "not fit" in " ".join((error if code else out).split())


def test_a_capture_that_starts_inside_a_chirp_is_refused(tmp_path):
    with pytest.raises(FlowradarError, match="jumps at sample 40.*inside a chirp"):
        read_all(capture(tmp_path, bytes_of(ROOM)[96:]))
    with pytest.raises(FlowradarError, match="starts inside a frame"):
        read_all(capture(tmp_path, bytes_of(ROOM)[2 * CHIRP_BYTES :]))


def test_the_check_can_be_turned_off(tmp_path):
    assert read_all(capture(tmp_path, bytes_of(ROOM), masks=(1,)), check=False)[0].frames == 80


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gain", [0.03, 1, 40])
def test_a_right_configuration_draws_no_warning(tmp_path, seed, gain):
    loops, masks, samples = (1, 3, 16)[seed % 3], (1, 2, 4)[: 1 + seed // 2], (64, 100)[seed % 2]
    cube = room(30, loops, len(masks), samples=samples, gain=gain, seed=seed)
    recording, words, _ = read_all(capture(tmp_path, bytes_of(cube), loops=loops, masks=masks, samples=samples))
    assert recording.warnings == []
    assert np.array_equal(decode_chirps(words, recording.spec.radar), cube)


def test_a_last_frame_cut_short_leaves_the_whole_ones(tmp_path):
    recording, words, _ = read_all(capture(tmp_path, bytes_of(ROOM)[:-1001]))
    assert np.array_equal(decode_chirps(words, recording.spec.radar), ROOM[:-1])
    assert recording.warnings == ["the last frame is cut short, at 3,095 of 4,096 bytes, and is left out"]


def test_another_count_of_frames_than_configured_is_told(tmp_path):
    assert "40 frames (163,840 bytes)" in read_all(capture(tmp_path, bytes_of(ROOM), frames=80))[0].warnings[0]


@pytest.mark.parametrize("stem", ["adc_data_Raw", "take"])
def test_parts_are_joined_in_numeric_order_by_any_of_their_names(tmp_path, stem):
    data = bytes_of(ROOM)
    for number in range(11):
        capture(tmp_path, data[number * 15001 : (number + 1) * 15001], f"{stem}_{number}.bin")
    for named in (tmp_path, tmp_path / f"{stem}_0.bin", tmp_path / f"{stem}_10.bin"):
        assert np.array_equal(samples_of(named), ROOM)
    for gone in (4, 0):
        (tmp_path / f"{stem}_{gone}.bin").unlink()
        with pytest.raises(FlowradarError, match=f"{stem}_{gone}.bin is missing"):
            read_all(tmp_path / f"{stem}_7.bin")


@pytest.mark.parametrize("cuts", [(50_001, 70_000, 150_333), (81_922,), (1000, 2000)])
def test_parts_of_any_size_are_joined(tmp_path, cuts):
    data = bytes_of(ROOM)
    for number, (start, stop) in enumerate(zip((0, *cuts), (*cuts, None), strict=True)):
        path = capture(tmp_path, data[start:stop], f"adc_data_{number}.bin")
    assert np.array_equal(samples_of(path), ROOM)


@pytest.mark.parametrize("size", [163_840, 160_000])
def test_numbered_takes_stay_apart_even_if_each_is_cut_short(tmp_path, size):
    paths = [capture(tmp_path, bytes_of(ROOM)[:size], f"person_{number}.bin") for number in (0, 1, 3)]
    assert read_all(paths[1])[0].frames == size // FRAME_BYTES
    with pytest.raises(FlowradarError, match="several recordings"):
        read_all(tmp_path)


PACKAGINGS = [with_file_headers, pcap, pcapng, lambda packets: pcap(packets, port=5000, order=">")]


@pytest.mark.parametrize("package", PACKAGINGS)
def test_packets_are_put_in_order_and_each_loss_is_a_gap(tmp_path, package):
    packets = datagrams(bytes_of(ROOM))
    packets[0], packets[1], packets[20], packets[25] = packets[1], packets[0], packets[25], packets[20]
    packets[30:30] = [packets[28]]
    del packets[51], packets[70:90]
    recording, words, valid = read_all(capture(tmp_path, package(packets)))
    lost = np.zeros(160, bool)
    for first, last in ((50, 50), (70, 89)):
        lost[first * 1456 // CHIRP_BYTES : -(-(last + 1) * 1456 // CHIRP_BYTES)] = True
    assert np.array_equal(~valid.ravel(), lost)
    assert np.array_equal(decode_chirps(words, recording.spec.radar)[valid], ROOM[valid])
    assert recording.warnings[0].startswith("21 of 113 packets were lost")


def test_a_network_capture_that_began_late_starts_at_a_whole_frame(tmp_path):
    samples = samples_of(capture(tmp_path, pcap(datagrams(bytes_of(ROOM))[30:])))
    assert len(samples) >= 27 and np.array_equal(samples, ROOM[-len(samples) :])


def test_packets_that_the_vendor_filled_with_zeros_are_gaps(tmp_path):
    data = bytearray(bytes_of(ROOM))
    data[14560:16016] = bytes(1456)
    recording, _, valid = read_all(capture(tmp_path, data))
    assert np.flatnonzero(~valid).tolist() == [14, 15]
    assert recording.warnings == ["2 of 160 chirps were lost or hold zeros, and are left out"]


@pytest.mark.parametrize(("layout", "on_wire"), [("qqii", True), ("qiqi", False)])
@pytest.mark.parametrize("user_data_every", [0, 4])
def test_hsi_headers_are_removed(tmp_path, layout, on_wire, user_data_every):
    data = with_hsi(bytes_of(ROOM, layout), CHIRP_BYTES, on_wire, user_data_every)
    assert np.array_equal(samples_of(capture(tmp_path, data)), ROOM)
    assert np.array_equal(samples_of(capture(tmp_path, pcap(datagrams(data)))), ROOM)


def test_a_lost_hsi_header_does_not_shift_later_chirps(tmp_path):
    packets = datagrams(with_hsi(bytes_of(ROOM), CHIRP_BYTES))
    del packets[40:43]
    recording, words, valid = read_all(capture(tmp_path, with_file_headers(packets)))
    assert 4 <= (~valid).sum() <= 6
    assert np.array_equal(decode_chirps(words, recording.spec.radar)[valid], ROOM[valid])


def test_hsi_headers_show_a_wrong_chirp_length(tmp_path):
    with pytest.raises(FlowradarError, match="64 samples a chirp"):
        read_all(capture(tmp_path, with_hsi(bytes_of(ROOM), CHIRP_BYTES), samples=100))


def test_each_subframe_can_be_read(tmp_path):
    short, long = room(samples=64), room(samples=128, loops=3, slots=1)
    subframes = (
        "dfeDataOutputMode 3\nprofileCfg 1 60 7 6 60 0 0 60 1 128 2500 0 0 30\nchirpCfg 2 2 1 0 0 0 0 2\n"
        "advFrameCfg 2 0 0 1 0\nsubFrameCfg 0 0 0 2 2 20 0 1 1 20\nsubFrameCfg 1 0 2 1 3 30 0 1 1 30\n"
    )
    data = b"".join(bytes_of(a[None]) + bytes_of(b[None]) for a, b in zip(short, long, strict=True))
    path = capture(tmp_path, data, more=subframes)
    assert np.array_equal(samples_of(path), short) and np.array_equal(samples_of(path, part=1), long)
    assert read_all(path)[0].spec.frame_rate_hz == pytest.approx(20)


def test_the_configuration_beside_a_capture(tmp_path):
    path = capture(tmp_path, bytes_of(ROOM))
    (tmp_path / "adc_data_LogFile.txt").write_text("01-Jan-2024 10:00:00: API:select_capture_device,DCA1000,0,")
    assert read_all(path)[0].spec.frame_rate_hz == 20
    (tmp_path / "other.cfg").write_text(cfg_text(period_ms=100))
    with pytest.raises(FlowradarError, match="other.cfg, radar.cfg.*--config"):
        read_all(path)
    assert read_all(path, config=tmp_path / "other.cfg")[0].spec.frame_rate_hz == 10
    (tmp_path / "adc_data.cfg").write_text(cfg_text(period_ms=25))
    assert read_all(path)[0].spec.frame_rate_hz == 40
    for name in ("other", "radar", "adc_data"):
        (tmp_path / f"{name}.cfg").unlink()
    with pytest.raises(FlowradarError, match="--config.*samples_per_chirp"):
        read_all(path)


@pytest.mark.parametrize("limit", [32767, 2047])
def test_a_clipped_adc_is_a_warning_of_inspect_and_of_a_run(tmp_path, cli, limit):
    words = words_of(room(gain=limit / 300)).clip(-limit - 1, limit)
    path = capture(tmp_path, words.astype("<i2").tobytes())
    facts = json.loads(cli("inspect", path, "--json")[1])
    assert facts["clipped_share"] == pytest.approx(np.mean(np.abs(words) >= limit), abs=0.02)
    _, out, error = cli("run", "single-subject", path, "--out", tmp_path / "out")
    assert "the ADC clips" in out + error and "gain" in out + error


def test_too_few_frames_are_a_warning_with_the_figure_and_the_change(tmp_path, cli):
    path = capture(tmp_path, bytes_of(ROOM), period_ms=250)
    facts = json.loads(cli("inspect", path, "--json")[1])
    assert facts["fastest_motion_mm_s"] == pytest.approx(
        4.904, abs=0.001
    )  # A quarter of 4.904 mm, four times a second.
    assert [verdict["level"] for verdict in facts["suitability"].values()] == ["no", "no", "no"]
    cli("run", "auto", path, "--out", tmp_path / "out")
    saved = (tmp_path / "out" / "run.json").read_text()
    assert "4.9 mm/s" in saved and "up to 120 a minute" in saved and "frameCfg" in saved
