"""The packets that TI's demos and labs send over their data port: a header, then type-length-value items."""

from __future__ import annotations

import struct
from dataclasses import dataclass

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
MAX_PACKET_BYTES = 2**20
_HEADER = struct.Struct("<8x7I")
_ITEM = struct.Struct("<2I")
_SHORT_HEADER_BYTES, _LONG_HEADER_BYTES, _PADDING_BYTES = 36, 40, 32
_MAX_ITEMS = 64


@dataclass(frozen=True)
class Item:
    type: int
    length: int
    """As stated. The payload is shorter where the packet was cut."""
    payload: bytes


@dataclass(frozen=True)
class Packet:
    version: str
    platform: int
    frame: int
    objects: int
    subframe: int
    header_bytes: int
    items: tuple[Item, ...]
    size: int
    """The bytes that came."""
    is_whole: bool

    def item(self, *types: int) -> Item | None:
        return next((item for item in self.items if item.type in types), None)


def _items(data: bytes, start: int, count: int, total: int) -> tuple[list[Item], bool]:
    """The items from an offset on, and whether they fill the packet."""
    items: list[Item] = []
    while len(items) < min(count, _MAX_ITEMS) and start + _ITEM.size <= len(data):
        kind, length = _ITEM.unpack_from(data, start)
        if start + _ITEM.size + length > total:
            break
        start += _ITEM.size + length
        items.append(Item(kind, length, data[start - length : start]))
    return items, len(items) == count and total - start < _PADDING_BYTES


def parse_packet(data: bytes) -> Packet | None:
    """From the bytes between a magic word and the packet's end, or the next magic word."""
    if len(data) < _HEADER.size:
        return None
    version, total, platform, frame, _, objects, count = _HEADER.unpack_from(data)
    if not _SHORT_HEADER_BYTES <= total <= MAX_PACKET_BYTES:
        return None
    # Only the xWR14xx's out-of-box demo lacks the subframe number, but its labs report the same platform.
    sizes = (_SHORT_HEADER_BYTES, _LONG_HEADER_BYTES)[:: 1 if platform & 0xFFFF == 0x1443 else -1]
    readings = {size: _items(data, size, count, total) for size in sizes}
    header_bytes = max(sizes, key=lambda size: (readings[size][1], len(readings[size][0])))
    items, fills = readings[header_bytes]
    subframe = int.from_bytes(data[_SHORT_HEADER_BYTES:header_bytes], "little")
    dotted = ".".join(map(str, version.to_bytes(4, "big")))
    is_whole = fills and len(data) == total
    return Packet(dotted, platform, frame, objects, subframe, header_bytes, tuple(items), len(data), is_whole)


class PacketParser:
    """Dumps start inside a packet and lose bytes, so a packet also ends where the next magic word is."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        buffer, packets, at = self._buffer, [], 0
        buffer += data
        while (start := buffer.find(MAGIC, at)) >= 0 and start + _HEADER.size <= len(buffer):
            total = int.from_bytes(buffer[start + 12 : start + 16], "little")
            end = start + (total if _SHORT_HEADER_BYTES <= total <= MAX_PACKET_BYTES else len(MAGIC))
            if (following := buffer.find(MAGIC, start + 1, end + len(MAGIC) - 1)) >= 0:
                end = following
            elif end > len(buffer) or self._may_hide_magic(end):
                break
            packets.append(parse_packet(bytes(buffer[start:end])))
            at = end
        del buffer[: start if start >= 0 else max(at, len(buffer) - len(MAGIC))]
        return [packet for packet in packets if packet]

    def _may_hide_magic(self, end: int) -> bool:
        """Whether the last bytes before an end may be the start of a magic word whose rest has yet to come."""
        starts = range(max(end, len(self._buffer)) - len(MAGIC) + 1, end)
        return any(MAGIC.startswith(self._buffer[start:]) for start in starts)

    def flush(self) -> list[Packet]:
        rest, self._buffer = bytes(self._buffer), bytearray()
        total = int.from_bytes(rest[12:16], "little")
        packet = parse_packet(rest[:total]) if rest.startswith(MAGIC) else None
        return [packet] if packet else []


def packets_in(data: bytes) -> list[Packet]:
    parser = PacketParser()
    return parser.feed(data) + parser.flush()
