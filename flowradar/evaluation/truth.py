"""What really happened during a recording, on one clock."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    FiniteFloat,
    ValidationError,
    model_validator,
)

from flowradar.errors import FlowradarError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Span = tuple[float, float]
Sign = Literal["breathing", "heart"]
SIGNS: tuple[Sign, ...] = ("breathing", "heart")

# A window has a true rate only where the reference covers this much of it.
MIN_COVERED = 0.6

EventTimes = Annotated[list[FiniteFloat], AfterValidator(lambda times: sorted(set(times)))]
RateSeries = Annotated[list[tuple[FiniteFloat, FiniteFloat]], AfterValidator(sorted)]


class _Lenient(BaseModel):
    """Other keys may stand in a truth file, but not one that looks like a slip for ours."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            absent = [name for name in cls.model_fields if name not in given]
            for key in given.keys() - cls.model_fields.keys():
                if meant := get_close_matches(str(key).lower()[:50], absent, n=1, cutoff=0.8):
                    raise ValueError(f"{key!r} should be {meant[0]!r}")
        return given


class Person(_Lenient):
    """One person. A sign is given as event times, as a series of (time, rate), or as a constant."""

    range_m: FiniteFloat | None = None
    angle_deg: FiniteFloat | None = None
    beats_s: EventTimes | None = None
    breaths_s: EventTimes | None = None
    heart_bpm: FiniteFloat | RateSeries | None = None
    breathing_bpm: FiniteFloat | RateSeries | None = None
    present_s: Span | None = None
    motion_s: list[Span] | None = None
    apneas_s: list[Span] | None = None
    """None means unknown; an empty list means that there was no pause."""
    unreadable_s: dict[Sign, list[Span]] = Field(default_factory=dict)
    """Where the reference sensor itself failed, so that the sign is unknown."""

    def events(self, sign: Sign) -> Floats | None:
        times = self.beats_s if sign == "heart" else self.breaths_s
        return None if times is None else np.asarray(times, float)

    def stated_rate(self, sign: Sign) -> float | list[tuple[float, float]] | None:
        return self.heart_bpm if sign == "heart" else self.breathing_bpm

    def times_s(self, sign: Sign) -> Floats:
        """Of the events or of the readings. A constant rate has none."""
        if (events := self.events(sign)) is not None:
            return events
        series = self.stated_rate(sign)
        return np.reshape(series, (-1, 2))[:, 0] if isinstance(series, list) else np.empty(0)

    def knows(self, sign: Sign) -> bool:
        return bool(self.beats_s if sign == "heart" else self.breaths_s) or bool(self.stated_rate(sign))

    def readable_intervals(self, sign: Sign, times: Floats) -> Flags:
        """For each pair of neighbouring events, whether the sensor worked all the way between them."""
        return ~overlaps(self.unreadable_s.get(sign), times[:-1], times[1:])

    def rate_bpm(self, sign: Sign, ends_s: Floats, window_s: float) -> Floats:
        """The true mean rate of each window, or NaN where the reference does not say."""
        times, stated = self.events(sign), self.stated_rate(sign)
        if times is not None:
            return rate_from_events(times, self.readable_intervals(sign, times), ends_s, window_s)
        if isinstance(stated, list):
            unknown_s = time_within(self.unreadable_s.get(sign, []), ends_s - window_s, ends_s)
            means = mean_of_series(np.reshape(stated, (-1, 2)), ends_s, window_s)
            return np.where(unknown_s <= (1 - MIN_COVERED) * window_s, means, np.nan)
        return np.full(ends_s.shape, np.nan if stated is None else stated)

    def shifted(self, offset_s: float) -> Self:
        """The same person on a clock that reads `offset_s` more."""

        def later(times: Any) -> Any:
            return None if times is None else (np.asarray(times, float) + offset_s).tolist()

        moved = {
            key: later(getattr(self, key)) for key in ("beats_s", "breaths_s", "present_s", "motion_s", "apneas_s")
        }
        moved["unreadable_s"] = {sign: later(spans) for sign, spans in self.unreadable_s.items()}
        for sign in SIGNS:
            if isinstance(series := self.stated_rate(sign), list):
                moved[f"{sign}_bpm"] = [(time + offset_s, rate) for time, rate in series]
        return self.model_validate(dict(self) | moved)


class Truth(_Lenient):
    """Everybody in the room: anybody else whom a run reports is a phantom."""

    people: list[Person]
    seconds: Annotated[FiniteFloat, Field(gt=0)] | None = None


def parse_truth(document: Mapping[str, Any] | Truth, origin: str = "the truth") -> Truth:
    try:
        return Truth.model_validate(document)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(str(part) for part in fault["loc"][:3]) or "the top level"
        raise FlowradarError(
            f"{origin}: {place}: {fault['msg']}. A truth file looks like "
            '{"seconds": 60, "people": [{"beats_s": [0.4, 1.3], "breathing_bpm": 15}]}.'
        ) from None


def overlaps(spans: Iterable[Span] | None, starts_s: Floats, ends_s: Floats) -> Flags:
    """Whether any of the spans reaches into each (start, end)."""
    firsts, lasts = np.sort(np.reshape(list(spans or []), (-1, 2)), axis=0).T
    return np.searchsorted(firsts, ends_s, "left") > np.searchsorted(lasts, starts_s, "right")


def time_within(spans: Iterable[Span], starts_s: Floats, ends_s: Floats) -> Floats:
    """How much of each (start, end) the spans take up. They must not overlap each other."""
    edges = np.sort(np.ravel(list(spans)))
    if not edges.size:
        return np.zeros(ends_s.shape)
    total = np.concatenate([[0.0], np.cumsum(np.diff(edges) * (np.arange(edges.size - 1) % 2 == 0))])
    return np.interp(ends_s, edges, total) - np.interp(starts_s, edges, total)


def rate_from_events(times_s: Floats, readable: Flags, ends_s: Floats, window_s: float) -> Floats:
    """Cycles a minute, counting the fractions of a cycle at either edge of the window."""
    if times_s.size < 2:
        return np.full(ends_s.shape, np.nan)

    def within_window(per_interval: Floats) -> Floats:
        total = np.concatenate([[0.0], np.cumsum(per_interval * readable)])
        return np.interp(ends_s, times_s, total) - np.interp(ends_s - window_s, times_s, total)

    cycles, covered_s = (
        within_window(np.ones(readable.size)),
        within_window(np.diff(times_s)),
    )
    return np.where(
        covered_s >= MIN_COVERED * window_s - 1e-9,
        60 * cycles / np.maximum(covered_s, 1e-9),
        np.nan,
    )


def mean_of_series(series: Floats, ends_s: Floats, window_s: float) -> Floats:
    times_s, rates = series.T
    first, last = (
        np.searchsorted(times_s, ends_s - window_s, "left"),
        np.searchsorted(times_s, ends_s, "right"),
    )
    total = np.concatenate([[0.0], np.cumsum(rates)])
    return np.where(last > first, (total[last] - total[first]) / np.maximum(last - first, 1), np.nan)


def merge_people(parts: Iterable[Person]) -> Person:
    """One person, from what several sensors say about them."""
    merged: dict[str, Any] = {}
    for part in parts:
        unreadable_s = merged.get("unreadable_s", {}) | part.unreadable_s
        merged |= {key: value for key, value in part if value is not None} | {"unreadable_s": unreadable_s}
    return Person.model_construct(**merged)
