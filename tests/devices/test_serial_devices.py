"""`serial:` on real dumps through pseudo-terminals, and on the emulators, which must send what those dumps hold."""

import os
import struct
import time
from contextlib import contextmanager

import numpy as np
import pytest
from live_rig import all_frames, emulating, median_of, needs_terminals, table, when_listening

from flowradar.devices import open_device, serial_probe
from flowradar.devices.emulation import messages
from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.formats import open_recording
from flowradar.formats.source import Source

pytestmark = needs_terminals


@contextmanager
def port_that_sends(caplog, pieces, pause_s=0.0):
    """The name of a pseudo-terminal that sends some bytes once a driver listens."""
    master, slave = os.openpty()

    def send():
        began_s = time.monotonic()
        for number, piece in enumerate(pieces):
            time.sleep(max(0, began_s + number * pause_s - time.monotonic()))
            while piece:
                piece = piece[os.write(master, piece) :]

    thread = when_listening(caplog, send)
    yield os.ttyname(slave)
    thread.join()
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    ("name", "radar"),
    [
        ("ti/uart/vital_signs_lab_whole.bin", {}),
        ("ti/uart/iwr1443_sdk2_heat_map.dat", {"frame_rate_hz": 10}),
        ("others/seeed/mr60bha2.bin", {"frame_rate_hz": 20}),
        ("others/seeed/mr60bha1-old-firmware.bin", {}),
    ],
)
def test_a_real_dump_gives_the_same_live_as_from_its_file(shared, caplog, tmp_path, name, radar):
    path = shared / "formats/samples" / name
    expected, dump = all_frames(open_recording(path, InputOptions(radar=radar)))
    with port_that_sends(caplog, [path.read_bytes()]) as port:
        options = InputOptions(
            radar=radar, device={"seconds": len(expected) / dump.spec.frame_rate_hz}, record_to=tmp_path
        )
        live = all_frames(open_device(f"serial:{port}", options))
    for chunk, recording in (live, all_frames(tmp_path)):
        assert recording.spec == dump.spec and recording.estimates() == dump.estimates()
        assert np.array_equal(chunk["data"], expected["data"]) and np.array_equal(chunk["valid"], expected["valid"])


def test_a_demo_that_sends_no_phase_says_what_to_turn_on(shared, caplog):
    points = (shared / "formats/samples/ti/uart/iwr6843_sdk3_points.dat").read_bytes()
    with port_that_sends(caplog, [points[:3000]]) as port, pytest.raises(FlowradarError, match="heat map"):
        open_device(f"serial:{port}?wait_s=2")


@pytest.mark.parametrize(
    ("sent", "cause"),
    [(b"", "is silent"), (b"\n\rmmwDemo:/>", "ports are swapped"), (bytes(range(128, 256)), "no known protocol")],
)
def test_a_port_without_a_known_stream_names_the_likely_cause(caplog, sent, cause):
    with port_that_sends(caplog, [sent]) as port, pytest.raises(FlowradarError, match=cause):
        open_device(f"serial:{port}?wait_s={2 if sent else 0.2}")


def test_the_emulators_packets_are_those_of_real_boards(shared):
    samples = shared / "formats/samples"
    real = (samples / "ti/uart/vital_signs_lab_whole.bin").read_bytes()[:288]
    profile = np.frombuffer(real, "<i2", 38, 184).astype(np.float32).view(np.complex64)
    ours = messages.lab_packet(131, profile, 8, 15, 0.148052931, (15.234375, 89.0625))
    # All but the processor's times, the peak's power, the filtered waves, the other estimates and the padding.
    for start, stop in ((0, 24), (28, 48), (50, 52), (60, 68), (76, 80), (92, 96), (176, 260)):
        assert ours[start:stop] == real[start:stop]
    assert len(ours) == 288

    real = (samples / "ti/uart/iwr1443_sdk2_heat_map.dat").read_bytes()[6072 + 36 + 8 + 136 :][: 8 + 8192]
    cells = np.frombuffer(real, "<i2", offset=8).reshape(256, 8, 2)
    profiles = (cells[..., 1] + 1j * cells[..., 0]).T
    assert profiles[0, 0] == 48 + 128j and real in messages.heat_map_packet(110, profiles, 0xA1443)

    real = (samples / "others/seeed/mr60bha2.bin").read_bytes()
    at = real.index(b"\x00\x04\x0a\x15") - 3
    assert real[at:].startswith(
        messages.tiny_frame(*struct.unpack_from(">H", real, at + 1), 0x0A15, struct.pack("<f", 76))
    )
    real = (samples / "others/seeed/mr60bha1-old-firmware.bin").read_bytes()
    assert messages.mr60bha1_message(0x81, 0x02, bytes([74])) in real


CLOSE_UP = {"seconds": 30, "people": [{"range_m": 0.7, "breathing_bpm": 15, "heart_bpm": 72}]}


@pytest.mark.parametrize(
    ("device", "sockets"), [("vital-signs-lab", False), ("heat-map", True), ("mr60bha2", False), ("iq-text", True)]
)
def test_each_serial_device_gives_its_persons_breathing_and_replays_the_same(cli, tmp_path, device, sockets):
    with emulating(tmp_path, device, CLOSE_UP, speed=20, sockets=sockets) as emulator:
        arguments = ["--config", emulator.config] if emulator.cfg_text else []
        arguments += [word for pair in emulator.radar_keys.items() for word in ("--radar", "{}={}".format(*pair))]
        code, _, err = cli(
            "run", "single-subject", emulator.address, *arguments, "--seconds", 28, "--out", tmp_path / "a"
        )
        assert code == 0, err
        assert not emulator.cfg_text or (emulator.board.heard[-2:] == ["sensorStart", "sensorStop"])
    assert median_of(table(tmp_path / "a/rates.csv"), "breathing_bpm") == pytest.approx(15, abs=1.5)
    assert table(tmp_path / "a/events.csv") == []
    assert cli("run", "single-subject", tmp_path / "a", "--out", tmp_path / "b")[0] == 0
    for name in ("rates.csv", *["device_rates.csv"] * (device in ("vital-signs-lab", "mr60bha2"))):
        assert table(tmp_path / "a" / name) == table(tmp_path / "b" / name) != []


def test_a_module_that_sends_only_rates_has_them_shown_and_kept(cli, tmp_path):
    with emulating(tmp_path, "mr60bha1", CLOSE_UP, speed=20) as emulator:
        code, _, err = cli("run", "auto", emulator.address, "--seconds", 20, "--out", tmp_path / "out")
    assert code == 0 and "the device itself says: person 1, breathing 15/min, heart 72/min" in err
    assert "frames were lost" not in err
    assert {(row["breathing_bpm"], row["heart_bpm"]) for row in table(tmp_path / "out/device_rates.csv")} == {
        ("15.0", "72.0")
    }


def test_the_rate_of_bare_lines_is_measured(caplog, monkeypatch):
    lines = [b"ready\r\n", *(f"{2000 + 3 * n},{1900 - n}\r\n".encode() for n in range(220))]
    with port_that_sends(caplog, lines, pause_s=0.02) as port:
        chunk, recording = all_frames(open_device(f"serial:{port}?seconds=3"))
    assert recording.spec.frame_rate_hz == pytest.approx(50, rel=0.03) and "as measured" in recording.guesses[0]
    assert chunk["data"][10, 0] - chunk["data"][9, 0] == 3 - 1j


def test_lost_packets_of_a_ti_demo_are_gaps_by_its_frame_numbers(tmp_path):
    with emulating(tmp_path, "vital-signs-lab", CLOSE_UP, speed=20, stall=(2, 1.5)) as emulator:
        chunk, _ = all_frames(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 6})))
    assert np.flatnonzero(~chunk["valid"]).tolist() == list(range(40, 70))


@pytest.mark.parametrize("device", ["vital-signs-lab", "mr60bha2"])
def test_a_port_that_comes_back_is_taken_up_again(tmp_path, device):
    with emulating(tmp_path, device, CLOSE_UP, speed=2, hang_up=(2, 0.5)) as emulator:
        options = InputOptions(emulator.config if emulator.cfg_text else None, radar=emulator.radar_keys)
        valid, deadline_s = [], time.time() + 60
        with open_device(emulator.address, options) as recording:
            while not (False in valid and valid[-5:] == [True] * 5):
                assert time.time() < deadline_s
                valid += recording.read(100)["valid"].tolist()
    assert valid.count(False) >= 10 and recording.details["device"]["restarts"] >= 1


def test_the_usual_baud_rates_are_tried_in_turn(monkeypatch):
    class HiLink:
        """Makes sense only at its own rate."""

        baudrate, due_s = 115_200, 0.0

        def read(self, _):
            if time.monotonic() < self.due_s:
                return b""
            self.due_s = time.monotonic() + 0.01
            return messages.tiny_frame(1, 0x0A13, bytes(12)) if self.baudrate == 1_382_400 else b"\x80\xf8\x00\xfe"

    monkeypatch.setattr(serial_probe, "DWELL_S", 0.05)
    port = HiLink()
    decoder, _ = serial_probe.find_decoder(port, serial_probe.BAUDS, Source(None, InputOptions()), 30)
    assert (decoder.format, port.baudrate) == ("mr60bha2", 1_382_400)


def lines_heard(caplog, lines, frames):
    with port_that_sends(caplog, ["".join(f"{line}\r\n" for line in lines).encode()]) as port:
        return all_frames(
            open_device(f"serial:{port}?seconds={frames / 100}", InputOptions(radar={"frame_rate_hz": 100}))
        )


def test_a_garbled_line_is_a_lost_frame_live_and_in_a_file(caplog, tmp_path):
    lines = ["ovf,nan" if n % 100 == 50 else f"{2000 + 3 * n},{1900 - 2 * n}" for n in range(300)]
    (tmp_path / "iq.txt").write_text("\n".join(lines))
    stored = open_recording(tmp_path / "iq.txt", InputOptions(radar={"signal": "iq", "frame_rate_hz": 100}))
    for chunk, _ in (lines_heard(caplog, lines, 300), all_frames(stored)):
        assert np.flatnonzero(~chunk["valid"]).tolist() == [50, 150, 250] and chunk["data"][299, 0] == 2897 + 1302j


@pytest.mark.parametrize(("start", "step"), [(5000, 10), (2**32 - 1_000_000, 10_000)])
def test_a_leap_of_the_lines_own_clock_is_a_gap_and_a_damaged_stamp_is_not(caplog, start, step):
    stamps = {n: (start + step * n) % 2**32 for n in range(2000) if not 1500 <= n < 1650} | {1700: 7}
    chunk, _ = lines_heard(caplog, [f"{t},{2000 + 3 * (n % 90)},{1900 - 2 * n}" for n, t in stamps.items()], 2000)
    assert np.flatnonzero(~chunk["valid"]).tolist() == [*range(1500, 1650), 1700]
    assert chunk["data"][1999, 0].imag == 1900 - 2 * 1999
