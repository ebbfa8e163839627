"""doctor, emulate, the shipped profiles and the terminal."""

import os
import re
import shlex
import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from live_rig import emulating, free_port, needs_terminals, samples_of, sender

from flowradar.cli.live_display import Panel
from flowradar.devices import open_device, ports, steering
from flowradar.devices.board import Script
from flowradar.devices.profiles import shipped_profiles
from flowradar.engine import InputOptions
from flowradar.formats.configuration import read_setup


def usb(device, ids, location, description="", serial_number="R1"):
    vid, pid = ids
    fields = {"location": location, "description": description, "serial_number": serial_number, "interface": None}
    return SimpleNamespace(device=device, vid=vid, pid=pid, **fields)


XDS110, CP2105 = (0x0451, 0xBEF3), (0x10C4, 0xEA70)
PLUGGED_IN = [
    usb("/dev/ttyACM10", XDS110, "1-2:1.3"),
    usb("/dev/ttyACM9", XDS110, "1-2:1.0"),
    usb("COM3", CP2105, "1-4:x.1", "Silicon Labs Dual CP2105 USB to UART Bridge: Standard COM Port"),
    usb("COM4", CP2105, "1-4:x.0", "Silicon Labs Dual CP2105 USB to UART Bridge: Enhanced COM Port"),
    usb("/dev/ttyUSB0", (0x1A86, 0x7523), "1-5"),
]


def test_each_boards_two_ports_are_told_apart():
    found = [(board.command, board.data) for board in ports.find_boards(PLUGGED_IN)]
    assert found == [("/dev/ttyACM9", "/dev/ttyACM10"), ("COM4", "COM3")]


@needs_terminals
def test_doctor_lists_what_is_there_and_sends_nothing(cli, monkeypatch):
    monkeypatch.setattr(ports, "usb_ports", lambda: PLUGGED_IN[:2])
    for name in ("sendto", "connect", "bind"):
        monkeypatch.setattr(socket.socket, name, lambda *_: pytest.fail("doctor used the network"))
    code, out, _ = cli("doctor", "--config", "iwr6843isk")
    assert (
        code == 1 and "/dev/ttyACM9: no permission" in out and "commands on /dev/ttyACM9, data on /dev/ttyACM10" in out
    )
    assert "127.0.0.1" in out and "receive buffer" in out and "10.5 Mbit/s, or 4.7 GB an hour" in out
    assert all(name in out for name in shipped_profiles())


def test_doctor_tries_a_device_that_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "usb_ports", list)
    with emulating(tmp_path, sockets=True) as emulator:
        code, out, _ = cli("doctor", emulator.address)
        assert code == 0 and "Platform xWR68xx" in out and "FPGA version 2.8" in out
        assert emulator.board.heard == ["version"]
    with sender() as other:
        other.bind(("127.0.0.1", 0))
        code, out, _ = cli("doctor", f"udp://127.0.0.1:{other.getsockname()[1]}")
    assert code == 1 and re.search("fault +network .*port is in use", out)


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_profile_keeps_to_the_limits_of_its_chip_and_firmware(name):
    path = shipped_profiles()[name]
    script, setup = Script.read(path), read_setup(path)
    _, start_ghz, idle_us, adc_start_us, ramp_us, _, _, slope, _, samples, ksps, *_ = map(
        float, script.fields("profileCfg")
    )
    low_ghz, high_ghz = (60, 64) if "6843" in name else (77, 81)
    assert low_ghz <= start_ghz < start_ghz + slope * ramp_us / 1e3 <= high_ghz and slope <= 100
    assert adc_start_us + 1e3 * samples / ksps < ramp_us and 2000 <= ksps <= 6250 and samples >= 64
    chirps = setup.chirp.loops * setup.chirp.slots
    assert chirps * (idle_us + ramp_us) * 1e-6 * setup.frame_rate_hz < 0.5
    assert setup.chirp.loops >= 16 and setup.chirp.loops % 4 == 0, "the demo's Doppler stage needs that"
    assert (idle_us + ramp_us) * 2 * 600 / 8 > 2 * setup.chirp_words + 256, "two LVDS lanes must carry a chirp in time"
    assert setup.frame_rate_hz >= (100 if "beats" in name else 20) and not setup.warnings
    assert setup.radar.board == next((key for key in ("isk", "aop", "ods", "1642") if key in name), "boost")
    assert bool(steering.why_not_steerable(script, setup, name)) == ("1642" in name)
    if "heat-map" in name:
        assert (4 * samples * len(setup.radar.antennas) + 96) * 10 * setup.frame_rate_hz < 0.5 * 921_600


@pytest.mark.parametrize(
    ("name", "sample"),
    [("iwr6843isk", "iwr6843_visualizer"), ("iwr6843aop", "iwr6843aop_lvds"), ("iwr1843", "iwr1843_visualizer_lvds")],
)
def test_a_profile_has_the_commands_of_one_that_a_real_board_took(shared, name, sample):
    def shapes(path):
        return sorted(
            (line.split()[0], len(line.split())) for line in Script.read(path).setup if "chirpCfg" not in line
        )

    assert shapes(shipped_profiles()[name]) == shapes(shared / f"formats/samples/ti/cfg/{sample}.cfg")


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_profile_sees_a_reflector_where_it_is(tmp_path, name):
    scene = {"radar": {"leakage": 0}, "reflectors": [{"range_m": 2.0}]}
    device, text = "heat-map" if "heat-map" in name else "dca1000", shipped_profiles()[name].read_text()
    with emulating(tmp_path, device, scene, speed=1, sockets=True, cfg_text=text) as emulator:
        recording = open_device(emulator.address, InputOptions(name, device={"seconds": 0.05}))
        if device == "heat-map":
            with recording:
                found_m = recording.spec.axis("range").values[
                    np.abs(next(filter(len, recording.chunks()))["data"][0, 0]).argmax()
                ]
        else:
            spectrum = np.abs(np.fft.fft(samples_of(recording)[0][0, 0, 0, 0]))
            found_m = spectrum.argmax() * recording.spec.radar.chirp.range_resolution_m
    assert found_m == pytest.approx(2.0, abs=0.04)


def test_emulate_prints_a_command_that_works(cli, tmp_path):
    ports_ = ["--port", "0", "--data-port", str(free_port()), "--sockets"]
    command = [sys.executable, "-m", "flowradar", "emulate", "scene:one-person", "--speed", "8", *ports_]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            emulator.stdout.readline()
            words = shlex.split(emulator.stdout.readline(), posix=os.name == "posix")
            code, out, err = cli(*[word.strip('"') for word in words[1:]], "--seconds", 24, "--out", tmp_path / "out")
        finally:
            emulator.terminate()
    assert code == 0 and "1 person found in 24.0 s" in out
    assert re.search(r"0:00:\d\d loss 0.00% lag [\d.]+ s saved [\d.]+ [kM]B", err)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["scene:cw-person", "--device", "dca1000"], "holds iq"),
        (["scene:one-person", "--device", "dca100"], "Did you mean 'dca1000'"),
        (["scene:one-person", "--lose", "5"], "0.01 for 1%"),
        (["scene:one-person", "--stall", "soon"], "such as 20:5"),
        (["scene:one-person", "--speed", "0"], "above 0"),
        (["scene:one-person", "--config", "iwr6843-isk"], "Did you mean 'iwr6843isk'"),
        (["udp://127.0.0.1:1"], "not a device"),
    ],
)
def test_emulate_refuses_what_it_cannot_do(cli, arguments, cause):
    code, _, err = cli("emulate", *arguments, "--port", 0)
    assert code != 0 and cause in err


def test_on_a_terminal_the_panel_is_drawn_over_itself(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for name, value in (("TERM", "xterm"), ("WT_SESSION", "1"), ("COLUMNS", "31")):
        monkeypatch.setenv(name, value)
    panel = Panel()
    panel.show(["status", "x" * 40])
    panel.say("an event")
    panel.show(["status"])
    panel.clear()
    assert (
        capsys.readouterr().err == f"status\n{'x' * 30}\n{'x' * 10}\n\r\x1b[3A\x1b[Jan event\nstatus\n\r\x1b[1A\x1b[J"
    )
