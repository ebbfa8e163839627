import numpy as np

from flowradar_blocks.locating._cfar import cell_average_threshold
from flowradar_blocks.locating._cfar_block import CfarBlock


class CaCfar(CfarBlock):
    """Cell-averaging CFAR: peaks that stand out from the mean of the ranges around them."""

    def threshold(self, power: np.ndarray, looks: int) -> np.ndarray:
        return cell_average_threshold(power, self.guard_cells, self.training_cells, self.false_alarm_rate, looks)
