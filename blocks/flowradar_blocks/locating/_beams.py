"""Beams that follow the data, for any array: one antenna, antennas in unknown places, or an uncalibrated board."""

from __future__ import annotations

import numpy as np

from flowradar.engine import Spec
from flowradar_blocks.locating._arrays import Array
from flowradar_blocks.locating._spectra import bartlett_spectrum

ANGLES_DEG = np.degrees(np.arcsin(np.linspace(-0.96, 0.96, 97)))
"""Even in phase step: about 1.1° apart straight ahead."""


class Aperture:
    """The directions that an array can tell apart. `angles_deg` is a single NaN if it can tell none."""

    def __init__(self, profiles: Spec) -> None:
        self.size, antennas = profiles.axis("antenna").size, profiles.radar.antennas
        self.has_angles = len(antennas) == self.size and len({x for x, _ in antennas}) > 1
        self.angles_deg = ANGLES_DEG if self.has_angles else np.array([np.nan])
        self.vectors = np.ones((1, 1, self.size), complex)
        """(angle, elevation, antenna)"""
        if self.has_angles:
            array = Array(profiles.radar)
            sines = array.elevation_sines[1::2] if len(array.elevation_sines) > 1 else array.elevation_sines
            self.vectors = np.stack([array.vectors(self.angles_deg, sine) for sine in sines], axis=1)

    def index_of(self, angle_deg: float) -> int:
        return int(np.abs(self.angles_deg - angle_deg).argmin()) if self.has_angles else 0

    def misfit(self, covariance: np.ndarray) -> np.ndarray | None:
        """The echo that rules a range, if it fits no direction at all: then the receivers' phases are off."""
        powers, directions = np.linalg.eigh(covariance)
        echo = directions[:, -1] * np.sqrt(self.size)
        fit = np.abs(self.vectors @ echo.conj()).max() ** 2 / self.size**2
        fits = self.has_angles and (fit > 0.75 or powers[-1] < 0.85 * powers.sum())
        return None if fits else echo * np.exp(-1j * np.angle(echo[0]))

    def vector(self, angle_index: int, covariance: np.ndarray) -> np.ndarray:
        """What the antennas receive from a body in that direction, given their covariance at its range."""
        if self.size > 1 and (echo := self.misfit(covariance)) is not None:
            return echo
        rows = self.vectors[angle_index]
        return rows[bartlett_spectrum(covariance, rows).argmax() if len(rows) > 1 else 0]
