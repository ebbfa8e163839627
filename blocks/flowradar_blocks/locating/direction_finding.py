from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Column, Context, Outputs, Port, Specs, State
from flowradar_blocks.locating._monopulse import (
    BREATHING_BAND_HZ,
    breathing_lines,
    check_column,
    phase_step_deg,
    with_more,
)
from flowradar_blocks.locating.jade import jade


def has_second_subject(lines: np.ndarray, min_share: float) -> bool:
    """Whether one direction leaves more of the spectra (frequency, receiver) unexplained than noise would."""
    weaker, stronger = np.abs(lines @ np.linalg.eigh(lines.T @ lines.conj())[1].conj()).T ** 2
    # Breathing fills a few lines and noise fills all: its mean is their median over ln 2.
    noise = np.median(weaker) / np.log(2)
    return bool(weaker.mean() - noise > max(min_share * (weaker.mean() + stronger.mean() - 2 * noise), noise / 2))


def two_phases_deg(samples: np.ndarray, rate_hz: float) -> list[float]:
    """The phase difference of each of two subjects, the stronger first.

    A spectral line will not do: two people share it when their rates, or harmonics of them, are close.
    """
    from scipy.fft import fft, fftfreq, ifft

    slow = ifft(
        fft(samples.astype(complex), axis=0)[abs(fftfreq(len(samples), 1 / rate_hz)) <= BREATHING_BAND_HZ[1]], axis=0
    )
    return [phase_step_deg(source.conj() @ slow) for source in jade(slow).T]


class DirectionFinding(Block):
    """Adds `phases_deg` and `directions_deg`: of the strongest subject, and of a second if there is one (Islam et al.).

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
        pair = Column(shape=(2,), unit="deg")
        return {"out": with_more(inputs["signal"], phases_deg=pair, directions_deg=pair)}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows, rate_hz = inputs["signal"], state.inputs["signal"].rate_hz
        phases_deg = np.full((len(windows), 2), np.nan)
        for index in np.flatnonzero(windows["state"] == State.ok):
            samples, found_deg = windows["data"][index], [windows["phase_difference_deg"][index]]
            if has_second_subject(breathing_lines(samples, rate_hz), self.min_share):
                found_deg = two_phases_deg(samples, rate_hz)
            phases_deg[index, : len(found_deg)] = found_deg
        directions_deg = np.reshape(windows.columns.get("beam_deg", 0.0), (-1, 1)) + self.offset_deg(phases_deg)
        return {"out": {**windows.columns, "phases_deg": phases_deg, "directions_deg": directions_deg}}
