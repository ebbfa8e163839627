"""What is known about the radar behind a stream."""

from __future__ import annotations

from typing import Literal

import numpy as np

from flowradar.engine.frozen import Frozen

LIGHT_M_PER_S = 299_792_458.0

Layout = Literal["plain", "iiqq", "qqii", "iqiq", "qiqi", "lanes_iq", "lanes_qi", "lanes_real"]
"""The order of the words of one chirp.

plain: receiver after receiver, one word a sample (real, or complex in a complex dtype).
iiqq, qqii: receiver after receiver, samples in pairs. iqiq, qiqi: the same, sample by sample.
lanes_iq, lanes_qi: for each sample, I of every receiver and then Q (or Q first). lanes_real: the same, real.
"""

Position = tuple[float, float]


class Chirp(Frozen):
    """The sweep of an FMCW radar, and how a frame of raw samples is laid out: (loop, slot, word)."""

    start_frequency_hz: float
    slope_hz_per_s: float
    sample_rate_hz: float
    samples: int
    adc_start_s: float = 0.0
    is_complex: bool = True
    loops: int = 1
    tx_masks: tuple[int, ...] = (1,)
    """For each slot of a loop, the transmitters that send: bit 0 is TX0."""
    bpm_slots: tuple[int, int] | None = None
    """Two slots that send the sum, and then the difference, of two transmitters."""
    layout: Layout = "plain"

    @property
    def slots(self) -> int:
        return len(self.tx_masks)

    @property
    def bandwidth_hz(self) -> float:
        """The part of the sweep that is sampled."""
        return abs(self.slope_hz_per_s) * self.samples / self.sample_rate_hz

    @property
    def centre_frequency_hz(self) -> float:
        middle_s = self.adc_start_s + self.samples / (2 * self.sample_rate_hz)
        return self.start_frequency_hz + self.slope_hz_per_s * middle_s

    @property
    def range_resolution_m(self) -> float:
        return LIGHT_M_PER_S / (2 * self.bandwidth_hz)


class Radar(Frozen):
    """Positions are (x, y) in half wavelengths.

    A target at azimuth θ reaches an antenna with the phase π·x·sin θ, and phase grows as a target retreats.
    """

    carrier_hz: float | None = None
    """For FMCW, the centre of the sampled sweep. Without it, displacement has no millimetres."""
    rx: int = 1
    chirp: Chirp | None = None
    board: str | None = None
    tx_positions: tuple[Position, ...] = ()
    """By transmitter number, whether in use or not."""
    rx_positions: tuple[Position, ...] = ()
    """Of the receivers in use."""
    antennas: tuple[Position, ...] = ()
    """Of each channel of the data, slot by slot and then receiver by receiver, with BPM decoded. Empty if unknown."""
    calibration: tuple[tuple[float, float], ...] = ()
    """A (real, imaginary) factor for each antenna that is still to be applied. `range_fft` applies and clears it."""
    range_bias_m: float = 0.0
    """What the radar adds to every range. `range_fft` takes it off and clears it."""
    full_scale: float | None = None
    """The largest size that a raw sample can have, to tell when it clips."""
    beam_width_deg: float | None = None
    phase_step_deg: float | None = None
    """The step of the transmitters' phase shifters."""

    @property
    def wavelength_m(self) -> float | None:
        return LIGHT_M_PER_S / self.carrier_hz if self.carrier_hz else None

    @property
    def mm_per_rad(self) -> float | None:
        """How far a target moves along the line of sight for one radian of phase."""
        return 1e3 * self.wavelength_m / (4 * np.pi) if self.wavelength_m else None


def decode_chirps(words: np.ndarray, radar: Radar) -> np.ndarray:
    """From raw words (..., word) to a new array of samples (..., rx, sample): complex64, or float32 if real."""
    chirp, lead = radar.chirp, words.shape[:-1]
    assert chirp is not None
    shape = (*lead, radar.rx, chirp.samples)
    if chirp.layout == "plain":
        return words.reshape(shape).astype(np.complex64 if chirp.is_complex else np.float32)
    if chirp.layout == "lanes_real":
        return words.reshape(*lead, chirp.samples, radar.rx).swapaxes(-1, -2).astype(np.float32, order="C")
    i, q = (0, 1) if chirp.layout in ("iiqq", "iqiq", "lanes_iq") else (1, 0)
    parts = np.empty((*shape, 2), np.float32)
    # Strided assignment is several times faster than a transpose.
    if chirp.layout == "iiqq":  # One plain cast puts half of the words in place.
        pairs, flat = words.reshape(-1, 4), parts.reshape(-1, 4)
        flat[:] = pairs
        flat[:, 1], flat[:, 2] = pairs[:, 2], pairs[:, 1]
    elif chirp.layout == "qqii":
        pairs, flat = words.reshape(-1, 4), parts.reshape(-1, 4)
        for target, source in enumerate((2, 0, 3, 1)):
            flat[:, target] = pairs[:, source]
    elif chirp.layout in ("iqiq", "qiqi"):
        samples = words.reshape(*shape, 2)
        parts[..., 0], parts[..., 1] = samples[..., i], samples[..., q]
    else:
        lanes = words.reshape(*lead, chirp.samples, 2, radar.rx)
        parts[..., 0], parts[..., 1] = lanes[..., i, :].swapaxes(-1, -2), lanes[..., q, :].swapaxes(-1, -2)
    return parts.view(np.complex64)[..., 0]
