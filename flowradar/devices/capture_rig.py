"""A board and its capture card, started and stopped together."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from flowradar.devices.address import Address
from flowradar.devices.board import Board, Script
from flowradar.devices.card import Card, packet_delay_us
from flowradar.devices.network import is_loopback
from flowradar.devices.ports import only_board
from flowradar.formats.setup import Setup

RAW_STREAM = ["0", "1", "0"]
"""lvdsStreamCfg: no header, the converter's samples, no data of the demo's."""
SILENT_BOARD = (
    "Check the ribbon cable between them, that the board's switches route LVDS to it, that the firmware streams "
    "(lvdsStreamCfg), and that no firewall blocks UDP port {port}"
)


def with_raw_stream(script: Script) -> Script:
    """The configuration with bare samples streamed, as far as its firmware has the command for that."""
    streams = [line.split() for line in script.setup if line.startswith("lvdsStreamCfg ")]
    is_any_on = any(words[3:4] != ["0"] for words in streams)

    def raw(words: list[str]) -> list[str]:
        is_off_on_purpose = is_any_on and words[3:4] == ["0"]
        return [*words[:2], *RAW_STREAM] if words in streams and len(words) == 5 and not is_off_on_purpose else words

    return replace(script, setup=tuple(" ".join(raw(line.split())) for line in script.setup))


class CaptureRig:
    """Without a command port, the board is left as it is and only the card is started."""

    def __init__(self, address: Address, may_configure: bool) -> None:
        self.board: Board | None = None
        self.facts: dict[str, Any] = {}
        self.card = Card(address.place, address.port)
        self.port_name = address.settings.command_port
        self._is_armed = False
        with ExitStack() as on_fault:
            on_fault.callback(self.close)
            # A card on loopback is a stand-in, and has nothing to do with a board that happens to be plugged in.
            if self.port_name is None and may_configure and not is_loopback(self.card.address):
                self.port_name = found.command if (found := only_board()) else None
            if self.port_name is not None:
                self.board = Board(self.port_name)
                self.facts |= {"command_port": self.port_name, "firmware": self.board.facts}
            self.card.check_alive()
            on_fault.pop_all()

    def start(self, script: Script | None, setup: Setup) -> float:
        """Start the card and then the sensor, so that the byte count begins at a frame. Gives when the card began."""
        if self.board is None and self.port_name is not None:
            self.board = Board(self.port_name)
        lanes = 4 if setup.chirp.layout.startswith("lanes") else 2
        self.card.configure(lanes, setup.adc_bits, packet_delay_us(2 * setup.frame_words * setup.frame_rate_hz))
        if self.board is not None and script is not None:
            self.board.configure(script)
        self._is_armed, began_s = True, time.monotonic()
        self.card.start()
        if self.board is not None and script is not None:
            self.board.send(script.start)
        return began_s

    def stop(self) -> bool:
        """Whether the sensor is known to be stopped, if we started it."""
        is_stopped = self.board is None or self.board.stop()
        if self._is_armed:
            self._is_armed = False
            self.card.stop()
        return is_stopped

    def let_go_of_board(self) -> None:
        """A board that comes back gets its old name only if nobody holds that."""
        if self.board is not None:
            self.board.close()
        self.board = None

    def close(self) -> None:
        self.let_go_of_board()
        self.card.close()
