from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Column, Outputs, Port, Specs
from flowradar_blocks.locating._monopulse import check_column, with_more

METHODS = ("jade", "direction")


class MonopulseDecision(Block):
    """Adds the `method` that suits each window: `jade` for people inside one beam, else `direction` (Islam et al.).

    Direction finding needs both signs of people at the beam's edges: a weak echo, and a phase difference that an angle
    within the beam can cause. The paper's two worked cases have both or neither.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}

    range_m: float = Field(1.0, gt=0)
    """How far away the people are, which a CW radar cannot measure."""
    beam_snr_db: tuple[tuple[float, float], ...] = Field(((1, 24.12), (2, 17.12), (3, 9.19)), min_length=1)
    """Points [range_m, SNR] of people in the middle of the beam. The paper's are for its own module and amplifiers."""
    edge_loss_db: float = Field(6.0, ge=0)
    """How much weaker an echo from the beam's edge is."""
    max_phase_deg: float = Field(100.5, gt=0, le=180)
    """The phase difference at the beam's edge."""

    def finds_direction(self, snr_db: np.ndarray, phase_difference_deg: np.ndarray) -> np.ndarray:
        edge_db = np.interp(self.range_m, *np.transpose(sorted(self.beam_snr_db))) - self.edge_loss_db
        return (snr_db <= edge_db) & (np.abs(phase_difference_deg) <= self.max_phase_deg)

    def plan(self, inputs: Specs) -> Specs:
        check_column(inputs["signal"], "snr_db", "phase_comparison")
        return {"out": with_more(inputs["signal"], method=Column(dtype="int8", labels=METHODS))}

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        windows = inputs["signal"]
        method = self.finds_direction(windows["snr_db"], windows["phase_difference_deg"])
        return {"out": {**windows.columns, "method": method}}
