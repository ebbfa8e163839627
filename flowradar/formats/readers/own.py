"""flowradar's own recordings and taps."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.formats.source import Format, Source


def open_own(source: Source) -> Recording:
    from flowradar.formats.stream_parts import open_parts

    return open_parts(source.path)


def recognises(source: Source) -> bool:
    if not source.head.startswith(b"\xff\xff\xff\xff"):
        return False
    from flowradar.formats.stream_file import is_stream_file

    return is_stream_file(source.head) or source.path.suffix.lower() == ".arrows"


FORMAT = Format("flowradar", recognises, open_own)
