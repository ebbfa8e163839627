"""Streams of bytes: a file that was split into numbered parts, or pieces that are made on the way."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.errors import FlowradarError

_NUMBERED = re.compile(r"(.*_)(\d{1,4})(\.[^.]*)?")
_SPLIT_BYTES, _COMPARED_WORDS = 2**30, 4096


def numbered_files(path: Path) -> dict[int, Path]:
    """The files whose names differ from this one's only in a last number."""
    if not (own := _NUMBERED.fullmatch(path.name)):
        return {}
    matches = ((_NUMBERED.fullmatch(other.name), other) for other in path.parent.iterdir())
    return dict(
        sorted((int(match[2]), other) for match, other in matches if match and match.group(1, 3) == own.group(1, 3))
    )


def numbered_parts(path: Path, frame_bytes: int) -> list[Path]:
    """All parts of the capture that this file belongs to, in numeric order.

    `_Raw_N` always means parts. Other numbered files may as well be separate takes.
    """
    found = numbered_files(path)
    is_raw = bool(found and re.search(r"_raw_\d+(\.[^.]*)?$", path.name, re.IGNORECASE))
    if not is_raw and not _are_parts(found, frame_bytes):
        return [path]
    sizes = sum(part.stat().st_size for part in found.values())
    first = 1 if not is_raw and min(found) == 1 and sizes % frame_bytes == 0 else 0
    if missing := [number for number in range(first, max(found)) if number not in found]:
        absent = path.with_name(_NUMBERED.sub(rf"\g<1>{missing[0]}\g<3>", path.name))
        raise FlowradarError(
            f"{absent} is missing: it is a part of a capture that runs to {found[max(found)].name}. "
            "Bring it back, or move the later parts away to read those before it."
        )
    return list(found.values())


def _are_parts(found: dict[int, Path], frame_bytes: int) -> bool:
    """Whether a file ends inside a frame or at a whole gigabyte, and the next one carries on from there."""
    if len(found) < 2:
        return False
    earlier, later = next(((found[n], found[n + 1]) for n in found if n + 1 in found), (found[min(found)], None))
    size = earlier.stat().st_size
    if not size or (size % frame_bytes == 0 and size % _SPLIT_BYTES):
        return False
    if later is None or size < frame_bytes:
        return min(found) <= 1
    # A frame is like the one before it. A part may be cut inside a word, so both ways of pairing bytes are tried.
    carries_on = max(_likeness((earlier, size - frame_bytes + odd), (later, odd), frame_bytes) for odd in (0, 1))
    return carries_on > max(0.3, _likeness((earlier, 0), (later, 0), frame_bytes) - 0.2)


def _likeness(first: tuple[Path, int], second: tuple[Path, int], frame_bytes: int) -> float:
    """The correlation of the words at an offset of each of two files."""
    count = min(_COMPARED_WORDS, frame_bytes // 2)
    a, b = (np.fromfile(path, "<i2", count, offset=offset).astype(float) for path, offset in (first, second))
    a, b = a[: len(b)], b[: len(a)]
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 1 and np.ptp(a) and np.ptp(b) else 0.0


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
