"""Plays a scene or a recording as a device, in real time or faster."""

from __future__ import annotations

import math
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from flowradar.devices.emulation.faults import Faults
from flowradar.devices.emulation.links import Link, SocketLink, TerminalLink
from flowradar.devices.emulation.player import Player
from flowradar.engine import Row
from flowradar.errors import FlowradarError

TICK_S = 0.004
LINGER_S = 3.0
"""After the last frame: a card sends its last packet 2 s late, and a driver may still want to stop the sensor."""
REWIND_S = 30.0
"""The world goes on during a shorter stop. After a longer one, the input begins again."""


class Emulator:
    """The clock and the power switch. A subclass is one kind of device."""

    address: str
    """What to give `flowradar run` as its input."""
    cfg_text: str | None = None
    """A configuration that fits, for a device that needs one."""

    def __init__(self, player: Player, faults: Faults, speed: float, sockets: bool) -> None:
        if not 0 < speed < math.inf:
            raise FlowradarError(f"--speed must be above 0, not {speed:g}")
        self.player, self.faults, self.speed = player, faults, speed
        self.frames_played = 0
        self.radar_keys: dict[str, float] = {}
        """What a driver cannot learn from the stream, as keys of `--radar`."""
        self.opened = ExitStack()
        self.opened.callback(lambda: player.source.close())
        self.folder = Path(self.opened.enter_context(tempfile.TemporaryDirectory(prefix="flowradar-")))
        self._uses_sockets = sockets or sys.platform == "win32"
        self._links: list[Link] = []
        self._due_s: float | None = None
        self._stopped_s: float | None = None
        self._ended_s: float | None = None
        self._hang_up = faults.hang_up
        self._should_stop = threading.Event()
        self._thread: threading.Thread | None = None

    def serve(self) -> None:
        """Answer whatever waits on the ports."""
        raise NotImplementedError

    def send(self, frame: Row, is_lost: bool) -> None:
        raise NotImplementedError

    def power_on(self) -> None:
        """Forget what a loss of power makes the device forget."""

    @property
    def is_running(self) -> bool:
        return self._due_s is not None

    def new_link(self, name: str) -> Link:
        link = SocketLink() if self._uses_sockets else TerminalLink(self.folder / name)
        link.plug_in()
        self._links.append(link)
        self.opened.callback(link.pull_out)
        return link

    def start_sensor(self, delay_s: float = 0.0) -> None:
        if self._stopped_s is not None and (stopped_for_s := time.monotonic() - self._stopped_s) < REWIND_S:
            self.player.pass_over(stopped_for_s + delay_s)
        elif self._stopped_s is not None:
            self.player.rewind()
        self._due_s, self._stopped_s = time.monotonic() + delay_s, None

    def stop_sensor(self) -> None:
        if self._due_s is not None:
            self._due_s, self._stopped_s = None, time.monotonic()

    def stop(self) -> None:
        """Safe from a signal handler or another thread."""
        self._should_stop.set()

    def run(self, seconds: float | None = None) -> None:
        """Until the input has ended, so much of it has been played, or `stop` is called."""
        while not self._should_stop.is_set():
            self.serve()
            now_s = time.monotonic()
            if self._ended_s is not None and now_s > self._ended_s + LINGER_S:
                return
            if self._ended_s is not None or self._due_s is None or now_s < self._due_s:
                time.sleep(TICK_S if self._ended_s or self._due_s is None else min(TICK_S, self._due_s - now_s))
            elif self._hang_up and self.player.time_s >= self._hang_up[0] - 1e-9:
                if not self._lose_power(self._hang_up[1]):
                    return
            elif (seconds and self.player.time_s >= seconds - 1e-9) or not self._play_frame():
                self._ended_s = now_s

    def _play_frame(self) -> bool:
        assert self._due_s is not None
        is_stalled = self.faults.is_stalled(self.player.time_s + 1e-9)
        if (frame := self.player.next_frame()) is None:
            return False
        self._due_s += 1 / (self.player.frame_rate_hz * self.speed)
        self.send(frame, is_stalled or not frame["valid"].any())
        self.frames_played += 1
        return True

    def _lose_power(self, for_s: float) -> bool:
        """Whether it came back."""
        self._hang_up = None
        self.stop_sensor()
        for link in self._links:
            link.pull_out()
        if for_s == math.inf or self._should_stop.wait(for_s):
            return False
        self.power_on()
        for link in self._links:
            link.plug_in()
        return True

    def in_background(self, seconds: float | None = None) -> Self:
        self._thread = threading.Thread(target=self.run, args=(seconds,), name="flowradar emulator", daemon=True)
        self._thread.start()
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._thread is not None:
            self._thread.join()
        self.opened.close()
