"""The radars that a scene can hold."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flowradar.engine import LIGHT_M_PER_S
from flowradar.formats.ti.boards import BOARDS
from flowradar.simulation.contents import Part, Spans

MAX_SAMPLES_PER_FRAME = 2**21


class SimulatedRadar(Part):
    """What both kinds of radar share. Levels refer to the *unit echo*: 1 m² at 1 m, straight ahead."""

    frame_rate_hz: float = Field(20, ge=0.5, le=20_000)
    """Frames a second."""
    receivers: int = Field(1, ge=1, le=4)
    """Number of receive antennas."""
    beamwidth_deg: float = Field(80, ge=2, le=360)
    """Half-power width of each antenna's beam; an echo from its edge is 6 dB down."""
    steerable: bool = False
    """Whether it obeys steering commands: phase shifters (FMCW), or a mount that turns it (CW)."""
    snr_db: float = Field(25, ge=-40, le=200)
    """Power of the unit echo over that of the noise, in one sample of one antenna pair."""
    range_loss: bool = True
    """Whether echoes fall with the fourth power of range. If not, `snr_db` holds at every range."""
    echo_dbfs: float = Field(-36, ge=-90, le=20)
    """Amplitude of the unit echo against the converter's full scale. Raise it to clip."""
    adc_bits: Literal[12, 14, 16] = 16
    """Resolution of the converter."""
    dc_offset: tuple[float, float] = (0, 0)
    """Added to I and Q, in unit echoes."""
    iq_gain_db: float = Field(0, ge=-20, le=20)
    """Gain of Q over I."""
    iq_phase_deg: float = Field(0, ge=-60, le=60)
    """Error in the right angle between I and Q."""
    rx_phase_deg: tuple[float, ...] = ()
    """Each receiver's own phase offset."""
    recalibration_s: float | None = Field(None, ge=0.1)
    """Interval at which the chip recalibrates, which steps the phase."""
    recalibration_deg: float = Field(30, ge=0, le=180)
    """Each recalibration leaves the phase up to this far off, and each receiver up to a tenth of it more."""
    dropouts_s: Spans = ()
    """Spans [start, end] whose frames are lost."""

    @model_validator(mode="after")
    def _one_offset_a_receiver(self) -> Self:
        if self.rx_phase_deg and len(self.rx_phase_deg) != self.receivers:
            raise ValueError(f"rx_phase_deg has {len(self.rx_phase_deg)} values for {self.receivers} receivers")
        return self


class FmcwRadar(SimulatedRadar):
    kind: Literal["fmcw"] = "fmcw"
    board: Literal["isk", "boost", "1642", "ods", "aop"] = "isk"
    """The TI board whose antennas it has."""
    receivers: int = Field(4, ge=1, le=4)
    """Number of receive antennas, from RX0."""
    transmitters: tuple[Annotated[int, Field(ge=0, le=2)], ...] = Field((0, 2), min_length=1, max_length=64)
    """The transmitter of each time slot, until a steering command says otherwise."""
    bpm: bool = False
    """Sends the sum and then the difference of two `transmitters`, in place of one after the other."""
    start_frequency_hz: float = Field(60e9, ge=1e8, le=1e12)
    """Frequency at the start of the ramp."""
    slope_hz_per_s: float = Field(60e12, gt=0)
    """Slope of the ramp."""
    sample_rate_hz: float = Field(2.5e6, ge=100)
    """Complex samples a second within a chirp."""
    samples_per_chirp: int = Field(128, ge=8, le=8192, multiple_of=2)
    """Samples in a chirp."""
    adc_start_s: float = Field(6e-6, ge=0)
    """Time from the start of the ramp to the first sample."""
    idle_s: float = Field(10e-6, ge=0)
    """Time between a chirp's last sample and the next ramp."""
    loops: int = Field(1, ge=1, le=255)
    """How often a frame goes through the time slots."""
    phase_shifter_bits: int = Field(6, ge=1, le=16)
    """A steered transmitter's phase moves in 2^bits steps: 6 on most TI chips, 1 on the 1443 and 1642."""
    leakage: float = Field(1, ge=0, le=1000)
    """Direct coupling from transmitter to receiver, in unit echoes."""
    range_bias_m: float = Field(0, ge=0, le=100)
    """Delay in cables and circuits, as the range that it adds."""
    calibrated: bool = False
    """Whether the configuration carries the correction for `rx_phase_deg` and `range_bias_m`."""

    @property
    def ramp_s(self) -> float:
        return self.adc_start_s + self.samples_per_chirp / self.sample_rate_hz

    @property
    def chirps_per_frame(self) -> int:
        return self.loops * len(self.transmitters)

    @property
    def carrier_hz(self) -> float:
        """The frequency in the middle of the samples."""
        return self.start_frequency_hz + self.slope_hz_per_s * (self.adc_start_s + self.ramp_s) / 2

    @property
    def max_range_m(self) -> float:
        return LIGHT_M_PER_S * self.sample_rate_hz / (2 * self.slope_hz_per_s)

    def stated_correction(self) -> np.ndarray:
        """The factor for each receiver that the configuration gives."""
        offsets_deg = self.rx_phase_deg if self.calibrated and self.rx_phase_deg else np.zeros(self.receivers)
        return np.exp(-1j * np.radians(offsets_deg))

    def unsteered_weights(self) -> np.ndarray:
        """What each transmitter sends in each slot, (slot, tx)."""
        weights = np.eye(len(BOARDS[self.board].tx), dtype=np.complex64)[list(self.transmitters)]
        return np.array([weights[0] + weights[1], weights[0] - weights[1]]) if self.bpm else weights

    def antennas(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Transmitters and receivers as (x, y) in half wavelengths, and the receivers' signs."""
        board = BOARDS[self.board]
        tx, rx, signs = board.tx, board.rx, board.rx_signs
        return np.array(tx, float), np.array(rx[: self.receivers], float), np.array(signs[: self.receivers], float)

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if max(self.transmitters) >= (count := len(BOARDS[self.board].tx)):
            raise ValueError(f"the {self.board} board has transmitters 0 to {count - 1}")
        if self.bpm and (self.steerable or len(self.transmitters) != 2 or len(set(self.transmitters)) != 2):
            raise ValueError("bpm needs exactly two different transmitters, and cannot be steerable")
        if (busy_s := self.chirps_per_frame * (self.ramp_s + self.idle_s)) > (1 + 1e-9) / self.frame_rate_hz:
            raise ValueError(f"a frame's chirps take {busy_s * 1e3:.4g} ms, but frames come every "
                             f"{1e3 / self.frame_rate_hz:.4g} ms: lower frame_rate_hz or loops")  # fmt: skip
        if (sweep_hz := self.slope_hz_per_s * self.ramp_s) > self.start_frequency_hz:
            raise ValueError(f"the ramp sweeps {sweep_hz / 1e9:.4g} GHz, more than its start: check the units")
        if sweep_hz < 1e6:
            raise ValueError(f"the ramp sweeps only {sweep_hz:.4g} Hz: slope_hz_per_s is 1e12 for each MHz/µs")
        if (samples := self.chirps_per_frame * self.receivers * self.samples_per_chirp) > MAX_SAMPLES_PER_FRAME:
            raise ValueError(f"a frame has {samples} samples; the limit is {MAX_SAMPLES_PER_FRAME}")
        return self


class CwRadar(SimulatedRadar):
    kind: Literal["cw"] = "cw"
    carrier_hz: float = Field(24e9, ge=1e8, le=1e12)
    """Transmitted frequency."""
    frame_rate_hz: float = Field(200, ge=0.5, le=20_000)
    """I/Q samples a second."""
    receiver_spacing_m: float = Field(0.01377, gt=0, le=1)
    """Distance between receivers, which lie on a horizontal line."""
    snr_db: float = Field(40, ge=-40, le=200)
    """Power of the unit echo over that of the noise, in one sample of one receiver."""
    mains_hum: float = Field(0, ge=0, le=1000)
    """Amplitude of the hum in I and Q, in unit echoes. It has a second and a third harmonic."""
    mains_hz: float = Field(50, gt=0)
    """Mains frequency."""
    ac_coupling_hz: float | None = Field(None, gt=0)
    """Corner of a first-order high-pass before the converter, if there is one."""

    def antennas(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transmitter and the receivers as (x, y) in half wavelengths, and the receivers' signs."""
        step = 2 * self.receiver_spacing_m * self.carrier_hz / LIGHT_M_PER_S
        return np.zeros((1, 2)), np.outer(np.arange(self.receivers), [step, 0.0]), np.ones(self.receivers)
