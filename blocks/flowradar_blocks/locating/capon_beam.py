import numpy as np
from pydantic import Field

from flowradar_blocks.locating._beam_block import Aim, BeamBlock
from flowradar_blocks.locating._spectra import capon_weights


class CaponBeam(BeamBlock):
    """A minimum-variance beam on each person, which turns away from whatever else moves at their range."""

    loading: float = Field(1.0, ge=1e-6)
    """Noise added to the covariance, as a share of an antenna's power. A torso is wider than a point, and with
    little loading the beam cancels the chest with the shoulders."""

    def weights(self, aim: Aim) -> np.ndarray:
        return capon_weights(aim.covariance, aim.vector, self.loading)
