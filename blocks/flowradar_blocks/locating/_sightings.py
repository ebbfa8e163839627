"""What can be told about one mover at one step: whether it is a machine, an echo, or has fallen silent."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowradar.engine import Row, Spec, State
from flowradar.engine import filled_samples as filled
from flowradar_blocks._breathing import hindrances, moving_mean, quantile, row_speed
from flowradar_blocks.locating._life import (
    MIN_S,
    Rhythm,
    clearest_rhythm,
    likeness,
    modulation_depth,
    only_drifts,
    stir_and_noise,
)
from flowradar_blocks.locating._tracks import floor_position_m

ECHO_LIKENESS, TWIN_LIKENESS = 0.85, 0.96
"""Two people's breathing stays this alike for 20 s only by rare chance, and then not for long."""
MAX_HUM_MM, MAX_BREATH_MM = 0.3, 40.0
"""Peak to peak. The shallowest breath is above the first, and the deepest below the second."""
QUIET_BREATH_MM = 6.0
MAX_JITTER_RAD = 0.55
"""A phase that changes its step by more from frame to frame is noise, or blades, unless its rhythm is plain."""
MIN_APART_M = 0.3
"""Two chests are never nearer."""
FAINT, DIM = 0.08, 0.2
"""Of a person's echo, distance allowed for. People differ by less; an echo by way of a wall loses more."""
FRESH_S = 30.0
STIR_OVER_NOISE, MIN_DEPTH = 6.0, 0.02
RECENT_S = 6.0


@dataclass
class Mover:
    person: int = 0
    """0 until it shows life."""
    lifeless_s: float = 0.0
    echo_s: float = 0.0
    apart_s: float = 0.0
    reviewed_s: float | None = None
    has_moved: bool = False
    brightness: float = 0.0
    stir: float = 0.0
    """How much its echo changes in the band of breath and pulse, while it lives."""
    silent_at_s: float = -np.inf


def _wanders(samples: np.ndarray) -> bool:
    """Whether this is the unwrapped phase of noise, which moves by about π/2 a frame."""
    return not np.iscomplexobj(samples) and bool(quantile(np.abs(np.diff(samples[:, 0])), 0.5) > 1.1)


class Sighting:
    """One mover at one step. What is costly is worked out only if somebody asks."""

    def __init__(self, row: Row, cells: Row, mover: Mover, spec: Spec) -> None:
        self.row, self.cells, self.mover, self.spec = row, cells, mover, spec
        self.range_m, self.is_moving = float(row["range_m"]), row["state"] == State.motion

    @cached_property
    def speed(self) -> tuple[np.ndarray, float]:
        return row_speed(self.row, self.spec.rate_hz)

    @cached_property
    def rhythm(self) -> Rhythm:
        return clearest_rhythm(*self.speed)

    @cached_property
    def power(self) -> float:
        return float(filled(self.cells)[-round(MIN_S * self.spec.rate_hz) :, 0].var())

    @cached_property
    def swing_mm(self) -> float:
        wave = filled(self.row)[:, 0]
        wave = wave - moving_mean(wave, 15 * self.spec.rate_hz)
        return float(quantile(wave, 0.95) - quantile(wave, 0.05)) * (self.spec.radar.mm_per_rad or np.nan)

    @property
    def moved_s(self) -> float:
        return np.count_nonzero(hindrances(self.row)) / self.spec.rate_hz

    def doubt(self) -> float:
        """How many times the usual evidence of breathing this mover needs."""
        if self.mover.person:
            return 0.8
        width = float(min(np.fmax(self.swing_mm / QUIET_BREATH_MM, 1), 1.7))
        # What moves by centimetres and then settles to millimetres is hardly a thing, however unevenly it breathes.
        if self.mover.has_moved and width == 1:
            return 0.6
        # Breaths as wide as a curtain's swing are clear ones. And what is watched for long gets lucky at last.
        return width * float(np.clip(self.mover.lifeless_s / FRESH_S + 0.4, 1, 1.8))

    def runs_like_a_motor(self) -> bool:
        """A plain rhythm that is too small or too large for a breath."""
        share = self.rhythm.share
        return (share > 0.9 and self.swing_mm < MAX_HUM_MM) or (share > 0.6 and self.swing_mm > MAX_BREATH_MM)

    def is_machine(self) -> bool:
        jitter_rad = float(quantile(np.abs(np.diff(filled(self.row)[:, 0], 2)), 0.5))
        return self.runs_like_a_motor() or (jitter_rad > MAX_JITTER_RAD and self.rhythm.share < 0.8)

    def stirs(self) -> bool:
        samples = filled(self.cells)
        stir, noise = stir_and_noise(samples, self.spec.rate_hz)
        if stir > STIR_OVER_NOISE * noise:
            return not _wanders(samples) and not only_drifts(samples, self.spec.rate_hz)
        return np.iscomplexobj(samples) and modulation_depth(samples, self.spec.rate_hz) > MIN_DEPTH

    def has_fallen_silent(self) -> bool:
        mover, samples = self.mover, filled(self.cells)[-round(RECENT_S * self.spec.rate_hz) :]
        stir, noise = stir_and_noise(samples, self.spec.rate_hz)
        is_silent = stir <= 1e-5 * mover.stir or (stir < 3 * noise and stir < 0.01 * mover.stir) or _wanders(samples)
        if mover.person and not is_silent:
            mover.stir = min(stir, 1.1 * mover.stir) if stir > mover.stir > 0 else max(stir, 0.97 * mover.stir)
        return is_silent and mover.stir > 0

    def distance_m(self, other: Sighting) -> float:
        here, there = (floor_position_m(one.range_m, one.row["angle_deg"]) for one in (self, other))
        return float(abs(here - there))

    def likeness_to(self, other: Sighting) -> float:
        return abs(likeness(self.speed[0][:, 0], other.speed[0][:, 0], self.speed[1]))

    def is_vouched_for_by(self, echo: Sighting) -> bool:
        is_echo = echo.range_m > self.range_m + 0.3 and echo.power < 0.03 * self.power
        return (
            is_echo and echo.rhythm.is_locked_to(self.rhythm) and self.likeness_to(echo) > 0.4 and not echo.is_machine()
        )

    @property
    def brightness(self) -> float:
        return self.power * max(self.range_m, 0.5) ** 4

    def may_be_echo_of(self, other: Sighting) -> bool:
        """Echoes by way of a wall, and other parts of a body, breathe with it, but not always in the same shape."""
        is_first = other.mover.person or (other.power > self.power and other.range_m < self.range_m + 0.5)
        if not is_first:
            return False
        if self.distance_m(other) < MIN_APART_M:
            return True
        # No echo is as near as its source and nearly as bright.
        is_abreast = abs(self.range_m - other.range_m) < 0.15 and self.power > 0.15 * other.power
        limit = np.interp(self.distance_m(other), (0.2, 0.5), (ECHO_LIKENESS, TWIN_LIKENESS)) if is_abreast else np.nan
        if self.likeness_to(other) > np.fmax(limit, ECHO_LIKENESS):
            return True
        if (share := self.brightness_beside(other)) > DIM:
            return False
        if not other.mover.person:
            return share < FAINT and (other.mover.lifeless_s < FRESH_S or other.mover.has_moved)
        if share > FAINT:
            return self.rhythm.share < 0.85 and self.rhythm.is_locked_to(other.rhythm) and self.likeness_to(other) > 0.5
        # So faint a mover must plainly have a rhythm of its own.
        return other.is_moving or self.rhythm.is_locked_to(other.rhythm) or self.rhythm.share < 0.7

    def brightness_beside(self, other: Sighting) -> float:
        """Its echo over the other's. Without angles, the other's own echoes from farther on cannot be told apart."""
        distance = np.clip((self.range_m / max(other.range_m, 0.5)) ** 4, 1, 100)
        return self.power / (other.power + 1e-300) * (FAINT if np.isnan(self.row["angle_deg"]) else float(distance))
