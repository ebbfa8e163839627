"""The settings of an Infineon BGT60, as its tools save them."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowradar.engine import Chirp, Radar
from flowradar.errors import FlowradarError
from flowradar.formats.setup import Setup

KEYS = ("frame_rate_hz", "antennas", "calibration", "range_bias_m")
# The BGT60TR13C's receivers form an L: RX1 and RX3 side by side, RX2 above or below RX3.
_RX_POSITIONS = {1: (0.0, 0.0), 2: (1.0, 1.0), 3: (1.0, 0.0)}


def infineon_setup(content: Any, name: str) -> Setup:
    device = content["device_config"]
    if "fmcw_single_shape" not in device:
        raise FlowradarError(
            f"{name} holds {', '.join(device) or 'nothing'}; only fmcw_single_shape settings can be read. "
            "Describe the array with a radar.json instead."
        )
    shape = device["fmcw_single_shape"]
    start_hz = float(shape["lower_frequency_Hz" if "lower_frequency_Hz" in shape else "start_frequency_Hz"])
    end_hz = float(shape["upper_frequency_Hz" if "upper_frequency_Hz" in shape else "end_frequency_Hz"])
    transmitters = [int(number) for number in shape.get("tx_antennas") or [1]]
    if str(shape.get("mimo_mode", "off")).lower() not in ("off", "0") and len(transmitters) > 1:
        raise FlowradarError(f"{name}: transmitters in turn (mimo_mode) cannot be read. Record with one transmitter.")
    return sweep_setup(
        name,
        (start_hz, end_hz),
        float(shape.get("sample_rate_Hz", 1e6)),
        (int(shape["num_chirps_per_frame"]), int(shape["num_samples_per_chirp"])),
        sorted(int(number) for number in shape["rx_antennas"]),
        float(shape["frame_repetition_time_s"]),
    )


def sweep_setup(
    name: str,
    sweep_hz: tuple[float, float],
    sample_rate_hz: float,
    frame_shape: tuple[int, int],
    receivers: list[int],
    frame_period_s: float,
) -> Setup:
    """The sweep is exactly the sampled part of the ramp, so the slope follows from the samples, not the chirp time."""
    chirps, samples = frame_shape
    if sweep_hz[1] <= sweep_hz[0] or samples <= 0 or frame_period_s <= 0:
        raise FlowradarError(f"{name}: the sweep must rise, and the samples and the frame time must be above 0.")
    chirp = Chirp(
        start_frequency_hz=sweep_hz[0],
        slope_hz_per_s=(sweep_hz[1] - sweep_hz[0]) * sample_rate_hz / samples,
        sample_rate_hz=sample_rate_hz,
        samples=samples,
        is_complex=False,
        loops=chirps,
    )
    is_known = set(receivers) <= set(_RX_POSITIONS)
    positions = tuple(_RX_POSITIONS[number] for number in receivers) if is_known else ()
    radar = Radar(rx=len(receivers), chirp=chirp, antennas=positions, rx_positions=positions, full_scale=2048)
    setup = Setup("infineon-json", name, radar, 1 / frame_period_s, adc_bits=12)
    if len(positions) > 1:
        setup.guesses.append(
            "the BGT60TR13C's antennas, with angles positive from RX1 towards RX3; --radar antennas=... gives others"
        )
    return setup


def signed_words(samples: np.ndarray) -> np.ndarray:
    """Unsigned 12-bit samples, or the SDK's floats from 0 to 1, as counts about mid-scale."""
    if samples.dtype.kind == "f":
        samples = np.nan_to_num(samples).clip(-(2**14), 2**14)
        samples = np.round(samples * 4095 if np.median(np.abs(samples)) <= 1 else samples).clip(-(2**14), 2**14)
    return samples.astype(np.int16) - np.int16(2048)
