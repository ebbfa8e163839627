"""The base of the CFAR detectors."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Specs
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._cfar import local_peaks
from flowradar_blocks.locating._looks import DETECTIONS, detection_rows


class CfarBlock(Block):
    """Finds the peaks of a map that stand out from the ranges around them. A subclass gives `threshold`."""

    inputs: ClassVar[dict[str, Port]] = {"map": Port("map")}
    outputs: ClassVar[dict[str, str]] = {"detections": "detections"}

    false_alarm_rate: float = Field(1e-4, ge=1e-12, le=0.1)
    """The chance that a cell with only noise in it is over the threshold."""
    guard_cells: int = Field(4, ge=0, le=256)
    """Range bins on each side that are left out of the noise estimate, as the same body may fill them."""
    training_cells: int = Field(8, ge=1, le=256)
    """Range bins on each side, beyond those, from which the noise is estimated."""
    min_range_m: float = Field(0.3, ge=0)
    """Nearer peaks are ignored: the antennas leak into each other there."""
    max_range_m: float | None = Field(None, gt=0)
    """Further peaks are ignored."""

    def threshold(self, power: np.ndarray, looks: int) -> np.ndarray:
        raise NotImplementedError

    def _in_reach(self, ranges_m: np.ndarray) -> np.ndarray:
        return (ranges_m >= self.min_range_m) & (ranges_m <= (self.max_range_m or np.inf))

    def plan(self, inputs: Specs) -> Specs:
        ranges_m = inputs["map"].axis("range").values
        if len(ranges_m) < (needed := 2 * self.guard_cells + 2):
            raise FlowradarError(
                f"needs {needed} range bins with {self.guard_cells} guard cells, but the input has {len(ranges_m)}. "
                "Lower guard_cells"
            )
        if not self._in_reach(ranges_m).any():
            raise FlowradarError(
                f"min_range_m and max_range_m leave none of the input's ranges, {ranges_m[0]:.2f} to "
                f"{ranges_m[-1]:.2f} m"
            )
        return {"detections": inputs["map"].with_columns("detections", DETECTIONS)}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        ranges_m, angles_deg = (axis.values for axis in state.inputs["map"].axes)
        rows = []
        for look in inputs["map"].rows():
            power = look["data"]
            found = (power > self.threshold(power, int(look["looks"]))) & local_peaks(power)
            cells = np.argwhere(found & self._in_reach(ranges_m)[:, None])
            places = [(ranges_m[r], angles_deg[a]) for r, a in sorted(cells, key=lambda cell: -power[*cell])]
            rows += detection_rows(look["frame"], look["time_s"], places)
        return {"detections": rows}
