"""A person as patches of skin, each moved in its own way by breath, heart and posture."""

from __future__ import annotations

import numpy as np

from flowradar.simulation.contents import Person, Span
from flowradar.simulation.randomness import Seed, smooth_noise, smoothstep
from flowradar.simulation.scatterers import Scatterers, axes_of, facing_gain
from flowradar.simulation.vitals import Breathing, Heartbeat

# From the middle of the chest, in metres: to the person's left, up, forward. Then where the patch faces (degrees
# to the left), its share of the echo's power, how far breath and heart move it, and how late its breath is (s).
PATCHES = {
    "sternum": (0.00, 0.00, 0.110, 0, 1.00, 1.00, 0.85, 0.00),
    "over the heart": (0.07, -0.04, 0.105, 18, 0.35, 0.95, 1.00, 0.00),
    "right chest": (-0.08, -0.01, 0.100, -20, 0.30, 0.95, 0.35, 0.00),
    "upper abdomen": (0.00, -0.16, 0.110, 0, 0.35, 1.35, 0.40, -0.12),
    "lower abdomen": (0.00, -0.28, 0.100, 0, 0.15, 1.10, 0.15, -0.18),
    "throat": (0.00, 0.22, 0.040, 0, 0.03, 0.15, 0.50, 0.05),
    "face": (0.00, 0.36, 0.090, 0, 0.08, 0.05, 0.15, 0.05),
    "left shoulder": (0.18, 0.13, 0.040, 40, 0.10, 0.25, 0.05, 0.08),
    "right shoulder": (-0.18, 0.13, 0.040, -40, 0.10, 0.25, 0.05, 0.08),
    "left flank": (0.16, -0.12, 0.020, 80, 0.20, 0.40, 0.20, 0.00),
    "right flank": (-0.16, -0.12, 0.020, -80, 0.20, 0.40, 0.08, 0.00),
    "left arm": (0.23, -0.02, -0.010, 90, 0.35, 0.08, 0.02, 0.08),
    "right arm": (-0.23, -0.02, -0.010, -90, 0.35, 0.08, 0.02, 0.08),
    "upper back": (0.02, 0.03, -0.110, 175, 1.00, 0.20, 0.25, 0.00),
    "lower back": (-0.02, -0.20, -0.090, 185, 0.50, 0.25, 0.10, -0.10),
}
CHEST_HALF_DEPTH_M, CHEST_HALF_WIDTH_M = 0.11, 0.17
WALK_S, WALK_M = 3.0, 1.5
FIDGET_M, RESETTLE_M = 0.02, 0.01


class Body:
    def __init__(self, person: Person, seconds: float, seed: Seed) -> None:
        self.person = person
        self.breathing = Breathing(person, seconds, seed)
        self.heart = Heartbeat(person, seconds, seed, self.breathing)
        arrival_s, departure_s = person.present_s or (0.0, seconds)
        self.arrival_s = arrival_s if arrival_s > 0 else -np.inf
        self.departure_s = np.inf if departure_s == seconds else departure_s

        random = seed.generator("build")
        table = np.array(list(PATCHES.values()))
        count = len(table)
        right, up, self.away = axes_of(person)
        turn = np.radians(person.facing_deg)
        forward = -self.away * np.cos(turn) + right * np.sin(turn)
        left = right * np.cos(turn) + self.away * np.sin(turn)
        half_chest_m = 1 / np.hypot(np.cos(turn) / CHEST_HALF_DEPTH_M, np.sin(turn) / CHEST_HALF_WIDTH_M)
        offsets_m = table[:, :3] + random.normal(0, 0.006, (count, 3))
        self.rest_m = (person.range_m + half_chest_m) * self.away + offsets_m @ np.array([left, up, forward])
        faces = np.radians(table[:, 3] + random.normal(0, 6, count))
        self.normals = np.outer(np.cos(faces), forward) + np.outer(np.sin(faces), left)
        amplitudes = np.sqrt(table[:, 4]) * np.exp(random.normal(0, 0.35, count))
        self.amplitudes = amplitudes * np.sqrt(person.rcs_m2 / np.sum((amplitudes * facing_gain(np.cos(faces))) ** 2))
        self.breath_m = 1e-3 * person.breathing_mm * table[:, 5] * np.exp(random.normal(0, 0.1, count))
        self.heart_shares = table[:, 6] * np.exp(random.normal(0, 0.15, count))
        self.lags_s, self.lag_of_patch = np.unique(table[:, 7] * random.uniform(0.3, 1.7), return_inverse=True)

        self.sway_keys, self.fidget_keys = seed.keys("sway", 3), seed.keys("fidget", 3 + count)
        self.motion_s = np.array(person.motion_s, float).reshape(-1, 2)
        settled = seed.generator("postures").normal(0, RESETTLE_M, (len(self.motion_s), 3))
        self.postures_m = np.vstack([np.zeros(3), settled])

    def chest_mm(self, times_s: np.ndarray) -> np.ndarray:
        """Outward movement of the chest by breath and heart alone, as a belt would show it."""
        person = self.person
        return person.breathing_mm * self.breathing.expansion(times_s) + person.heart_mm * self.heart.pulse(times_s)

    def walks_s(self) -> list[Span]:
        spans = [(self.arrival_s, self.arrival_s + WALK_S), (self.departure_s - WALK_S, self.departure_s)]
        return [span for span in spans if np.isfinite(span[0])]

    def at(self, times_s: np.ndarray) -> Scatterers:
        person = self.person
        breath = self.breathing.expansion(times_s[:, None] - self.lags_s)[:, self.lag_of_patch]
        beat_m = 1e-3 * person.heart_mm * self.heart.pulse(times_s)
        beat_m += 1e-6 * person.heart_sounds_um * self.heart.sounds(times_s)
        outward_m = breath * self.breath_m + np.outer(beat_m, self.heart_shares)
        shift_m = 1e-3 * person.sway_mm * smooth_noise(self.sway_keys, times_s, 0.12)

        to_go = 1 - smoothstep(np.minimum(times_s - self.arrival_s, self.departure_s - times_s) / WALK_S)
        unrest, posture_m = self._posture(times_s)
        unrest = np.maximum(unrest, np.minimum(4 * to_go, 1))
        shift_m += posture_m + np.outer(WALK_M * to_go, self.away)
        if unrest.any():
            fidget_m = FIDGET_M * unrest[:, None] * smooth_noise(self.fidget_keys, times_s, 1.2)
            shift_m += fidget_m[:, :3]
            outward_m += 0.4 * fidget_m[:, 3:]
        in_view = smoothstep(4 * (1 - to_go))  # the door hides them at the far end of the walk
        positions_m = self.rest_m + shift_m[:, None] + outward_m[:, :, None] * self.normals
        return Scatterers(positions_m, np.outer(in_view, self.amplitudes), self.normals)

    def _posture(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How restless the person is (0 to 1), and where their last movement has left them."""
        if not len(self.motion_s):
            return np.zeros(times_s.size), np.zeros((1, 3))
        latest = np.maximum(np.searchsorted(self.motion_s[:, 0], times_s, "right") - 1, 0)
        start_s, end_s = self.motion_s[latest].T
        unrest = smoothstep(np.minimum(times_s - start_s, end_s - times_s) / 0.4)
        done = smoothstep((times_s - start_s) / (end_s - start_s))[:, None]
        return unrest, (1 - done) * self.postures_m[latest] + done * self.postures_m[latest + 1]
