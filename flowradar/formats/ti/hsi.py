"""The HSI header that TI's demos can put before each chirp of an LVDS stream."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from flowradar.errors import FlowradarError

# As the SDK defines it, which is how a program that reorders the words saves it; and as it is on the wire.
_REORDERED_ID, _WIRE_ID = bytes.fromhex("dc0ada0cdc0ada0c"), bytes.fromhex("dc0adc0ada0cda0c")
_ANY_ID = re.compile(re.escape(_REORDERED_ID) + b"|" + re.escape(_WIRE_ID))
_LEAST_HEADER_BYTES = 52
_READ_BYTES = 2**20


@dataclass(frozen=True)
class HsiBlocks:
    """Blocks of a header and then the samples of one chirp."""

    id: bytes
    first: int
    """Where the first header is."""
    header_bytes: int
    block_bytes: int

    @property
    def data_bytes(self) -> int:
        return self.block_bytes - self.header_bytes


def _sizes(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """The bytes in the header at an offset, and in its whole block."""
    # On the wire the middle two of every four words have changed places.
    offsets = (8, 10, 18) if data[at : at + 8] == _REORDERED_ID else (8, 12, 20)
    low, high, header_words = (int.from_bytes(data[at + k : at + k + 2], "little") & 0xFFF for k in offsets)
    return 2 * header_words, 16 + (high << 12 | low)


def find_hsi(head: bytes | bytearray, name: str) -> HsiBlocks | None:
    if not (match := _ANY_ID.search(head)):
        return None
    header_bytes, block_bytes = _sizes(head, match.start())
    if not _LEAST_HEADER_BYTES <= header_bytes < block_bytes:
        raise FlowradarError(f"{name}: the HSI header at byte {match.start():,} is damaged.")
    return HsiBlocks(match[0], match.start(), header_bytes, block_bytes)


class HsiStripper:
    """Takes a stream in any pieces, and gives its samples alone. A block that is lost or damaged gives zeros.

    Blocks of user data between the frames are passed over.
    """

    def __init__(self, blocks: HsiBlocks, origin: int = 0) -> None:
        self._blocks, self._buffer = blocks, bytearray()
        self._passed = origin % blocks.block_bytes
        """Bytes since the end of the last block that belong to none."""

    def feed(self, data: bytes | bytearray | memoryview) -> bytearray:
        buffer, blocks, samples, at = self._buffer, self._blocks, bytearray(), 0
        buffer += data
        user_id = blocks.id.replace(b"\xdc\x0a", b"\xc9\x0c").replace(b"\xda\x0c", b"\xcc\x09")
        while (start := buffer.find(blocks.id, at)) >= 0 and start + _LEAST_HEADER_BYTES <= len(buffer):
            header_bytes, block_bytes = _sizes(buffer, start)
            if not _LEAST_HEADER_BYTES <= header_bytes < block_bytes <= _READ_BYTES:
                header_bytes, block_bytes = blocks.header_bytes, blocks.block_bytes
            if start + block_bytes > len(buffer):
                break
            self._passed += start - at
            if (user := buffer.find(user_id, at, start)) >= 0:
                self._passed -= min(start - user, _user_block_bytes(buffer, user, blocks))
            samples += bytes(self._passed // blocks.block_bytes * blocks.data_bytes)
            samples += buffer[start + header_bytes : start + block_bytes]
            at, self._passed = start + block_bytes, 0
        if start < 0 and len(buffer) - at > 2 * _READ_BYTES:
            self._passed += len(buffer) - at - _READ_BYTES
            at = len(buffer) - _READ_BYTES
            lost, self._passed = divmod(self._passed, blocks.block_bytes)
            samples += bytes(lost * blocks.data_bytes)
        del buffer[:at]
        return samples

    def strip(self, stream: io.RawIOBase) -> Iterator[bytearray]:
        with stream:
            while data := stream.read(_READ_BYTES):
                yield self.feed(data)


def _user_block_bytes(buffer: bytearray, at: int, blocks: HsiBlocks) -> int:
    return _sizes(blocks.id + buffer[at + 8 : at + _LEAST_HEADER_BYTES], 0)[1]
