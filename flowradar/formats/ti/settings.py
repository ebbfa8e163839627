"""The settings of a TI chip, in SI units. A .cfg and each of mmWave Studio's files fill in the same ones."""

from __future__ import annotations

from dataclasses import dataclass, field

from flowradar.errors import FlowradarError

MAX_CHIRP_INDEX = 511
ADC_BITS = {0: 12, 1: 14, 2: 16}


@dataclass(frozen=True)
class Profile:
    start_hz: float
    adc_start_s: float
    slope_hz_per_s: float
    samples: int
    sample_rate_hz: float
    tx_phase_word: int = 0
    period_s: float | None = field(default=None, compare=False)
    """The idle time and the ramp."""

    @property
    def tx_phase_deg(self) -> list[float]:
        return [(self.tx_phase_word >> shift & 63) * 360 / 64 for shift in (2, 10, 18)]


@dataclass(frozen=True)
class ChirpEntry:
    profile: int
    tx_mask: int
    extra_start_hz: float = 0.0
    extra_slope_hz_per_s: float = 0.0


@dataclass(frozen=True)
class Subframe:
    """A plain frame is a single subframe."""

    chirps: tuple[int, ...]
    """The chirp indices of one loop."""
    loops: int
    period_s: float
    forced_profile: int | None = None
    is_streamed: bool = True


@dataclass
class Settings:
    format: str
    name: str
    platform: str = ""
    rx_mask: int = 15
    adc_bits: int = 16
    is_complex: bool = True
    q_first: bool | None = None
    rx_interleaved: bool | None = None
    lanes: int | None = None
    profiles: dict[int, Profile] = field(default_factory=dict)
    chirps: dict[int, ChirpEntry] = field(default_factory=dict)
    subframes: list[Subframe] = field(default_factory=list)
    frames: int = 0
    inverted_tx: dict[int, int] = field(default_factory=dict)
    """For a chirp index, the transmitters that BPM turns by 180 degrees."""
    hsi_header: bool | None = None
    has_chirp_quality: bool = False
    range_bias_m: float = 0.0
    calibration: list[complex] = field(default_factory=list)
    """Transmitter by transmitter, then receiver by receiver."""
    antennas: list[tuple[float, float]] = field(default_factory=list)
    antenna_signs: list[float] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)

    def set_adc(self, bits_code: float, format_code: float) -> None:
        if bits_code not in ADC_BITS or format_code not in (0, 1, 2, 3):
            raise FlowradarError(
                f"{self.name}: the ADC's bits and format are {bits_code:g} and {format_code:g}; "
                "they must be 0 to 2 (12, 14 or 16 bits) and 0 to 3 (0 for real samples)."
            )
        self.adc_bits, self.is_complex = ADC_BITS[int(bits_code)], format_code != 0

    def indices(self, first: float, last: float) -> tuple[int, ...]:
        if not 0 <= first <= last <= MAX_CHIRP_INDEX:
            raise FlowradarError(
                f"{self.name}: chirps {first:g} to {last:g} are named; indices rise from 0 to {MAX_CHIRP_INDEX}."
            )
        return tuple(range(int(first), int(last) + 1))

    def add_chirps(self, first: float, last: float, entry: ChirpEntry) -> None:
        self.chirps.update(dict.fromkeys(self.indices(first, last), entry))

    def set_frame(self, first: float, last: float, loops: float, frames: float, period_s: float) -> None:
        self.subframes, self.frames = [Subframe(self.indices(first, last), int(loops), period_s)], int(frames)


def bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
