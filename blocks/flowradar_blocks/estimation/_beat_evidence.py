"""A window as bands of white, evenly loud noise, in which a beat of any shape can be matched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from flowradar_blocks._pulse import (
    TINY,
    band_power_gain,
    burst_bands,
    cosine_frequencies,
    in_phase_and_quadrature,
    smooth,
)

GRID_HZ = 40.0
"""Beats are looked for on this grid whatever the frame rate, and then timed between its points."""
PHASE_EDGES_HZ = (0.55, 2.0, 4.5, 10.0, np.inf)
"""Breathing disturbs the low bands and fades the high ones, at different moments: each gets its own weights."""
BURST_LOW_HZ, BURST_TOP_HZ, BURST_WIDTH = 0.7, 16.0, 1.5
FLOOR_WIDTH = 0.6
"""The noise floor at a frequency is taken over this share of it on either side: wider than any line of the heart."""
LOUDNESS_S, LOUDNESS_FLOOR = 1.7, 0.25
SLOWEST_HEART_HZ = 0.55
BREATH_RAD = 0.5
"""A swing of the phase that breathing reaches at millimetre waves and the pulse does not."""


@dataclass(frozen=True)
class Evidence:
    bands: np.ndarray
    """(band, time), with a noise density of one."""
    weights: np.ndarray
    """(band, time): the factor by which each sample was scaled to even out its loudness, and with it the beat."""
    variances: np.ndarray
    """(band): of one sample of noise, which is the band's share of the spectrum."""
    breath: np.ndarray
    """(time), complex: its angle is the phase of the breath, and its size falls from 1 to 0 where there is none."""
    rate_hz: float


def noise_floors(cosines: np.ndarray, bin_hz: float) -> np.ndarray:
    """The height of the noise in spectra (channel, frequency): a mean of logarithms, so that lines stay out."""
    from scipy.ndimage import uniform_filter1d

    power = uniform_filter1d(cosines**2, 5)
    sums = np.pad(
        np.log(np.maximum(power, 1e-14 * power.max(axis=1, keepdims=True) + TINY)).cumsum(axis=1), ((0, 0), (1, 0))
    )
    index = np.arange(cosines.shape[1])
    reach = np.maximum(FLOOR_WIDTH * index, 0.25 / bin_hz)
    low, high = (np.clip(edge, 0, len(index)).astype(int) for edge in (index - reach, index + reach + 1))
    return np.exp(0.5 * (sums[:, high] - sums[:, low]) / (high - low))


def pass_band(floor: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Gains that leave out what a filter has emptied, since whitening that would make a rhythm of its ringing."""
    floor = np.pad(floor, (0, len(frequencies_hz) - len(floor)), mode="edge")
    relative = floor / floor[frequencies_hz > SLOWEST_HEART_HZ].max()
    return np.minimum(1, relative / 0.3) ** 2 if np.median(relative) < 0.03 else np.ones(len(floor))


def breath_phasor(displacement: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """See `Evidence.breath`; from the cosine spectrum of the chest's phase."""
    strength = (displacement**2 * frequencies_hz * ((frequencies_hz > 0.06) & (frequencies_hz < 1.1))) ** 2
    if not strength.sum() > 0:
        return np.zeros(len(displacement), complex)
    breath_hz = strength @ frequencies_hz / strength.sum()
    gain = band_power_gain(frequencies_hz, 0.5 * breath_hz, 1.6 * breath_hz, order=3)
    in_phase, quadrature = in_phase_and_quadrature(displacement * gain)
    phasor = in_phase + 1j * quadrature
    # A rhythm as fast as a slow heart counts as breathing only if it is too large to be the pulse.
    full = BREATH_RAD if breath_hz > SLOWEST_HEART_HZ else 0.5 * np.abs(phasor).mean()
    return phasor * np.minimum(1, np.abs(phasor) / (full + TINY)) ** 2 / (np.abs(phasor) + TINY)


@lru_cache(maxsize=4)
def band_filters(size: int, span_s: float, rate_hz: float, bursts: int) -> tuple[np.ndarray, np.ndarray]:
    """For each band, the trace it is cut from (0 is the phase) and its gains on a cosine spectrum of the grid."""
    frequencies_hz, top_hz = cosine_frequencies(size, size / span_s), min(rate_hz, GRID_HZ) / 2
    bands = [(0, low, high) for low, high in pairwise(PHASE_EDGES_HZ) if 1.2 * low <= top_hz]
    for trace, (low, high) in enumerate(burst_bands(rate_hz)[:bursts], 1):
        # A band's level cannot vary much faster than the band is wide.
        bands.append((trace, BURST_LOW_HZ, min(BURST_TOP_HZ, BURST_WIDTH * (high - low))))
    gains = [
        np.sqrt(band_power_gain(frequencies_hz, low, high, 5)) * (frequencies_hz < top_hz) for _, low, high in bands
    ]
    return np.array([trace for trace, _, _ in bands]), np.array(gains)


def gather_evidence(phase: np.ndarray, bursts: np.ndarray, rate_hz: float) -> Evidence:
    """From the chest's phase (time) and any bursts (band, time)."""
    from scipy import fft

    span_s = len(phase) / rate_hz
    size = round(span_s * GRID_HZ)
    kept = min(size, len(phase))
    steps = np.diff(phase)
    cosines = fft.dct(np.vstack([np.r_[steps[0], steps], bursts]), norm="ortho")[:, :kept]
    frequencies_hz = cosine_frequencies(size, size / span_s)
    white, velocity = np.zeros((len(cosines), size)), np.zeros(size)
    floors = noise_floors(cosines, frequencies_hz[1])
    white[:, :kept], velocity[:kept] = cosines / floors, cosines[0]
    displacement = velocity * (rate_hz * np.sqrt(size / len(phase))) / (2 * np.pi * np.maximum(frequencies_hz, 0.05))

    traces, gains = band_filters(size, span_s, rate_hz, len(bursts))
    if not len(bursts):
        gains = gains * pass_band(floors[0], frequencies_hz)
    bands, variances = fft.idct(white[traces] * gains, norm="ortho"), (gains**2).mean(axis=1)
    loudness = smooth(bands**2, LOUDNESS_S * GRID_HZ).clip(0)
    usual = np.median(loudness, axis=1, keepdims=True) + TINY
    weights = np.sqrt((1 + LOUDNESS_FLOOR) / (loudness / usual + LOUDNESS_FLOOR))
    bands *= weights
    bands *= np.sqrt(variances / ((bands**2).mean(axis=1) + TINY))[:, None]
    # A burst's level is relative, and so says nothing of a fade that drowns it. The phase's upper bands do.
    of_phase = int((traces == 0).sum())
    weights[of_phase:] *= np.minimum(1.2, weights[:of_phase][-2:].mean(axis=0))
    return Evidence(
        bands.astype(np.float32),
        weights.astype(np.float32),
        variances.astype(np.float32),
        breath_phasor(displacement, frequencies_hz),
        size / span_s,
    )
