"""What each channel of an antenna array receives from a direction.

An angle is measured from the plane that splits the array into left and right, so that its sine is the phase step,
over π, between antennas half a wavelength apart, at any elevation.
"""

import numpy as np

from flowradar.engine import Radar, Spec
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._spectra import bartlett_spectrum

ELEVATION_SINES = np.linspace(-0.7, 0.7, 15)
"""45° up and down, in steps that are small beside the beam of a four-row array."""


def steering_vectors(positions: np.ndarray, angles_deg: np.ndarray | float, elevation_sine: float = 0.0) -> np.ndarray:
    """(angle, antenna) for positions (antenna, 2) in half wavelengths."""
    sines = np.sin(np.radians(np.atleast_1d(angles_deg)))
    return np.exp(1j * np.pi * (sines[:, None] * positions[:, 0] + elevation_sine * positions[:, 1]))


def check_array(profiles: Spec) -> None:
    """Refuses range profiles from which no angle can be told."""
    channels, antennas = profiles.axis("antenna").size, profiles.radar.antennas
    instead = "For one person at a time, use the graph single-subject or auto"
    if channels < 2:
        raise FlowradarError(f"needs at least 2 antennas to tell angles apart, but the input has 1. {instead}")
    if len(antennas) != channels:
        raise FlowradarError(
            f"needs the place of each of the input's {channels} antennas, which is not known. Name the board with "
            f"--board. {instead}"
        )
    if len({x for x, _ in antennas}) < 2:
        raise FlowradarError(
            f"needs antennas side by side, but the input's {channels} are above one another. Enable more receivers, "
            f"or check --board. {instead}"
        )


def time_division_weights(radar: Radar, transmitters: int) -> np.ndarray:
    """The weights (slot, tx) of the chirps as they were configured."""
    assert radar.chirp is not None
    return (np.array(radar.chirp.tx_masks)[:, None] >> np.arange(transmitters) & 1).astype(complex)


class Array:
    """A radar's virtual array: as configured or, given `tx_weights` (slot, tx), as it was steered."""

    def __init__(self, radar: Radar, tx_weights: np.ndarray | None = None) -> None:
        self.radar, self.positions = radar, np.array(radar.antennas, float)
        if tx_weights is not None and np.allclose(tx_weights, time_division_weights(radar, tx_weights.shape[1])):
            tx_weights = None
        self.tx_weights = tx_weights
        # A steered beam lies in the level plane. Otherwise nothing says how high a chest is.
        has_rows = tx_weights is None and np.ptp(self.positions[:, 1]) > 0
        self.elevation_sines = ELEVATION_SINES if has_rows else np.zeros(1)

    def vectors(self, angles_deg: np.ndarray | float, elevation_sine: float = 0.0) -> np.ndarray:
        """(angle, antenna). In a steered slot, a receiver gets the sum of the transmitters' fields."""
        if self.tx_weights is None:
            return steering_vectors(self.positions, angles_deg, elevation_sine)
        sent = steering_vectors(np.array(self.radar.tx_positions), angles_deg) @ self.tx_weights.T
        received = steering_vectors(np.array(self.radar.rx_positions), angles_deg)
        # Not quite zero, so that an exact null of the transmitters still has a direction.
        return ((sent + 1e-9)[:, :, None] * received[:, None, :]).reshape(len(received), -1)

    def even_vectors(self, angles_deg: np.ndarray | float, elevation_sine: float = 0.0) -> np.ndarray:
        """The same at one length, so that beams in all directions let the same noise through."""
        vectors = self.vectors(angles_deg, elevation_sine)
        return vectors / np.sqrt(np.mean(np.abs(vectors) ** 2, axis=1, keepdims=True))

    def elevation_sine(self, angle_deg: float, covariance: np.ndarray) -> float:
        """Where, above or below, the most power comes from at this angle."""
        if len(self.elevation_sines) == 1:
            return 0.0
        vectors = self.vectors(angle_deg) * np.exp(1j * np.pi * self.elevation_sines[:, None] * self.positions[:, 1])
        return float(self.elevation_sines[bartlett_spectrum(covariance, vectors).argmax()])
