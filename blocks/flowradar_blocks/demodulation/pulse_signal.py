from __future__ import annotations

from functools import lru_cache
from typing import ClassVar

import numpy as np

from flowradar.engine import Axis, Block, Chunks, Context, Outputs, Port, Specs
from flowradar_blocks._pulse import (
    TINY,
    band_power_gain,
    burst_bands,
    cosine_frequencies,
    in_phase_and_quadrature,
    smooth,
)

MIN_SAMPLES = 16
RESOLVING_RATE_HZ = 40.0
"""From this rate up a beat spans many samples, so that a lone large step cannot be a beat."""
JUMP_SIGMAS = 3.75
COARSE_JUMP_SIGMAS = 11.0
HUM_ABOVE_HZ = 15.0
"""Uneven intervals smear the heart's harmonics long before here: a sharp line above is a machine or the mains."""
CIRCLE_SCATTER = 0.1
"""A path that strays less from a circle, as a share of its own spread, is taken to be one."""
BURST_LEVEL_S, TREND_S = 1.2, 0.6
LEAST_NOISE_RAD = 0.002
"""About a micrometre, less than any body trembles. Added, so that a made-up signal's rounding is not magnified."""


def without_hum(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Samples (channel, time) with each steady tone cut down to the level of its neighbourhood."""
    from scipy import fft

    size = samples.shape[1]
    per_hz = 2 * size / rate_hz
    first, width = int(HUM_ABOVE_HZ * per_hz), int(4 * per_hz)
    if width < 16 or size - first < width:
        return samples
    cosines = fft.dct(samples)
    height = np.abs(cosines[:, first:])
    blocks = (size - first) // width
    level = np.median(height[:, : blocks * width].reshape(len(samples), blocks, width), axis=2)
    limit = 6 * np.array([np.interp(np.arange(size - first), (np.arange(blocks) + 0.5) * width, row) for row in level])
    cosines[:, first:] *= np.minimum(1, (limit / (height + TINY)) ** 2)
    return fft.idct(cosines)


def centred(echo: np.ndarray) -> np.ndarray:
    """Each channel (channel, time) about the point it turns around, with a power that matches how much it moves.

    A body's echo spirals rather than circles, and the middle of its path serves better than a fitted circle, unless
    that fits closely. A short arc, whose middle lies on the arc itself, takes its centre from its bend.
    """
    weight = np.abs(np.gradient(echo, axis=1)) + TINY
    weight /= weight.sum(axis=1, keepdims=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return (weight * values).sum(axis=1, keepdims=True)

    z = echo - mean(echo)
    power, stretch = mean(np.abs(z) ** 2) + TINY, mean(z * z)
    shortness = np.clip((np.abs(stretch) / power - 0.55) / 0.25, 0, 1)
    offset = (power * mean(z * np.abs(z) ** 2) - stretch * mean(z * np.abs(z) ** 2).conj()) / (
        power**2 - np.abs(stretch) ** 2 + 1e-9 * power**2 + TINY
    )
    radii = np.abs(z - offset)
    is_circle = mean((radii - mean(radii)) ** 2) < CIRCLE_SCATTER**2 * power
    is_circle &= np.abs(offset) ** 2 < 900 * power
    shortness = np.where(is_circle, 0, shortness)
    z = (z - is_circle * offset) * np.exp(-0.5j * np.angle(stretch)) / np.sqrt(power)
    square = z.real**2 - mean(z.real**2)
    bend = 2 * mean(square * z.imag) / (mean(square**2) + TINY)
    radius = np.copysign(1 / np.clip(np.abs(bend), 0.03, 0.7), bend)
    z = z - 1j * shortness * (radius - 0.5 / radius)
    # Noise can hide which way an arc bends; channels that then turn against the strongest would cancel it.
    turns = (z[:, 1:] * z[:, :-1].conj()).imag
    against = (turns @ turns[power.argmax()] < 0)[:, None] & (shortness > 0)
    return np.where(against, z.conj(), z) * np.sqrt(power / (mean(np.abs(z) ** 2) + TINY))


def without_jumps(steps: np.ndarray, rate_hz: float) -> np.ndarray:
    """Phase steps with those of fades and recalibrations shrunk, before any filter smears them."""
    from scipy.ndimage import median_filter

    trend = median_filter(steps, max(3, int(0.4 * rate_hz) | 1))
    rest = steps - trend
    # Much of a clean, smooth signal is its own median: the usual step sets a floor too.
    sigma = max(1.48 * np.median(np.abs(rest)), 0.2 * np.median(np.abs(steps)), TINY)
    limit = sigma * (JUMP_SIGMAS if rate_hz >= RESOLVING_RATE_HZ else COARSE_JUMP_SIGMAS)
    return trend + rest / (1 + (rest / limit) ** 4) ** 0.4


def clearness_of(steps: np.ndarray, rate_hz: float) -> np.ndarray:
    """From 1 down to 0 where the echo fades. A phase alone shows that by its hiss, far above the beat's own band."""
    if rate_hz < RESOLVING_RATE_HZ:
        return np.ones(len(steps))
    hiss = smooth(np.pad(np.diff(steps, 2), 1) ** 2, 0.08 * rate_hz).clip(0)
    return np.maximum(1 / np.hypot(1, hiss / (3 * np.median(hiss) + TINY)), 1e-3)


@lru_cache(maxsize=4)
def least_noise(size: int) -> np.ndarray:
    """Complex, and the same on every call."""
    return LEAST_NOISE_RAD * np.random.default_rng(0).standard_normal(2 * size).view(complex)


def burst_levels(vibration: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each band (band, time), how far the power of all channels stands above that of the seconds around."""
    from scipy import fft

    size, bands = vibration.shape[1], burst_bands(rate_hz)
    if not bands:
        return np.zeros((1, size))
    parts = np.concatenate([vibration.real, vibration.imag]) if np.iscomplexobj(vibration) else vibration
    cosines = fft.dct(parts / (np.abs(parts).max() + TINY), norm="ortho").astype(np.float32)
    frequencies_hz = cosine_frequencies(size, rate_hz)
    gains = np.array([band_power_gain(frequencies_hz, *band, order=4) for band in bands], np.float32)
    in_phase, quadrature = in_phase_and_quadrature(gains[:, None] * cosines)
    power = smooth((in_phase**2 + quadrature**2).sum(axis=1, dtype=float), 0.03 * rate_hz).clip(0)
    return np.log1p(power / (smooth(power, BURST_LEVEL_S * rate_hz).clip(0) + TINY))


def pulse_and_bursts(samples: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """From a window (time, channel), complex or in radians, to the chest's phase (time) and bursts (band, time)."""
    from scipy.ndimage import gaussian_filter1d

    samples = np.nan_to_num(samples.T.astype(np.result_type(samples, float)), posinf=0, neginf=0)
    noise = least_noise(samples.shape[1])
    used = samples if np.iscomplexobj(samples) else samples[:1]
    if (used == used[:, :1]).all():
        return np.zeros(len(noise)), burst_levels(np.zeros((1, len(noise))), rate_hz)
    if not np.iscomplexobj(samples):
        steps = without_hum(np.diff(used + noise.real), rate_hz)[0]
        steps = np.r_[steps[0], steps]
        clearness = clearness_of(steps, rate_hz)
        steps = without_jumps(steps, rate_hz)
        trend = smooth(steps * clearness**2, TREND_S * rate_hz) / smooth(clearness**2, TREND_S * rate_hz)
        rest = steps - trend
        return (trend + clearness * rest).cumsum(), burst_levels((trend + np.sqrt(clearness) * rest)[None], rate_hz)
    echo = centred(without_hum(samples - samples.mean(axis=1, keepdims=True), rate_hz))
    echo = echo + noise * echo.std(axis=1, keepdims=True)
    # One sum over the channels: each counts as much as it echoes just then, so a fade in one does no harm.
    steps = np.angle((echo[:, 1:] * echo[:, :-1].conj()).sum(axis=0))
    steps = np.r_[steps[0], steps]
    # With the slow turning undone, breathing's Doppler shift stays out of the bands. What is left holds the beat
    # whether it moves the phase or the strength, and with whichever sign.
    stilled = echo * np.exp(-1j * gaussian_filter1d(steps.cumsum(), 0.15 * rate_hz))
    return without_jumps(steps, rate_hz).cumsum(), burst_levels(stilled, rate_hz)


class PulseSignal(Block):
    """Demodulates for the heartbeat: one phase from all of a person's channels, and the bursts of their vibration.

    `out` is the phase without jumps or hum. It keeps the timing of the chest's movement, but is no measure of its
    size. `bursts` is the level in each octave from 3 Hz up, for `tracked_heart_rate`. Of a real input, the first
    channel is used.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window", "wave_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window", "bursts": "burst_window"}

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        time, bands = signal.axis("time"), Axis(name="band", size=max(1, len(burst_bands(signal.rate_hz))))
        return {
            "out": signal.with_data("wave_window", "float64", (time, Axis(name="channel", size=1)), "rad"),
            "bursts": signal.with_data("burst_window", "float32", (time, bands)),
        }

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows, rate_hz = inputs["signal"], state.inputs["signal"].rate_hz
        data = {
            port: np.zeros((len(windows), *spec.data.shape), spec.data.dtype) for port, spec in state.outputs.items()
        }
        for index, filled in enumerate(windows["filled"]):
            if filled >= MIN_SAMPLES:
                phase, bursts = pulse_and_bursts(windows["data"][index, -filled:], rate_hz)
                data["out"][index, -filled:, 0], data["bursts"][index, -filled:] = phase, bursts.T
        return {port: {**windows.columns, "data": values} for port, values in data.items()}
