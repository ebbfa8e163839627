"""`serial:`, which reads what a board or a module sends by itself."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import dropwhile
from typing import Any

import numpy as np
import serial

from flowradar.devices import ports
from flowradar.devices.address import Address
from flowradar.devices.board import Board, Script
from flowradar.devices.driver import NOT_STOPPED, RETRY_S, Driver, log
from flowradar.devices.serial_probe import BAUDS, MEASURE_S, Heard, find_decoder, measured_rate_hz
from flowradar.devices.timeline import Batch, Timeline, lost_frames
from flowradar.engine import InputOptions
from flowradar.errors import FlowradarError
from flowradar.formats.clock import FrameCounter
from flowradar.formats.serial.decoder import Sample
from flowradar.formats.source import Source

TI_DATA_BAUD = 921_600
POLL_S = 0.04
JUDGE_RATE_S = 60.0
Arrivals = list[tuple[float, list[Sample]]]


class SerialDriver(Driver):
    _baud: int

    def __init__(self, address: Address, options: InputOptions) -> None:
        super().__init__()
        self._script = Script.read(options.config)
        self._name, self._command_port = self._find_ports(address.place, address.settings.command_port)
        source = Source(None, options)
        source.name = self._name
        source.find_setup()  # A faulty configuration is refused before the board hears it.
        ti_baud = self._script and int(float(next(iter(self._script.fields("configDataPort")), TI_DATA_BAUD)))
        bauds = [baud] if (baud := address.settings.baud or ti_baud) else list(BAUDS)
        self._baud = bauds[0]
        self._port: serial.Serial | None = None
        self._board: Board | None = None
        self._restarts, self._retry_at_s = 0, 0.0
        self._last_second: dict[int, int] = {}
        with ExitStack() as on_fault:
            on_fault.callback(self.close)
            port = self._connect()
            log.info("Listening on %s", self._name)
            self._decoder, heard = find_decoder(port, bauds, source, address.settings.wait_s)
            self._baud, self.format, self.has_signal = port.baudrate, self._decoder.format, self._decoder.has_signal
            self._first = [(time_s, self._decoder.feed(piece)) for time_s, piece in heard.pieces]
            self._is_measured = not (rate_hz := source.described.frame_rate_hz or self._decoder.frame_rate_hz)
            self.spec = self._decoder.spec(rate_hz or self._measure_rate(port))
            on_fault.pop_all()
        self.guesses += self._decoder.guesses
        self.warnings += [*source.warnings, *self._decoder.warnings]
        self.timeline = Timeline(self.spec.frame_rate_hz)
        self._begin_stream()

    def poll(self) -> Iterator[Batch]:
        arrivals, self._first = self._first or self._receive(), []
        for time_s, samples in arrivals:
            yield from self._batches(samples, time_s)
        for warning in self._decoder.warnings:
            self.warn(warning)
        if self._port is None or time.monotonic() - self._heard_s > self.timeline.silence_s:
            yield from self._be_without_data()

    def facts(self) -> dict[str, Any]:
        board = {"command_port": self._command_port} if self._command_port else {}
        return {"port": self._name, "baud": self._baud, **board, **self._decoder.details, "restarts": self._restarts}

    def close(self) -> None:
        if self._board is not None and not self._board.stop():
            self.warn(NOT_STOPPED)
        self._let_go()

    def _find_ports(self, name: str, command_port: str | None) -> tuple[str, str | None]:
        if command_port and self._script is None:
            raise FlowradarError("--command-port needs the .cfg to send there: add --config")
        if not name and (board := ports.only_board()) is not None:
            name = board.data
        if not name:
            raise FlowradarError("no TI board was found. Name the port, as in serial:/dev/ttyUSB0 or serial:COM4")
        if self._script is None or command_port:
            return name, command_port
        for board in ports.find_boards():
            if name in (board.command, board.data):
                return board.data, board.command
        self.warn(
            "no command port was found or given (--command-port), so the board was not configured: listening to it "
            "as it runs. It must already have this configuration"
        )
        return name, None

    def _connect(self) -> serial.Serial:
        self._port = port = ports.open_port(self._name, self._baud)
        if self._command_port is not None and self._script is not None:
            self._board = Board(self._command_port)
            self._board.configure(self._script)
            port.reset_input_buffer()  # The last packets of an earlier run.
            self._board.send(self._script.start)
        return port

    def _let_go(self) -> None:
        for held in (self._board, self._port):
            if held is not None:
                with contextlib.suppress(OSError):
                    held.close()
        self._board = self._port = None

    def _measure_rate(self, port: serial.Serial) -> float:
        more = Heard()
        with contextlib.suppress(OSError):
            more.listen(port, self._first[0][0] + MEASURE_S)
        self._first += [(time_s, self._decoder.feed(piece)) for time_s, piece in more.pieces]
        lasts = [(time_s, samples[-1].count) for time_s, samples in self._first if samples]
        rate_hz = measured_rate_hz([time_s for time_s, _ in lasts], [count for _, count in lasts], self._name)
        self.guesses.append(f"{rate_hz:.4g} frames a second, as measured at first; --radar frame_rate_hz=N overrides")
        return rate_hz

    def _begin_stream(self) -> None:
        self._counter: FrameCounter[Sample] = FrameCounter(self.spec.frame_rate_hz)
        self._heard_s = time.monotonic()
        self._origin: tuple[float, int] | None = None
        self.timeline.restart()

    def _receive(self) -> Arrivals:
        if self._port is None:
            time.sleep(POLL_S)
            return []
        heard = Heard()
        try:
            heard.listen(self._port, time.monotonic() + POLL_S)
        except OSError:
            self._let_go()
        return [(heard.pieces[-1][0], self._decoder.feed(heard.data))] if heard.pieces else []

    def _batches(self, samples: list[Sample], arrival_s: float) -> Iterator[Batch]:
        if self.has_signal and not self.timeline.position:  # A stream is joined in the middle of a line or a packet.
            samples = list(dropwhile(lambda sample: sample.data is None, samples))
        numbered = [each for sample in samples for each in self._counter.add(sample.count, sample)]
        if not numbered:
            return
        self.trouble, self._heard_s = "", time.monotonic()
        numbers, column = np.array([number for number, _ in numbered]), self.spec.data
        blank = np.zeros(column.shape, column.dtype)
        for run in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1):
            yield from lost_frames(self.spec, self.timeline.place(int(numbers[run[0]]), arrival_s, len(run)))
            own = [numbered[index][1] for index in run]
            self._keep_rates(own, self.timeline.position - len(own))
            data = np.array([blank if sample.data is None else sample.data for sample in own], column.dtype)
            yield {"data": data, "valid": np.array([sample.data is not None for sample in own])}
        if self._is_measured:
            self._judge_rate(arrival_s)

    def _keep_rates(self, samples: list[Sample], first_frame: int) -> None:
        for frame, sample in enumerate(samples, first_frame):
            time_s = frame / self.spec.frame_rate_hz
            for person, breathing, heart in sample.rates:
                # Boards repeat their rates with every frame; once a second is enough.
                if self._last_second.get(person) != int(time_s) and (breathing > 0 or heart > 0):
                    self._last_second[person] = int(time_s)
                    self.estimates.append((time_s, person, breathing, heart))

    def _judge_rate(self, arrival_s: float) -> None:
        """A minute tells the rate better than the first seconds did."""
        self._origin = since_s, frame = self._origin or (arrival_s, self.timeline.position)
        if arrival_s - since_s > JUDGE_RATE_S:
            self._is_measured, rate_hz = False, (self.timeline.position - frame) / (arrival_s - since_s)
            if abs(error := self.spec.frame_rate_hz / rate_hz - 1) > 0.01:
                advice = f"so rates are off by {error:+.0%}. Start again with --radar frame_rate_hz={rate_hz:.4g}"
                self.warn(
                    f"the device sends {rate_hz:.4g} frames a second, not {self.spec.frame_rate_hz:.4g}, {advice}"
                )

    def _be_without_data(self) -> Iterator[Batch]:
        if not self.trouble:
            heard_s = self._heard_s
            yield from self._batches(self._decoder.flush(), heard_s)
            self._begin_stream()
            self._heard_s, self.trouble = heard_s, f"no frames from {self._name}"
        yield from lost_frames(self.spec, self.timeline.give_up(time.monotonic()))
        if (self._port is None or self._command_port) and time.monotonic() > self._retry_at_s:
            self._let_go()
            try:
                self._connect()
                self._restarts, self._retry_at_s = self._restarts + 1, time.monotonic() + 5 * RETRY_S
            except (FlowradarError, OSError) as error:
                self._let_go()
                self.trouble, self._retry_at_s = str(error), time.monotonic() + RETRY_S
