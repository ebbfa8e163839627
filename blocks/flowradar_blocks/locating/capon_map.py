import numpy as np
from pydantic import Field

from flowradar_blocks.locating._arrays import Array
from flowradar_blocks.locating._map_block import MapBlock
from flowradar_blocks.locating._spectra import capon_spectrum


class CaponMap(MapBlock):
    """A range-angle map of the power out of a minimum-variance beam: narrow peaks and low side lobes."""

    loading: float = Field(0.01, ge=1e-6)
    """Noise added to the covariance, as a share of an antenna's power. The default allows for 10% mismatch."""

    def spectrum(self, covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return capon_spectrum(covariance, vectors, self.loading)

    def power(self, profiles: np.ndarray, array: Array, angles_deg: np.ndarray) -> tuple[np.ndarray, int]:
        power, looks = super().power(profiles, array, angles_deg)
        # Adapting the weights spends a look on each further antenna (Capon and Goodman 1970).
        return power, max(1, looks - profiles.shape[1] + 1)
