"""Where the chirps lie among the bytes that a capture card sends for one frame."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.formats.dca1000_packets import Frame
from flowradar.formats.parts import JoinedPieces
from flowradar.formats.setup import Setup
from flowradar.formats.source import Source
from flowradar.formats.ti.capture import Capture, Wire

USUAL_HSI_BYTES = 64


@dataclass(frozen=True)
class Framing:
    setup: Setup
    header_bytes: int = 0
    """Of the HSI header before each chirp."""
    sent_slots: tuple[int, ...] | None = None
    """While steered: the slots that are sent, each with all its loops at once."""

    def __post_init__(self) -> None:
        if self.header_bytes and (self.setup.words_before or self.setup.words_after):
            raise FlowradarError(f"{self.setup.name}: subframes with HSI headers cannot be read live. Turn those off")

    @property
    def block_bytes(self) -> int:
        return self.header_bytes + 2 * self.setup.chirp_words

    @property
    def frame_bytes(self) -> int:
        return 2 * (self.setup.words_before + self.setup.words_after) + self._chirps * self.block_bytes

    @property
    def unit_bytes(self) -> int:
        """The pieces that are each either whole or lost: chirps, unless other subframes have other sizes."""
        return math.gcd(self.block_bytes, 2 * self.setup.words_before, 2 * self.setup.words_after)

    @property
    def _chirps(self) -> int:
        return self.setup.chirp.loops * (len(self.sent_slots) if self.sent_slots else self.setup.chirp.slots)

    def unpack(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The words (loop, slot, word) and, for each chirp, whether it is whole."""
        start, loops = 2 * self.setup.words_before, self.setup.chirp.loops
        stop = start + self._chirps * self.block_bytes
        words = frame.data[start:stop].view("<i2").reshape(self._chirps, -1)[:, self.header_bytes // 2 :]
        valid = frame.valid[start // self.unit_bytes : stop // self.unit_bytes].reshape(self._chirps, -1).all(axis=1)
        if self.sent_slots is None:
            return words.reshape(loops, -1, words.shape[1]), valid.reshape(loops, -1)
        # A slot that is not sent has no transmitter on, and so no echo.
        shape, sent = (loops, self.setup.chirp.slots), list(self.sent_slots)
        all_words, all_valid = np.zeros((*shape, words.shape[1]), np.int16), np.ones(shape, bool)
        all_words[:, sent] = words.reshape(len(sent), loops, -1).swapaxes(0, 1)
        all_valid[:, sent] = valid.reshape(len(sent), loops).T
        return all_words, all_valid

    def judge(self, frames: Sequence[Frame], source: Source) -> Capture:
        """The first frames as a capture on disk would be read, which checks their layout and that they fit."""
        pieces = []
        for frame in frames:
            words, valid = self.unpack(frame)
            pieces.append(np.where(valid[..., None], words, np.int16(0)))

        def open_words() -> io.RawIOBase:
            return JoinedPieces(pieces)

        alone = replace(self.setup, words_before=0, words_after=0, frames_configured=0)
        capture = Capture("dca1000", source, alone, Wire(open_words))
        if len(capture.lanes) < 4:
            raise FlowradarError(f"{source.name}: some of the card's lanes carry only zeros. Enable all four receivers")
        return capture
