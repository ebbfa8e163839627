from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Column, Context, Outputs, Port, Specs, State
from flowradar_blocks.locating._monopulse import breathing_lines, check_column, phase_step_deg, with_more


def second_phase_deg(lines: np.ndarray, first_deg: float, min_share: float) -> float:
    """The phase difference of what is left once the first subject is nulled; NaN if too little is left for another."""
    weaker, stronger = np.abs(lines @ np.linalg.eigh(lines.T @ lines.conj())[1].conj()).T ** 2
    # Breathing fills a few lines and noise fills all: its mean is their median over ln 2.
    noise = np.median(weaker) / np.log(2)
    if weaker.mean() - noise <= max(min_share * (weaker.mean() + stronger.mean() - 2 * noise), noise / 2):
        return np.nan
    rest = lines[:, 1] - lines[:, 0] * np.exp(1j * np.radians(first_deg))
    return phase_step_deg(rest.conj() @ lines)


class DirectionFinding(Block):
    """Adds `directions_deg`: where the strongest subject is, and the second if there is one (Islam et al. 2020).

    Two receivers more than half a wavelength apart cannot tell an angle from its grating lobes: each direction is
    the one nearest the beam's axis.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}

    phase_per_angle: float = Field(6.7, gt=0)
    """Degrees of phase difference for each degree off the axis: 2π × spacing / wavelength. 6.7 is the K-MC4's."""
    min_share: float = Field(0.06, ge=0, le=0.5)
    """The share of the echo's power that one direction must leave unexplained for there to be a second subject."""

    def offset_deg(self, phase_difference_deg: np.ndarray) -> np.ndarray:
        return phase_difference_deg / self.phase_per_angle

    def plan(self, inputs: Specs) -> Specs:
        check_column(inputs["signal"], "phase_difference_deg", "phase_comparison")
        return {"out": with_more(inputs["signal"], directions_deg=Column(shape=(2,), unit="deg"))}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows = inputs["signal"]
        phases_deg = np.full((len(windows), 2), np.nan)
        for index in np.flatnonzero(windows["state"] == State.ok):
            lines = breathing_lines(windows["data"][index], state.inputs["signal"].rate_hz)
            first_deg = windows["phase_difference_deg"][index]
            phases_deg[index] = first_deg, second_phase_deg(lines, first_deg, self.min_share)
        beam_deg = np.reshape(windows.columns.get("beam_deg", 0.0), (-1, 1))
        return {"out": {**windows.columns, "directions_deg": beam_deg + self.offset_deg(phases_deg)}}
