from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Block,
    Chunks,
    Context,
    Event,
    Outputs,
    PerPerson,
    Port,
    Row,
    Spec,
    Specs,
    State,
    table_spec,
)
from flowradar_blocks._breathing import (
    hindrances,
    moving_mean,
    periodicity,
    quantile,
    rate_grid_hz,
    row_speed,
    smoothed,
    with_hindrance,
)

QUIET_S = 7.0
"""Longer than the rest between two of the slowest breaths."""
QUIET_SHARE = 0.33
"""Of the usual speed of the chest. Sway and heartbeat go on in a pause, and keep it well above zero."""


def spread(speed: np.ndarray, size: float) -> np.ndarray:
    """The moving standard deviation: a steady drift is no breath."""
    return np.sqrt(np.maximum(moving_mean(speed**2, size) - moving_mean(speed, size) ** 2, 0))


@dataclass
class _Person:
    start_s: float | None = None
    """When the chest fell still, while it is."""
    is_announced: bool = False
    usual_speed: float = 0.0
    usual_hz: float = 0.0
    last_pause_s: tuple[float, float] = (-np.inf, -np.inf)
    last_time_s: float = 0.0


@dataclass
class _State:
    spec: Spec
    events: list[Row] = field(default_factory=list)
    people: PerPerson[_Person] = field(init=False)

    def __post_init__(self) -> None:
        self.people = PerPerson(
            _Person, lambda number, person, frame: self.end(number, person, frame, person.last_time_s)
        )

    def tell(self, number: int, person: _Person, frame: int, end_s: float) -> None:
        event = {"start_s": person.start_s, "end_s": end_s, "kind": Event.apnea}
        self.events.append({"frame": frame, "person": number, **event})

    def end(self, number: int, person: _Person, frame: int, end_s: float) -> None:
        if person.start_s is not None and person.is_announced:
            self.tell(number, person, frame, end_s)
            person.last_pause_s = (person.start_s, end_s)
        person.start_s, person.is_announced = None, False


class BreathPauses(Block):
    """Finds pauses in breathing: the chest moves at under a third of its usual speed, after it was seen to breathe.

    Gives an `apnea` event as soon as a pause has lasted `min_pause_s`, and again when it ends. The windows pass on,
    with the state `apnea` meanwhile, and with the pause marked in `hindrance` afterwards.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window", "events": "events"}

    min_pause_s: float = Field(10.0, ge=QUIET_S)
    """The shortest pause that is an event."""

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        return {"out": with_hindrance(spec), "events": table_spec("events", spec)}

    def start(self, context: Context) -> _State:
        return _State(context.inputs["signal"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        rows, ages_s = [], state.spec.axis("time").values
        for row, person in state.people.rows(inputs["signal"]):
            number, frame, time_s = row["person"], row["frame"], row["time_s"]
            if row["state"] == State.motion or row["filled"] < 2 * QUIET_S * state.spec.rate_hz:
                state.end(number, person, frame, max(person.last_time_s, time_s - 1))
            elif (end_s := self._follow(row, person, state.spec.rate_hz)) is not None:
                state.end(number, person, frame, end_s)
            person.last_time_s = time_s
            if (
                person.start_s is not None
                and not person.is_announced
                and time_s - person.start_s >= self.min_pause_s + 1
            ):
                person.is_announced = True
                state.tell(number, person, frame, np.nan)
            paused = (time_s + ages_s >= person.last_pause_s[0]) & (time_s + ages_s <= person.last_pause_s[1])
            state_now = State.apnea if person.is_announced else row["state"]
            rows.append(
                {**row, "state": state_now, "hindrance": np.where(paused, State.apnea, row.get("hindrance", 0))}
            )
        events, state.events = state.events, []
        return {"out": rows, "events": events}

    def _follow(self, row: Row, person: _Person, rate_hz: float) -> float | None:
        """Notes the start of a pause in `person`, or returns the time at which one ended."""
        speeds, slow_hz = row_speed(row, rate_hz)
        quiet, speed = round(QUIET_S * slow_hz), speeds[:, 0]
        times_s = row["time_s"] - np.arange(len(speed))[::-1] / slow_hz
        if person.start_s is None:
            # Samples that were set aside look still, but are not.
            if (hindrances(row)[-round((QUIET_S + 1) * rate_hz) :] == State.motion).any():
                return None
            # An echo that fades stills one view of the chest; a pause stills them all.
            if (speeds[-quiet:].std(axis=0) > 0.7 * speeds[:-quiet].std(axis=0)).any():
                return None
            evidence = periodicity(speeds[:-quiet, :1][-round(20 * slow_hz) :], slow_hz)[:, 0]
            person.usual_hz = float(rate_grid_hz(slow_hz)[evidence.argmax()])
            if evidence.max() < 0.55 or person.usual_hz * (len(speed) - quiet) / slow_hz < 1.9:
                return None
        # Smoothing over a fifth of a breath leaves the breath and takes most of the heartbeat out.
        speed = smoothed(speed, min(0.8, 0.2 / person.usual_hz) * slow_hz)
        if person.start_s is None:
            usual = float(quantile(spread(speed[:-quiet], max(5, 1 / person.usual_hz) * slow_hz), 0.6))
            if speed[-max(quiet, round(0.7 / person.usual_hz * slow_hz)) :].std() < QUIET_SHARE * usual:
                stirs = np.flatnonzero(np.abs(speed[:-quiet] - speed[-quiet:].mean()) > 0.8 * usual)
                moved = np.flatnonzero(hindrances(row) == State.motion)
                if stirs.size and moved.size:
                    stirs[-1] = max(stirs[-1], min(round(moved[-1] / row["filled"] * len(speed)), len(speed) - 1))
                if stirs.size and not _goes_on(speeds[stirs[-1] :], slow_hz, person.usual_hz):
                    person.start_s, person.usual_speed = round(float(times_s[stirs[-1]]), 2), usual
            return None
        since = times_s > person.start_s + 1
        is_recent = since & (times_s > row["time_s"] - 0.6 * QUIET_S)
        stirs = np.flatnonzero(is_recent & (np.abs(speed - np.median(speed[since])) > person.usual_speed))
        if np.abs(speed[stirs]).sum() / slow_hz > 0.2 * person.usual_speed / person.usual_hz:
            return round(float(times_s[stirs[0]]) - 0.5, 2)
        return row["time_s"] - QUIET_S if _goes_on(speeds[since], slow_hz, person.usual_hz) else None

    def finish(self, state: _State, frame: int) -> Outputs:
        for number, person in state.people.states.items():
            state.end(number, person, frame, frame / state.spec.frame_rate_hz)
        return {"events": state.events}


def _goes_on(speeds: np.ndarray, rate_hz: float, usual_hz: float) -> bool:
    """Whether the same rhythm is still there, only fainter: shallow breaths, or an echo that has faded."""
    if len(speeds) / rate_hz * usual_hz < 2.5:
        return False
    evidence, grid = periodicity(speeds[-round(20 * rate_hz) :], rate_hz), rate_grid_hz(rate_hz)
    return bool(evidence[np.abs(grid / usual_hz - 1) < 0.15].max() > 0.65)
