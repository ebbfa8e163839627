"""Which board a stream of bytes is from."""

from __future__ import annotations

from flowradar.formats.serial.decoder import Decoder
from flowradar.formats.serial.seeed import Mr60bha1Decoder, Mr60bha1Parser, Mr60bha2Decoder, Mr60bha2Parser
from flowradar.formats.serial.ti_demos import TiDecoder
from flowradar.formats.serial.ti_packets import packets_in


def sniff(data: bytes) -> type[Decoder] | None:
    """The decoder for a binary protocol, once the bytes prove it. Lines of text prove nothing: see `LineDecoder`."""
    if any(packet.items or packet.is_whole for packet in packets_in(data)):
        return TiDecoder
    if len(Mr60bha1Parser().feed(data, is_last=True)) >= 2:
        return Mr60bha1Decoder
    if sum(m.type >> 8 in (0x0A, 0x0F) and bool(m.payload) for m in Mr60bha2Parser().feed(data, is_last=True)) >= 2:
        return Mr60bha2Decoder
    return None
