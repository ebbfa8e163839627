"""Where things move, from range profiles: against time, and against angle."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from flowradar.engine import Chunk, Spec
from flowradar.views.binning import Binned
from flowradar.views.figures import Figure, Line, power_image

LOOKS_HZ = 4.0
"""A breathing chest changes its echo within a quarter of a second; what stands still cancels."""
LOOKS_PER_BATCH = 64
LOOKS_PER_ANGLE = 4
MAX_COLUMNS, MAX_RANGES, MAX_ANTENNAS = 1200, 256, 16
ANGLES_DEG = np.arange(-70.0, 70.1, 1.0)


class Room:
    """With `memory_s`, the angle map forgets: it shows who is there now."""

    def __init__(self, spec: Spec, memory_s: float | None = None) -> None:
        self._spec, self._memory_s = spec, memory_s
        self._every = max(1, round(spec.rate_hz / LOOKS_HZ))
        self._step_s = self._every / spec.rate_hz
        ranges = spec.axis("range")
        self._pool_starts = np.arange(0, ranges.size, math.ceil(ranges.size / MAX_RANGES))
        self._range_m = np.add.reduceat(ranges.values, self._pool_starts) / np.diff(
            self._pool_starts, append=ranges.size
        )
        self.motion = Binned(self._step_s, len(self._range_m), MAX_COLUMNS)
        self._antennas = _row_of_antennas(spec)
        self._covariance = np.zeros((ranges.size, len(self._antennas), len(self._antennas)), complex)
        self._rows_seen = self._looks_seen = 0
        self._looks: list[dict[str, np.ndarray]] = []
        self._waiting = 0

    def add(self, chunk: Chunk) -> None:
        picked = slice(-self._rows_seen % self._every, None, self._every)
        self._rows_seen += len(chunk)
        if count := len(chunk["frame"][picked]):
            self._looks.append({name: values[picked].copy() for name, values in chunk.columns.items()})
            self._waiting += count
            if self._waiting >= LOOKS_PER_BATCH:
                self._digest()

    def figures(
        self, tracks: Sequence[Line] = (), places: Sequence[Line] = (), from_s: float = -np.inf
    ) -> list[Figure]:
        """`tracks` are people's ranges over time, and `places` their angles and ranges."""
        self._digest()
        time_s, power = self.motion.read(from_s)
        if not time_s.count:
            return []
        farthest_m = max((np.nanmax(track.y) for track in tracks if np.isfinite(track.y).any()), default=np.inf)
        shown = max(2, int(np.searchsorted(self._range_m, 1.3 * farthest_m + 1)))
        range_m = self._range_m[:shown]
        image = power_image(power[:, :shown], time_s, range_m)
        figures = [Figure("Movement by range", "range (m)", lines=list(tracks), image=image, height=230)]
        if len(self._antennas) > 1 and range_m[-1] > 0:
            image = power_image(self._angle_power()[:, :shown], ANGLES_DEG, range_m, depth_db=20)
            figures.append(
                Figure("Movement by angle", "range (m)", "angle (°)", list(places), image, False, "fan", 230)
            )
        return figures

    def _angle_power(self) -> np.ndarray:
        x = np.array([self._spec.radar.antennas[antenna][0] for antenna in self._antennas])
        steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES_DEG)), x))
        pairs = (steering.conj()[:, :, None] * steering[:, None, :]).reshape(len(steering), -1)
        covariance = np.add.reduceat(self._covariance, self._pool_starts)
        return (pairs @ covariance.reshape(len(covariance), -1).T).real

    def _digest(self) -> None:
        if not self._waiting:
            return
        looks = {name: np.concatenate([look[name] for look in self._looks]) for name in self._looks[0]}
        self._looks, self._waiting = [{name: values[-1:].copy() for name, values in looks.items()}], 0
        usable = looks["valid"][1:] & looks["valid"][:-1]
        for name in looks.keys() & {"tx_weights", "beam_deg"}:
            steering = looks[name].reshape(len(looks[name]), -1)
            usable &= (steering[1:] == steering[:-1]).all(axis=1)
        with np.errstate(all="ignore"):
            change = looks["data"][1:] - looks["data"][:-1]
            power = np.add.reduceat((np.abs(change) ** 2).sum(axis=1), self._pool_starts, axis=1)
        usable &= np.isfinite(power).all(axis=1)
        power[~usable] = np.nan
        self.motion.add(looks["frame"][1:] / self._spec.frame_rate_hz, power)
        numbers = self._looks_seen + np.arange(len(change))
        self._looks_seen += len(change)
        if len(self._antennas) > 1:
            snapshots = change[usable & (numbers % LOOKS_PER_ANGLE == 0)][:, self._antennas].transpose(2, 1, 0).copy()
            if self._memory_s:
                self._covariance *= math.exp(-len(change) * self._step_s / self._memory_s)
            self._covariance += snapshots @ snapshots.conj().transpose(0, 2, 1)


def _row_of_antennas(spec: Spec) -> list[int]:
    """The longest level row. A steered transmitter spoils the virtual array, so then only the receivers count."""
    positions = spec.radar.antennas[: spec.radar.rx] if "tx_weights" in spec.columns else spec.radar.antennas
    if len(spec.radar.antennas) != spec.axes[0].size or not positions:
        return []
    height = Counter(y for _, y in positions).most_common(1)[0][0]
    row = [index for index, (_, y) in enumerate(positions) if y == height][:MAX_ANTENNAS]
    return row if len({positions[index][0] for index in row}) > 1 else []
