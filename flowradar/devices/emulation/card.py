"""A DCA1000 on loopback. It shares no code with the driver, and is tested against captures of a real card."""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Iterable, Iterator

from flowradar.devices.emulation.faults import Faults, Mishaps
from flowradar.devices.emulation.links import LOOPBACK
from flowradar.devices.network import cannot_listen

_START, _END = bytes.fromhex("5aa5"), bytes.fromhex("aaee")
_PAYLOAD_SIZES = {1: 0, 2: 0, 3: 6, 4: 18, 5: 0, 6: 0, 9: 0, 0x0B: 6, 0x0E: 0}
_VERSION_2_8, _RECORDING_COMPLETE = 0x0402, 0x0100
_DATA_BYTES, _WIRE_S = 1456, 12.3e-6
_DEAF_S, _FLUSH_S = 0.02, 2.0


class CardEmulator:
    def __init__(self, port: int, data_port: int, faults: Faults) -> None:
        self.data_port, self.lanes = data_port, 2
        self.is_reachable = True
        self._mishaps = Mishaps(faults)
        self._commands, self._out = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
        try:
            self._commands.bind((LOOPBACK, port))
        except OSError as error:
            self.close()
            raise cannot_listen(LOOPBACK, port, error.errno, error.strerror) from None
        self._commands.setblocking(False)
        self.port: int = self._commands.getsockname()[1]
        # A real card, too, sends from another port than it listens on.
        self._out.bind((LOOPBACK, 0))
        self._host: tuple[str, int] | None = None
        self.power_on()

    def power_on(self) -> None:
        self.is_recording = False
        self._held, self._sequence, self._count = b"", 0, 0
        self._packet_s = _WIRE_S + 25e-6
        self._deaf_until_s = self._free_s = self._fed_s = 0.0

    def drop_commands(self) -> None:
        """Those that came while it had no power."""
        with contextlib.suppress(OSError):
            while True:
                self._commands.recv(2048)

    def serve(self) -> None:
        """Answer the commands that wait, and end a capture whose board has gone quiet."""
        with contextlib.suppress(OSError):
            while True:
                datagram, sender = self._commands.recvfrom(2048)
                if self.is_reachable and time.monotonic() >= self._deaf_until_s and (reply := self._obey(datagram)):
                    self._host = sender
                    self._out.sendto(reply, sender)
        if self._fed_s and time.monotonic() - self._fed_s > _FLUSH_S:
            self.flush()

    def feed(self, data: bytes) -> None:
        """Take bytes from the board. Those that do not fill a packet wait for the next frame."""
        if self.is_recording:
            data = self._held + data
            whole = len(data) - len(data) % _DATA_BYTES
            self._held = data[whole:]
            self._send(self._mishaps.apply(self._packets(data, whole)))
            self._fed_s = time.monotonic()

    def flush(self) -> None:
        held, self._held, self._fed_s = self._held, b"", 0.0
        self._send([*self._mishaps.take_overtaken(), *self._packets(held, len(held))])
        if self._host and self.is_reachable:
            self._out.sendto(_reply(0x0A, _RECORDING_COMPLETE), self._host)

    def close(self) -> None:
        self._commands.close()
        self._out.close()

    def _obey(self, datagram: bytes) -> bytes | None:
        code, size = (int.from_bytes(datagram[at : at + 2], "little") for at in (2, 4))
        if datagram[:2] != _START or datagram[6 + size :] != _END:
            return None
        payload = datagram[6:-2]
        if _PAYLOAD_SIZES.get(code) != size:
            return _reply(code, 1)
        if code == 1:
            self.power_on()
        elif code == 3:
            if payload[0] != 1 or payload[1] not in (1, 2) or payload[2:4] != b"\1\2" or payload[4] not in (1, 2, 3):
                return _reply(code, 1)
            self.lanes, self._deaf_until_s = 4 if payload[1] == 1 else 2, time.monotonic() + _DEAF_S
        elif code == 0x0B:
            if not 5e-6 <= (delay_s := int.from_bytes(payload[2:4], "little") * 8 / 1e9) <= 500e-6:
                return _reply(code, 1)
            self._packet_s = _WIRE_S + delay_s
        elif code in (5, 6):
            self.is_recording = code == 5
            self._held, self._sequence, self._count, self._fed_s = b"", 0, 0, 0.0
            self._mishaps.take_overtaken()
        return _reply(code, _VERSION_2_8 if code == 0x0E else 0)

    def _packets(self, data: bytes, stop: int) -> Iterator[bytes]:
        for at in range(0, stop, _DATA_BYTES):
            payload = data[at : at + _DATA_BYTES]
            self._sequence += 1
            yield (self._sequence % 2**32).to_bytes(4, "little") + self._count.to_bytes(6, "little") + payload
            self._count += len(payload)

    def _send(self, packets: Iterable[bytes]) -> None:
        self._free_s, target = max(self._free_s, time.monotonic() - 0.002), (LOOPBACK, self.data_port)
        for number, packet in enumerate(packets):
            if not self.is_reachable:
                continue
            self._free_s += self._packet_s
            if number % 32 == 0 and (early_s := self._free_s - time.monotonic()) > 0.001:
                time.sleep(early_s)
            try:  # noqa: SIM105 (a context manager for each packet is slow)
                self._out.sendto(packet, target)
            except OSError:
                pass


def _reply(code: int, status: int) -> bytes:
    return _START + code.to_bytes(2, "little") + status.to_bytes(2, "little") + _END
