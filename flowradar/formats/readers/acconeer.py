"""Acconeer's A121, as the Exploration Tool records it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flowradar.engine import Axis, Radar, Recording, signal_spec
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.hdf5 import is_hdf5, open_hdf5, stored_dataset
from flowradar.formats.arrays.stored import reading
from flowradar.formats.clock import GapFiller, stamp_period
from flowradar.formats.resampling import Resampler
from flowradar.formats.source import Format, Source

CARRIER_HZ = 60.5e9
_TICKS_TO_JUDGE = 20_000
_TICK_WRAP = 2**32


def recognises(source: Source) -> bool:
    if not is_hdf5(source.head) or source.head.startswith(b"MATLAB"):
        return False
    with open_hdf5(source.path) as file, reading(source.name):
        return ("generation" in file and "server_info" in file) or ("sensor_config_dump" in file and "data" in file)


def _parts(file: Any) -> list[tuple[Any, dict[str, Any], dict[str, Any], slice]]:
    """Each evenly spaced stretch of range in the file: its entry, its sensor's and its own settings, its points."""
    names = sorted(file["sessions"], key=lambda name: (len(name), name)) if "sessions" in file else []
    parts: list[tuple[Any, dict[str, Any], dict[str, Any], slice]] = []
    for session in [file["sessions"][name] for name in names] or [file["session"]]:
        for number, group in enumerate(json.loads(session["session_config"][()])["groups"]):
            for entry in session[f"group_{number}"].values():
                sensor, metadata = group[str(entry["sensor_id"][()])], json.loads(entry["metadata"][()])
                places = zip(metadata["subsweep_data_offset"], metadata["subsweep_data_length"], strict=True)
                previous: dict[str, Any] | None = None
                for subsweep, (offset, length) in zip(sensor["subsweeps"], places, strict=True):
                    if subsweep.get("enable_loopback") or not subsweep.get("enable_tx", True):
                        previous = None
                    elif previous and _continues(previous, subsweep):
                        previous["num_points"] += length
                        parts[-1] = (*parts[-1][:3], slice(parts[-1][3].start, offset + length))
                    else:
                        previous = {**subsweep, "base_step_m": metadata["base_step_length_m"]}
                        parts.append((entry, sensor, previous, slice(offset, offset + length)))
    return parts


def _continues(earlier: dict[str, Any], later: dict[str, Any]) -> bool:
    end = earlier["start_point"] + earlier["num_points"] * earlier["step_length"]
    return bool(later["step_length"] == earlier["step_length"] and later["start_point"] == end)


class AcconeerRecording(Recording):
    def __init__(self, source: Source) -> None:
        self._name, self._file = source.name, source.open_files.enter_context(open_hdf5(source.path))
        with reading(source.name):
            if "generation" not in self._file or self._file["generation"][()] not in (b"a121", "a121"):
                raise FlowradarError(
                    f"{source.name} is not of an A121, the one Acconeer sensor that is known here. Its arrays can be "
                    "read with --radar format=hdf5 and a radar.json."
                )
            parts = _parts(self._file)
            lengths = [(points.stop - points.start) * len(entry["result/frame"]) for entry, _, _, points in parts]
            chosen = int(np.argmax(lengths)) if source.described.part is None else source.described.part
            if chosen >= len(parts):
                raise FlowradarError(f"{source.name} has the parts 0 to {len(parts) - 1}, not {chosen}.")
            entry, sensor, sweep, self._points = parts[chosen]
            self._result = entry["result"]
            self._frames = stored_dataset(self._result["frame"], source.name)
            self._tick_s = 1 / json.loads(self._file["server_info"][()])["ticks_per_second"]
            count, sweeps, _ = self._frames.shape
            period = stamp_period(self._result["tick"][:_TICKS_TO_JUDGE].astype(float))
            frame_rate_hz = round(1 / (period * self._tick_s), 6) if period else sensor["frame_rate"]
            # In continuous mode the sweeps of a frame are evenly spaced in time, and each is a frame of ours.
            self._is_continuous = bool(sensor.get("continuous_sweep_mode"))
            rate_hz = sensor["sweep_rate"] if self._is_continuous else frame_rate_hz
            rate_hz = source.frame_rate_hz(rate_hz, "acconeer", frames=count)
            self._frame_s = sweeps / rate_hz if self._is_continuous else 1 / rate_hz
            self._follows_ticks = bool(period) and source.described.frame_rate_hz is None
            start_m, step_m = (sweep[key] * sweep["base_step_m"] for key in ("start_point", "step_length"))
            points = len(range(self._frames.shape[2])[self._points])
            axes = (Axis(name="antenna", size=1), Axis(name="range", size=points, start=start_m, step=step_m, unit="m"))
            if not (count and sweeps and points and step_m > 0):
                raise FlowradarError(f"{source.name} holds no frames.")
        spec = signal_spec("profiles", rate_hz, Radar(carrier_hz=CARRIER_HZ), "complex64", axes)
        super().__init__("acconeer", spec)
        self.details["sweeps_per_frame"] = sweeps
        if len(parts) > 1:
            self.guesses.append(
                f"part {chosen} of the file's {len(parts)} sessions, sensors and sub-sweeps, from {start_m:.2f} m; "
                "--radar part=N picks another. Such files are untried"
            )

    def _blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Times, and frames as (time, antenna, range)."""
        start, last_tick, saturated = 0, None, 0
        for block in self._frames.blocks(self._name):
            rows, start = slice(start, start + len(block)), start + len(block)
            with reading(self._name):
                ticks = self._result["tick"][rows].astype(float).reshape(len(block))
                saturated += int(np.count_nonzero(self._result["data_saturated"][rows]))
            if not self._follows_ticks:
                ticks = np.arange(rows.start, rows.stop) * self._frame_s / self._tick_s
            steps = np.diff(ticks, prepend=ticks[0] if last_tick is None else last_tick)
            ticks = (ticks[0] if last_tick is None else last_tick) + np.cumsum(
                np.where(steps < 0, steps % _TICK_WRAP, steps)
            )
            last_tick = ticks[-1]
            times_s, sweeps = ticks * self._tick_s, block[:, :, self._points].astype(np.complex64)
            if self._is_continuous:
                times_s = (times_s[:, None] + np.arange(sweeps.shape[1]) / self.spec.frame_rate_hz).ravel()
                yield times_s, sweeps.reshape(-1, 1, sweeps.shape[2])
            else:
                yield times_s, sweeps.mean(axis=1, keepdims=True)
        if saturated:
            self.warnings.append(f"{saturated} of {start} frames are saturated: lower receiver_gain")

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        clock, filler = Resampler(self.spec.frame_rate_hz, self._name), GapFiller(self.spec, self._name)
        for numbers, data in clock.resample(self._blocks()):
            yield from filler.fill(numbers, data)
        self.warnings += [*clock.warnings(), *filler.warnings()]

    def close(self) -> None:
        super().close()
        self._file.close()


FORMAT = Format("acconeer", recognises, AcconeerRecording, ("part", "frame_rate_hz"), doubt=1)
