"""Signs that a mover is alive, is a machine, or only repeats another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowradar_blocks._breathing import (
    block_means,
    median_of_three,
    moving_mean,
    periodicity,
    pooled,
    quantile,
    rate_grid_hz,
)

MIN_S, SPANS_S = 10.0, (13.0, 20.0, 30.0)
MIN_BREATHS = 1.9
SAME_RATE_HZ = 1.5 / 60


class Rhythm(NamedTuple):
    strength: float
    """How far it stands above chance. Grows with the time for which it holds, as a line's log-likelihood does."""
    share: float
    """Of the movement that it explains."""
    rate_hz: float

    def is_locked_to(self, other: Rhythm) -> bool:
        """Whether this could be the other rhythm, or a harmonic of it."""
        multiple = min(max(round(self.rate_hz / other.rate_hz), 1), 4) if other.rate_hz else 0
        return abs(self.rate_hz - multiple * other.rate_hz) < np.sqrt(multiple) * SAME_RATE_HZ


def clearest_rhythm(speed: np.ndarray, rate_hz: float) -> Rhythm:
    best = Rhythm(0.0, 0.0, 0.0)
    for size in {min(len(speed), round(span_s * rate_hz)) for span_s in SPANS_S}:
        span_s, evidence = size / rate_hz, pooled(periodicity(speed[-size:], rate_hz))
        share, peak_hz = float(evidence.max()), float(rate_grid_hz(rate_hz)[evidence.argmax()])
        if span_s >= MIN_S - 1 and peak_hz * span_s >= MIN_BREATHS:
            # Chance makes a few slow swings alike more often than many quick ones.
            weight_s = span_s * min(1.0, (peak_hz / 0.25) ** 0.7)
            best = max(best, Rhythm(-weight_s * float(np.log(1 - 0.8 * share)), share, peak_hz))
    return best


def likeness(one: np.ndarray, other: np.ndarray, rate_hz: float) -> float:
    """The correlation of two speeds, at the best lag that the parts of one body can have."""
    size = min(len(one), len(other))
    one, other = one[-size:] - one[-size:].mean(), other[-size:] - other[-size:].mean()
    reach = round(0.2 * rate_hz)
    products = np.correlate(np.pad(one, reach), other) / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300)
    return float(products[np.abs(products).argmax()])


def modulation_depth(samples: np.ndarray, rate_hz: float) -> float:
    """The power of I and Q (time, channel) that changes like a body, over that which stands still. 0 if in doubt.

    A body's changes outlast a third of a second, as noise and glitches do not, but not eight, as drift does.
    """
    samples = median_of_three(block_means(samples, size := max(1, round(rate_hz / 10))))
    changing, lag = samples - moving_mean(samples, 8 * rate_hz / size), 3
    lasting = abs(np.vdot(changing[:-lag], changing[lag:]))
    if lasting <= 5 / np.sqrt(changing.size) * np.vdot(changing, changing).real:
        return 0.0
    return float(lasting / len(samples) / ((np.abs(samples.mean(axis=0)) ** 2).sum() + 1e-300))


def only_drifts(samples: np.ndarray, rate_hz: float) -> bool:
    """Whether (time, channel) is a random walk and noise, whose steps are no stronger at a body's rates than above."""
    steps = np.diff(samples, axis=0)
    power = (np.abs(np.fft.fft((steps - steps.mean(axis=0)) * np.hanning(len(steps))[:, None], axis=0)) ** 2).sum(
        axis=1
    )
    bands = np.digitize(np.abs(np.fft.fftfreq(len(steps), 1 / rate_hz)), (0.06, 0.6, 2, 6, 20))
    means = [power[bands == band].mean() for band in range(1, 4) if (bands == band).sum() > 4]
    floors = [quantile(power[bands == band], 0.5) / np.log(2) for band in range(2, 6) if (bands == band).sum() > 8]
    return not any(mean > 4 * min(floors[band:], default=np.inf) for band, mean in enumerate(means))


def stir_and_noise(samples: np.ndarray, rate_hz: float) -> tuple[float, float]:
    """The power density of (time, channel) where a body puts its own, and high up, where only noise does.

    Medians over frequency, so that neither a hum nor a motor's line counts.
    """
    # Steps, so that drift does not leak upwards; limited, so that one glitch does not fill the spectrum.
    steps = np.diff(samples, axis=0)
    sizes = np.linalg.norm(steps, axis=1)
    limit = 3 * float(quantile(sizes, 0.9)) + 1e-300
    steps = steps * (limit / np.maximum(sizes, limit) * np.hanning(len(steps)))[:, None]
    cycles = np.abs(np.fft.fftfreq(len(steps)))
    power = (np.abs(np.fft.fft(steps, axis=0)) ** 2).sum(axis=1) / (np.sin(np.pi * cycles) ** 2 + 1e-12) / len(steps)
    bands = [(0.15 / rate_hz, min(1.0 / rate_hz, 0.2)), (min(1.0 / rate_hz, 0.1), min(4.0 / rate_hz, 0.2)), (0.25, 0.4)]
    breath, pulse, noise = (float(quantile(power[(cycles >= low) & (cycles <= high)], 0.5)) for low, high in bands)
    return max(breath, pulse), noise
