import numpy as np
from pydantic import Field

from flowradar_blocks.locating._cfar import ordered_threshold
from flowradar_blocks.locating._cfar_block import CfarBlock


class OsCfar(CfarBlock):
    """Ordered-statistic CFAR: a strong neighbour does not hide a weak person, as it can with `ca_cfar`."""

    quantile: float = Field(0.5, gt=0, le=1)
    """Which of the sorted training cells stands for the noise. The rest, above it, may hold other people."""

    def threshold(self, power: np.ndarray, looks: int) -> np.ndarray:
        guard, training = self.guard_cells, self.training_cells
        return ordered_threshold(power, guard, training, self.quantile, self.false_alarm_rate, looks)
