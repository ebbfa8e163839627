"""A small process that empties a UDP socket and hands the data to its parent in large blocks.

A capture card sends up to 60,000 packets a second, and the system holds only milliseconds of them. A thread would
have to win Python's interpreter lock back for each packet, and loses them while a graph computes; a process does not.
It is run as a script, with the standard library alone, and ends when its parent does.
"""

from __future__ import annotations

import contextlib
import json
import os
import queue
import select
import signal
import socket
import struct
import sys
import threading
import time

BLOCK = struct.Struct("<dIIII")
"""time.monotonic() at its end, runs, data bytes, and so far: datagrams that were too short, and runs dropped."""
RUN = struct.Struct("<QI4sHdd")
"""Packets that follow each other: byte count, length, the sender's address and port, arrival, the pause before."""
BLOCK_S, BLOCK_BYTES = 0.025, 1 << 20
PAUSE_S = 0.001
MAX_WAITING_BYTES = 256 << 20
HEADER_BYTES = 10


def enlarge_buffer(receiver: socket.socket) -> int:
    """Ask for as large a receive buffer as the system allows, up to 64 MB, and give its size."""
    for power in range(26, 16, -1):
        with contextlib.suppress(OSError):  # macOS refuses a size that Linux would cut down.
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << power)
            break
    size = receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
    # Linux reports double, half of which is for its own bookkeeping.
    return size // 2 if sys.platform == "linux" else size


class _Relay:
    def __init__(self, receiver: socket.socket) -> None:
        self._receiver, self._datagram = receiver, memoryview(bytearray(1 << 16))
        self._blocks: queue.SimpleQueue[tuple[bytes, bytearray]] = queue.SimpleQueue()
        self._queued_bytes = self._written_bytes = self._short = self._dropped = 0
        self._heard_s = time.monotonic()

    def receive(self) -> None:
        while True:
            runs, data = self._gather()
            if self._queued_bytes - self._written_bytes > MAX_WAITING_BYTES:
                self._dropped += len(runs)
                continue
            head = BLOCK.pack(time.monotonic(), len(runs), len(data), self._short, self._dropped)
            head += b"".join(RUN.pack(*run) for run in runs)
            self._queued_bytes += len(head) + len(data)
            self._blocks.put((head, data))

    def _gather(self) -> tuple[list[list], bytearray]:
        receive, datagram, clock = self._receiver.recvfrom_into, self._datagram, time.monotonic
        runs: list[list] = []
        data, expected, last_sender, until = bytearray(), -1, None, clock() + BLOCK_S
        while (now := clock()) < until and len(data) < BLOCK_BYTES:
            try:
                size, sender = receive(datagram)
            except BlockingIOError:
                select.select([self._receiver], [], [], until - now)
                continue
            pause_s, self._heard_s = now - self._heard_s, now
            if size <= HEADER_BYTES:
                self._short += 1
                continue
            count = int.from_bytes(datagram[4:HEADER_BYTES], "little")
            if count != expected or sender != last_sender or pause_s > PAUSE_S:
                runs.append([count, 0, socket.inet_aton(sender[0]), sender[1], clock(), pause_s])
            runs[-1][1] += size - HEADER_BYTES
            data += datagram[HEADER_BYTES:size]
            expected, last_sender = count + size - HEADER_BYTES, sender
        return runs, data

    def write(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                for part in self._blocks.get():
                    sys.stdout.buffer.write(part)
                    self._written_bytes += len(part)
                sys.stdout.buffer.flush()
        os._exit(0)


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)


def main(host: str, port: int) -> None:
    # Signals reach the whole process group, and the parent still wants the last frames.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        buffer_bytes = enlarge_buffer(receiver)
        receiver.bind((host, port))
    except OSError as error:
        print(json.dumps({"errno": error.errno, "error": error.strerror}), flush=True)
        return
    receiver.setblocking(False)
    print(json.dumps({"buffer_bytes": buffer_bytes}), flush=True)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(sys.stdout.fileno(), fcntl.F_SETPIPE_SZ, BLOCK_BYTES)
    relay = _Relay(receiver)
    for work in (relay.write, _end_with_parent):
        threading.Thread(target=work, daemon=True).start()
    relay.receive()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
