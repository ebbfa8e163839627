"""Serial ports: opening one with a message that helps, and finding TI's boards among them."""

from __future__ import annotations

import errno
import sys
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import serial
from serial.tools import list_ports

from flowradar.errors import FlowradarError

PAUSE_S = 0.005
BRIDGES = {(0x0451, 0xBEF3): "XDS110", (0x0451, 0xFD03): "FTDI", (0x10C4, 0xEA70): "CP2105"}
"""The USB bridges of TI's radar boards, by vendor and product."""


@dataclass(frozen=True)
class BoardPorts:
    bridge: str
    command: str
    data: str


def open_port(name: str, baud: int) -> serial.Serial:
    """Open a device name or any pyserial URL, for this process alone."""
    try:
        port = serial.serial_for_url(name, baud, timeout=0, write_timeout=_write_limit_s(name), exclusive=True)
    except (OSError, ValueError, NotImplementedError) as error:
        raise FlowradarError(f"cannot open the serial port {name}: {_cause(name, error)}") from None
    if hasattr(port, "set_buffer_size"):  # Windows keeps only 4 kB unless asked.
        port.set_buffer_size(rx_size=1 << 20, tx_size=1 << 12)
    return port


def _write_limit_s(name: str) -> float | None:
    return None if name.lower().startswith("rfc2217:") else 2.0  # pyserial refuses a limit there.


def _cause(name: str, error: Exception) -> str:
    # On Windows pyserial gives no number, but the text of the system's error. A port in use is "denied" there.
    number, text = getattr(error, "errno", None), str(error)
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in text:
        return "it is in use. Close the terminal, visualizer or other flowradar that has it"
    if number in (errno.EACCES, errno.EPERM):
        return f"no permission. {permission_advice(name)}"
    if number == errno.ENOENT or "FileNotFoundError(" in text:
        present = ", ".join(port.device for port in usb_ports()) or "none"
        return f"there is no such port. Check the USB cable and the board's power. USB ports now: {present}"
    if "Could not configure port" in text or number == errno.EISDIR:
        return "it is not a serial port. To read a saved file, name it without 'serial:'"
    return text


def permission_advice(name: str) -> str:
    if sys.platform != "linux":
        return "Check who may read and write it"
    import grp
    from pathlib import Path

    try:
        group = grp.getgrgid(Path(name).stat().st_gid).gr_name
    except (OSError, KeyError):
        group = "root"
    return f"Run `sudo usermod -aG {'dialout' if group == 'root' else group} $USER`, then log in again"


def read_waiting(port: serial.Serial) -> bytes:
    """What has come, after a short pause if that is nothing. Raises OSError if the port has gone."""
    # pyserial is not left to wait: it throws away what it has gathered when the port goes.
    data = b""
    try:
        while len(data) < 1 << 16 and (piece := port.read(1 << 16)):
            data += piece
    except OSError:
        if not data:
            raise
    if not data:
        time.sleep(PAUSE_S)
    return data


def usb_ports() -> list[Any]:
    return sorted(port for port in list_ports.comports() if port.vid is not None)


def find_boards(ports: Iterable[Any] | None = None) -> list[BoardPorts]:
    """TI's boards among pyserial's descriptions of ports. Nothing is opened."""
    by_board = defaultdict(list)
    for port in usb_ports() if ports is None else ports:
        if (port.vid, port.pid) in BRIDGES:
            # The location ends in the interface's number; the serial number, on FTDI under Windows, in its letter.
            socket = (port.location or "").partition(":")[0]
            by_board[port.vid, port.pid, socket or (port.serial_number or "").rstrip("ABCD")].append(port)
    boards = []
    for (vendor, product, _), members in by_board.items():
        members.sort(key=lambda port: (not _takes_commands(port), port.location or "", len(port.device), port.device))
        if len(members) == 2:
            boards.append(BoardPorts(BRIDGES[vendor, product], members[0].device, members[1].device))
    return boards


def _takes_commands(port: Any) -> bool:
    """Where the system names the two ports. Where it does not, commands go to the first interface."""
    words = f"{port.description} {port.interface}".lower()
    return "application" in words or "enhanced" in words


def only_board() -> BoardPorts | None:
    boards = find_boards()
    if len(boards) > 1:
        names = ", ".join(board.command for board in boards)
        raise FlowradarError(f"{len(boards)} TI boards are plugged in. Choose one with --command-port: {names}")
    return boards[0] if boards else None
