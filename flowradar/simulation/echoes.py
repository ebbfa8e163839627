"""The paths from the radar to every scatterer and back: direct, and by way of a wall."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flowradar.simulation.contents import Wall
from flowradar.simulation.scatterers import Scatterers, facing_gain

NEAREST_M = 0.05  # keeps the radar equation finite when something runs into the radar


class Echoes(NamedTuple):
    """Each array is (time, echo), or (time, echo, xyz) for a direction."""

    range_m: np.ndarray
    """Half the length of the path."""
    amplitude: np.ndarray
    """In unit echoes, before the antennas' patterns."""
    outward: np.ndarray
    """Unit vector along which the wave leaves."""
    inward: np.ndarray
    """Unit vector towards where it returns from."""


class _Leg(NamedTuple):
    length_m: np.ndarray
    at_radar: np.ndarray
    at_scatterer: np.ndarray
    field: np.ndarray | float


def wall_normal(wall: Wall) -> np.ndarray:
    return np.array([np.sin(np.radians(wall.angle_deg)), 0, np.cos(np.radians(wall.angle_deg))])


def trace(scatterers: Scatterers, walls: Sequence[Wall], range_loss: bool) -> Iterator[Echoes]:
    """The direct echoes; then for each wall those that touch it going out, coming back, and both ways."""
    direct = _leg(scatterers.positions_m, None)
    yield _join(scatterers, direct, direct, range_loss)
    for wall in walls:
        bounced = _leg(scatterers.positions_m, wall)
        for out, back in ((bounced, direct), (direct, bounced), (bounced, bounced)):
            yield _join(scatterers, out, back, range_loss)


def gather(groups: Sequence[Echoes], times: int) -> Echoes:
    """All echoes in one set of arrays, without those that are silent throughout."""
    parts: list[list[np.ndarray]] = [[np.zeros((times, 0, *tail))] for tail in ((), (), (3,), (3,))]
    for group in groups:
        heard = group.amplitude.any(axis=0)
        for part, values in zip(parts, group, strict=True):
            part.append(np.broadcast_to(values, (times, *values.shape[1:]))[:, heard])
    return Echoes(*(np.concatenate(part, axis=1) for part in parts))


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _leg(positions_m: np.ndarray, wall: Wall | None) -> _Leg:
    if wall is None:
        length_m = np.maximum(_length(positions_m), NEAREST_M)
        direction = positions_m / length_m[..., None]
        return _Leg(length_m, direction, -direction, 1.0)
    normal = wall_normal(wall)
    clearance_m = wall.range_m - positions_m @ normal
    image = _leg(positions_m + 2 * clearance_m[..., None] * normal, None)
    towards_wall = image.at_scatterer - 2 * (image.at_scatterer @ normal)[..., None] * normal
    return _Leg(image.length_m, image.at_radar, towards_wall, wall.reflection * (clearance_m > 0))


def _join(scatterers: Scatterers, out: _Leg, back: _Leg, range_loss: bool) -> Echoes:
    amplitude = scatterers.amplitudes * out.field * back.field
    if scatterers.normals is not None:
        # The mean of the two directions is short when they differ: skin scatters little sideways.
        between = (out.at_scatterer + back.at_scatterer) / 2
        amplitude = amplitude * facing_gain(np.einsum("tpi,pi->tp", between, scatterers.normals))
    if range_loss:
        amplitude = amplitude / (out.length_m * back.length_m)
    return Echoes((out.length_m + back.length_m) / 2, amplitude, out.at_radar, back.at_radar)
