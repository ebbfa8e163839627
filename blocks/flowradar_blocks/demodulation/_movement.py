"""Tells gross movement of the body from breathing and heartbeat."""

from __future__ import annotations

import numpy as np

from flowradar.engine import Spec
from flowradar_blocks._breathing import block_means, moving_mean, quantile

RATE_HZ = 20.0
TIMES_TYPICAL = 4.0
MIN_ACCELERATION_MM_PER_S2 = 80.0
"""Above what a deep, fast breath and the heartbeat reach together for most of a second."""
ASSUMED_MM_PER_RAD = 0.35
"""Of a radar between 60 and 77 GHz, for inputs that do not name their carrier."""


def gross_movement(
    phase: np.ndarray, cells: np.ndarray | None, spec: Spec, typical: float | None
) -> tuple[np.ndarray, float]:
    """A flag for each sample, and the person's typical acceleration, to be given back with their next window.

    The body moves where most samples of a second and a half accelerate far more than is typical of this person. A
    jump of the phase, or a fade, lasts a few samples and does not count.
    """
    size = max(1, round(spec.rate_hz / RATE_HZ))
    rate_hz, turns = spec.rate_hz / size, np.diff(block_means(phase, size), 2)
    # Fast movement turns the phase by more than π a frame, so that its steps wrap.
    turns = turns if size > 1 else (turns + np.pi) % (2 * np.pi) - np.pi
    acceleration = np.abs(turns) * rate_hz**2 * (spec.radar.mm_per_rad or ASSUMED_MM_PER_RAD)
    # The last seconds count too: before somebody arrives, their cells hold only noise.
    now = min(float(quantile(part, 0.5)) for part in (acceleration, acceleration[-round(8 * rate_hz) :]))
    typical = now if typical is None else min(now, 1.2 * typical)
    jerks = acceleration > max(TIMES_TYPICAL * typical, MIN_ACCELERATION_MM_PER_S2)
    moving = moving_mean(jerks.astype(float), 1.5 * rate_hz) > 0.5
    if cells is not None and moving.any():
        # Noise turns a faint echo as wildly, but does not move it any farther than at other times.
        shake = block_means((np.abs(np.diff(cells, 2, axis=0)) ** 2).sum(axis=1), size)
        shake = np.concatenate([shake[:1], shake])[-len(moving) :]
        calm = moving_mean(shake, 1.5 * rate_hz)
        jerks &= shake > TIMES_TYPICAL * quantile(calm, 0.5)
        moving = moving_mean(jerks.astype(float), 1.5 * rate_hz) > 0.5
    moving = moving_mean(moving.astype(float), rate_hz) > 0
    flags = np.repeat(np.concatenate([moving[:1], moving, moving[-1:]]), size)
    return np.concatenate([np.full(len(phase) - len(flags), flags[0]), flags]), max(typical, 1.0)
