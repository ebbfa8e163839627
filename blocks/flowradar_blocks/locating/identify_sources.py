from __future__ import annotations

from dataclasses import dataclass, field
from itertools import permutations
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    ANY,
    WINDOWS,
    Axis,
    Block,
    Chunks,
    Context,
    Outputs,
    Port,
    Row,
    Spec,
    Specs,
    State,
    window_spec,
)
from flowradar_blocks.locating._monopulse import check_column, check_two_receivers, phase_step_deg

MIN_OVERLAP = 0.25
"""Of a window. Any two breathing waves look alike over less."""


@dataclass
class Subject:
    wave: np.ndarray
    angle_deg: float
    frame: int
    """The last frame of the window in which they were last seen."""
    missed_s: float = 0.0
    """How long the beam has been on their place without finding them."""


@dataclass
class Subjects:
    spec: Spec
    known: dict[int, Subject] = field(default_factory=dict)
    last_id: int = 0


def likeness(earlier: Subject, later: Subject, stride: int) -> complex | None:
    """The correlation of two waves over the time that their windows share; None if that is too short."""
    shared = len(later.wave) - (later.frame - earlier.frame) // stride
    if shared < max(2, MIN_OVERLAP * len(later.wave)):
        return None
    first, second = (wave - wave.mean() for wave in (earlier.wave[-shared:], later.wave[:shared]))
    return complex(np.vdot(second, first) / max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-300))


def directions_of(sources: np.ndarray, echoes: Row) -> np.ndarray:
    """The directions that were found, in the order of the sources whose phase differences are nearest to theirs."""
    count = sources.shape[1]
    steps_deg = np.array([phase_step_deg(source.conj() @ echoes["data"]) for source in sources.T])
    straight, crossed = (np.cos(np.radians(steps_deg[::way] - echoes["phases_deg"][:count])).sum() for way in (1, -1))
    return echoes["directions_deg"][:count][:: 1 if straight >= crossed else -1]


class IdentifySources(Block):
    """Turns separated sources into people, who keep their id and their sign from window to window.

    Windows that overlap are matched by their waves, and others by direction. While the beam is on somebody else, a
    person's windows are a `gap`.
    """

    inputs: ClassVar[dict[str, Port]] = {"sources": Port(*WINDOWS), "echoes": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    gate_deg: float = Field(15.0, gt=0)
    """How far a person may seem to have moved when the beam comes back: half its width."""
    missed_s: float = Field(5.0, ge=0)
    """How long the beam may be on a person without finding them before they have left."""
    forget_s: float = Field(300.0, gt=0)
    """How long the beam may be elsewhere."""

    def plan(self, inputs: Specs) -> Specs:
        sources = inputs["sources"]
        check_two_receivers(sources)
        check_column(inputs["echoes"], "directions_deg", "direction_finding")
        size, channel = sources.axis("time").size, Axis(name="channel", size=1)
        return {"out": window_spec(sources, sources.data.dtype, size, channel, sources.step_s, sources.data.unit)}

    def start(self, context: Context) -> Subjects:
        return Subjects(context.outputs["out"])

    def process(self, state: Subjects, inputs: Chunks) -> Outputs:
        rows = []
        for sources, echoes in zip(inputs["sources"].rows(), inputs["echoes"].rows(), strict=True):
            if echoes["state"] == State.ok:
                count = np.isfinite(echoes["directions_deg"]).sum()
                waves = sources["data"][:, :count] - sources["data"][:, :count].mean(axis=0)
                found = [
                    Subject(wave, float(angle_deg), int(echoes["frame"]))
                    for wave, angle_deg in zip(waves.T, directions_of(waves, echoes), strict=True)
                ]
                # Off the axis of a beam that was turned to somebody is the neighbour, at an angle that may be an alias.
                if beam_deg := echoes.get("beam_deg"):
                    found = [subject for subject in found if abs(subject.angle_deg - beam_deg) <= self.gate_deg]
                self._match(state, found)
            rows += self._rows(state, echoes)
        return {"out": rows}

    def _cost(self, known: Subject, found: Subject, stride: int) -> float:
        """Below 1 where the two may be one person. A wave that carries on counts for more than a place."""
        apart = abs(known.angle_deg - found.angle_deg) / self.gate_deg
        alike = likeness(known, found, stride)
        return apart if alike is None else min(apart, 1.5) / 3 + 1 - abs(alike)

    def _match(self, state: Subjects, found: list[Subject]) -> None:
        stride = state.spec.stride
        # The id 0 stands for a newcomer, at the cost of the worst match that is allowed.
        costs = [{0: 1.0} | {id_: self._cost(old, new, stride) for id_, old in state.known.items()} for new in found]
        ids = min(
            permutations([*[0] * len(found), *state.known], len(found)),
            key=lambda ids: sum(cost[id_] for cost, id_ in zip(costs, ids, strict=True)),
        )
        for person, subject in zip(ids, found, strict=True):
            alike = likeness(state.known[person], subject, stride) if person else None
            # With nothing to carry on from: a chest rests at the far end, so its distance is skewed towards the radar.
            if np.isrealobj(subject.wave) and (-np.sum(subject.wave**3) if alike is None else alike.real) < 0:
                subject.wave = -subject.wave
            if not person:
                person = state.last_id = state.last_id + 1
            state.known[person] = subject

    def _rows(self, state: Subjects, echoes: Row) -> list[Row]:
        rows, has_looked = [], echoes["state"] in (State.ok, State.weak)
        for person, subject in list(state.known.items()):
            row = {**echoes, "person": person, "angle_deg": subject.angle_deg, "data": subject.wave[:, None]}
            if subject.frame != echoes["frame"]:
                is_in_beam = "beam_deg" not in row or abs(subject.angle_deg - row["beam_deg"]) <= self.gate_deg
                is_missed = has_looked and is_in_beam
                subject.missed_s += (state.spec.step_s or 0) * is_missed
                away_s = (echoes["frame"] - subject.frame) / state.spec.frame_rate_hz
                if subject.missed_s > self.missed_s or away_s > self.forget_s:
                    del state.known[person]
                    continue
                row |= {"data": 0 * row["data"], "filled": 0, "state": State.weak if is_missed else State.gap}
            rows.append(row)
        return rows
