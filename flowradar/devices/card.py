"""The DCA1000's commands: small UDP datagrams, each of which it answers with a status."""

from __future__ import annotations

import socket
import struct
import time
from enum import IntEnum

from flowradar.devices.network import FACTORY_ADVICE, cannot_listen, is_loopback, local_address_towards, resolve
from flowradar.errors import FlowradarError
from flowradar.formats.dca1000_packets import PAYLOAD_BYTES

HEADER, FOOTER = 0xA55A, 0xEEAA
REPLY = struct.Struct("<HHHH")
REPLY_S, TRIES = 0.5, 5
PACKET_BYTES = 1470
WIRE_US = 12.3
"""A full packet on gigabit Ethernet, with its preamble and the space after it."""
USUAL_DELAY_US, MIN_DELAY_US = 25, 5
REPORTS = {
    0: "no data comes from the board",
    1: "the data has no header",
    6: "it could not take its mode",
    7: "its memory is full",
    9: "its LVDS buffer is full",
}
"""What the bits of an unasked report mean."""


class Code(IntEnum):
    reset_fpga = 1
    configure_fpga = 3
    start_recording = 5
    stop_recording = 6
    ping = 9
    report = 0x0A
    configure_packets = 0x0B
    version = 0x0E


def packet_delay_us(bytes_per_s: float) -> int:
    """TI's usual pause between packets, or a shorter one if the card would be busy over four fifths of the time."""
    allowed_us = PAYLOAD_BYTES / bytes_per_s * 1e6
    if allowed_us < WIRE_US + MIN_DELAY_US:
        limit = PAYLOAD_BYTES * 8 / (WIRE_US + MIN_DELAY_US)
        raise FlowradarError(
            f"the configuration makes {bytes_per_s * 8e-6:.0f} Mbit/s, but a DCA1000 sends at most {limit:.0f}. "
            "Lower the loops, the samples or the frame rate"
        )
    return int(max(MIN_DELAY_US, min(USUAL_DELAY_US, 0.8 * allowed_us - WIRE_US)))


class Card:
    def __init__(self, host: str, port: int) -> None:
        self.address, self.port = resolve(host), port
        self.local_address = local_address_towards(self.address)
        self.reports: set[str] = set()
        """The faults that the card has reported of itself."""
        # Not connected: a card answers from port 1024, to the port on which it takes commands.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            # A stand-in on our own address has that port itself, and answers to whichever port asked.
            self._socket.bind((self.local_address, 0 if self.local_address == self.address else port))
        except OSError as error:
            if not is_loopback(self.address):
                self._socket.close()
                raise cannot_listen(self.local_address, port, error.errno, error.strerror) from None
            self._socket.bind((self.local_address, 0))

    def __str__(self) -> str:
        return f"the card at {self.address}:{self.port}"

    def answers(self, tries: int = TRIES) -> bool:
        return self._ask(Code.ping, b"", tries) is not None

    def check_alive(self) -> None:
        if self.answers():
            return
        if is_loopback(self.address):
            raise FlowradarError(f"{self} does not answer. Is `flowradar emulate` running, on that port?")
        raise FlowradarError(
            f"{self} does not answer. Check its power, its Ethernet cable, that switch SW2.5 is on SW_CONFIG, and that "
            f"no firewall blocks UDP port {self.port}. This computer reaches it from {self.local_address}. "
            f"{FACTORY_ADVICE}"
        )

    def version(self) -> str | None:
        status = self._ask(Code.version, b"", tries=2)
        return None if status is None else f"{status & 0x7F}.{status >> 7 & 0x7F}"

    def configure(self, lanes: int, bits: int, delay_us: int) -> None:
        if self._ask(Code.reset_fpga, b"", TRIES) != 0:
            self.stop()  # A run that was killed has left it recording.
            self._command(Code.reset_fpga)
        raw, capture, ethernet, timer_s = 1, 1, 2, 30
        mode = [raw, 1 if lanes == 4 else 2, capture, ethernet, (bits - 10) // 2, timer_s]
        self._command(Code.configure_fpga, bytes(mode))
        # It may be deaf for a moment now, which the repeats of the next command outlast.
        self._command(Code.configure_packets, struct.pack("<HHH", PACKET_BYTES, delay_us * 1000 // 8, 0))

    def start(self) -> None:
        self._command(Code.start_recording)

    def stop(self) -> bool:
        """Whether the card answered."""
        return self._ask(Code.stop_recording, b"", tries=2) is not None

    def take_reports(self) -> None:
        self._wait_for(None, 0)

    def close(self) -> None:
        self._socket.close()

    def _command(self, code: Code, payload: bytes = b"") -> None:
        status, name = self._ask(code, payload, TRIES), code.name.replace("_", " ")
        if status is None:
            raise FlowradarError(f"{self} does not answer the command '{name}'. Check its power and its cable")
        if status:
            raise FlowradarError(f"{self} refused the command '{name}' (status {status}). Switch it off and on again")

    def _ask(self, code: Code, payload: bytes, tries: int) -> int | None:
        datagram = struct.pack("<HHH", HEADER, code, len(payload)) + payload + struct.pack("<H", FOOTER)
        self.take_reports()  # Also drops late answers to earlier commands.
        for _ in range(tries):
            try:
                self._socket.sendto(datagram, (self.address, self.port))
            except OSError:  # The network is down while the cable is out.
                time.sleep(REPLY_S)
                continue
            if (status := self._wait_for(code, REPLY_S)) is not None:
                return status
        return None

    def _wait_for(self, code: Code | None, wait_s: float) -> int | None:
        deadline = time.monotonic() + wait_s
        for _ in range(1000):
            self._socket.settimeout(max(0.0, deadline - time.monotonic()))
            try:
                datagram, (sender, _port) = self._socket.recvfrom(1 << 16)
            except ConnectionResetError:  # Windows, when nothing listened to what we sent.
                continue
            except OSError:
                return None
            if len(datagram) < REPLY.size or not self.is_at(sender):
                continue
            header, answered, status, footer = REPLY.unpack_from(datagram)
            if (header, footer) != (HEADER, FOOTER):
                continue
            if answered == code:
                return int(status)
            if answered == Code.report:
                self.reports |= {meaning for bit, meaning in REPORTS.items() if status >> bit & 1}
        return None

    def is_at(self, sender: str) -> bool:
        """Whether a datagram may be the card's. All of loopback is one host, whose senders may use any address."""
        return sender == self.address or (is_loopback(self.address) and is_loopback(sender))
