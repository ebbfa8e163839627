"""The messages of Seeed's MR60BHA2 and Hi-Link's LD6002, which share a protocol, and of Seeed's MR60BHA1."""

from __future__ import annotations

import math
import re
import struct
from dataclasses import dataclass
from functools import reduce
from operator import xor

import numpy as np

from flowradar.formats.serial.decoder import Decoder, Sample, rate_or_blank
from flowradar.formats.source import Source

PHASES, BREATHING, HEART, DISTANCE = 0x0A13, 0x0A14, 0x0A15, 0x0A16
_MAX_PAYLOAD_BYTES = 1024
_MAX_LOST_MESSAGES = 2000


@dataclass(frozen=True)
class Message:
    type: int
    payload: bytes
    id: int = 0


class _Parser:
    """Nothing is escaped and stray text occurs, so after a bad check the search goes on one byte later."""

    _START: re.Pattern[bytes]
    _HEADER_BYTES: int

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.stray_bytes = 0

    def _size(self, header: bytes) -> int | None:
        """Of the whole message, if this can be a header."""
        raise NotImplementedError

    def _message(self, data: bytes) -> Message | None:
        raise NotImplementedError

    def feed(self, data: bytes, is_last: bool = False) -> list[Message]:
        buffer, messages, at, used = self._buffer, [], 0, 0
        buffer += data
        while (match := self._START.search(buffer, at)) and (at := match.start()) + self._HEADER_BYTES <= len(buffer):
            size = self._size(bytes(buffer[at : at + self._HEADER_BYTES]))
            if size and at + size > len(buffer) and not is_last:
                break
            if size and at + size <= len(buffer) and (message := self._message(bytes(buffer[at : at + size]))):
                messages.append(message)
                at, used = at + size, used + size
            else:
                at += 1
        at = len(buffer) if is_last else at if match else max(at, len(buffer) - 1)
        self.stray_bytes += at - used
        del match, buffer[:at]
        return messages


class Mr60bha2Parser(_Parser):
    _START, _HEADER_BYTES = re.compile(b"\x01"), 8

    def _size(self, header: bytes) -> int | None:
        length = int.from_bytes(header[3:5], "big")
        return 8 + length + bool(length) if length <= _MAX_PAYLOAD_BYTES and reduce(xor, header) == 0xFF else None

    def _message(self, data: bytes) -> Message | None:
        number, kind = struct.unpack_from(">xH2xH", data)
        return Message(kind, data[8:-1], number) if len(data) == 8 or reduce(xor, data[8:]) == 0xFF else None


class Mr60bha1Parser(_Parser):
    """A message's type is its control byte, then its command byte."""

    _START, _HEADER_BYTES = re.compile(b"SY"), 6

    def _size(self, header: bytes) -> int | None:
        length = int.from_bytes(header[4:], "big")
        return 9 + length if length <= _MAX_PAYLOAD_BYTES // 8 else None

    def _message(self, data: bytes) -> Message | None:
        is_good = data.endswith(b"TC") and sum(data[:-3]) & 0xFF == data[-3]
        return Message(int.from_bytes(data[2:4], "big"), data[6:-3]) if is_good else None


class Mr60bha2Decoder(Decoder):
    format = "mr60bha2"

    def __init__(self, first: bytes, source: Source) -> None:
        super().__init__(first, source)
        messages = Mr60bha2Parser().feed(first, is_last=True)
        self._parser, self._count, self._id = Mr60bha2Parser(), -1.0, -1
        self._breathing = self._heart = math.nan
        self._phase_share = sum(map(_holds_phases, messages)) / max(1, len(messages))
        self._spec = self._spec.replace(radar=self._spec.radar.replace(carrier_hz=source.described.carrier_hz))
        self.rate_hint = "The data sheet says 20; some firmware sends about 8. Count the phases in a timed dump."
        self.guesses.append("the module's total phase is in radians, which its maker does not state")
        if not self._phase_share:
            self.lacks = (
                f"{source.name} holds messages of a Seeed or Hi-Link module, but no phases. Either nobody was in "
                "front of it, or it is a model for presence or falls, such as the LD6002B."
            )
        self._decode(messages)
        self._count, self._id, self._breathing, self._heart = -1.0, -1, math.nan, math.nan

    def feed(self, data: bytes) -> list[Sample]:
        return self._decode(self._parser.feed(data))

    def flush(self) -> list[Sample]:
        return self._decode(self._parser.feed(b"", is_last=True))

    def _decode(self, messages: list[Message]) -> list[Sample]:
        samples = []
        for message in messages:
            # The id counts messages of every type, of which a steady share are phases.
            if self._id >= 0 and (lost := (message.id - self._id - 1) % 2**15) < _MAX_LOST_MESSAGES:
                self._count += lost * self._phase_share
            self._id, payload = message.id, message.payload
            if message.type == BREATHING and len(payload) == 4:
                self._breathing = rate_or_blank(*struct.unpack("<f", payload))
            elif message.type == HEART and len(payload) == 4:
                self._heart = rate_or_blank(*struct.unpack("<f", payload))
            elif message.type == DISTANCE and len(payload) == 8:
                is_known, distance_cm = struct.unpack("<If", payload)
                if is_known and 0 < distance_cm < 1e4:
                    self.details["device_range_m"] = round(distance_cm / 100, 4)
            elif _holds_phases(message):
                (phase,) = struct.unpack_from("<f", payload)
                self._count = round(self._count) + 1
                data = np.array([phase]) if abs(phase) < 1e9 else None
                samples.append(Sample(self._count, data, ((1, self._breathing, self._heart),)))
        return samples


def _holds_phases(message: Message) -> bool:
    return message.type == PHASES and len(message.payload) == 12


@dataclass(frozen=True)
class _Firmware:
    """The type of each message. Two firmwares give the same types different meanings."""

    heart: int
    breathing: int
    distance: int
    waves: tuple[int, int]


_FIRMWARES = {
    "current": _Firmware(0x8502, 0x8102, 0x8004, (0x8505, 0x8105)),
    "old": _Firmware(0x8102, 0x8105, 0x8108, (0x8103, 0x8106)),
}


class Mr60bha1Decoder(Decoder):
    """A frame is one of the module's reports of body movement, which come once a second."""

    format = "mr60bha1"
    _MOVEMENT = 0x8003

    def __init__(self, first: bytes, source: Source) -> None:
        super().__init__(first, source)
        seen = {(message.type, len(message.payload)) for message in Mr60bha1Parser().feed(first, is_last=True)}
        is_old = bool(seen & {(0x8105, 1), (0x8106, 5), (0x8103, 5), (0x8108, 2)})
        name = source.described.firmware or ("old" if is_old else "current")
        self._parser, self._firmware, self._count = Mr60bha1Parser(), _FIRMWARES[name], -1
        self._tick = next((kind for kind in (self._MOVEMENT, *self._firmware.waves) if kind in dict(seen)), None)
        self._breathing = self._heart = math.nan
        self.frame_rate_hz, self.details["firmware"] = 1.0, name
        self.guesses.append("the module reports once a second; --radar frame_rate_hz=N overrides")
        if not source.described.firmware:
            tried = "" if is_old else ", which is untried"
            self.guesses.append(
                f"the {name} firmware{tried}, by its messages; --radar firmware=old or current overrides"
            )
        self._only_rates("the MR60BHA1 sends only filtered waves and no phase")

    def feed(self, data: bytes) -> list[Sample]:
        return self._decode(self._parser.feed(data))

    def flush(self) -> list[Sample]:
        return self._decode(self._parser.feed(b"", is_last=True))

    def _decode(self, messages: list[Message]) -> list[Sample]:
        samples, firmware = [], self._firmware
        for message in messages:
            if message.type == firmware.heart and len(message.payload) == 1:
                self._heart = rate_or_blank(message.payload[0])
            elif message.type == firmware.breathing and len(message.payload) == 1:
                self._breathing = rate_or_blank(message.payload[0])
            elif message.type == firmware.distance and len(message.payload) == 2:
                self.details["device_range_m"] = int.from_bytes(message.payload, "big") / 100
            if message.type == (self._tick or firmware.heart):
                self._count += 1
                samples.append(Sample(self._count, None, ((1, self._breathing, self._heart),)))
        return samples
