from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Spec, Specs, window_samples
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._arrays import check_array
from flowradar_blocks.locating._looks import (
    LOOK_GRID_S,
    TORSO_M,
    ArraySlider,
    Stretch,
    detection_rows,
    nearest_bin,
    noise_power,
    places_of,
    without_still,
)
from flowradar_blocks.locating._spectra import covariances

MIN_SNR = 4.0
"""Under 6 dB, noise alone turns a phase as far as a breath does."""
FAINTEST_PART = 0.03
"""Parts of a body's echo that are weaker than this may be a neighbour leaking in, so they explain nothing."""
MIN_OWN_SHARE = 0.05
"""Two people who happen to breathe in step still differ by more than this, since their depths differ."""
CHANCE_SHARE = 0.1
"""About this much of any motion fits other people's by chance, which thickens a machine's arc as noise would."""


def phase_swing_rad(samples: np.ndarray, noise: float) -> float:
    """The standard deviation of the phase of whatever moves in a cell.

    Strong clutter in the same cell squeezes the phase about the origin, so the bend of the arc counts too: a swing
    of σ makes the arc σ/√8 times as thick as it is long.
    """
    thickness, length = np.linalg.eigvalsh(np.cov(samples.real, samples.imag))
    bend = np.sqrt(8 * max(thickness - noise, 0) / length) if length > 0 else 0.0
    return float(max(np.unwrap(np.angle(samples)).std(), bend))


def unexplained(motion: np.ndarray, known: np.ndarray) -> np.ndarray:
    """What is left of a signal after a ridge fit by the columns of `known`, whose strongest have unit length."""
    gram = known.conj().T @ known + FAINTEST_PART * np.eye(known.shape[1])
    return motion - known @ np.linalg.solve(gram, known.conj().T @ motion)


@dataclass
class _Cell:
    """A detection, and its echo over the look."""

    range_m: float
    angle_deg: float
    samples: np.ndarray
    parts: np.ndarray
    """(time, part): the motion of the left and right of the body, in the range bins around it."""

    @staticmethod
    def at(range_m: float, angle_deg: float, look: Stretch, spec: Spec) -> "_Cell":
        centre = nearest_bin(spec.axis("range"), range_m)
        moving = without_still(look.profiles[:, :, max(centre - 2, 0) : centre + 3])
        elevation = look.array.elevation_sine(angle_deg, covariances(moving).sum(axis=0))
        side_deg = np.degrees(np.arctan2(TORSO_M / 3, range_m))
        beams = look.array.even_vectors(angle_deg + np.array([0, -side_deg, side_deg]), elevation).conj()
        beams /= beams.shape[1]
        parts = (beams[1:] @ moving).reshape(len(moving), -1)
        return _Cell(range_m, angle_deg, look.profiles[:, :, centre] @ beams[0], parts / _longest(parts))

    def is_part_of(self, other: "_Cell") -> bool:
        across_m = np.radians(abs(self.angle_deg - other.angle_deg)) * min(self.range_m, other.range_m)
        return bool(np.hypot(self.range_m - other.range_m, across_m) < TORSO_M)

    def copies_at(self, range_m: float, spec: Spec) -> np.ndarray:
        """How this body would show at a range: conjugated, where unequal I and Q put its mirror image."""
        chirp = spec.radar.chirp
        mirror_m = chirp.samples * chirp.range_resolution_m - self.range_m if chirp and chirp.is_complex else np.inf
        is_mirror = abs(range_m - mirror_m) < TORSO_M
        return np.hstack([self.parts, self.parts.conj()]) if is_mirror else self.parts


def _longest(columns: np.ndarray) -> float:
    return float(np.linalg.norm(columns, axis=0).max()) or 1.0


class LifeTest(Block):
    """Keeps the detections whose phase varies as a living body's does (Ahmad et al. 2018), each body once.

    Side lobes and echoes by way of a wall move too, but only repeat a stronger cell. So from the strongest down, a
    cell is judged by the part of its motion that the people already found do not explain.
    """

    inputs: ClassVar[dict[str, Port]] = {"detections": Port("detections"), "profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"detections": "detections"}

    look_s: float = Field(5.0, ge=1, le=120)
    """How much of the past is judged."""
    min_motion_mm: float = Field(0.1, ge=0)
    """The least standard deviation of range. Shallow breaths give 0.3 mm; a humming machine, under 0.05."""
    dynamic_range_db: float = Field(20.0, gt=0)
    """How far a person's own motion may be below the strongest person's, once distance is allowed for."""

    def plan(self, inputs: Specs) -> Specs:
        profiles = inputs["profiles"]
        check_array(profiles)
        window_samples(profiles, self.look_s)
        if profiles.radar.mm_per_rad is None:
            raise FlowradarError("needs the radar's carrier frequency to measure motion: give carrier_hz in radar.json")
        return {"detections": inputs["detections"]}

    def start(self, context: Context) -> tuple[ArraySlider, Spec]:
        return ArraySlider(context.inputs["profiles"], self.look_s, LOOK_GRID_S), context.inputs["profiles"]

    def process(self, state: tuple[ArraySlider, Spec], inputs: Chunks) -> Outputs:
        slider, spec = state
        looks = {int(look[0]["frame"]): look for look in inputs["detections"].steps()}
        rows = []
        for window, (*_, latest) in slider.slide(inputs["profiles"]):
            if look := looks.pop(window.frame, None):
                alive = self._alive(places_of(look), latest, spec) if len(latest.profiles) > 3 else []
                rows += detection_rows(window.frame, window.time_s, alive)
        if looks:
            raise FlowradarError(f"needs detections on whole seconds, but got some at frame {min(looks)}")
        return {"detections": rows}

    def _alive(self, places: list[tuple[float, float]], look: Stretch, spec: Spec) -> list[tuple[float, float]]:
        noise = noise_power(look.profiles) / look.profiles.shape[1]
        min_swing_rad = self.min_motion_mm / (spec.radar.mm_per_rad or 1)
        cells = [_Cell.at(range_m, angle_deg, look, spec) for range_m, angle_deg in places]
        people: list[_Cell] = []
        weakest = 0.0
        for cell in sorted(cells, key=lambda cell: -cell.samples.var()):
            if any(cell.is_part_of(person) for person in people):
                continue
            motion, scatter = without_still(cell.samples), noise
            if people:
                known = np.hstack([person.copies_at(cell.range_m, spec) for person in people])
                motion = unexplained(motion, known)
                scatter += CHANCE_SHARE * motion.var()
            power = motion.var()
            is_strong = power > max(MIN_SNR * noise, MIN_OWN_SHARE * cell.samples.var())
            is_strong &= power * cell.range_m**4 >= weakest
            if is_strong and phase_swing_rad(motion + cell.samples.mean(), scatter) >= min_swing_rad:
                people.append(cell)
                weakest = max(weakest, cell.samples.var() * cell.range_m**4 / 10 ** (self.dynamic_range_db / 10))
        return [(person.range_m, person.angle_deg) for person in people]
