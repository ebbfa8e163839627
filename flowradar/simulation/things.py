"""Everything in a scene that is not alive: reflectors, fans, curtains and furniture."""

from __future__ import annotations

import numpy as np

from flowradar.simulation.contents import Curtain, Fan, Reflector
from flowradar.simulation.randomness import Seed, smooth_noise, uniform_at
from flowradar.simulation.scatterers import Scatterers, axes_of

FAN_RADIUS_M, FAN_HEAD_M, FAN_SWEEP_RAD = 0.13, 0.12, 0.7
CURTAIN_FOLDS, CURTAIN_WIDTH_M = 6, 0.8


def plate_rcs_m2(side_m: float, range_m: float, wavelength_m: float) -> float:
    """4πA²/λ² from afar; nearby a plate is a mirror, and echoes no more than an endless one."""
    return min(4 * np.pi * side_m**4 / wavelength_m**2, np.pi * range_m**2)


class MovingReflector:
    def __init__(self, reflector: Reflector, wavelength_m: float, seed: Seed) -> None:
        self.reflector = reflector
        self.away = axes_of(reflector)[2]
        side_m, count = reflector.plate_side_m, reflector.scintillating_scatterers
        self.rcs_m2 = plate_rcs_m2(side_m, reflector.range_m, wavelength_m) if side_m else reflector.rcs_m2
        self.shares = seed.generator("shares").uniform(0, 1, count) if count else np.ones(1)
        self.keys = seed.keys("scintillation", count)

    def vibration_mm(self, times_s: np.ndarray) -> np.ndarray:
        """Towards the radar is positive. It starts at the far end."""
        through = np.minimum(times_s * self.reflector.vibration_hz % 1 / (1 - self.reflector.rest_share), 1)
        return -self.reflector.peak_to_peak_mm / 2 * np.cos(2 * np.pi * through)

    def displacement_mm(self, times_s: np.ndarray) -> np.ndarray:
        return self.vibration_mm(times_s) - 1e3 * self.reflector.speed_m_per_s * times_s

    def at(self, times_s: np.ndarray) -> Scatterers:
        middle_m = self.reflector.range_m + self.reflector.speed_m_per_s * times_s
        ranges_m = middle_m[:, None] - 1e-3 * np.outer(self.vibration_mm(times_s), self.shares)
        power = uniform_at(self.keys, np.round(times_s * 1e6)) if self.keys.size else np.ones((1, 1))
        return Scatterers(ranges_m[:, :, None] * self.away, np.sqrt(self.rcs_m2 * power))


class TurningFan:
    def __init__(self, fan: Fan, seed: Seed) -> None:
        random = seed.generator("build")
        self.fan, self.axes = fan, axes_of(fan)
        self.aim_rad = random.uniform(0.15, 0.6)
        self.blade_rad = 2 * np.pi * (np.arange(fan.blades) / fan.blades + random.uniform())
        blade_power = random.uniform(0.7, 1.3, fan.blades)
        power = np.append(0.4 * blade_power / blade_power.sum(), 0.6)
        self.amplitudes = np.sqrt(fan.rcs_m2 * power)[None]
        self.keys = seed.keys("speed", 1)

    def at(self, times_s: np.ndarray) -> Scatterers:
        fan, (right, up, away) = self.fan, self.axes
        slip_turns = 0.05 * smooth_noise(self.keys, times_s, 0.02)[:, 0]  # the mains, and so the motor, drift a little
        turned_rad = 2 * np.pi * (fan.rotation_hz * times_s + slip_turns)
        aim_rad = np.full(times_s.size, self.aim_rad)
        if fan.sweep_period_s:
            aim_rad += FAN_SWEEP_RAD * np.sin(2 * np.pi * times_s / fan.sweep_period_s)
        shaft = np.outer(np.sin(aim_rad), right) - np.outer(np.cos(aim_rad), away)
        across = np.cross(up, shaft)
        shake_m = 0.5e-3 * fan.shake_mm * np.sin(turned_rad)
        hub_m = np.outer(fan.range_m + FAN_HEAD_M + shake_m, away) + FAN_HEAD_M * shaft
        blade_rad = (turned_rad[:, None] + self.blade_rad)[:, :, None]
        tips_m = hub_m[:, None] + FAN_RADIUS_M * (np.cos(blade_rad) * across[:, None] + np.sin(blade_rad) * up)
        return Scatterers(np.concatenate([tips_m, hub_m[:, None]], axis=1), self.amplitudes)


class FlutteringCurtain:
    def __init__(self, curtain: Curtain, seed: Seed) -> None:
        random = seed.generator("build")
        right, up, self.away = axes_of(curtain)
        self.curtain = curtain
        self.rest_m = (
            np.outer(curtain.range_m + random.uniform(0, 0.06, CURTAIN_FOLDS), self.away)
            + np.outer(np.linspace(-0.5, 0.5, CURTAIN_FOLDS) * CURTAIN_WIDTH_M, right)
            + np.outer(random.uniform(-0.3, 0.3, CURTAIN_FOLDS), up)
        )
        power = random.exponential(1, CURTAIN_FOLDS)
        self.amplitudes = np.sqrt(curtain.rcs_m2 * power / power.sum())[None]
        self.flutter_keys, self.gust_keys = seed.keys("flutter", 1 + CURTAIN_FOLDS), seed.keys("gusts", 1)

    def at(self, times_s: np.ndarray) -> Scatterers:
        noise = smooth_noise(self.flutter_keys, times_s, self.curtain.flutter_hz)
        gust = np.exp(0.5 * smooth_noise(self.gust_keys, times_s, 0.08) - 0.25)
        flutter_m = 1e-3 * self.curtain.flutter_mm * gust * (0.8 * noise[:, :1] + 0.6 * noise[:, 1:])
        return Scatterers(self.rest_m + flutter_m[:, :, None] * self.away, self.amplitudes)


class StillPoints:
    def __init__(self, positions_m: np.ndarray, rcs_m2: np.ndarray) -> None:
        self.scatterers = Scatterers(positions_m[None], np.sqrt(rcs_m2)[None])

    def at(self, times_s: np.ndarray) -> Scatterers:
        return self.scatterers


def furniture(pieces: int, seed: Seed) -> StillPoints:
    """Still echoes strewn from 0.6 to 5 m, from far weaker than a person to stronger."""
    range_m, azimuth, elevation, log_rcs = (
        seed.generator("furniture").uniform([0.6, -1.0, -0.4, -2], [5, 1.0, 0.2, 0.2], (pieces, 4)).T
    )
    flat = np.cos(elevation)
    directions = np.stack([np.sin(azimuth) * flat, np.sin(elevation), np.cos(azimuth) * flat], axis=1)
    return StillPoints(range_m[:, None] * directions, 10**log_rcs)
