"""What the DC fits share, and what the demodulators share: their ports."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from flowradar.engine import Port, Spec
from flowradar_blocks._channelwise import ChannelwiseBlock


class DcFit(ChannelwiseBlock):
    """Moves each channel's samples so that they turn about the origin."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "iq_window"}


class Demodulator(ChannelwiseBlock):
    """Turns complex samples into a wave that grows with distance."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window"}
    unit: ClassVar[str] = "rad"

    def planned(self, signal: Spec) -> Spec:
        return signal.with_data("wave_window", "float64", signal.axes, self.unit)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The quotient, and zero where a silent channel has left the divisor zero."""
    return top / np.where(bottom == 0, np.inf, bottom)
