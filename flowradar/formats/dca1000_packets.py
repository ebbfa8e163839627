"""From a DCA1000's data packets to frames.

A packet is a u32 sequence number, a u48 count of the data bytes sent before it, and up to 1456 data bytes. Packets
ignore the borders of frames, so the count alone says where data belongs.
"""

from __future__ import annotations

import struct
from collections import deque
from dataclasses import dataclass

import numpy as np

PACKET_HEADER = struct.Struct("<IIH")
"""The sequence number, and the low 32 and high 16 bits of the byte count."""
PAYLOAD_BYTES = 1456
MAX_LEAP_BYTES = 1 << 28

Bytes = bytes | bytearray | memoryview


def split_packet(datagram: Bytes) -> tuple[int, memoryview]:
    """The byte count and the data of a packet."""
    _, low, high = PACKET_HEADER.unpack_from(datagram)
    return low | high << 32, memoryview(datagram)[PACKET_HEADER.size :]


def packets_in(size_bytes: int) -> int:
    return -(-size_bytes // PAYLOAD_BYTES)


@dataclass
class PacketCounts:
    received: int = 0
    lost: int = 0
    reordered: int = 0
    repeated: int = 0
    """Also those that came after their frame was given up."""
    leaping: int = 0
    """Ignored, because their byte count was far from that of the packets around them."""


@dataclass(frozen=True)
class Frame:
    number: int
    """The byte count divided by the frame's size. A frame of which nothing came is left out."""
    data: np.ndarray
    """uint8, with zeros where nothing came."""
    valid: np.ndarray
    """For each chirp, whether all of it came."""


class _Partial:
    """A frame that is being filled, and the spans of it that are still missing."""

    def __init__(self, size: int) -> None:
        self.data, self.holes = bytearray(size), [(0, size)]

    def put(self, start: int, payload: memoryview) -> bool:
        """Whether any of it was new. What came first stays."""
        stop, holes, is_new = start + len(payload), [], False
        for low, high in self.holes:
            if high <= start or stop <= low:
                holes.append((low, high))
                continue
            first, last, is_new = max(low, start), min(high, stop), True
            self.data[first:last] = payload[first - start : last - start]
            if low < first:
                holes.append((low, first))
            if last < high:
                holes.append((last, high))
        self.holes = holes
        return is_new


class FrameAssembler:
    """Takes packets in the order of their arrival, and puts finished frames into `ready`, by rising number.

    A frame with a hole waits until `patience_packets` later ones have come. A count further off than that is believed
    only when the next packets continue it, so that one bad packet cannot end frames that are still to come; past
    `max_leap_bytes` it is never believed. A stream that is joined midway begins with its next whole frame.
    """

    def __init__(
        self, frame_bytes: int, chirp_bytes: int, max_leap_bytes: int = MAX_LEAP_BYTES, patience_packets: int = 32
    ) -> None:
        self.ready: deque[Frame] = deque()
        self.counts = PacketCounts()
        self.head: int | None = None
        """The count after the furthest byte placed. None until the first packets agree with each other."""
        self._frame_bytes, self._chirp_bytes = frame_bytes, chirp_bytes
        self._max_leap, self._patience = max_leap_bytes, patience_packets * PAYLOAD_BYTES
        self._open: dict[int, _Partial] = {}
        self._next = self._first_byte = self._missing_bytes = 0
        self._doubted: list[tuple[int, bytes]] = []

    @property
    def doubted_packets(self) -> int:
        """Those that are held until others bear out their count."""
        return sum(packets_in(len(data)) for _, data in self._doubted)

    def add(self, byte_count: int, payload: Bytes) -> None:
        """Take the data of one packet, or of several that follow each other without a hole."""
        if self.head is not None and byte_count <= self.head + self._patience:
            self._drop_doubted()
            self._place(byte_count, memoryview(payload))
        elif self.head is not None and byte_count > self.head + self._max_leap:
            self.counts.leaping += packets_in(len(payload))
        else:
            if self._doubted:
                count, data = self._doubted[-1]
                if not count - self._patience <= byte_count <= count + len(data) + self._patience:
                    self._drop_doubted()
            self._doubted.append((byte_count, bytes(payload)))
            if sum(len(data) for _, data in self._doubted) > 2 * PAYLOAD_BYTES:
                self._believe_doubted()

    def flush(self) -> None:
        """The stream has ended: finish the frames that wait for packets. A last frame cut short is left out."""
        if self.head is None or (self._doubted and self._doubted[0][0] - self.head <= self._frame_bytes):
            self._believe_doubted()
        self._drop_doubted()
        if self.head is not None:
            self._release(self.head)

    def _drop_doubted(self) -> None:
        if self._doubted:
            self.counts.leaping += self.doubted_packets
            self._doubted = []

    def _believe_doubted(self) -> None:
        doubted, self._doubted = self._doubted, []
        if self.head is None and doubted:
            self.head = min(count for count, _ in doubted)
            # Near the start of a stream, what is missing was lost or is late. Further in, it was before our time.
            is_near_start = self.head <= max(2 * PAYLOAD_BYTES, min(self._patience, self._frame_bytes - 1))
            self._next = 0 if is_near_start else -(-self.head // self._frame_bytes)
            self._first_byte = self._next * self._frame_bytes
        for count, data in doubted:
            self._place(count, memoryview(data))

    def _place(self, byte_count: int, payload: memoryview) -> None:
        assert self.head is not None
        packets, stop, is_new = packets_in(len(payload)), byte_count + len(payload), False
        at = max(byte_count, self._next * self._frame_bytes)
        while at < stop:
            number, offset = divmod(at, self._frame_bytes)
            until = min(stop, at - offset + self._frame_bytes)
            if number not in self._open:
                self._open[number] = _Partial(self._frame_bytes)
            is_new |= self._open[number].put(offset, payload[at - byte_count : until - byte_count])
            at = until
        if not is_new and stop > self._first_byte:
            self.counts.repeated += packets
            return
        self.counts.received += packets
        if stop < self.head:
            self.counts.reordered += packets
        self.head = max(self.head, stop)
        self._release(self.head - self._patience)

    def _release(self, hopeless_before: int) -> None:
        """Finish, in order, the frames that are whole or that end by a byte count."""
        hopeless = hopeless_before // self._frame_bytes
        while True:
            partial = self._open.get(self._next)
            if partial is not None and (not partial.holes or self._next < hopeless):
                self._finish(self._open.pop(self._next))
                self._next += 1
            elif self._next < hopeless:
                following = min([hopeless, *self._open])
                self._count_lost(self._next * self._frame_bytes, following * self._frame_bytes)
                self._next = following
            else:
                return

    def _finish(self, partial: _Partial) -> None:
        valid, start = np.ones(self._frame_bytes // self._chirp_bytes, bool), self._next * self._frame_bytes
        for low, high in partial.holes:
            valid[low // self._chirp_bytes : -(-high // self._chirp_bytes)] = False
            self._count_lost(start + low, start + high)
        self.ready.append(Frame(self._next, np.frombuffer(partial.data, np.uint8), valid))

    def _count_lost(self, start: int, stop: int) -> None:
        self._missing_bytes += stop - start
        self.counts.lost = packets_in(self._missing_bytes)
