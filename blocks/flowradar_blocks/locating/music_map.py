import numpy as np
from pydantic import Field

from flowradar.engine import Specs
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._map_block import MapBlock
from flowradar_blocks.locating._spectra import music_spectrum


class MusicMap(MapBlock):
    """A range-angle map by MUSIC: the sharpest peaks, whose heights are not powers."""

    sources: int = Field(2, ge=1)
    """The most people that may share one range."""

    def spectrum(self, covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return music_spectrum(covariance, vectors, self.sources)

    def plan(self, inputs: Specs) -> Specs:
        planned = super().plan(inputs)
        if (antennas := len(set(inputs["profiles"].radar.antennas))) <= self.sources:
            raise FlowradarError(
                f"needs more antennas than sources ({self.sources}), but the input has {antennas}. Lower sources"
            )
        return planned
