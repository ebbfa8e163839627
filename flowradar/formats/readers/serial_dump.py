"""What a board sent over its serial port, saved as bytes or by a terminal as hexadecimal text."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.clock import FrameCounter, GapFiller
from flowradar.formats.serial.decoder import Decoder, Sample
from flowradar.formats.serial.protocols import sniff
from flowradar.formats.source import Format, Incomplete, Source
from flowradar.formats.text import decode, open_text

KEYS = ("frame_rate_hz", "carrier_hz", "range_start_m", "range_step_m", "part", "firmware")
_PIECE_BYTES = 2**19
_HEX_RUN = re.compile(r"(?<![\w:.])(?:(?:0x)?[0-9a-f]{2}(?:[ ,\t]+|$)){2,}|\b(?:[0-9a-f]{2}){8,}\b", re.I | re.M)


def _from_hex(text: str) -> bytes:
    return bytes.fromhex("".join(re.sub(r"0[xX]|[\s,]", "", run) for run in _HEX_RUN.findall(text)))


def _is_hex(source: Source) -> bool:
    return source.is_text and sniff(source.head) is None


def _pieces(source: Source) -> Iterator[bytes]:
    if not _is_hex(source):
        with source.path.open("rb") as file:
            yield from iter(lambda: file.read(_PIECE_BYTES), b"")
        return
    with open_text(source.path) as text:
        yield from map(_from_hex, iter(lambda: text.read(_PIECE_BYTES) + text.readline(_PIECE_BYTES), ""))


def recognises(source: Source) -> bool:
    return sniff(_from_hex(decode(source.head[:8192])) if _is_hex(source) else source.head) is not None


def _samples(decoder: Decoder, source: Source) -> Iterator[list[Sample]]:
    yield from map(decoder.feed, _pieces(source))
    yield decoder.flush()


def open_dump(source: Source) -> Recording:
    first = next(_pieces(source), b"")
    if (kind := sniff(first)) is None:
        raise FlowradarError(f"{source.name} holds no messages of a known board.")
    decoder = kind(first, source)
    if not decoder.lacks and (decoder.frame_rate_hz or source.described.frame_rate_hz):
        return SerialDump(source, decoder, source.frame_rate_hz(decoder.frame_rate_hz, decoder.format))
    facts: dict[str, Any] = {"frames": sum(map(len, _samples(decoder, source))), **decoder.details}
    if decoder.lacks:
        raise Incomplete(decoder.lacks, decoder.format, facts)
    return SerialDump(source, decoder, source.frame_rate_hz(None, decoder.format, decoder.rate_hint, **facts))


class SerialDump(Recording):
    def __init__(self, source: Source, decoder: Decoder, frame_rate_hz: float) -> None:
        super().__init__(decoder.format, decoder.spec(frame_rate_hz))
        self._source, self._decoder = source, decoder
        self.guesses, self.warnings, self.details = decoder.guesses, decoder.warnings, decoder.details
        self._rates = array("d")
        self._last_second: dict[int, int] = {}

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        counter: FrameCounter[Sample] = FrameCounter(self.spec.frame_rate_hz)
        filler, column, damaged = GapFiller(self.spec, self._source.name), self.spec.data, 0
        blank = np.zeros(column.shape, column.dtype)

        def numbered() -> Iterator[list[tuple[int, Sample]]]:
            for samples in _samples(self._decoder, self._source):
                yield [each for sample in samples for each in counter.add(sample.count, sample)]
            yield counter.flush()

        for frames in filter(None, numbered()):
            self._keep_rates(frames)
            valid = np.array([sample.data is not None for _, sample in frames])
            data = np.array([blank if sample.data is None else sample.data for _, sample in frames], column.dtype)
            damaged += int((~valid).sum())
            yield from filler.fill(np.array([number for number, _ in frames]), data, valid)
        self.warnings += [*counter.warnings(), *filler.warnings()]
        if damaged and self._decoder.has_signal:
            self.warnings.append(f"{damaged:,} packets are cut short or damaged, and are gaps")

    def _keep_rates(self, frames: list[tuple[int, Sample]]) -> None:
        """Boards repeat their rates with every frame; once a second is enough."""
        for number, sample in frames:
            time_s = number / self.spec.frame_rate_hz
            for person, breathing, heart in sample.rates:
                if self._last_second.get(person) != int(time_s) and (breathing > 0 or heart > 0):
                    self._last_second[person] = int(time_s)
                    self._rates.extend((time_s, person, breathing, heart))

    def estimates(self) -> Any:
        from flowradar.formats.stream_file import estimates_table

        rows = np.array(self._rates).reshape(-1, 4)
        return estimates_table(rows[rows[:, 0] < self.position / self.spec.frame_rate_hz])


FORMAT = Format("serial", recognises, open_dump, KEYS, doubt=5)
