"""Streams of bytes: a file that was split into numbered parts, or pieces that are made on the way."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flowradar.errors import FlowradarError

_NUMBERED = re.compile(r"(.*_)(\d{1,4})(\.[^.]*)?")
_SPLIT_BYTES = 2**30


def numbered_parts(path: Path, frame_bytes: int | None = None) -> list[Path]:
    """All parts of the capture that this file belongs to, in numeric order.

    `_Raw_N` always means parts. Other numbered files may as well be separate takes: they are parts only if the first
    ends inside a frame or at a whole gigabyte.
    """
    if not (own := _NUMBERED.fullmatch(path.name)):
        return [path]
    found = {
        int(match[2]): other
        for other in path.parent.iterdir()
        if (match := _NUMBERED.fullmatch(other.name)) and (match[1], match[3]) == (own[1], own[3])
    }
    if not own[1].lower().endswith("_raw_"):
        sizes = [found[number].stat().st_size for number in sorted(found)]
        is_cut = sizes[0] % (frame_bytes or 1) != 0 or sizes[0] % _SPLIT_BYTES == 0
        joins_up = len(set(sizes[:-1])) == 1 or sum(sizes) % (frame_bytes or 1) == 0
        if len(found) < 2 or not (is_cut and joins_up and sizes[0]) or min(found) > 1:
            return [path]
        if min(found) == 1 and sum(sizes) % (frame_bytes or 1) == 0:
            found = {number - 1: part for number, part in found.items()}
    if missing := [number for number in range(max(found)) if number not in found]:
        absent = path.with_name(f"{own[1]}{missing[0]}{own[3] or ''}")
        raise FlowradarError(
            f"{absent} is missing: it is part {missing[0]} of a "
            f"capture in {max(found) + 1} parts. Bring it back, or move the later parts away to read those before it."
        )
    return [found[number] for number in sorted(found)]


class JoinedFiles(io.RawIOBase):
    """Several files as one."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = iter(paths)
        self._file: io.FileIO | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            if self._file is None:
                if (path := next(self._paths, None)) is None:
                    return 0
                self._file = io.FileIO(path)
            if count := self._file.readinto(buffer):
                return count
            self._file.close()
            self._file = None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        super().close()


class JoinedPieces(io.RawIOBase):
    """Pieces of bytes as one stream."""

    def __init__(self, pieces: Iterable[Any]) -> None:
        self._pieces, self._rest = iter(pieces), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest:
            if (piece := next(self._pieces, None)) is None:
                return 0
            self._rest = memoryview(piece).cast("B")
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def close(self) -> None:
        getattr(self._pieces, "close", lambda: None)()
        super().close()


def fill(stream: io.RawIOBase, buffer: Any) -> int:
    """Read until a flat buffer is full or the stream ends. Returns the count of bytes."""
    view, filled = memoryview(buffer).cast("B"), 0
    while filled < len(view) and (count := stream.readinto(view[filled:])):
        filled += count
    return filled


def take(stream: io.RawIOBase, size: int) -> bytearray:
    buffer = bytearray(size)
    del buffer[fill(stream, buffer) :]
    return buffer
