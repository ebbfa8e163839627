"""Writes a scene as the files that a real radar leaves, with its truth beside them."""

from __future__ import annotations

import json
import math
import shutil
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.formats.text import read_json
from flowradar.simulation.radars import FmcwRadar
from flowradar.simulation.recording import SceneRecording
from flowradar.simulation.ti_capture import cfg_text, two_lane_words

FMCW_FILES, CW_FILES, TRUTH_FILE = ("adc_data.bin", "radar.cfg"), ("iq.npy", "radar.json"), "truth.json"


def write_capture(recording: SceneRecording, folder: Path, force: bool = False) -> list[Path]:
    """Returns the files written: the samples, the radar's configuration and the truth."""
    radar = recording.scene.radar
    data, config = (folder / name for name in (FMCW_FILES if isinstance(radar, FmcwRadar) else CW_FILES))
    earlier = _prepare(folder, force, recording.frames * recording.spec.data.row_bytes)
    unfinished = folder / f"{data.name}.part"
    try:
        with unfinished.open("wb") as file:
            _write_samples(recording, file)
        for path in earlier:
            path.unlink()
        unfinished.replace(data)
    finally:
        unfinished.unlink(missing_ok=True)
    config.write_text(cfg_text(radar) if isinstance(radar, FmcwRadar) else _json(_description(recording)))
    options = ["--board", radar.board] if isinstance(radar, FmcwRadar) else []
    truth = {**recording.truth(), "input": data.name, "options": options, "scene": recording.details["scene"]}
    (folder / TRUTH_FILE).write_text(_json(truth))
    return [data, config, folder / TRUTH_FILE]


def _prepare(folder: Path, force: bool, size_bytes: int) -> list[Path]:
    """Makes the folder, and returns the files of an earlier capture, which are to go once the new one is whole."""
    if folder.exists() and not folder.is_dir():
        raise FlowradarError(f"--out {folder} is a file. Name a folder.")
    earlier = [folder / name for name in (*FMCW_FILES, *CW_FILES, TRUTH_FILE) if (folder / name).exists()]
    if earlier and not _was_simulated(folder):
        raise FlowradarError(
            f"{earlier[0]} was not written by simulate, so it is never replaced. Choose another --out."
        )
    if earlier and not force:
        raise FlowradarError(f"{earlier[0]} exists. Choose another --out, or add --force.")
    folder.mkdir(parents=True, exist_ok=True)
    if size_bytes > (free_bytes := shutil.disk_usage(folder).free):
        raise FlowradarError(
            f"The capture needs {size_bytes / 1e9:.3g} GB, but {folder} has {free_bytes / 1e9:.3g} GB free. Shorten "
            "it with --seconds, or run a graph on the scene itself, which needs no file."
        )
    return earlier


def _was_simulated(folder: Path) -> bool:
    """Whether the folder's truth is ours, and no capture was saved there after it."""
    try:
        truth = read_json(folder / TRUTH_FILE)
    except FlowradarError:
        return False
    written_s = (folder / TRUTH_FILE).stat().st_mtime + 2  # Some file systems keep only even seconds.
    samples = [folder / files[0] for files in (FMCW_FILES, CW_FILES) if (folder / files[0]).exists()]
    is_ours = isinstance(truth, dict) and "scene" in truth
    return is_ours and all(path.name == truth.get("input") and path.stat().st_mtime <= written_s for path in samples)


def _write_samples(recording: SceneRecording, file: BinaryIO) -> None:
    radar = recording.scene.radar
    if isinstance(radar, FmcwRadar):
        for chunk in recording.chunks():  # lost frames are zeros, as TI's tools write them
            file.write(two_lane_words(chunk["data"], radar.adc_bits).tobytes())
        return
    header = {"descr": "<c8", "fortran_order": False, "shape": (recording.frames, radar.receivers)}
    np.lib.format.write_array_header_1_0(file, header)
    for chunk in recording.chunks():
        file.write(np.where(chunk["valid"][:, None], chunk["data"], math.nan).astype("<c8").tobytes())


def _description(recording: SceneRecording) -> dict[str, Any]:
    spec = recording.spec
    described = {"version": 1, "signal": "iq", "frame_rate_hz": spec.frame_rate_hz, "carrier_hz": spec.radar.carrier_hz}
    return described | ({"antennas": spec.radar.antennas} if spec.radar.rx > 1 else {})


def _json(document: dict[str, Any]) -> str:
    """A line for each key, however long its lists."""
    return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in document.items()) + "\n}\n"
