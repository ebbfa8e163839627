"""Novelda's XeThru X4: baseband and datafloat files, which are bare records, with the meta file that times them."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from flowradar.engine import Axis, Radar, Recording, signal_spec
from flowradar.errors import FlowradarError
from flowradar.formats.arrays.shapes import X4_CARRIERS_HZ, X4_RF_STEP_M, rf_carrier_hz
from flowradar.formats.clock import FrameCounter, GapFiller
from flowradar.formats.source import Format, Source
from flowradar.formats.text import read_head

META_NAME, META_MAGIC = "xethru_recording_meta.dat", b"\xd3\xc2\xb1\xa0"
BASEBAND_STEP_M = 8 * X4_RF_STEP_M
_META_ENTRY = np.dtype([("kind", "u1"), ("stream", "<u4"), ("size", "<u8"), ("place", "<u8", 2), ("ms", "<u4")])
_MAX_VALUES, _FRAMES_TO_JUDGE, _READ_BYTES = 4096, 4096, 2**21
_GARBAGE_RATIO = 1000


def record_type(head: bytes) -> np.dtype | None:
    """The layout of a record, if the file starts with one. `fixed` is the same in every record."""
    if len(head) < 24:
        return None
    _, bins, step_m, sample_rate_hz, carrier_hz, start_m = struct.unpack_from("<2I4f", head)
    if 0 < bins <= _MAX_VALUES and 1e-3 < step_m < 1 and 1e8 < sample_rate_hz < 1e11 and 1e9 < carrier_hz < 2e10:
        fields = [("counter", "<u4"), ("fixed", "<u4"), ("about", "<f4", 4), ("values", "<f4", (2 * bins,))]
        return np.dtype(fields) if abs(start_m) < 100 else None
    content, counter, count = struct.unpack_from("<3I", head)
    if 8 <= count <= _MAX_VALUES and len(head) >= 24 + 4 * count:
        next_content, next_counter, next_count = struct.unpack_from("<3I", head, 12 + 4 * count)
        if (next_content, next_count) == (content, count) and 0 < next_counter - counter < 1000:
            return np.dtype([("content", "<u4"), ("counter", "<u4"), ("fixed", "<u4"), ("values", "<f4", (count,))])
    return None


def _records(path: Path, record: np.dtype, first: int, count: int) -> np.ndarray:
    held = max(0, path.stat().st_size // record.itemsize - first)
    return np.fromfile(path, record, min(count, held), offset=first * record.itemsize)


def _parts(path: Path, record: np.dtype) -> list[Path]:
    """A long run is split into files that are named by their time, and whose counters follow on."""
    if not (named := re.fullmatch(r"(xethru_\w+?_)\d{8}_\d{6}\.dat", path.name)):
        return [path]
    runs: list[list[Path]] = []
    last_counter = None
    for other in sorted(path.parent.glob(f"{named[1]}*.dat")):
        count = other.stat().st_size // record.itemsize
        if count and record_type(read_head(other)) == record:
            first, last = (int(_records(other, record, index, 1)["counter"][0]) for index in (0, count - 1))
            runs += [] if last_counter is not None and 0 < first - last_counter <= 10 else [[]]
            runs[-1].append(other)
            last_counter = last
    return next((run for run in runs if path in run), [path])


def _meta(path: Path, record: np.dtype, frames: np.ndarray) -> tuple[float | None, float | None]:
    """The frame rate, by a line through the times at which the first frames arrived, and the start in Unix time."""
    data = read_head(path, _READ_BYTES) if path.is_file() else b""
    if not data.startswith(META_MAGIC) or len(data) < 93:
        return None, None
    entries_at = min(len(data), 93 + int.from_bytes(data[85:89], "little"))
    entries = np.frombuffer(data, _META_ENTRY, (len(data) - entries_at) // _META_ENTRY.itemsize, entries_at)
    times_s = entries["ms"][(entries["kind"] == 1) & (entries["size"] == record.itemsize)] / 1e3
    if (count := min(len(times_s), len(frames))) < 3 or np.ptp(frames[:count]) == 0:
        return None, None
    period_s, first_s = np.polyfit(frames[:count], times_s[:count], 1)
    rate_hz = round(1 / float(period_s), 4) if 1e-5 < period_s < 10 else None
    return rate_hz, int.from_bytes(data[8:16], "little") / 1e3 + max(0.0, float(first_s))


def _is_rf(frames: np.ndarray) -> bool:
    """Along range, pulses peak near a third of a cycle a sample, and baseband near none."""
    power = np.abs(np.fft.rfft(frames - frames.mean(axis=1, keepdims=True))) ** 2
    cycles = np.fft.rfftfreq(frames.shape[1])
    return bool(power[:, (cycles > 0.25) & (cycles < 0.44)].sum() > 0.7 * power.sum())


class XethruRecording(Recording):
    def __init__(self, source: Source) -> None:
        record, described = record_type(source.head), source.described
        if record is None or source.size < record.itemsize:
            raise FlowradarError(f"{source.name} holds no whole frame of a XeThru.")
        if "_ap_" in source.path.name:
            raise FlowradarError(f"{source.name} is a XeThru amplitude-and-phase file. Record baseband I/Q instead.")
        self._name, self._record, self._paths = source.name, record, _parts(source.path, record)
        first = _records(self._paths[0], record, 0, _FRAMES_TO_JUDGE)
        self._fixed, steps = first["fixed"][0], np.diff(first["counter"].astype(np.int64))
        self._step = max(1, int(np.sort(steps)[len(steps) // 2])) if len(steps) else 1
        with np.errstate(all="ignore"):
            self._limit = _GARBAGE_RATIO * np.median(np.nan_to_num(np.abs(first["values"]).max(axis=1), nan=np.inf))
        good, guesses = first["values"][self._is_sound(first)].astype(float), []
        if not len(good):
            raise FlowradarError(f"{source.name}: its frames hold no usable numbers.")
        if "about" in (record.names or ()):
            kind, (step_m, _, carrier_hz, start_m) = "profiles", map(float, first["about"][0])
        else:
            is_rf = described.signal == "rf" if described.signal else _is_rf(good)
            kind, step_m, start_m = "rf" if is_rf else "profiles", X4_RF_STEP_M if is_rf else BASEBAND_STEP_M, 0.0
            carrier_hz = (is_rf and rf_carrier_hz(good, step_m)) or X4_CARRIERS_HZ[0]
            assumed = {
                "signal": "real pulses, by their spectrum" if is_rf else "I/Q, by their spectrum",
                "range_start_m": "a first bin at 0 m, as the file does not say",
                "carrier_hz": f"a carrier of {carrier_hz / 1e9:g} GHz",
            }
            guesses = [
                f"{text}; --radar {key}=... overrides"
                for key, text in assumed.items()
                if getattr(described, key) is None
            ]
        bins = good.shape[1] if kind == "rf" else good.shape[1] // 2
        start_m = start_m if described.range_start_m is None else described.range_start_m
        ranges = Axis(name="range", size=bins, start=start_m, step=described.range_step_m or step_m, unit="m")
        # A damaged counter is passed over here, as it is when the frames are read.
        numbers = np.cumsum(np.append(0, np.where((steps > 0) & (steps < 1000 * self._step), steps, self._step)))
        rate_hz, start_unix_s = _meta(source.path.with_name(META_NAME), record, numbers / self._step)
        frames = sum(path.stat().st_size // record.itemsize for path in self._paths)
        facts = {"frames": frames, "range_bins": bins, "range_start_m": start_m, "range_step_m": ranges.step}
        hint = f"Or put the recording's {META_NAME} beside it."
        rate_hz = source.frame_rate_hz(rate_hz, "xethru", hint, carrier_hz=carrier_hz, **facts)
        radar, dtype = Radar(carrier_hz=described.carrier_hz or carrier_hz), "float32" if kind == "rf" else "complex64"
        super().__init__("xethru", signal_spec(kind, rate_hz, radar, dtype, (Axis(name="antenna", size=1), ranges)))
        self.start_unix_s, self.guesses = start_unix_s, guesses
        self.details["first_counter"] = int(first["counter"][0])
        if len(self._paths) > 1:
            self.details["parts"] = [path.name for path in self._paths]
        if any(path.stat().st_size % record.itemsize for path in self._paths):
            self.warnings.append("the last frame is cut short, and is left out")

    def _is_sound(self, records: np.ndarray) -> np.ndarray:
        """The first frame after a start may be garbage, a million times the size of the others."""
        with np.errstate(all="ignore"):
            return (np.abs(records["values"]).max(axis=1) < min(self._limit, 1e15)) & (records["fixed"] == self._fixed)

    def _blocks(self) -> Iterator[np.ndarray]:
        count = max(1, _READ_BYTES // self._record.itemsize)
        for path in self._paths:
            for first in range(0, path.stat().st_size // self._record.itemsize, count):
                yield _records(path, self._record, first, count)

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        counter: FrameCounter[np.ndarray | None] = FrameCounter(self.spec.frame_rate_hz)
        filler, bins, garbage = GapFiller(self.spec, self._name), self.spec.data.shape[1], 0
        blank = np.zeros(self._record["values"].shape, np.float32)

        def numbered() -> Iterator[list[tuple[int, np.ndarray | None]]]:
            for records in self._blocks():
                rows = zip(records["counter"].tolist(), records["values"], self._is_sound(records), strict=True)
                yield [
                    f for count, row, sound in rows for f in counter.add(count // self._step, row if sound else None)
                ]
            yield counter.flush()

        for frames in filter(None, numbered()):
            valid = np.array([row is not None for _, row in frames])
            values = np.array([blank if row is None else row for _, row in frames])[:, None]
            # The X4's phase falls as distance grows.
            data = (
                values
                if self.spec.kind == "rf"
                else values[..., :bins] - np.complex64(1j) * values[..., bins : 2 * bins]
            )
            garbage += int((~valid).sum())
            yield from filler.fill(np.array([number for number, _ in frames]), data, valid)
        self.warnings += [*counter.warnings(), *filler.warnings()]
        if garbage:
            self.warnings.append(f"{garbage} frame(s) hold garbage, and are left out")
        held = sum(path.stat().st_size // self._record.itemsize for path in self._paths)
        if (unplaced := held - filler.next + filler.lost) > 0:
            self.warnings.append(f"{unplaced} of {held} records have a damaged counter, and are left out")


KEYS = ("signal", "frame_rate_hz", "carrier_hz", "range_start_m", "range_step_m")
FORMAT = Format("xethru", lambda source: record_type(source.head) is not None, XethruRecording, KEYS, doubt=4)
