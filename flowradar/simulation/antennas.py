"""What each antenna sends and hears: the sum of every transmitter's field at every receiver."""

from __future__ import annotations

import numpy as np

from flowradar.engine import LIGHT_M_PER_S
from flowradar.simulation.echoes import Echoes
from flowradar.simulation.radars import CwRadar, FmcwRadar

SIDELOBE_FIELD = 0.1  # a patch array's pattern levels off about 20 dB down
PASSBAND_SHARE = 0.9  # the filter before the converter closes between this share of the sample rate and all of it


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(2πj·turns) in single precision, with whole turns taken off first so that none of it is lost."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def tones(range_m: np.ndarray, radar: FmcwRadar | CwRadar) -> np.ndarray:
    """The mixer's output over one chirp for a unit echo from each range, (..., sample). CW has one sample."""
    if isinstance(radar, CwRadar):
        return phasor(2 * range_m * radar.carrier_hz / LIGHT_M_PER_S)[..., None]
    delay_s = 2 * (range_m + radar.range_bias_m) / LIGHT_M_PER_S
    first_hz = radar.start_frequency_hz + radar.slope_hz_per_s * radar.adc_start_s
    first_turns = delay_s * (first_hz - radar.slope_hz_per_s * delay_s / 2)
    turns_per_sample = (delay_s * radar.slope_hz_per_s / radar.sample_rate_hz)[..., None]
    passed = np.clip((1 - turns_per_sample) / (1 - PASSBAND_SHARE), 0, 1).astype(np.float32)
    # A long tone is the outer product of two short ones, which saves most of the sines.
    run = int(np.sqrt(radar.samples_per_chirp))
    coarse = passed * phasor(first_turns[..., None] + turns_per_sample * np.arange(0, radar.samples_per_chirp, run))
    fine = phasor(turns_per_sample * np.arange(run))
    whole = coarse[..., :, None] * fine[..., None, :]
    return whole.reshape(*range_m.shape, coarse.shape[-1] * run)[..., : radar.samples_per_chirp]


def element_fields(directions: np.ndarray, positions: np.ndarray, beamwidth_deg: float, beam_deg: float) -> np.ndarray:
    """Each antenna's field (time, antenna, echo) along directions (time, echo, xyz), on a mount turned to an angle."""
    right, up, ahead = np.moveaxis(directions, -1, 0)
    cosine, sine = np.cos(np.radians(beam_deg)), np.sin(np.radians(beam_deg))
    right, ahead = cosine * right - sine * ahead, sine * right + cosine * ahead
    off_axis_deg = np.degrees(np.arccos(np.clip(ahead, -1, 1)))
    pattern = np.maximum(0.5 ** (2 * (off_axis_deg / beamwidth_deg) ** 2), SIDELOBE_FIELD).astype(np.float32)
    extra_path = positions[:, :1] * right[:, None] + positions[:, 1:] * up[:, None]
    return pattern[:, None] * phasor(extra_path / 2)


def received(echoes: Echoes, radar: FmcwRadar | CwRadar, weights: np.ndarray, beam_deg: float) -> np.ndarray:
    """The signal (chirp, rx, sample) in unit echoes, where `weights` (chirp, tx) feed the transmitters."""
    tx, rx, _ = radar.antennas()
    sent = weights[:, None, :] @ element_fields(echoes.outward, tx, radar.beamwidth_deg, beam_deg)
    heard = element_fields(echoes.inward, rx, radar.beamwidth_deg, beam_deg)
    return (heard * (sent * echoes.amplitude.astype(np.float32)[:, None])) @ tones(echoes.range_m, radar)


def stepped(weights: np.ndarray, bits: int) -> np.ndarray:
    """The nearest weights that phase shifters can give. No transmitter sends more than its full power."""
    step_rad = 2 * np.pi / 2**bits
    phase_rad = np.rint(np.angle(weights) / step_rad) * step_rad
    return (np.minimum(np.abs(weights), 1) * np.exp(1j * phase_rad)).astype(np.complex64)
