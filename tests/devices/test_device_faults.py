"""What goes wrong with devices, through real sockets and pseudo-terminals."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from live_rig import (
    SCENE,
    all_frames,
    device_facts,
    emulating,
    free_port,
    needs_terminals,
    packet,
    packets_of,
    raw_graph,
    samples_of,
    scene_samples,
    sender,
    table,
    wait_until,
    when_listening,
)

from flowradar.devices import backlog, board, card, open_device, ports
from flowradar.devices.emulation.board import LAB
from flowradar.devices.emulation.lvds import cfg_for
from flowradar.engine import InputOptions
from flowradar.formats import open_recording
from flowradar.simulation import open_scene

pytestmark = needs_terminals


def refusal(cli, tmp_path, *arguments):
    """The one message of a run that must fail, and leave nothing behind."""
    code, _, err = cli("run", raw_graph(tmp_path), *arguments, "--seconds", 1, "--out", tmp_path / "out")
    assert code == 1 and "internal error" not in err and not (tmp_path / "out").exists()
    return err.splitlines()[-1]


def command(*arguments):
    return [sys.executable, "-m", "flowradar", *map(str, arguments)]


def test_an_error_of_the_board_stops_the_run_and_is_quoted(cli, tmp_path):
    with emulating(tmp_path) as emulator:
        emulator.config.write_text(
            emulator.cfg_text.replace("sensorStart", "lowPower 0\nanalogMonitor 0 0\nsensorStart")
        )
        message = refusal(cli, tmp_path, emulator.address, "--config", emulator.config)
        assert "'lowPower 0'" in message and "Error: Invalid usage of the CLI command / Error -1" in message
        assert emulator.board.heard[-2:] == ["lowPower 0", "sensorStop"] and not emulator.card.is_recording


def test_a_start_that_the_board_refuses_stops_the_card_too(cli, tmp_path):
    with emulating(tmp_path, scene={"people": [{"range_m": 5}]}) as emulator:
        message = refusal(cli, tmp_path, emulator.address, "--config", "iwr6843isk-beats")
        assert "answered 'sensorStart' with 'Error: " in message and not emulator.card.is_recording


def test_wrong_firmware_is_named(cli, tmp_path):
    with emulating(tmp_path, starts=False) as emulator:
        emulator.board._commands = LAB
        message = refusal(cli, tmp_path, emulator.in_background().address, "--config", "iwr6843isk")
    assert "'lvdsStreamCfg' is not recognized" in message and "firmware (mmwDemo xWR68xx" in message


def test_older_firmware_may_lack_a_command_that_only_switches_something_off(tmp_path):
    with emulating(tmp_path, starts=False) as emulator:
        del emulator.board._commands["calibData"]
        options = InputOptions("iwr6843isk", device={"seconds": 0.5})
        assert all_frames(open_device(emulator.in_background().address, options))[0]["valid"].all()


def test_a_board_that_halts_asks_for_a_reset(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(board, "FIRST_ANSWER_S", 1.0)
    with emulating(tmp_path) as emulator:
        open_device(emulator.address, InputOptions(emulator.config)).close()
        message = refusal(cli, tmp_path, emulator.address, "--config", "iwr1642")
    assert "Exception" in message and "reset button" in message


@pytest.mark.parametrize(("device", "cause"), [("heat-map", "the board's data port"), (None, "may be swapped")])
def test_swapped_ports_are_named(cli, tmp_path, monkeypatch, device, cause):
    monkeypatch.setattr(board, "FIRST_ANSWER_S", 2.0 if device else 0.3)
    master, idle = os.openpty()
    with emulating(tmp_path, device or "heat-map") as emulator:
        port = emulator.data_link.name if device else os.ttyname(idle)
        address = f"dca1000://127.0.0.1:{free_port()}"
        assert cause in refusal(cli, tmp_path, address, "--config", "iwr6843isk", "--command-port", port)
    os.close(master)
    os.close(idle)


def test_a_port_without_permission_is_named():
    master, slave = os.openpty()
    os.fchmod(slave, 0)
    # Root may open anything, so the child gives that up once it has imported what it needs.
    program = (
        "import grp, os, sys, serial.serialposix; from flowradar.devices.ports import open_port\n"
        "os.getuid() or os.setuid(65534); open_port(sys.argv[1], 115200)"
    )
    result = subprocess.run([sys.executable, "-c", program, os.ttyname(slave)], capture_output=True, text=True)
    os.close(master)
    os.close(slave)
    assert "FlowradarError: cannot open the serial port" in result.stderr and "no permission" in result.stderr


def test_ports_that_are_missing_or_in_use_are_named(cli, tmp_path):
    assert "no such port" in refusal(cli, tmp_path, f"serial:{tmp_path}/ttyACM7")
    assert "not a serial port" in refusal(cli, tmp_path, f"serial:{raw_graph(tmp_path)}")
    with emulating(tmp_path) as emulator:
        with ports.open_port(emulator.command_link.name, 115200):
            assert "it is in use" in refusal(cli, tmp_path, emulator.address, "--config", emulator.config)
        with sender() as other:
            other.bind(("127.0.0.1", emulator.card.data_port))
            assert "port is in use" in refusal(cli, tmp_path, emulator.address, "--config", emulator.config)


def test_a_card_that_does_not_answer_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(card, "REPLY_S", 0.02)
    port = free_port()
    message = refusal(cli, tmp_path, f"dca1000://127.0.0.1:{port}", "--config", "iwr6843isk")
    assert f"the card at 127.0.0.1:{port} does not answer" in message


def test_a_card_that_answers_but_sends_nothing_is_named(cli, tmp_path):
    with emulating(tmp_path, starts=False) as emulator:
        emulator.card.feed = lambda data: None
        message = refusal(cli, tmp_path, f"{emulator.in_background().address}&wait_s=0.3", "--config", emulator.config)
        assert "the card is silent" in message and "ribbon cable" in message and not emulator.board.is_started
    message = refusal(cli, tmp_path, f"udp://127.0.0.1:{free_port()}?wait_s=0.2", "--config", "iwr6843isk")
    assert "no data came" in message and "only listens" in message


def listen(cli, caplog, tmp_path, send, seconds, config_text=None):
    """Run on what `send(port)` sends: the exit code and the messages."""
    port, config = free_port(), tmp_path / "radar.cfg"
    config.write_text(config_text or cfg_for(open_scene(SCENE).spec))
    thread = when_listening(caplog, lambda: send(("127.0.0.1", port)))
    arguments = ["--config", config, "--seconds", seconds, "--out", tmp_path / "out"]
    code, _, err = cli("run", raw_graph(tmp_path), f"udp://127.0.0.1:{port}", *arguments)
    thread.join()
    return code, err


def wire_bytes(samples):
    """Two lanes, Q first: Q0 Q1 I0 I1."""
    pairs = samples.reshape(-1, 2)
    return np.hstack([pairs.imag, pairs.real]).astype("<i2").tobytes()


def send_slowly(out, packets, target):
    for number, datagram in enumerate(packets):
        out.sendto(datagram, target)
        time.sleep(0.002 * (number % 8 == 0))


def test_a_stream_joined_midway_is_placed_by_its_byte_count(cli, caplog, tmp_path):
    samples = scene_samples(40)

    def send(target):
        with sender() as out:
            send_slowly(out, packets_of(wire_bytes(samples), first_count=4096 * 2**21)[4:], target)

    assert listen(cli, caplog, tmp_path, send, 1.9)[0] == 0
    got, valid = samples_of(tmp_path / "out")
    assert valid.all() and np.array_equal(got, samples[2:])


def test_a_second_sender_and_leaping_counts_are_counted_and_ignored(cli, caplog, tmp_path):
    samples = scene_samples(40)

    def send(target):
        with sender() as out, sender() as stranger:
            stranger.sendto(packet(0, bytes(1456)), target)
            for number, datagram in enumerate(packets_of(wire_bytes(samples))):
                if number % 20 == 10:
                    stranger.sendto(datagram[:10] + bytes(1456), target)
                    out.sendto(packet(2**46 if number > 50 else 900_000, bytes(1456)), target)
                    out.sendto(b"short", target)
                send_slowly(out, [datagram], target)

    code, err = listen(cli, caplog, tmp_path, send, 2)
    got, valid = samples_of(tmp_path / "out")
    assert code == 0 and valid.all() and np.array_equal(got, samples)
    packets = device_facts(tmp_path / "out")["packets"]
    assert (packets["foreign"], packets["leaping"], packets["lost"]) == (13, 6, 0)
    assert "13 packets from another sender" in err and "byte count leapt" in err


def test_a_configuration_that_the_board_does_not_run_is_refused(cli, caplog, tmp_path):
    def send(target):
        with sender() as out:
            send_slowly(out, packets_of(wire_bytes(scene_samples(60))), target)

    wrong = cfg_for(open_scene({**SCENE, "radar": {"samples_per_chirp": 96}}).spec)
    code, err = listen(cli, caplog, tmp_path, send, 1, wrong)
    assert code == 1 and "does not fit" in err and "a configured frame has 3,072 bytes" in err, err


def test_lost_reordered_and_repeated_packets_leave_the_rest_exact_and_the_gaps_listed(cli, tmp_path):
    with emulating(tmp_path, lose=0.02, reorder=0.1, repeat=0.1, seed=1) as emulator:
        arguments = ["--config", emulator.config, "--seconds", 10, "--out", tmp_path / "out"]
        assert cli("run", raw_graph(tmp_path), emulator.address, *arguments)[0] == 0
        assert not emulator.board.is_started and not emulator.card.is_recording
    got, valid = samples_of(tmp_path / "out")
    assert np.array_equal(got[valid], scene_samples(200)[valid]) and 0.01 < 1 - valid.mean() < 0.08
    in_gap = np.zeros(200, bool)
    for event in table(tmp_path / "out/events.csv"):
        in_gap[round(20 * float(event["start_s"])) : round(20 * float(event["end_s"]))] = event["kind"] == "gap"
    assert np.array_equal(in_gap, ~valid.all(axis=(1, 2)))
    packets = device_facts(tmp_path / "out")["packets"]
    assert min(packets["lost"], packets["reordered"], packets["repeated"]) > 3


SLOW_BLOCK = """
import time
from flowradar import Block, Port

class Dawdle(Block):
    "Slower than the radar, until it has sent everything."
    inputs = {"signal": Port("adc")}
    outputs = {"signal": "adc"}

    def plan(self, inputs):
        return {"signal": inputs["signal"]}

    def process(self, state, inputs):
        while not (state.folder.parent / "sent").exists():
            time.sleep(0.01)
        return {"signal": inputs["signal"].columns}
"""


@pytest.mark.parametrize("save", ["raw", "none"])
def test_slow_processing_leaves_the_recording_whole_and_shows_the_lag(cli, tmp_path, monkeypatch, caplog, save):
    monkeypatch.setattr(backlog, "MAX_HELD_BYTES", 100_000)
    (tmp_path / "dawdle.py").write_text(SLOW_BLOCK)
    graph = raw_graph(tmp_path)
    slow = '"slow": {"use": "dawdle", "inputs": {"signal": "radar"}}, "gaps": {'
    graph.write_text(graph.read_text().replace('"gaps": {', slow))
    with emulating(tmp_path, speed=20) as emulator:

        def release():
            wait_until(lambda: emulator.frames_played >= 400 and not emulator.board.is_started)
            (tmp_path / "sent").touch()

        thread = when_listening(caplog, release)
        arguments = ["--config", emulator.config, "--seconds", 20, "--out", tmp_path / "out", "--save", save]
        code, _, err = cli(
            "run", graph, emulator.address, *arguments, "--blocks", tmp_path / "dawdle.py", "--tap", "slow"
        )
        thread.join()
    assert code == 0 and float(err.split("lag ")[1].split()[0]) > 5
    seen, valid = samples_of(next((tmp_path / "out/taps").iterdir()))
    assert len(seen) == 400 and np.array_equal(seen[valid], scene_samples(400)[valid])
    if save == "raw":
        assert valid.all() and np.array_equal(samples_of(tmp_path / "out")[0], seen)
    else:
        skipped = device_facts(tmp_path / "out")["skipped_frames"]
        assert skipped == (~valid.any(axis=(1, 2))).sum() > 100 and "fell so far behind" in err


def test_a_short_stall_is_a_gap_of_its_true_length(tmp_path):
    with emulating(tmp_path, stall=(2, 3)) as emulator:
        got, valid = samples_of(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 8})))
    assert np.array_equal(got[valid], scene_samples(160)[valid])
    assert np.flatnonzero(~valid.all(axis=(1, 2))).tolist() == list(
        range(39, 100)
    )  # The card held the end of frame 39.


def test_a_pulled_cable_leaves_what_came_and_a_gap(cli, tmp_path):
    with emulating(tmp_path, hang_up=(3, np.inf)) as emulator:
        arguments = ["--config", emulator.config, "--seconds", 4, "--out", tmp_path / "out"]
        code, _, err = cli("run", raw_graph(tmp_path), emulator.address, *arguments)
    got, valid = samples_of(tmp_path / "out")
    assert code == 0 and "its sensor may still be running" in err
    assert "its sensor may still be running" in (tmp_path / "out/run.json").read_text()
    assert valid[:59].all() and not valid[60:].any() and np.array_equal(got[:59], scene_samples(59))
    assert [(row["start_s"], row["end_s"], row["kind"]) for row in table(tmp_path / "out/events.csv")] == [
        ("2.95", "4", "gap")
    ]


@pytest.mark.parametrize(("device", "sockets"), [("dca1000", False), ("dca1000", True), ("udp", False)])
def test_a_device_that_comes_back_is_taken_up_again(tmp_path, device, sockets):
    with emulating(tmp_path, device, speed=1, hang_up=(1.5, 0.5), sockets=sockets) as emulator:
        began_s, valid = time.time(), []
        with open_device(emulator.address, InputOptions(emulator.config)) as recording:
            while not (False in valid[30:] and valid[-5:] == [True] * 5):
                assert time.time() < began_s + 60
                valid += recording.read(100)["valid"].all(axis=(1, 2)).tolist()
            # The gap keeps the clock: frames are no further on than the time that has passed.
            assert 2 + 5 / 20 - (recording.start_unix_s - began_s) < len(valid) / 20 < time.time() - began_s + 0.1
        assert valid.count(False) >= 10
        assert emulator.board.heard.count("sensorStart") == (2 if device == "dca1000" else 0)


def test_a_full_disk_ends_the_run_with_what_was_saved_and_the_sensor_stopped(tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    with emulating(tmp_path) as emulator:
        arguments = ["--config", emulator.config, "--seconds", 60, "--out", tmp_path / "out"]
        run = command("run", raw_graph(tmp_path), emulator.address, *arguments)
        result = subprocess.run(run, capture_output=True, text=True, preexec_fn=limit_files)
        assert not emulator.board.is_started and not emulator.card.is_recording
    assert result.returncode == 1 and "cannot save the recording" in result.stderr and "Traceback" not in result.stderr
    got, valid = samples_of(tmp_path / "out")
    assert f"first {len(got) / 20:.1f} s are whole" in result.stderr
    assert valid.all() and np.array_equal(got, scene_samples(len(got)))


@pytest.mark.parametrize(
    ("name", "number", "frames"), [("run", "SIGKILL", 27), ("record", "SIGKILL", 53), ("record", "SIGTERM", 30)]
)
def test_a_killed_process_leaves_all_but_the_last_second(tmp_path, name, number, frames):
    with emulating(tmp_path, speed=1) as emulator:
        arguments = [emulator.address, "--config", emulator.config, "--out", tmp_path / "out"]
        process = subprocess.Popen(command(name, *[raw_graph(tmp_path)] * (name == "run"), *arguments))
        wait_until(lambda: emulator.frames_played >= frames and (tmp_path / "out").exists())
        sent = emulator.frames_played
        process.send_signal(getattr(signal, number))
        assert process.wait() == (0 if number == "SIGTERM" else -9)
        assert emulator.board.is_started == (number == "SIGKILL")
        got, valid = samples_of(tmp_path / "out")
        assert len(got) >= sent - 20 and valid.all() and np.array_equal(got, scene_samples(len(got)))
        assert any("not closed" in text for text in open_recording(tmp_path / "out").warnings) == (number == "SIGKILL")
        # The next run finds the ports free, and a board that was left running.
        assert all_frames(open_device(emulator.address, InputOptions(emulator.config, device={"seconds": 0.2})))[0]
