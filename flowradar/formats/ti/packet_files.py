"""A DCA1000's packets in a file: with the 14-byte headers of TI's older tools, or as a network capture."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from flowradar.errors import FlowradarError
from flowradar.formats.dca1000_packets import PACKET_HEADER, PAYLOAD_BYTES, FrameAssembler, PacketCounts, split_packet
from flowradar.formats.parts import JoinedFiles

Packets = Iterator[tuple[int, bytes | memoryview]]
"""The byte count and the data of each packet, in the order of arrival."""
Warn = Callable[[str], None]

DATA_PORT = 4098
_FILE_HEADER = struct.Struct("<IIIH")
_MAX_PAYLOAD_BYTES, _MAX_SEQUENCE_STEP = 9000, 10_000
_MAX_RECORD_BYTES = 2**20
_BLOCK_BYTES = 8 * PAYLOAD_BYTES
_MAX_LOST_BYTES, _MAX_LOST_PER_RECEIVED = 2**28, 20
_PCAP_ORDERS = {b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<", b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">"}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
# By link type: loopback, Ethernet, raw IP, and Linux's two "any" interfaces.
_LINK_HEADER_BYTES = {0: 4, 1: 14, 101: 0, 108: 4, 113: 16, 228: 0, 276: 20}


def has_packet_headers(head: bytes) -> bool:
    """Whether the file starts with headers whose sequence numbers and byte counts go together."""
    offset, agreeing, previous = 0, 0, None
    while offset + _FILE_HEADER.size <= len(head) and agreeing < 3:
        sequence, size, low, high = _FILE_HEADER.unpack_from(head, offset)
        is_first = sequence == 1 and low == high == 0
        if not 0 < size <= _MAX_PAYLOAD_BYTES or not (is_first or 1 < sequence <= (low | high << 32)):
            return False
        if previous is not None and abs(sequence - previous) > _MAX_SEQUENCE_STEP:
            return False
        offset, agreeing, previous = offset + _FILE_HEADER.size + size, agreeing + 1, sequence
    return agreeing >= 2 or (agreeing == 1 and offset == len(head))


def headed_packets(paths: list[Path], warn: Warn) -> Packets:
    with io.BufferedReader(JoinedFiles(paths), 2**20) as file:
        offset = 0
        while len(header := file.read(_FILE_HEADER.size)) == _FILE_HEADER.size:
            _, size, low, high = _FILE_HEADER.unpack(header)
            if not 0 < size <= _MAX_PAYLOAD_BYTES:
                warn(f"the packet header at byte {offset:,} is damaged: what follows is left out")
                return
            yield low | high << 32, file.read(size)
            offset += _FILE_HEADER.size + size


def is_pcap(head: bytes) -> bool:
    return head[:4] in _PCAP_ORDERS or head.startswith(_PCAPNG)


@dataclass
class NetworkCapture:
    """The card's traffic in a pcap or pcapng file."""

    path: Path
    replies: list[tuple[int, int]] = field(default_factory=list)
    """The code and status of the card's first replies."""

    def packets(self, warn: Warn) -> Packets:
        self.replies = []
        data_port = None
        for port, payload in self._datagrams(warn):
            if payload[:2] == b"\x5a\xa5" and payload[-2:] == b"\xaa\xee":
                continue
            # The card can be set to another port. Its full packets have a count that follows from their number.
            if data_port is None and len(payload) > PACKET_HEADER.size:
                sequence, count = PACKET_HEADER.unpack_from(payload)[0], split_packet(payload)[0]
                if port == DATA_PORT or (count == (sequence - 1) * PAYLOAD_BYTES and len(payload) > PAYLOAD_BYTES):
                    data_port = port
            if port == data_port and len(payload) > PACKET_HEADER.size:
                yield split_packet(payload)

    def _datagrams(self, warn: Warn) -> Iterator[tuple[int, bytes]]:
        with self.path.open("rb") as file:
            magic = file.read(4)
            for link, record in _pcapng_records(file, warn) if magic == _PCAPNG else _pcap_records(file, magic, warn):
                ip = _LINK_HEADER_BYTES.get(link, len(record)) + 4 * (link == 1 and record[12:14] == b"\x81\x00")
                if len(record) < ip + 28 or record[ip] >> 4 != 4 or record[ip + 9] != 17:
                    continue
                udp = ip + 4 * (record[ip] & 15)
                source, port, size = struct.unpack(">3H", record[udp : udp + 6].ljust(6, b"\0"))
                payload = record[udp + 8 : udp + size]
                if len(payload) < size - 8 and port == DATA_PORT:
                    warn("packets were saved only in part: capture again with no snapshot length (tcpdump -s 0)")
                if len(payload) == 8 and payload[:2] == b"\x5a\xa5" and source == 1024 and len(self.replies) < 64:
                    self.replies.append(struct.unpack_from("<2H", payload, 2))
                yield port, payload


def _pcap_records(file: BinaryIO, magic: bytes, warn: Warn) -> Iterator[tuple[int, bytes]]:
    order = _PCAP_ORDERS.get(magic, "<")
    (link,) = struct.unpack(order + "16xI", file.read(20).ljust(20, b"\0"))
    while len(header := file.read(16)) == 16:
        (size,) = struct.unpack(order + "8xI4x", header)
        if size > _MAX_RECORD_BYTES:
            warn(f"the record at byte {file.tell() - 16:,} is damaged: what follows is left out")
            return
        yield link & 0xFFFF, file.read(size)


def _pcapng_records(file: BinaryIO, warn: Warn) -> Iterator[tuple[int, bytes]]:
    order = "<" if file.read(8)[4:] == b"\x4d\x3c\x2b\x1a" else ">"
    links: list[int] = []
    file.seek(0)
    while len(header := file.read(8)) == 8:
        kind, size = struct.unpack(order + "2I", header)
        if not 12 <= size <= _MAX_RECORD_BYTES:
            warn(f"the block at byte {file.tell() - 8:,} is damaged: what follows is left out")
            return
        body = file.read(size - 8).ljust(20, b"\0")
        if header.startswith(_PCAPNG):
            links = []
        elif kind == 1:
            links.append(struct.unpack_from(order + "H", body)[0])
        elif kind == 6:
            interface, saved = struct.unpack_from(order + "I8xI", body)
            if interface < len(links):
                yield links[interface], body[20 : 20 + saved]


class OrderedPackets:
    """The data of packets in the order of their byte counts, with zeros for those that were lost."""

    def __init__(self, name: str, packets: Callable[[Warn], Packets]) -> None:
        self._damage: dict[str, None] = {}
        self._name, self._packets = name, packets
        self.counts = PacketCounts()
        self.origin = 0
        """The byte count at which the data starts."""

    def pieces(self) -> Iterator[memoryview]:
        assembler = FrameAssembler(_BLOCK_BYTES, _BLOCK_BYTES, patience_packets=256)
        self.counts = counts = assembler.counts
        following, end, lost_bytes = None, None, 0
        packets = self._packets(self._damage.setdefault)
        while end is None:
            if (packet := next(packets, None)) is not None:
                assembler.add(*packet)
            else:
                assembler.flush()
                end, received = assembler.head or 0, counts.received
                if end % _BLOCK_BYTES:  # The assembler gives whole blocks only.
                    assembler.add(end, bytes(-end % _BLOCK_BYTES))
                    assembler.flush()
                    counts.received = received
            while assembler.ready:
                block = assembler.ready.popleft()
                if following is None:
                    self.origin, following = block.number * _BLOCK_BYTES, block.number
                lost_bytes += (block.number - following) * _BLOCK_BYTES
                if lost_bytes > _MAX_LOST_BYTES + _MAX_LOST_PER_RECEIVED * counts.received * PAYLOAD_BYTES:
                    raise FlowradarError(f"{self._name}: its packets' byte counts leap over nearly all of the data.")
                yield from [memoryview(bytes(_BLOCK_BYTES))] * (block.number - following)
                following = block.number + 1
                yield block.data.data[: None if end is None else end - block.number * _BLOCK_BYTES]

    def warnings(self) -> list[str]:
        counts = self.counts
        kinds = (
            (counts.lost, "were lost; the chirps that they carried are gaps"),
            (counts.reordered, "came out of order and were put in order"),
            (counts.repeated, "came twice, too late or from a restarted capture, and were left out"),
            (counts.leaping, "had a damaged byte count and were left out"),
        )
        total = counts.received + counts.lost
        return [*(f"{count} of {total} packets {what}" for count, what in kinds if count), *self._damage]
