"""A block whose results are known exactly, for testing what shows or sends them.

Person 1 stays until 20 s, person 2 comes at 5 s and stays, and person 3 comes at 26 s. Person p breathes 10 + p times a
minute, 2p mm deep, and their heart beats 60 + 10p times.
"""

from typing import ClassVar

import numpy as np

from flowradar.engine import ANY, Block, Event, Port, State, table_spec

STAYS_S = {1: (0, 20), 2: (5, np.inf), 3: (26, np.inf)}
EVENTS = [  # known at, start, end, person, kind
    (8, 7.0, 7.5, 0, Event.gap),
    (12, 10.0, np.nan, 2, Event.apnea),
    (16, 10.0, 15.0, 2, Event.apnea),
    (29, 28.0, np.nan, 3, Event.motion),
]
TABLES = ("rates", "waveforms", "beats", "events")


def displacement_mm(person, time_s):
    return 2 * person * np.sin(2 * np.pi * (10 + person) / 60 * time_s)


def _columns(frames, time_s):
    """A row for each of the times and each person who is there."""
    index, who = np.nonzero(np.column_stack([(time_s > first) & (time_s <= last) for first, last in STAYS_S.values()]))
    return {"frame": frames[index], "time_s": time_s[index], "person": who + 1}


class Ward(Block):
    inputs: ClassVar = {"clock": Port(ANY)}
    outputs: ClassVar = {name: name for name in TABLES}

    note: str = ""
    """Becomes a warning."""

    def plan(self, inputs):
        return {name: table_spec(name, inputs["clock"].replace(step_s=1.0)) for name in TABLES}

    def process(self, state, inputs):
        if self.note:
            state.warn(self.note)
        frames, rate_hz = inputs["clock"]["frame"], round(state.inputs["clock"].frame_rate_hz)
        steps = frames[(frames + 1) % rate_hz == 0]
        rows, wave = _columns(steps, (steps + 1) / rate_hz), _columns(frames, frames / rate_hz)
        person, time_s = rows["person"], rows["time_s"]
        is_early, is_pausing = time_s < 3, (person == 2) & (time_s > 10) & (time_s <= 15)
        rates = {
            **rows,
            "range_m": 0.5 + 0.5 * person,
            "angle_deg": 30.0 * (person - 2),
            "breathing_bpm": np.where(is_early | is_pausing, np.nan, 10 + person),
            "breathing_confidence": np.where(is_early | is_pausing, np.nan, 0.9),
            "heart_bpm": np.where(is_early, np.nan, 60 + 10 * person),
            "heart_confidence": np.where(is_early, np.nan, 0.7),
            "state": np.select([is_early, is_pausing], [State.warming_up, State.apnea], State.ok),
        }
        moved_mm = displacement_mm(wave["person"], wave["time_s"])
        return {
            "rates": rates,
            "waveforms": {**wave, "displacement_mm": moved_mm, "phase_rad": np.full(len(moved_mm), np.nan)},
            "beats": {**rows, "interval_ms": 60_000 / (60 + 10 * person)},
            "events": [
                dict(zip(("frame", "start_s", "end_s", "person", "kind"), (known_s * rate_hz, *event), strict=True))
                for known_s, *event in EVENTS
                if known_s * rate_hz in frames
            ],
        }
