"""Finds the format of a file, or the recording in a folder, and opens it."""

from __future__ import annotations

import pkgutil
import re
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from flowradar.engine import InputOptions, Recording
from flowradar.errors import FlowradarError, suggest
from flowradar.formats import configuration, readers
from flowradar.formats.arrays.signals import KEYS as ARRAY_KEYS
from flowradar.formats.arrays.signals import open_samples
from flowradar.formats.arrays.stored import by_field, in_memory
from flowradar.formats.source import Format, Source

_DATA_SUFFIXES = re.compile(r"\.(bin|dat|raw|npy|npz|mat|h5|hdf5|csv|tsv|txt|log|wav|parquet|pcap(ng)?|arrows?)", re.I)
_BYSTANDERS = re.compile(r"^\.|^(readme|licen[sc]e|notes)|_meta\.dat$|timestamp", re.IGNORECASE)


@cache
def known_formats() -> dict[str, Format]:
    modules = (import_module(f"{readers.__name__}.{found.name}") for found in pkgutil.iter_modules(readers.__path__))
    return {each.name: each for each in sorted((module.FORMAT for module in modules), key=lambda each: each.doubt)}


def open_path(path: Path, options: InputOptions | None) -> Recording:
    try:
        files = recording_in(path) if path.is_dir() else [path]
        source = Source(files[0], options or InputOptions())
        format = _format_of(source)
        _check_keys(source, format.name, format.keys)
        with ExitStack() as on_failure:
            on_failure.push(source.open_files)
            recording = on_failure.enter_context(format.open(source))
            if len(files) > len(recording.details.get("parts", files[:1])):
                raise FlowradarError(_not_one(path, files))
            on_failure.pop_all()
        return _with_notes(recording, source)
    except OSError as error:
        raise FlowradarError(f"cannot read {error.filename or path}: {error.strerror or error}.") from None


def open_array(array: np.ndarray, options: InputOptions | None) -> Recording:
    source = Source(None, options or InputOptions())
    _check_keys(source, "array", ARRAY_KEYS)
    return _with_notes(open_samples("array", source, by_field("array", in_memory(np.asarray(array)))), source)


def _format_of(source: Source) -> Format:
    formats = known_formats()
    if not source.head:
        raise FlowradarError(f"{source.name} is empty.")
    if name := source.overrides.get("format"):
        if name not in formats:
            raise FlowradarError(f"there is no format '{name}'. {suggest(name, formats)}")
        return formats[name]
    is_cfg = source.path.suffix.lower() == ".cfg"
    if kind := configuration.require_kind(source.path) if is_cfg else configuration.kind_of(source.path):
        message = f"{source.name} is a configuration, not a recording. Name the recording, and this with --config."
        raise configuration.NotARecording(message, kind)
    return next(each for each in formats.values() if each.recognises(source))


def _check_keys(source: Source, format: str, keys: tuple[str, ...]) -> None:
    if idle := [key for key in source.overrides if key not in (*keys, "format", "version")]:
        takes = f"takes {', '.join(keys)}" if keys else "describes itself"
        raise FlowradarError(f"--radar {idle[0]} means nothing for {source.name}: the format {format} {takes}.")


def _with_notes(recording: Recording, source: Source) -> Recording:
    recording.warnings[:0] = source.warnings
    if source.files_used:
        recording.details["configuration"] = [str(path) for path in dict.fromkeys(source.files_used)]
    return recording


def recording_in(folder: Path) -> list[Path]:
    """The one recording in a folder, or files that differ only in a number and so may be its parts."""
    files = sorted(path for path in folder.iterdir() if path.is_file())
    ours = [path for path in files if re.fullmatch(r"recording(-\d+)?\.arrows", path.name)]
    found = ours[:1] or sorted(folder.glob("*/radar.npy"))
    if not found:
        data = [path for path in files if _DATA_SUFFIXES.fullmatch(path.suffix) and not _BYSTANDERS.search(path.name)]
        data = [path for path in data if not configuration.kind_of_neighbour(path, path.name)]
        # Beside a binary recording, text files are notes and references.
        found = [path for path in data if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".log")] or data
        if len({re.sub(r"(_\d+)+\.(bin|dat)$", "", path.name) for path in found}) == 1:
            return found
    if len(found) != 1:
        raise FlowradarError(_not_one(folder, found))
    return found


def _not_one(folder: Path, found: list[Path]) -> str:
    names = ", ".join(str(path.relative_to(folder)) for path in found[:6])
    what = f"several recordings: {names}. Name one" if found else "no recording. Name the file itself"
    return f"the folder {folder} holds {what}."
