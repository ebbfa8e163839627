"""Frames from the data port of a DCA1000."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict

from flowradar.devices import udp_relay
from flowradar.devices.bursts import Bursts
from flowradar.devices.network import cannot_listen
from flowradar.errors import FlowradarError
from flowradar.formats.dca1000_packets import Frame, FrameAssembler, PacketCounts, packets_in

Sender = tuple[str, int]
MAX_CANDIDATES = 8
SETTLE_S = 0.3
"""After this long without packets, none is still on its way out of order."""


class UdpStream:
    """Listens on one address, and follows the first sender that keeps up a stream. Others are counted and ignored."""

    def __init__(
        self, address: str, port: int, new_assembler: Callable[[], FrameAssembler], may_send: Callable[[str], bool]
    ) -> None:
        self.now_s = self.heard_s = time.monotonic()
        """Up to when packets have been taken in, and when the last one of use came."""
        self.bursts = Bursts()
        self.sender: Sender | None = None
        self._new_assembler, self._may_send, self._host = new_assembler, may_send, ""
        self._assemblers: dict[Sender, FrameAssembler] = {}
        self._counts = PacketCounts()
        self._foreign = self._short = 0
        self._stale_until_s = 0.0
        self._useless_s: tuple[float, float] | None = None
        command = [sys.executable, "-I", "-S", udp_relay.__file__, address, str(port)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        assert self._process.stdout is not None
        self._pipe = self._process.stdout
        greeting = json.loads(self._pipe.readline() or '{"errno": null, "error": "the receiver did not start"}')
        if "errno" in greeting:
            self.close()
            raise cannot_listen(address, port, greeting["errno"], greeting["error"])
        self.buffer_bytes: int = greeting["buffer_bytes"]

    @property
    def counts(self) -> dict[str, int]:
        return {**asdict(self._counts), "foreign": self._foreign + self._short}

    @property
    def has_begun_anew(self) -> bool:
        """Whether the sender has for a while sent nothing but counts that are past, or too far ahead."""
        return self._useless_s is not None and self._useless_s[1] - self._useless_s[0] > SETTLE_S

    def receive(self) -> Iterator[tuple[Frame, float]]:
        """Take in the next block, which comes within some 25 ms. Gives finished frames, and when they were finished."""
        self.now_s, runs, size, self._short, _ = udp_relay.BLOCK.unpack(self._read(udp_relay.BLOCK.size))
        block, at = self._read(runs * udp_relay.RUN.size + size), runs * udp_relay.RUN.size
        for count, length, host, port, arrival_s, pause_s in udp_relay.RUN.iter_unpack(block[:at]):
            at += length
            if arrival_s < self._stale_until_s:
                continue
            sender = socket.inet_ntoa(host), port
            if assembler := self._take(sender, count, block[at - length : at]):
                self.heard_s, self._useless_s = arrival_s, None
                self.bursts.add(count, arrival_s, pause_s)
                yield from self._finished(assembler)
            elif sender == self.sender and not self._assemblers[sender].doubted_packets:
                self._useless_s = (self._useless_s[0] if self._useless_s else arrival_s), arrival_s
        if self.now_s - self.heard_s > SETTLE_S:
            yield from self.flush()

    def flush(self) -> Iterator[tuple[Frame, float]]:
        """The frames that wait for packets which will not come."""
        if self.sender is not None:
            self._assemblers[self.sender].flush()
            yield from self._finished(self._assemblers[self.sender])

    def forget(self, until_s: float = 0.0) -> None:
        """The stream is over, and so is whatever came until a time. The next may count from anywhere, and come from
        another port of the same host."""
        self._stale_until_s, self.heard_s = until_s, max(self.heard_s, until_s)
        self._assemblers, self.sender, self.bursts, self._useless_s = {}, None, Bursts(), None

    def close(self) -> None:
        self._process.kill()
        for pipe in (self._process.stdin, self._pipe):
            if pipe is not None:
                pipe.close()
        self._process.wait()

    def _take(self, sender: Sender, count: int, data: memoryview) -> FrameAssembler | None:
        """The assembler of the stream, if this data was of use to it."""
        if sender not in self._assemblers:
            if self.sender or self._host not in ("", sender[0]) or not self._may_send(sender[0]):
                self._foreign += packets_in(len(data))
                return None
            if len(self._assemblers) == MAX_CANDIDATES:
                del self._assemblers[next(iter(self._assemblers))]
            self._assemblers[sender] = self._new_assembler()
            self._assemblers[sender].counts = self._counts
        assembler, before = self._assemblers[sender], self._counts.received
        assembler.add(count, data)
        if self.sender is None and assembler.head is not None:
            self._foreign += sum(other.doubted_packets for other in self._assemblers.values())
            self._assemblers, self.sender, self._host = {sender: assembler}, sender, sender[0]
        return assembler if self._counts.received > before else None

    def _finished(self, assembler: FrameAssembler) -> Iterator[tuple[Frame, float]]:
        while assembler.ready:
            yield assembler.ready.popleft(), self.heard_s

    def _read(self, size: int) -> memoryview:
        block, done = memoryview(bytearray(size)), 0
        while done < size:
            if not (count := self._pipe.readinto(block[done:])):  # type: ignore[attr-defined]
                raise FlowradarError("the process that receives the card's packets was ended")
            done += count
        return block
