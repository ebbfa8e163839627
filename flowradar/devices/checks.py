"""What `flowradar doctor` checks. It opens no port and sends nothing, except to a device that the user names."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from flowradar.devices import ports
from flowradar.devices.address import Address
from flowradar.devices.board import Board
from flowradar.devices.card import Card, packet_delay_us
from flowradar.devices.network import (
    EXPECTED_HOST,
    FACTORY_ADVICE,
    buffer_advice,
    cannot_listen,
    own_addresses,
    resolve,
)
from flowradar.devices.udp_relay import enlarge_buffer
from flowradar.errors import FlowradarError
from flowradar.formats.setup import Setup

GOOD_BUFFER_BYTES = 4 << 20
"""A tenth of a second at the card's usual 325 Mbit/s."""


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "note", "fault"]
    """A note matters only to some set-ups; a fault stands in the way of what was asked about."""
    topic: str
    text: str


def check_ports() -> Iterator[Finding]:
    present = ports.usb_ports()
    if not present:
        yield Finding("note", "ports", "no USB serial port. Check the board's power, and that its cable carries data")
    for port in present:
        # Windows names ports that are no files, and has no permissions on them.
        if sys.platform == "win32" or os.access(port.device, os.R_OK | os.W_OK):
            yield Finding("ok", "ports", f"{port.device}: {port.description} ({port.vid:04x}:{port.pid:04x})")
        else:
            yield Finding("fault", "ports", f"{port.device}: no permission. {ports.permission_advice(port.device)}")
    boards = ports.find_boards(present)
    for board in boards:
        yield Finding("ok", "boards", f"TI board ({board.bridge}): commands on {board.command}, data on {board.data}")
    if not boards:
        yield Finding("note", "boards", "no TI board found")


def check_board(port_name: str) -> Iterator[Finding]:
    try:
        with closing(Board(port_name)) as board:
            said = ", ".join(f"{key} {value}" for key, value in list(board.facts.items())[:3])
            yield Finding("ok", "board", f"{board} answers: {said or board.firmware or 'it has a command line'}")
    except FlowradarError as error:
        yield Finding("fault", "board", str(error))


def check_device(address: Address | None) -> Iterator[Finding]:
    try:
        if address is None:
            yield _check_own_addresses()
        elif address.scheme == "serial":
            ports.open_port(address.place, 115_200).close()
            yield Finding("ok", "port", f"{address.place} opens")
        elif address.scheme == "udp":
            yield _check_listening(resolve(address.place), address.port)
        else:
            with closing(Card(address.place, address.port)) as card:
                yield _check_listening(card.local_address, address.settings.data_port)
                card.check_alive()
                yield Finding("ok", "card", f"{card} answers, FPGA version {card.version() or 'unknown'}")
    except FlowradarError as error:
        yield Finding("fault", "port" if address and address.scheme == "serial" else "network", str(error))


def _check_listening(host: str, port: int) -> Finding:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        try:
            receiver.bind((host, port))
        except OSError as error:
            raise cannot_listen(host, port, error.errno, error.strerror) from None
    return Finding("ok", "network", f"{host}:{port} is free to listen on")


def _check_own_addresses() -> Finding:
    addresses = own_addresses()
    has = f"this computer has {', '.join(addresses) or 'no IPv4 address'}"
    if EXPECTED_HOST in addresses:
        return Finding("ok", "network", f"{has}, which suits a DCA1000. Name the card as DEVICE to try it")
    return Finding("note", "network", f"{has}. {FACTORY_ADVICE}")


def check_buffer(setup: Setup | None) -> Iterator[Finding]:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        size = enlarge_buffer(receiver)
    wanted = min(GOOD_BUFFER_BYTES, 4 * setup.frame_words) if setup else GOOD_BUFFER_BYTES
    text = f"the receive buffer can be {size // 1024} kB"
    if size >= wanted:
        yield Finding("ok", "buffer", text)
    else:
        yield Finding(
            "note", "buffer", f"{text}; below {wanted // 1024} kB a busy computer loses packets. {buffer_advice()}"
        )


def check_config(path: Path, setup: Setup) -> Iterator[Finding]:
    bytes_per_s = 2 * setup.frame_words * setup.frame_rate_hz
    try:
        packet_delay_us(bytes_per_s)
    except FlowradarError as error:
        yield Finding("fault", "config", f"{path.name}: {error}")
        return
    size = f"{bytes_per_s * 8e-6:.1f} Mbit/s, or {bytes_per_s * 3600e-9:.1f} GB an hour"
    yield Finding("ok", "config", f"{path.name}: {setup.frame_rate_hz:g} frames/s; raw data is {size}")
