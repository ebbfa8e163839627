"""What a scene file can put in front of the radar."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from flowradar.engine import Frozen

Span = tuple[float, float]


def _ordered(spans: tuple[Span, ...]) -> tuple[Span, ...]:
    spans = tuple(sorted(spans))
    if any(end <= start for start, end in spans):
        raise ValueError("a span is [start, end] in seconds, and must end after it starts")
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        raise ValueError("spans overlap: join them into one")
    return spans


Spans = Annotated[tuple[Span, ...], Field(max_length=5000), AfterValidator(_ordered)]
RATE_LIMITS_BPM = {"breathing_bpm": (2, 120), "heart_bpm": (20, 300)}


class Part(Frozen):
    """A part of a scene file."""

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_value_as_number(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError(f"cannot be {str(value).lower()}")
        return value


class Placed(Part):
    range_m: float = Field(ge=0.1, le=1000)
    """Distance from the radar to the nearest surface."""
    angle_deg: float = Field(0, ge=-90, le=90)
    """Azimuth; positive is to the radar's own right."""
    elevation_deg: float = Field(0, ge=-80, le=80)
    """Positive is above the radar."""


class Person(Placed):
    range_m: float = Field(ge=0.2, le=1000)
    """Distance from the radar to the nearest point of the chest wall."""
    facing_deg: float = Field(0, ge=-360, le=360)
    """0 faces the radar, 90 is side on, 180 turns the back to it."""
    rcs_m2: float = Field(0.5, gt=0, le=100)
    """Radar cross section of the whole body, seen from the front."""
    breathing_bpm: float | tuple[Span, ...] = 15
    """Mean breathing rate, or points [time_s, rate] joined by straight lines."""
    heart_bpm: float | tuple[Span, ...] = 70
    """Mean heart rate, or points [time_s, rate] joined by straight lines."""
    breathing_mm: float = Field(4, ge=0, le=50)
    """Peak-to-peak movement of the front of the chest in a mean breath."""
    heart_mm: float = Field(0.25, ge=0, le=5)
    """Peak-to-peak movement of the skin over the heart."""
    heart_sounds_um: float = Field(10, ge=0, le=200)
    """Amplitude of the first heart sound on the skin; the second has 60% of it."""
    breathing_variability: float = Field(0.08, ge=0, le=0.3)
    """Standard deviation of a breath's length, as a share of it. Its depth varies twice as much."""
    heart_variability: float = Field(0.04, ge=0, le=0.2)
    """Standard deviation of a beat interval, as a share of it."""
    sway_mm: float = Field(0.3, ge=0, le=50)
    """Slow sway of the whole body, RMS: about 0.05 lying, 0.3 seated, 3 standing."""
    apneas_s: Spans = ()
    """Spans [start, end] with no breathing."""
    motion_s: Spans = ()
    """Spans in which the person shifts by centimetres, and settles a little elsewhere."""
    present_s: Span | None = None
    """[arrival, departure]. The first and last 3 s are spent walking, unless the scene begins or ends there."""

    @field_validator("breathing_bpm", "heart_bpm")
    @classmethod
    def _possible_rate(cls, rate: float | tuple[Span, ...], info: ValidationInfo) -> float | tuple[Span, ...]:
        points = rate if isinstance(rate, tuple) else ((0.0, rate),)
        low, high = RATE_LIMITS_BPM[str(info.field_name)]
        if not points or any(not low <= value <= high for _, value in points):
            raise ValueError(f"a rate is per minute, from {low} to {high}")
        if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
            raise ValueError("the times of the points [time_s, rate] must increase")
        return rate

    @field_validator("present_s")
    @classmethod
    def _stays(cls, span: Span | None) -> Span | None:
        return span and _ordered((span,))[0]


class Reflector(Placed):
    """A corner reflector or a plate: still, on an actuator, or on a cart."""

    rcs_m2: float = Field(1, gt=0, le=1e4)
    """Radar cross section."""
    plate_side_m: float | None = Field(None, gt=0, le=10)
    """Makes it a square metal plate facing the radar, whose size then sets the cross section."""
    peak_to_peak_mm: float = Field(0, ge=0, le=2000)
    """Vibration along the line of sight."""
    vibration_hz: float = Field(0, ge=0, le=1e4)
    """Its frequency."""
    rest_share: float = Field(0, ge=0, le=0.9)
    """Share of each period spent still at the far end, as a breathing phantom does; 0 is a sinusoid."""
    speed_m_per_s: float = Field(0, ge=-30, le=30)
    """Steady movement; positive is away from the radar."""
    scintillating_scatterers: int = Field(0, ge=0, le=1000)
    """Makes it this many points moving in step, each by a random share of `peak_to_peak_mm`, and each with a
    cross section drawn anew for every chirp from 0 to `rcs_m2`."""

    @model_validator(mode="after")
    def _vibrates_or_not(self) -> Self:
        if self.peak_to_peak_mm and not self.vibration_hz:
            raise ValueError("peak_to_peak_mm needs a vibration_hz")
        return self


class Fan(Placed):
    rcs_m2: float = Field(0.1, gt=0, le=100)
    """Radar cross section of the blades and the housing together."""
    rotation_hz: float = Field(17.3, gt=0, le=200)
    """Turns a second. A radar with a low frame rate sees an alias, which may look like a heart or a breath."""
    blades: int = Field(3, ge=1, le=12)
    """Number of blades."""
    shake_mm: float = Field(0.2, ge=0, le=10)
    """Peak-to-peak shake of the housing, once a turn."""
    sweep_period_s: float | None = Field(None, ge=1)
    """Period in which the head swings from side to side, if it does."""


class Curtain(Placed):
    rcs_m2: float = Field(0.1, gt=0, le=100)
    """Radar cross section of all its folds."""
    flutter_mm: float = Field(4, ge=0, le=200)
    """RMS movement in the draught, which comes in gusts."""
    flutter_hz: float = Field(0.8, gt=0, le=20)
    """Most of the movement lies below this frequency."""


class Wall(Part):
    """A flat wall. It echoes, and shows a ghost of everything in front of it."""

    range_m: float = Field(ge=0.1, le=1000)
    """Shortest distance from the radar."""
    angle_deg: float = Field(0, ge=-90, le=90)
    """Direction of that nearest point: 0 is the far wall, 90 the wall on the radar's right."""
    reflection: float = Field(0.4, gt=0, le=1)
    """Share of the field that it reflects: about 0.4 for concrete, 1 for metal."""
