import numpy as np

from flowradar_blocks.locating._beam_block import Aim, BeamBlock
from flowradar_blocks.locating._spectra import delay_and_sum_weights


class DelayAndSumBeam(BeamBlock):
    """Adds the antennas in phase for each person: the least noise, but neighbours leak in through side lobes."""

    def weights(self, aim: Aim) -> np.ndarray:
        return delay_and_sum_weights(aim.vector)
