"""An FMCW radar as its configuration describes it, whoever made it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from flowradar.engine import Chirp, Radar, Spec, adc_spec
from flowradar.errors import FlowradarError
from flowradar.formats.description import MAX_FRAME_BYTES, MAX_FRAME_RATE_HZ, MIN_FRAME_RATE_HZ


@dataclass
class Setup:
    format: str
    name: str
    """The file that it came from, for messages."""
    radar: Radar
    frame_rate_hz: float
    adc_bits: int = 16
    knows_iq_order: bool = False
    is_in_bursts: bool = False
    """Whether the chirps of a frame are known to take under half of its period."""
    frames_configured: int = 0
    """0 for an endless run."""
    words_before: int = 0
    words_after: int = 0
    """The words of other subframes that a capture holds around each frame."""
    raw_fault: str = ""
    """Why a raw capture made with these settings cannot be read."""
    raw_warning: str = ""
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def chirp(self) -> Chirp:
        assert self.radar.chirp is not None
        return self.radar.chirp

    @property
    def spec(self) -> Spec:
        return adc_spec(self.frame_rate_hz, self.radar)

    @property
    def chirp_words(self) -> int:
        return self.radar.rx * self.chirp.samples * (2 if self.chirp.is_complex else 1)

    @property
    def frame_words(self) -> int:
        """Of a whole frame in a capture, with every subframe."""
        return self.words_before + self.chirp.loops * self.chirp.slots * self.chirp_words + self.words_after

    def __post_init__(self) -> None:
        chirp = self.chirp
        for what, value, low, high in (
            ("frame rate in Hz", self.frame_rate_hz, MIN_FRAME_RATE_HZ, MAX_FRAME_RATE_HZ),
            ("start frequency in GHz", chirp.start_frequency_hz / 1e9, 0.1, 1e4),
            ("slope in MHz/µs", chirp.slope_hz_per_s / 1e12, 1e-6, 1e6),
            ("sample rate in ksps", chirp.sample_rate_hz / 1e3, 0.1, 1e9),
            ("ADC start time in µs", chirp.adc_start_s * 1e6, 0, 1e6),
            ("number of samples in a chirp", chirp.samples, 4, 2**16),
            ("number of chirps in a frame", chirp.loops * chirp.slots, 1, 2**17),
            ("number of receivers", self.radar.rx, 1, 256),
            ("size of a frame in bytes", 2 * self.frame_words, 1, MAX_FRAME_BYTES),
        ):
            if not low <= value <= high:
                raise FlowradarError(f"{self.name}: the {what} is {value:g}; it must be from {low:g} to {high:g}.")
        self.radar = self.radar.replace(carrier_hz=self.radar.carrier_hz or chirp.centre_frequency_hz)
