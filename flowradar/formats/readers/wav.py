"""A CW radar on a sound card: I on the left channel and Q on the right.

The header is read here because the libraries at hand load 24-bit files whole, and refuse one whose recorder was killed.
"""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.signals import KEYS, open_samples
from flowradar.formats.arrays.stored import Stored
from flowradar.formats.description import checked
from flowradar.formats.source import Format, Source

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_CHUNKS = 100


def _chunks(path: Path) -> tuple[bytes, int, int]:
    """The format chunk, and the offset and stated size of the samples."""
    layout = b""
    with path.open("rb") as file:
        file.seek(12)
        for _ in range(_MAX_CHUNKS):
            kind, size = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
            start = file.tell()
            if kind == b"data" and len(layout) >= 16:
                return layout, start, size
            if kind == b"fmt ":
                layout = file.read(min(size, 40))
            file.seek(start + size + size % 2)
    raise FlowradarError(f"{path} is a WAV file without a whole header.")


def _decode(data: bytes, coding: int, width: int) -> np.ndarray:
    """To a full scale of 1."""
    if coding == _FLOAT:
        return np.frombuffer(data, f"<f{width}")
    if width == 1:
        return (np.frombuffer(data, np.uint8) - np.float32(128)) / 128
    words = np.zeros((len(data) // width, 4), np.uint8)
    words[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
    return words.view("<i4")[:, 0] / 2**31


def open_wav(source: Source) -> Recording:
    layout, offset, stated_bytes = _chunks(source.path)
    coding, channels, rate_hz, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", layout)
    if coding == _EXTENSIBLE:
        coding = int.from_bytes(layout[24:26], "little")
    width, odd = divmod(frame_bytes, channels or 1)
    if odd or not channels or width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(coding, ()):
        raise FlowradarError(f"{source.name} is compressed or damaged. Save it as PCM or floating-point WAV.")
    held_bytes = source.size - offset
    is_unfinished = stated_bytes == 0 or stated_bytes > held_bytes
    if is_unfinished and stated_bytes != 2**32 - 1:
        source.warnings.append(f"{source.path.name} was not closed or is cut short: what it holds is read")

    def read(slices: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = slices[0].indices(frames)
        with source.path.open("rb") as file:
            file.seek(offset + start * frame_bytes)
            return _decode(file.read((stop - start) * frame_bytes), coding, width).reshape(-1, channels)[:, slices[1]]

    frames = (held_bytes if is_unfinished or source.head.startswith(b"RF64") else stated_bytes) // frame_bytes
    known = checked({"signal": "iq", "frame_rate_hz": rate_hz, "axes": ["time", "channel"]}, source.name)
    if channels % 2 == 0:
        known["columns"] = tuple(range(channels))
    recording = open_samples("wav", source, {"samples": Stored((frames, channels), np.dtype(float), read)}, **known)
    if coding == _PCM and recording.spec.kind == "iq":
        recording.spec = recording.spec.replace(radar=recording.spec.radar.replace(full_scale=1.0))
    recording.guesses.append("I is left and Q is right, as is usual; --radar columns=1,0 swaps them")
    return recording


def recognises(source: Source) -> bool:
    return source.head[:4] in (b"RIFF", b"RF64") and source.head[8:12] == b"WAVE"


FORMAT = Format("wav", recognises, open_wav, KEYS)
