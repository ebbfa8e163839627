from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Column, Context, Outputs, Port, Specs, State
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._monopulse import (
    BREATHING_BAND_HZ,
    breathing_lines,
    check_two_receivers,
    phase_step_deg,
    spectra,
    with_more,
)

MIN_WINDOW_S = 2.0


def snr_db(samples: np.ndarray, rate_hz: float, bandwidth_hz: float) -> float:
    """The power of breathing's echo over that of the noise within ±bandwidth, in the mean receiver.

    The noise is measured in the upper part of that band, which a chest hardly reaches.
    """
    spectrum, hz = spectra(samples, rate_hz)
    power = np.abs(spectrum) ** 2
    # The median of an exponential distribution is ln 2 times its mean.
    density = np.median(power[(hz >= bandwidth_hz / 2) & (hz <= 0.9 * bandwidth_hz)]) / np.log(2)
    echo = (power[(hz > 0) & (hz <= BREATHING_BAND_HZ[1])].mean(axis=1) - density).sum()
    return float(10 * np.log10(max(echo / max(density * np.count_nonzero(hz <= bandwidth_hz), 1e-300), 1e-6)))


def phase_difference_deg(samples: np.ndarray, rate_hz: float) -> float:
    """Between the receivers, at the highest line of their spectra."""
    lines = breathing_lines(samples, rate_hz)
    return phase_step_deg(lines[(np.abs(lines) ** 2).sum(axis=1).argmax()])


class PhaseComparison(Block):
    """Adds the `snr_db` of two receivers' windows, and the `phase_difference_deg` between them (Islam et al. 2020)."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}

    bandwidth_hz: float = Field(10.0, ge=2 * BREATHING_BAND_HZ[1])
    """The noise is counted up to this frequency: the cut-off of the low-pass before this block."""
    min_snr_db: float = -6.0
    """Below this nobody is in the beam, and the window is `weak`."""

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        check_two_receivers(signal)
        if self.bandwidth_hz > signal.rate_hz / 2:
            raise FlowradarError(
                f"bandwidth_hz ({self.bandwidth_hz:g}) is above the Nyquist frequency, {signal.rate_hz / 2:.3g} Hz"
            )
        if (window_s := signal.axis("time").size / signal.rate_hz) < MIN_WINDOW_S:
            raise FlowradarError(f"a window of {window_s:g} s holds no breath: make it {MIN_WINDOW_S:g} s or longer")
        return {"out": with_more(signal, snr_db=Column(unit="dB"), phase_difference_deg=Column(unit="deg"))}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows, rate_hz = inputs["signal"], state.inputs["signal"].rate_hz
        level_db, difference_deg = np.full((2, len(windows)), np.nan)
        for index in np.flatnonzero(windows["state"] == State.ok):
            level_db[index] = snr_db(windows["data"][index], rate_hz, self.bandwidth_hz)
            difference_deg[index] = phase_difference_deg(windows["data"][index], rate_hz)
        states = np.where(level_db < self.min_snr_db, State.weak, windows["state"])
        return {"out": {**windows.columns, "state": states, "snr_db": level_db, "phase_difference_deg": difference_deg}}
