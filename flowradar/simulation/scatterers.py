"""The points that everything in a scene is made of. Axes: x to the radar's right, y up, z straight ahead."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from flowradar.simulation.contents import Placed


class Scatterers(NamedTuple):
    positions_m: np.ndarray
    """(time, point, xyz); one time stands for all if nothing moves."""
    amplitudes: np.ndarray
    """(time, point): the square root of each cross section in m²; one time may stand for all."""
    normals: np.ndarray | None = None
    """(point, xyz): where each patch of surface faces; None for points that echo alike in all directions."""


class Target(Protocol):
    def at(self, times_s: np.ndarray) -> Scatterers: ...


def axes_of(place: Placed) -> np.ndarray:
    """Rows: unit vectors to the right of the line of sight, above it, and along it."""
    azimuth, elevation = np.radians([place.angle_deg, place.elevation_deg])
    along = np.array([np.sin(azimuth) * np.cos(elevation), np.sin(elevation), np.cos(azimuth) * np.cos(elevation)])
    right = np.array([np.cos(azimuth), 0, -np.sin(azimuth)])
    return np.array([right, np.cross(along, right), along])


def facing_gain(cosine: np.ndarray) -> np.ndarray:
    """Field from a patch of skin seen at this cosine to its normal: mostly a glint, and nothing from behind."""
    lit = np.maximum(cosine, 0)
    return lit * (0.25 + 0.75 * lit * lit * lit)
