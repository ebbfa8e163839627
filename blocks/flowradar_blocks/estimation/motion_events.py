from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from flowradar.engine import (
    WINDOWS,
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
from flowradar_blocks._breathing import hindrances


@dataclass
class _Person:
    start_s: float | None = None
    last_time_s: float = 0.0


@dataclass
class _State:
    spec: Spec
    events: list[Row] = field(default_factory=list)
    people: PerPerson[_Person] = field(init=False)

    def __post_init__(self) -> None:
        self.people = PerPerson(_Person, self.end)

    def tell(self, number: int, person: _Person, frame: int, end_s: float) -> None:
        self.events.append(
            {"frame": frame, "person": number, "start_s": person.start_s, "end_s": end_s, "kind": Event.motion}
        )

    def end(self, number: int, person: _Person, frame: int) -> None:
        if person.start_s is not None:
            self.tell(number, person, frame, person.last_time_s)
        person.start_s = None


class MotionEvents(Block):
    """A `motion` event for each run of a person's windows whose state is `motion`, at its onset and at its end."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"events": "events"}

    def plan(self, inputs: Specs) -> Specs:
        return {"events": table_spec("events", inputs["signal"])}

    def start(self, context: Context) -> _State:
        return _State(context.inputs["signal"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        for row, person in state.people.rows(inputs["signal"]):
            if row["state"] != State.motion:
                state.end(row["person"], person, row["frame"])
            elif person.start_s is None:
                # It began after the window before, or where the flags on its samples say.
                flags = hindrances(row) == State.motion
                flagged_s = (len(flags) - 1 - np.flatnonzero(~flags).max(initial=-1)) / state.spec.rate_hz
                person.start_s = max(0.0, round(row["time_s"] - (flagged_s or state.spec.step_s or 0), 2))
                state.tell(row["person"], person, row["frame"], np.nan)
            person.last_time_s = row["time_s"]
        events, state.events = state.events, []
        return {"events": events}

    def finish(self, state: _State, frame: int) -> Outputs:
        for number, person in state.people.states.items():
            state.end(number, person, frame)
        return {"events": state.events}
