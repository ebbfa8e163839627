"""Serial dumps, Infineon, XeThru and Acconeer, in the forms that the real samples do not show."""

import csv
import struct

import made_files as made
import numpy as np
import pytest
from made_files import cfg_text, read_all, samples_of

from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.formats.serial.protocols import sniff
from flowradar.formats.serial.text_lines import LineDecoder
from flowradar.formats.source import Source

PROFILES = made.lab_profiles(60)
LAB = [made.lab_packet(700 + k, profile) for k, profile in enumerate(PROFILES)]


def saved(folder, data, name="log.bin"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else b"".join(data))
    return folder / name


def test_a_serial_log_named_bin_runs_and_keeps_the_boards_own_rates(tmp_path, cli):
    packets = [made.lab_packet(k, profile, breathing=17.0) for k, profile in enumerate(made.lab_profiles(700))]
    path = saved(tmp_path, packets, "adc_data.bin")
    (tmp_path / "radar.cfg").write_text(cfg_text(samples=100))
    assert cli("run", "single-subject", path, "--out", tmp_path / "out")[0] == 0
    ours, theirs = (
        list(csv.DictReader((tmp_path / "out" / f"{name}.csv").open())) for name in ("rates", "device_rates")
    )
    assert float(ours[-1]["breathing_bpm"]) == pytest.approx(15, abs=0.5)
    # The lab pads 100 samples to 128, and the person is in bin 13.
    assert float(ours[-1]["range_m"]) == pytest.approx(13 * made.LIGHT * 2.5e6 / (2 * 60e12 * 128), abs=0.01)
    assert [(float(row["time_s"]), float(row["breathing_bpm"])) for row in theirs] == [(t, 17) for t in range(35)]


def test_lost_bytes_packets_and_a_damaged_counter_are_gaps(tmp_path):
    packets = [b"boot\r\n" + LAB[0][100:], *LAB[1:10], LAB[10][:90] + LAB[10][95:], *LAB[11:20], *LAB[27:40]]
    packets += [made.lab_packet(2**30, PROFILES[40]), *LAB[41:]]
    _, data, valid = read_all(saved(tmp_path, packets))
    assert (1 + np.flatnonzero(~valid)).tolist() == [10, *range(20, 27), 40]
    assert np.array_equal(data[valid, 0], PROFILES[1:][valid])


def test_a_restarted_board_leaves_a_gap(tmp_path):
    recording, _, valid = read_all(saved(tmp_path, LAB + LAB))
    assert valid.sum() == 120 and (~valid).sum() > 20 and "starts again" in recording.warnings[0]


def test_a_terminal_log_in_hexadecimal(tmp_path):
    text = "".join(f"[10:00:0{k % 10}.120] {packet.hex(' ').upper()} \r\n" for k, packet in enumerate(LAB))
    assert np.array_equal(read_all(saved(tmp_path, text.encode(), "log.txt"))[1][:, 0], PROFILES)


def test_a_lab_without_phase_in_its_profile_gives_the_boards_phase(tmp_path):
    packets = [made.lab_packet(k, np.abs(PROFILES[k]) * (1 + 1j), phase=3.9 * k, types=(0, 1)) for k in range(9)]
    recording, phase, _ = read_all(saved(tmp_path, packets))
    assert phase[:, 0] == pytest.approx(4 * np.pi * np.arange(9)) and "untried" in recording.warnings[0]


def test_a_heat_map_has_its_imaginary_part_first(tmp_path):
    cells = np.round(500 * np.exp(1j * np.arange(64 * 8).reshape(64, 8) ** 2))
    item = (4, np.stack([cells.imag, cells.real], axis=-1).astype("<i2").tobytes())
    path = saved(tmp_path, [made.ti_packet(k, [item], platform=0xA1443, short_header=True) for k in range(5)])
    (tmp_path / "radar.cfg").write_text(cfg_text())
    recording, data, _ = read_all(path)
    assert np.array_equal(data[4], cells.T) and recording.spec.axis("range").step == pytest.approx(made.BIN_M)
    (tmp_path / "radar.cfg").write_text(cfg_text(samples=32))
    with pytest.raises(FlowradarError, match="does not fit"):
        read_all(path)


def test_the_tracking_lab_gives_only_its_own_rates(tmp_path):
    def vitals(k):
        return [(1040, struct.pack("<2H3f", 2, 9, 0.05 * (k > 16), 61, 13).ljust(136, b"\0"))] * (k % 16 == 0)

    recording, _, valid = read_all(saved(tmp_path, [made.ti_packet(k, vitals(k)) for k in range(40)]), frame_rate_hz=10)
    assert recording.estimates().to_pylist() == [{"time_s": 3.2, "person": 3, "breathing_bpm": 13, "heart_bpm": 61}]
    assert not valid.any()


def test_lost_seeed_messages_are_a_gap(tmp_path):
    messages = made.mr60bha2_messages(np.arange(40.0))
    path = saved(tmp_path, [b"\x01\x00 hello\r\n", *messages[:20], *messages[30:]])
    _, phase, valid = read_all(path, frame_rate_hz=20)
    assert np.flatnonzero(~valid).tolist() == list(range(10, 15)) and np.array_equal(
        phase[valid, 0], np.flatnonzero(valid)
    )
    with pytest.raises(FlowradarError, match="--radar frame_rate_hz"):
        read_all(path)


MR60BHA1 = [made.mr60bha1_message(*each) for each in ((0x8102, b"\x0e"), (0x8502, b"\x44"), (0x8003, b"\x01"))] * 3


def test_the_current_mr60bha1_firmware_is_told_from_the_old(tmp_path):
    rates = read_all(saved(tmp_path, MR60BHA1))[0].estimates().to_pylist()[0]
    assert (rates["breathing_bpm"], rates["heart_bpm"]) == (14, 68)


@pytest.mark.parametrize(
    "stream",
    [
        b"".join([*LAB[:5], LAB[5][:-3], *LAB[6:9]]),
        b"text\x01".join(made.mr60bha2_messages(np.arange(9.0))),
        b"SY".join(MR60BHA1),
        b"2,7\r\nready\r\n" + b"".join(b"%d,%d,%d\r\n" % (10 * k, 500 + k % 7, 300 + k % 5) for k in range(40)),
    ],
    ids=["ti", "mr60bha2", "mr60bha1", "lines"],
)
@pytest.mark.parametrize("size", [1, 7, 300])
def test_decoders_take_bytes_in_any_pieces(stream, size):
    def decoded(size):
        decoder = (sniff(stream) or LineDecoder)(stream, Source(None, InputOptions()))
        pieces = [decoder.feed(stream[at : at + size]) for at in range(0, len(stream), size)]
        return [repr(sample) for samples in [*pieces, decoder.flush()] for sample in samples]

    assert decoded(size) == decoded(len(stream)) != []


def test_infineon_stamps_reveal_losses_but_not_delays(tmp_path):
    counts = made.infineon_folder(tmp_path)
    arrival = 1.7e9 + 0.05 * np.delete(np.arange(23), [12, 13, 14])
    arrival[4:7] += [0.11, 0.062, 0.014]
    np.savetxt(tmp_path / "RadarIfxAvian_00" / "radar_timestamp.csv", arrival)
    recording, _, valid = read_all(tmp_path)
    assert np.flatnonzero(~valid[:, 0, 0]).tolist() == [12, 13, 14] and recording.start_unix_s == 1.7e9
    assert np.array_equal(samples_of(tmp_path)[valid[:, 0, 0], :, 0] + 2048, counts.swapaxes(1, 2))


def test_infineon_floats_and_text_equal_the_counts(tmp_path):
    counts = made.infineon_folder(tmp_path / "a")
    expected = samples_of(tmp_path / "a")
    np.save(tmp_path / "a" / "RadarIfxAvian_00" / "radar.npy", counts / 4095)
    path = saved(tmp_path, made.infineon_text(counts).encode(), "record.raw.txt")
    assert np.array_equal(samples_of(tmp_path / "a"), expected) and np.array_equal(samples_of(path), expected)
    assert read_all(path)[0].spec.radar.chirp.range_resolution_m == pytest.approx(made.BIN_M)


def test_a_xethru_run_in_two_files_with_lost_frames(tmp_path):
    records = made.xethru_baseband(PROFILES)
    saved(tmp_path, records[:20] + records[23:30], "xethru_baseband_iq_20200101_120000.dat")
    second = saved(tmp_path, records[30:], "xethru_baseband_iq_20200101_130000.dat")
    _, data, valid = read_all(second, frame_rate_hz=17)
    assert np.flatnonzero(~valid).tolist() == [20, 21, 22]
    assert np.array_equal(data[valid, 0], PROFILES[valid].conj())


@pytest.mark.parametrize("carrier_hz", [7.29e9, 8.748e9])
def test_xethru_pulses_and_their_carrier(tmp_path, carrier_hz):
    offsets = np.arange(200) - 90 - np.sin(np.arange(30))[:, None]
    pulses = np.exp(-((offsets / 9) ** 2)) * np.cos(2 * np.pi * offsets * carrier_hz / 23.328e9)
    saved(tmp_path, made.xethru_datafloat(pulses), "xethru_datafloat_20200101_120000.dat")
    saved(tmp_path, made.xethru_meta(30, 812, 25), "xethru_recording_meta.dat")
    spec = read_all(tmp_path)[0].spec
    assert (spec.kind, spec.radar.carrier_hz, spec.frame_rate_hz) == ("rf", carrier_hz, pytest.approx(25))


def stretch(start, points, step=24):
    return {"start_point": start, "num_points": points, "step_length": step}


def test_acconeer_subsweeps_lost_frames_and_wrapping_ticks(tmp_path):
    pytest.importorskip("h5py")
    ticks = (2**32 - 10**6 + 50_000 * np.delete(np.arange(70), np.s_[40:50])) % 2**32
    sweeps = np.stack([PROFILES - 1, PROFILES + 1], axis=1)
    made.acconeer(tmp_path / "a.h5", sweeps, ticks, [stretch(40, 4, 2), stretch(100, 5), stretch(220, 7)])
    recording, data, valid = read_all(tmp_path / "a.h5")
    assert recording.spec.axis("range").values[[0, -1]] == pytest.approx([0.25, 0.91])
    assert np.flatnonzero(~valid).tolist() == list(range(40, 50)) and np.array_equal(data[valid, 0], PROFILES[:, 4:])
    assert read_all(tmp_path / "a.h5", part=0)[0].spec.axis("range").step == 0.005


def test_acconeer_continuous_sweeps_are_frames(tmp_path):
    pytest.importorskip("h5py")
    settings = {"continuous_sweep_mode": True, "sweep_rate": 100.0}
    made.acconeer(tmp_path / "a.h5", PROFILES.reshape(6, 10, 16), 10**5 * np.arange(6), [stretch(80, 16)], **settings)
    recording, data, _ = read_all(tmp_path / "a.h5")
    assert recording.spec.frame_rate_hz == 100 and np.array_equal(data[:, 0], PROFILES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04" + bytes(range(256)), "spreadsheet"),
        (b"\x80\x04\x95" + bytes(range(256)), "pickle"),
        (b"IFRB" + bytes(range(256)), "older Radar GUI"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
        (b'{"hello": 1}', "neither a scene nor"),
        (cfg_text().encode(), "is a configuration"),
    ],
)
def test_what_is_no_recording_is_named(tmp_path, data, message):
    (tmp_path / "radar.cfg").write_text(cfg_text())
    with pytest.raises(FlowradarError, match=message):
        read_all(saved(tmp_path, data))


def test_an_option_that_means_nothing_is_refused(tmp_path):
    with pytest.raises(FlowradarError, match="--radar layout means nothing"):
        read_all(saved(tmp_path, LAB), layout="iiqq")
