from dataclasses import dataclass
from functools import cached_property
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
from flowradar_blocks.locating._motion import phase_swing_rad, speed_likeness, steadiness, unexplained
from flowradar_blocks.locating._spectra import covariances

MIN_SNR = 4.0
"""Under 6 dB, noise alone turns a phase as far as a breath does."""
MIN_OWN_SHARE = 0.05
"""Two people who happen to breathe in step still differ by more than this, since their depths differ."""
TWIN_OWN_SHARE, TWIN_LIKENESS = 0.3, 0.9
"""Uncalibrated antennas split a body into lobes that show different parts of it, but move as one."""
FAINT, MIN_STEADINESS = 0.03, 2 / 3
"""A room rings with a near person's motion, 15 dB down and more. What is that faint must move as one surface."""
CHANCE_SHARE = 0.1
"""About this much of any motion fits other people's by chance, which thickens a machine's arc as noise would."""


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

    @cached_property
    def motion(self) -> np.ndarray:
        return without_still(self.samples)

    @cached_property
    def power(self) -> float:
        return float(self.samples.var())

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
        cells = [_Cell.at(range_m, angle_deg, look, spec) for range_m, angle_deg in places]
        people: list[_Cell] = []
        for cell in sorted(cells, key=lambda cell: -cell.power):
            own, scatter = cell.motion, noise
            if people:
                own = unexplained(own, np.hstack([person.copies_at(cell.range_m, spec) for person in people]))
                scatter += CHANCE_SHARE * own.var()
            if own.var() <= MIN_SNR * noise or (people and self._is_echo(cell, own.var(), people, spec.rate_hz)):
                continue
            swing_mm = phase_swing_rad(own + cell.samples.mean(), scatter) * (spec.radar.mm_per_rad or 1)
            if swing_mm >= self.min_motion_mm:
                people.append(cell)
        return [(person.range_m, person.angle_deg) for person in people]

    def _is_echo(self, cell: _Cell, own_power: float, people: list[_Cell], rate_hz: float) -> bool:
        """Whether a cell is only another sight of the people found so far, the strongest first."""
        brightest = max(person.power * person.range_m**4 for person in people)
        beside = [person for person in people if abs(person.range_m - cell.range_m) < TORSO_M]
        return (
            any(cell.is_part_of(person) for person in people)
            or own_power < MIN_OWN_SHARE * cell.power
            or own_power * cell.range_m**4 < brightest / 10 ** (self.dynamic_range_db / 10)
            or (cell.power < FAINT * people[0].power and steadiness(cell.motion, rate_hz) < MIN_STEADINESS)
            or (
                own_power < TWIN_OWN_SHARE * cell.power
                and any(speed_likeness(cell.motion, person.motion, rate_hz) > TWIN_LIKENESS for person in beside)
            )
        )
