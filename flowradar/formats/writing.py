"""Writes any recording as our own Arrow stream, or as a NumPy array with the radar.json that opens it again."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from flowradar.engine import SIGNALS, Chunk, Recording, Spec, decode_chirps, frames_before
from flowradar.errors import FlowradarError
from flowradar.formats.chirp_keys import keys_of
from flowradar.formats.description import VERSION
from flowradar.formats.stream_file import SUFFIX, StreamWriter


def files_for(path: Path) -> list[Path]:
    """What is written under this name."""
    if path.is_dir() or path.suffix.lower() not in (SUFFIX, ".arrow", ".npy"):
        raise FlowradarError(f"{path} must name a file that ends in {SUFFIX} (flowradar's own recording) or .npy")
    return [path, path.with_suffix(".radar.json")] if path.suffix.lower() == ".npy" else [path]


def write_recording(recording: Recording, path: Path, seconds: float | None = None) -> int:
    """Returns the count of frames. The file takes its name only once it is whole."""
    path, *description = files_for(path)
    if description and recording.spec.kind not in SIGNALS:
        raise FlowradarError(f"a stream of {recording.spec.kind} is a table, not an array. Read it with pyarrow")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        (_write_numpy if description else _write_stream)(recording, _chunks(recording, seconds), partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if description:
        description[0].write_text(_description_text(recording.spec), encoding="utf-8")
    return recording.position


def _chunks(recording: Recording, seconds: float | None) -> Iterator[Chunk]:
    stop = 2**62 if seconds is None else frames_before(seconds, recording.spec.frame_rate_hz)
    while (left := stop - recording.position) > 0:
        if (chunk := recording.read(min(left, recording.frames_per_read))) is None:
            return
        yield chunk


def _write_stream(recording: Recording, chunks: Iterator[Chunk], path: Path) -> None:
    about = {"start_unix_s": recording.start_unix_s, "guesses": recording.guesses, "warnings": recording.warnings}
    with StreamWriter(path, recording.spec, about, overwrite=True) as writer:
        written = 0
        for chunk in chunks:
            table = recording.estimates()
            rates = [list(row.values()) for row in table.slice(written).to_pylist()] if table else []
            written += len(rates)
            writer.write(chunk, **({"rates": json.dumps(rates)} if rates else {}))


def _array_of(chunk: Chunk, spec: Spec) -> np.ndarray:
    """Raw words become samples (time, chirp, antenna, sample). What was lost is NaN."""
    data = decode_chirps(chunk["data"], spec.radar) if spec.kind == "adc" else chunk["data"].copy()
    data[~chunk["valid"]] = np.nan
    return data.reshape(len(data), data.shape[1] * data.shape[2], *data.shape[3:]) if spec.kind == "adc" else data


def _write_numpy(recording: Recording, chunks: Iterator[Chunk], path: Path) -> None:
    spec, rows = recording.spec, 0
    empty = _array_of(Chunk.empty(spec, 0, 0), spec)
    header = npy_format.header_data_from_array_1_0(empty)
    with path.open("wb") as file:
        # NumPy pads a header so that the first size can grow in place.
        npy_format.write_array_header_1_0(file, header)
        for chunk in chunks:
            file.write(np.ascontiguousarray(_array_of(chunk, spec), empty.dtype).tobytes())
            rows += len(chunk)
        file.seek(0)
        npy_format.write_array_header_1_0(file, {**header, "shape": (rows, *empty.shape[1:])})
    if left_out := [name for name in spec.columns if name not in ("data", "valid")]:
        recording.warnings.append(f"a NumPy array has no place for {', '.join(left_out)}; {SUFFIX} keeps that")
    if recording.estimates() is not None:
        recording.warnings.append(f"a NumPy array has no place for the device's own rates; {SUFFIX} keeps them")


def _description_text(spec: Spec) -> str:
    radar = spec.radar if spec.kind == "adc" else spec.radar.replace(chirp=None)
    axes = ["chirp", "antenna", "sample"] if spec.kind == "adc" else [axis.name for axis in spec.axes]
    keys: dict[str, Any] = {"version": VERSION, "signal": "iq" if spec.kind == "profiles" else spec.kind}
    keys |= {"axes": ["time", *axes], **keys_of(radar, spec.rate_hz)}
    if "range" in axes and (ranges := spec.axis("range")).unit == "m":
        keys |= {"range_start_m": ranges.start, "range_step_m": ranges.step}
    if spec.kind == "adc":
        keys["invert_phase"] = False
    return "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in keys.items()) + "\n}\n"
