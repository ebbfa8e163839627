"""The first look at a serial port: its baud rate, its protocol and, if nothing states it, its frame rate."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import serial

from flowradar.devices.ports import read_waiting
from flowradar.errors import FlowradarError
from flowradar.formats.serial.decoder import Decoder
from flowradar.formats.serial.protocols import sniff
from flowradar.formats.serial.text_lines import LineDecoder
from flowradar.formats.source import Source

BAUDS = (115_200, 921_600, 1_382_400, 230_400, 460_800, 1_000_000, 57_600, 9600)
"""Seeed's and most sketches', TI's, Hi-Link's, and then other usual ones."""
DWELL_S = 1.1
"""At one baud rate: the slowest module speaks once a second."""
LOOK_S, MEASURE_S = 0.5, 4.0
MAX_BYTES = 1 << 22
MIN_LINES = 12
_LINE_OF_NUMBERS = re.compile(rb"^[ -~\t]*\d[ -~\t]*\r?$", re.MULTILINE)


@dataclass
class Heard:
    """Bytes, with the time at which each piece came."""

    pieces: list[tuple[float, bytes]] = field(default_factory=list)

    @property
    def data(self) -> bytes:
        return b"".join(piece for _, piece in self.pieces)

    def listen(self, port: serial.Serial, until_s: float) -> None:
        """Raises OSError if the port has gone."""
        size = len(self.data)
        while time.monotonic() < until_s and size < MAX_BYTES:
            if piece := read_waiting(port):
                self.pieces.append((time.monotonic(), piece))
                size += len(piece)


def recognise(data: bytes) -> type[Decoder] | None:
    lines = _LINE_OF_NUMBERS.findall(tail := data[-(1 << 14) :].replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    return sniff(data) or (LineDecoder if len(lines) >= max(MIN_LINES, 0.6 * tail.count(b"\n")) else None)


def find_decoder(port: serial.Serial, bauds: Sequence[int], source: Source, wait_s: float) -> tuple[Decoder, Heard]:
    """Listen until the bytes prove a protocol. Raises FlowradarError with what was heard instead."""
    heard, deadline_s = Heard(), time.monotonic() + wait_s
    tried, since, fault, is_gone = 0, 0, "", False
    while not is_gone and time.monotonic() < deadline_s and len(heard.data) < MAX_BYTES:
        try:
            heard.listen(port, time.monotonic() + 0.1)
        except OSError:
            is_gone = True
        if not (recent := Heard(heard.pieces[since:])).pieces:
            continue
        listened_s = time.monotonic() - recent.pieces[0][0]
        if (kind := recognise(recent.data)) and (is_gone or listened_s > LOOK_S):
            try:
                decoder = kind(recent.data, source)
            except FlowradarError as error:  # Lines of a boot message may still outnumber those of samples.
                fault = str(error)
            else:
                if not (fault := decoder.lacks):
                    return decoder, recent
            if len(recent.data) > MAX_BYTES // 64:
                break
        elif not kind and listened_s > DWELL_S and len(bauds) > 1 and not recent.data.isascii():
            tried, since = tried + 1, len(heard.pieces)
            with contextlib.suppress(ValueError, OSError, NotImplementedError):  # Not every adapter has every rate.
                port.baudrate = bauds[tried % len(bauds)]
    raise FlowradarError(fault or _nothing_known(source.name, heard.data, bauds[: tried + 1], wait_s, is_gone))


def _nothing_known(name: str, data: bytes, bauds: Sequence[int], wait_s: float, is_gone: bool) -> str:
    if b":/>" in data:
        return f"{name} is a TI board's command port, so the ports are swapped. Name it with --command-port"
    if data:
        return (
            f"{name} sent {len(data)} bytes of no known protocol, beginning {data[:24]!r}, at "
            f"{', '.join(map(str, bauds))} baud. Give the right rate, as in ?baud=115200, and check the firmware"
        )
    if is_gone:
        return f"{name} went away before it sent anything. Check its USB cable"
    return (
        f"{name} is silent: nothing came in {wait_s:g} s. Check the device's power and wiring. A TI board must be "
        "started, with --config and --command-port, and its two ports may be swapped: see `flowradar doctor`"
    )


def measured_rate_hz(times_s: Sequence[float], counts: Sequence[int], name: str) -> float:
    """The slope of a device's count against the times of arrival."""
    if len(set(times_s)) < 4 or times_s[-1] - times_s[0] < MEASURE_S / 2:
        raise FlowradarError(
            f"{name} does not state its frame rate, and did not send steadily enough to measure it. "
            "Give it with --radar frame_rate_hz=N"
        )
    # A busy computer reads some pieces late, which a median of slopes ignores.
    half = len(counts) // 2
    rate_hz = float(
        np.median(np.subtract(counts[-half:], counts[:half]) / np.subtract(times_s[-half:], times_s[:half]))
    )
    # Devices run at round rates, by a crystal that is better than this measurement.
    return float(round(rate_hz)) if abs(round(rate_hz) - rate_hz) < 0.005 * rate_hz else rate_hz
