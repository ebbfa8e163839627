import numpy as np

from flowradar_blocks.locating._map_block import MapBlock
from flowradar_blocks.locating._spectra import bartlett_spectrum


class BartlettMap(MapBlock):
    """A range-angle map of the power out of a delay-and-sum beam, for antennas in any places."""

    def spectrum(self, covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return bartlett_spectrum(covariance, vectors)
