"""Seeded randomness that can be read at any time in any order, so a scene needs no running state."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seed:
    """A named branch of a scene's seed. Branches are independent: adding a fan changes nobody's heartbeat."""

    path: tuple[int, ...]

    def branch(self, name: str | int) -> Seed:
        return Seed((*self.path, zlib.crc32(name.encode()) if isinstance(name, str) else name + 1))

    def generator(self, name: str | int) -> np.random.Generator:
        return np.random.default_rng(self.branch(name).path)

    def keys(self, name: str, count: int) -> np.ndarray:
        """One key for each of `count` independent signals of `uniform_at` or `smooth_noise`."""
        return self.generator(name).integers(0, 2**63, count, dtype=np.uint64)


def uniform_at(keys: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Independent values in [0, 1), shaped (index, key): the SplitMix64 generator, entered at any position."""
    state = keys + index.astype(np.int64).view(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((state ^ (state >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


def smooth_noise(keys: np.ndarray, times_s: np.ndarray, bandwidth_hz: float) -> np.ndarray:
    """Noise of unit variance with little power above `bandwidth_hz`, shaped (time, key). It never repeats."""
    position = np.asarray(times_s, float) * 2 * bandwidth_hz
    knot = np.floor(position)
    u = (position - knot)[:, None]
    knots, which = np.unique(knot, return_inverse=True)
    cubic_spline = ((1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3)
    total = sum(weight * (uniform_at(keys, knots + k)[which] - 0.5) for k, weight in enumerate(cubic_spline))
    return total * (np.sqrt(12 * 315 / 151) / 6)  # 1/12 is the knots' variance, 151/315 the spline's energy


def smoothstep(x: np.ndarray) -> np.ndarray:
    """0 up to x = 0, 1 from x = 1, and half a cosine between."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(x, 0, 1))
