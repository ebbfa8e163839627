"""What the filters share."""

from __future__ import annotations

from typing import ClassVar

from pydantic import Field

from flowradar.engine import ANY, WINDOWS, Port, Spec, check_band
from flowradar.errors import FlowradarError
from flowradar_blocks._channelwise import ChannelwiseBlock


class BandFilter(ChannelwiseBlock):
    """Filters real or complex windows without delaying them."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    low_hz: float | None = Field(None, gt=0)
    """The lower edge of the band that passes. Without it, a low-pass."""
    high_hz: float | None = Field(None, gt=0)
    """The upper edge. Without it, a high-pass."""

    def planned(self, signal: Spec) -> Spec:
        if self.low_hz is None and self.high_hz is None:
            raise FlowradarError("needs low_hz, high_hz or both")
        if self.high_hz is None and self.low_hz is not None and self.low_hz >= signal.rate_hz / 2:
            raise FlowradarError(
                f"low_hz ({self.low_hz:g}) must be below the Nyquist frequency, {signal.rate_hz / 2:.3g} Hz"
            )
        check_band(self.low_hz or 0, self.high_hz or signal.rate_hz / 2, signal.rate_hz)
        return signal

    def edges(self, rate_hz: float) -> tuple[float | None, float | None]:
        """As shares of the Nyquist frequency. An upper edge right on it cuts nothing off."""
        low, high = (hz and 2 * hz / rate_hz for hz in (self.low_hz, self.high_hz))
        return low, high if high and high < 1 else None
