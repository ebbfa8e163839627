"""A DCA1000's .bin: bare words or whole packets, in one file or several."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.parts import JoinedFiles, numbered_files, numbered_parts
from flowradar.formats.source import Format, Source
from flowradar.formats.text import read_head
from flowradar.formats.ti.capture import KEYS, Capture, Wire, capture_setup, packet_wire
from flowradar.formats.ti.packet_files import OrderedPackets, has_packet_headers, headed_packets


def recognises(source: Source) -> bool:
    """Raw words have no signature, so this is what a binary file is when it is nothing else."""
    return not source.is_text


def open_capture(source: Source) -> Recording:
    if source.described.signal not in (None, "adc"):
        raise FlowradarError(
            f"{source.name} is of no known format, and bare binary data is read only as a DCA1000's raw samples. "
            f"Save {source.described.signal} data as NumPy, MATLAB, HDF5, Parquet, WAV or CSV."
        )
    setup = capture_setup(source)
    parts = numbered_parts(source.path, 2 * setup.frame_words)
    details: dict[str, object] = {"parts": [part.name for part in parts]} if len(parts) > 1 else {}
    if len(parts) < len(numbered_files(source.path)):
        setup.guesses.append(
            "the numbered files beside it are other takes, as none is cut off and carried on by the next"
        )
    if not has_packet_headers(read_head(parts[0])):
        size = sum(part.stat().st_size for part in parts)
        return Capture("dca1000", source, setup, Wire(lambda: JoinedFiles(parts), size, details=details))
    packets = OrderedPackets(source.name, lambda warn: headed_packets(parts, warn))
    return Capture("dca1000", source, setup, packet_wire(packets, packet_headers=True, **details))


FORMAT = Format("dca1000", recognises, open_capture, KEYS, doubt=9)
