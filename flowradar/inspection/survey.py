"""Where the echoes are, and which of them move."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.engine import Axis, Chunk, Spec, decode_chirps

LEAKAGE_BINS = 3
"""The nearest bins of raw FMCW hold the antennas' own coupling, which outshines every target."""
MOVING_DB, FAINTEST_DB = 10.0, 20.0
"""Motion counts if it is this far over the usual bin, and no further than this under the strongest."""
MAX_PLACES = 5
_LOOPS_FOR_POWER = 8
_PULSE_SAMPLES = 9


def whole_frames(valid: np.ndarray) -> np.ndarray:
    """A raw frame is lost only if some antenna has no whole chirp."""
    return np.asarray((valid.sum(axis=1) > 0).all(axis=1)) if valid.ndim == 3 else valid


class Survey:
    """Sums over frames, for each range bin."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._frames = spec, 0
        self._first: np.ndarray | None = None
        self._sum: Any = 0
        self._energy: Any = 0
        self._power: Any = 0
        if chirp := spec.radar.chirp if spec.kind == "adc" else None:
            bins = chirp.samples if chirp.is_complex else chirp.samples // 2
            self.ranges: Axis | None = Axis(name="range", size=bins, step=chirp.range_resolution_m, unit="m")
        else:
            self.ranges = spec.axis("range") if spec.kind in ("profiles", "rf") else None
        if self.ranges:
            self.ranges = self.ranges.replace(start=self.ranges.start - spec.radar.range_bias_m)

    def _profiles(self, chirps: np.ndarray) -> np.ndarray:
        assert self.ranges is not None
        samples = decode_chirps(chirps, self._spec.radar)
        taper = np.hanning(samples.shape[-1]).astype(np.float32)
        return np.fft.fft((samples - samples.mean(axis=-1, keepdims=True)) * taper)[..., : self.ranges.size]

    def see(self, chunk: Chunk) -> None:
        if self.ranges is None or not len(chunk):
            return
        data, valid = chunk["data"], chunk["valid"]
        if self._spec.kind == "adc":
            whole = whole_frames(valid)
            data, valid = data[whole], valid[whole]
            few = slice(None, None, -(-data.shape[1] // _LOOPS_FOR_POWER))
            single = self._profiles(data[:, few][valid[:, few]])
            mean = (data * valid[..., None]).sum(axis=1, dtype=np.result_type(data, np.float32))
            profiles = self._profiles(mean / valid.sum(axis=1, dtype=np.float32)[..., None])
        else:
            single = profiles = data[valid]
        if not len(profiles):
            return
        profiles = profiles.reshape(len(profiles), -1, self.ranges.size).astype(complex)
        # Sums of what differs from the first frame keep their precision beside a wall.
        self._first = profiles[0] if self._first is None else self._first
        changes = profiles - self._first
        self._frames += len(profiles)
        self._sum, self._energy = self._sum + changes.sum(axis=0), self._energy + (np.abs(changes) ** 2).sum(axis=0)
        self._power = self._power + (np.abs(single).astype(float) ** 2).reshape(-1, self.ranges.size).sum(axis=0)

    def _searched(self, values: np.ndarray) -> np.ndarray:
        if self._spec.kind == "rf" and len(values) >= _PULSE_SAMPLES:
            return np.convolve(values, np.hanning(_PULSE_SAMPLES), "same")
        chirp, values = self._spec.radar.chirp, values.copy()
        if self._spec.kind == "adc" and chirp and len(values) > 2 * LEAKAGE_BINS:
            values[:LEAKAGE_BINS] = 0
            values[len(values) - (LEAKAGE_BINS - 1) * chirp.is_complex :] = 0
        return values

    def _place(self, index: int, prefix: str = "") -> dict[str, Any]:
        assert self.ranges is not None
        at = float(self.ranges.values[index])
        if self.ranges.unit == "m":
            return {f"{prefix}bin": index, f"{prefix}range_m": at}
        return {f"{prefix}bin": round(at), f"{prefix}range_m": None}

    def facts(self) -> dict[str, Any]:
        if not self._frames:
            return {}
        facts = self._place(int(self._searched(self._power).argmax()), "strongest_")
        motion = self._searched((self._energy / self._frames - np.abs(self._sum / self._frames) ** 2).mean(axis=0))
        if self._frames < 2 or motion.max() <= 0:
            return facts
        level_db = 10 * np.log10(np.maximum(motion, 1e-12 * motion.max()) / np.quantile(motion[motion > 0], 0.25))
        assert self.ranges is not None
        # A body is about 0.3 m deep, and is one place.
        reach = max(2, round(0.3 / self.ranges.step)) if self.ranges.unit == "m" else 4
        peaks = [
            k for k in range(len(motion)) if k == max(0, k - reach) + motion[max(0, k - reach) : k + reach + 1].argmax()
        ]
        peaks = [k for k in peaks if level_db[k] >= max(MOVING_DB, level_db.max() - FAINTEST_DB)]
        strongest = sorted(peaks, key=lambda k: -motion[k])[:MAX_PLACES]
        moving = [{**self._place(k), "over_noise_db": round(float(level_db[k]), 1)} for k in strongest]
        return {**facts, **self._place(int(motion.argmax()), "strongest_moving_"), "moving": moving}
