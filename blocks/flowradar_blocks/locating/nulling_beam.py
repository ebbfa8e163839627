import numpy as np
from pydantic import Field

from flowradar_blocks.locating._beam_block import Aim, BeamBlock
from flowradar_blocks.locating._looks import TORSO_M
from flowradar_blocks.locating._spectra import nulling_weights


class NullingBeam(BeamBlock):
    """A beam on each person, with a null as wide as a torso on each other person at about that range."""

    depth_db: float = Field(10.0, ge=-20, le=60)
    """How much rejecting the others counts against keeping the noise low."""
    within_m: float = Field(0.5, gt=0)
    """People whose range differs by more than this are left to the range bins."""

    def weights(self, aim: Aim) -> np.ndarray:
        nulls = [np.empty((0, len(aim.vector)))]
        for other in aim.others:
            if abs(other["range_m"] - aim.range_m) <= self.within_m and np.isfinite(other["angle_deg"]):
                across_deg = np.degrees(np.arctan2(np.array([-1, 0, 1]) * TORSO_M / 3, other["range_m"]))
                elevation = aim.array.elevation_sine(other["angle_deg"], aim.covariance)
                nulls.append(aim.array.vectors(other["angle_deg"] + across_deg, elevation)[:, aim.antennas])
        return nulling_weights(aim.vector, np.concatenate(nulls) / np.abs(aim.vector).max(), 10 ** (self.depth_db / 10))
