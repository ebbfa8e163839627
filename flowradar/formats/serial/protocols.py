"""Which board a stream of bytes is from."""

from __future__ import annotations

import re
from functools import reduce
from operator import xor

from flowradar.formats.serial.decoder import Decoder
from flowradar.formats.serial.seeed import Mr60bha1Decoder, Mr60bha1Parser, Mr60bha2Decoder, Mr60bha2Parser
from flowradar.formats.serial.ti_demos import TiDecoder
from flowradar.formats.serial.ti_packets import packets_in

_MR60BHA2_HEADER = re.compile(rb"\x01..[\0-\4].[\x0a\x0f]..", re.DOTALL)


def _has_mr60bha2_header(data: bytes) -> bool:
    """Its start byte is common in raw samples, which this spares a slow search."""
    return any(reduce(xor, header) == 0xFF for header in _MR60BHA2_HEADER.findall(data))


def sniff(data: bytes) -> type[Decoder] | None:
    """The decoder for a binary protocol, once the bytes prove it. Lines of text prove nothing: see `LineDecoder`."""
    if any(packet.items or packet.is_whole for packet in packets_in(data)):
        return TiDecoder
    if len(Mr60bha1Parser().feed(data, is_last=True)) >= 2:
        return Mr60bha1Decoder
    if (
        _has_mr60bha2_header(data)
        and sum(m.type >> 8 in (0x0A, 0x0F) and bool(m.payload) for m in Mr60bha2Parser().feed(data, is_last=True)) >= 2
    ):
        return Mr60bha2Decoder
    return None
