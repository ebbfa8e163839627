"""Keeps each person's id from one look at the room to the next."""

from dataclasses import dataclass, field

import numpy as np


def floor_position_m(range_m: np.ndarray | float, angle_deg: np.ndarray | float) -> np.ndarray:
    """A place on the floor as a complex number, so that `abs(a - b)` is a distance. No angle counts as ahead."""
    return np.asarray(range_m * np.exp(1j * np.radians(np.nan_to_num(angle_deg))))


@dataclass
class Track:
    range_m: float
    angle_deg: float
    person: int = 0
    """0 until the track is confirmed."""
    looks: int = 1
    missed: int = 0
    detection: int | None = None
    """Which of the latest look's detections this is; None if it was missed."""


@dataclass
class Tracks:
    """Pairs detections with known people at the least total distance. Ids count from 1 and are never reused."""

    gate_m: float = 0.5
    missed_looks: int = 0
    confirm_looks: int = 1
    tracks: list[Track] = field(default_factory=list)
    last_id: int = 0

    def update(self, range_m: np.ndarray, angle_deg: np.ndarray) -> list[Track]:
        """Takes one look's detections and returns the confirmed people, by id."""
        pairs = self._pair(floor_position_m(range_m, angle_deg))
        for index, track in enumerate(self.tracks):
            track.detection = found = pairs.get(index)
            track.missed = track.missed + 1 if found is None else 0
            if found is not None:
                track.range_m, track.angle_deg = float(range_m[found]), float(angle_deg[found])
                track.looks += 1
        self.tracks = [track for track in self.tracks if track.missed <= (self.missed_looks if track.person else 0)]
        for new in sorted(set(range(len(range_m))) - set(pairs.values()), key=lambda i: (angle_deg[i], range_m[i])):
            self.tracks.append(Track(float(range_m[new]), float(angle_deg[new]), detection=new))
        for track in self.tracks:
            if not track.person and track.looks >= self.confirm_looks:
                track.person = self.last_id = self.last_id + 1
        return sorted((track for track in self.tracks if track.person), key=lambda track: track.person)

    def _pair(self, places: np.ndarray) -> dict[int, int]:
        if not self.tracks or not len(places):
            return {}
        known = np.array([floor_position_m(track.range_m, track.angle_deg) for track in self.tracks])
        distance_m = np.abs(known[:, None] - places)
        near = distance_m <= self.gate_m
        rows, columns = np.nonzero(near)
        if near.sum(axis=0).max() > 1 or near.sum(axis=1).max() > 1:
            from scipy.optimize import linear_sum_assignment  # slow to import, and rarely needed

            rows, columns = linear_sum_assignment(np.minimum(distance_m, self.gate_m))
        return {int(row): int(column) for row, column in zip(rows, columns, strict=True) if near[row, column]}
