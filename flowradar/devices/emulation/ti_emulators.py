"""A TI board with its capture card."""

from __future__ import annotations

import numpy as np

from flowradar.devices.address import COMMAND_PORT, DATA_PORT
from flowradar.devices.board import Script
from flowradar.devices.emulation.board import DEMO, BoardEmulator, Commands
from flowradar.devices.emulation.card import CardEmulator
from flowradar.devices.emulation.emulator import Emulator
from flowradar.devices.emulation.links import LOOPBACK
from flowradar.devices.emulation.lvds import Lvds, cfg_for, platform_of
from flowradar.engine import Row
from flowradar.formats.ti.cfg import cfg_commands, parse_cfg


class TiEmulator(Emulator):
    """A board with a command port. One that nobody is connected to counts as configured already."""

    def add_board(self, cfg_text: str, commands: Commands) -> None:
        self.cfg_text, self._lines = cfg_text, cfg_commands(cfg_text)
        radar = self.player.source.spec.radar
        self.platform = parse_cfg(cfg_text).platform or platform_of(radar)
        self.board = BoardEmulator(commands, self.platform, self._start_with, self.stop_sensor)
        self.board.learn(self._lines)
        self.command_link = self.new_link("command")
        self.configure(list(Script.of(self._lines).setup))

    def configure(self, lines: list[str]) -> None:
        """Take a configuration, or refuse it."""
        self.lvds = Lvds(lines, self.platform, None)
        self.player.tune(self.lvds.setup, self.lvds.tx_weights)

    def serve(self) -> None:
        was_connected = self.command_link.is_connected
        self.command_link.write(self.board.feed(self.command_link.read()))
        if self.board.has_halted and was_connected and not self.command_link.is_connected:
            self.board.reset()  # As its user would.

    def power_on(self) -> None:
        self.board.reset()

    def _start_with(self, lines: list[str]) -> None:
        self.configure(lines)
        self.start_sensor()


class CaptureEmulator(TiEmulator):
    def set_up(
        self, cfg_text: str | None, port: int = COMMAND_PORT, data_port: int = DATA_PORT, is_started: bool = False
    ) -> None:
        """`is_started` is for `udp://`: some other program has started the card and the board."""
        self.add_board(cfg_text or cfg_for(self.player.source.spec), DEMO)
        self.card, self._is_started = CardEmulator(0 if is_started else port, data_port, self.faults), is_started
        self.opened.callback(self.card.close)
        self._gain: float | None = None
        host = LOOPBACK if self.card.port == COMMAND_PORT else f"{LOOPBACK}:{self.card.port}"
        query = f"command_port={self.command_link.name}" + (f"&data_port={data_port}" * (data_port != DATA_PORT))
        self.address = f"udp://{LOOPBACK}:{data_port}" if is_started else f"dca1000://{host}?{query}"
        self.card.is_recording = is_started

    def serve(self) -> None:
        super().serve()
        self.card.serve()
        if not self.board.is_started and not self.command_link.is_connected:
            if self.card.is_recording and not self.is_running:
                self.start_sensor()
            elif not self.card.is_recording:
                self.stop_sensor()
        if not self.is_running:
            self.card.is_reachable = True

    def power_on(self) -> None:
        super().power_on()
        self.card.drop_commands()
        self.card.power_on()
        self.card.is_recording = self._is_started

    def send(self, frame: Row, is_lost: bool) -> None:
        data = frame["data"]
        if self._gain is None and not is_lost:
            # Samples that are no converter's counts are scaled to a sixteenth of the range.
            self._gain = 1.0 if data.dtype.kind in "iu" else 2048 / (float(np.abs(data).max()) or 1.0)
        self.card.is_reachable = not is_lost
        if self.lvds.is_streaming:
            self.card.feed(self.lvds.encode(data, self.player.source.spec.radar, self._gain or 1.0))
