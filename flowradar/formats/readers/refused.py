"""Files that are known by their first bytes not to be readable, so that none is taken for raw samples."""

from __future__ import annotations

from flowradar.engine import Recording
from flowradar.errors import FlowradarError
from flowradar.formats.source import Format, Source

_UNPACK = "an archive. Unpack it first"
_KNOWN = (
    ((b"PK\x03\x04",), "a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV"),
    ((b"\xd0\xcf\x11\xe0",), "a spreadsheet. Save the sheet as CSV"),
    ((b"\x1f\x8b\x08", b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd"), _UNPACK),
    (
        (b"\x80\x04\x95", b"\x80\x05\x95", b"\x80\x03cnumpy", b"\x80\x02cnumpy"),
        "a pickle, which may run code. Save it as .npy",
    ),
    ((b"\x89PNG", b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1", b"%PDF"), "a picture or a document, not a recording"),
    ((b"fLaC", b"OggS", b"ID3\x03", b"ID3\x04"), "compressed audio. Save it as WAV"),
    ((b"IFRB",), "a binary recording of Infineon's older Radar GUI. Record with the Fusion GUI, or as .raw.txt"),
    ((b"\xd3\xc2\xb1\xa0",), "a XeThru's meta file. Name the data file beside it, or their folder"),
    ((b"#ROSBAG", b"\x89MCAP", b"SQLite format"), "a ROS bag or a database. Export the samples as .npy"),
    ((b"0       ",), "an EDF file, which is a reference for `evaluate`, not a radar's recording"),
    ((b"version https://git-lfs",), "a Git LFS pointer, not the data. Fetch that with `git lfs pull`"),
    ((b"<!DOCTYPE html", b"<!doctype html", b"<html"), "a web page, not the data. Download the raw file"),
)


def _what(source: Source) -> str | None:
    if source.is_text and source.head.startswith(b"0 "):
        return None
    if source.is_text and source.head.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{"):
        return "JSON, but neither a scene nor a radar's configuration"
    return next((what for signs, what in _KNOWN if source.head.startswith(signs)), None)


def refuse(source: Source) -> Recording:
    raise FlowradarError(f"{source.name} is {_what(source) or 'not a recording'}.")


FORMAT = Format("refused", lambda source: _what(source) is not None, refuse, doubt=3)
