"""The driver and the emulator each meet a real card's traffic alone, so that they cannot share a mistake."""

import socket
import threading

import numpy as np
import pytest
from live_rig import all_frames, datagrams_in, free_port, sender, wait_until

from flowradar.devices import open_device
from flowradar.devices.bursts import Bursts
from flowradar.devices.card import Card, packet_delay_us
from flowradar.devices.emulation.card import CardEmulator
from flowradar.devices.emulation.faults import Faults
from flowradar.engine import InputOptions, decode_chirps
from flowradar.errors import FlowradarError

ONE_FRAME_CFG = """
channelCfg 1 1 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 429 7 57.14 0 0 70 1 256 5209 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 16 1 100 1 0
"""
# By rf_api.cpp of TI's DCA1000 program: raw mode, two lanes, capture, Ethernet, 16 bits, 30 s; 1470 bytes, 25 µs.
COMMANDS = {
    9: "5aa5 0900 0000 aaee",
    1: "5aa5 0100 0000 aaee",
    3: "5aa5 0300 0600 01 02 01 02 03 1e aaee",
    11: "5aa5 0b00 0600 be05 350c 0000 aaee",
    5: "5aa5 0500 0000 aaee",
    6: "5aa5 0600 0000 aaee",
    14: "5aa5 0e00 0000 aaee",
}


@pytest.fixture
def real(shared):
    folder = shared / "formats/samples/ti/adc"
    session = list(datagrams_in(folder / "iwr1843_one_frame.pcap"))
    replies = {reply[2]: reply for _, reply in datagrams_in(folder / "dca1000_replies.pcap")}
    return session, replies


@pytest.fixture
def captured_card(real):
    """Answers with a real card's replies, from another port, and sends its data after the start command."""
    (session, replies), heard, data_port, is_over = real, [], free_port(), threading.Event()

    def serve():
        while not is_over.is_set():
            try:
                command, host = commands.recvfrom(2048)
            except TimeoutError:
                continue
            heard.append(command)
            out.sendto(replies[command[2]], host)
            for port, datagram in session[5:] * (command[2] == 5):
                out.sendto(datagram, ("127.0.0.1", data_port) if port == 4098 else host)

    with sender() as commands, sender() as out:
        commands.bind(("127.0.0.1", 0))
        commands.settimeout(0.05)
        thread = threading.Thread(target=serve)
        thread.start()
        yield commands.getsockname()[1], data_port, heard
        is_over.set()
        thread.join()


def test_the_driver_sends_tis_commands_and_reads_a_real_frame(captured_card, tmp_path):
    port, data_port, heard = captured_card
    (config := tmp_path / "one.cfg").write_text(ONE_FRAME_CFG)
    chunk, recording = all_frames(
        open_device(f"dca1000://127.0.0.1:{port}?data_port={data_port}", InputOptions(config))
    )

    assert list(dict.fromkeys(heard)) == [bytes.fromhex(COMMANDS[code]) for code in (9, 1, 3, 11, 5, 6)]
    assert len(chunk) == 1 and chunk["valid"].all()
    samples = decode_chirps(chunk["data"], recording.spec.radar).reshape(16, 256)
    assert samples[0, :3].tolist() == [-255 + 168j, -497 - 356j, 18 - 779j] and samples.flat[4065] == 223 + 120j
    assert np.abs(np.fft.fft((samples - samples.mean()) * np.hanning(256))).mean(axis=0).argmax() == 59
    assert "no command port was found" in recording.warnings[0]


def test_the_driver_reads_a_real_version(captured_card):
    card = Card("127.0.0.1", captured_card[0])
    assert card.version() == "2.8"
    card.close()


def test_the_emulator_sends_what_a_real_card_sent(real):
    session, replies = real
    with sender() as host, sender() as data:
        for end in (host, data):
            end.bind(("127.0.0.1", 0))
            end.setblocking(False)
        card, got = CardEmulator(0, data.getsockname()[1], Faults()), []

        def ask(code):
            host.sendto(bytes.fromhex(COMMANDS[code]), ("127.0.0.1", card.port))
            card.serve()
            return take(host, 4096)

        def take(end, port):
            try:
                datagram, (_, source_port) = end.recvfrom(2048)
            except BlockingIOError:
                return False
            got.append((port, datagram))
            return source_port != card.port

        for code in (9, 1, 3, 11, 5):
            wait_until(lambda code=code: ask(code))
        card.feed(b"".join(datagram[10:] for port, datagram in session if port == 4098))
        for _ in range(11):
            wait_until(lambda: take(data, 4098))
        assert not take(data, 4098), "a real card holds back a packet that is not full"
        card.flush()
        wait_until(lambda: take(data, 4098))
        wait_until(lambda: take(host, 4096))
        assert got == session
        for code in (6, 14):
            wait_until(lambda code=code: ask(code))
            assert got[-1][1] == replies[code]
        card.close()


def test_the_pause_between_packets_shrinks_only_when_the_data_needs_it():
    assert packet_delay_us(10e6 / 8) == 25
    for megabits in (325, 500):
        carried = 1456 * 8 / (12.3 + packet_delay_us(megabits * 1e6 / 8))
        assert megabits * 1.2 < carried < 700
    with pytest.raises(FlowradarError, match="800 Mbit/s"):
        packet_delay_us(800e6 / 8)


def test_a_card_that_is_not_there_is_not_mistaken_for_our_own_echo():
    card = Card("127.0.0.1", free_port())
    assert not card.answers(tries=1)
    card.close()
    assert socket.inet_aton(card.local_address)[0] == 127


@pytest.mark.parametrize(
    ("sent_bytes", "period_s", "late_bytes", "cause"),
    [
        (65536, 0.05, 0, None),
        (65536, 0.051, 0, None),
        (65536 + 2048, 0.05, 0, "bytes in a frame's time"),
        (65536, 0.1, 0, "about 32768 bytes in a frame's time, but the configuration makes 65536"),
        (65536, 0.05, 20_000, "in the middle of a frame"),
    ],
)
def test_the_rhythm_of_the_packets_shows_a_wrong_configuration_or_a_late_start(sent_bytes, period_s, late_bytes, cause):
    bursts = Bursts()
    for frame in range(1, 2000):
        bursts.add((frame * sent_bytes - late_bytes) // 1456 * 1456, frame * period_s, 0.04)
    fault = bursts.fault(65536, 20)
    assert bursts.is_complete and (fault is None if cause is None else cause in fault)
