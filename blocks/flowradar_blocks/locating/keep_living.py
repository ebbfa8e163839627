from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import ANY, WINDOWS, Block, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs
from flowradar_blocks.locating._life import MIN_S
from flowradar_blocks.locating._sightings import FAINT, FRESH_S, TWIN_LIKENESS, Mover, Sighting

REVIEW_EVERY_S, FORGET_AFTER_S = 5.0, 180.0


@dataclass
class _State:
    spec: Spec
    movers: PerPerson[Mover] = field(default_factory=lambda: PerPerson(Mover))
    last_id: int = 0
    restless: tuple[float, float] = (-np.inf, 0.0)
    """When a person last moved, and how bright they were. Their echoes outlast them by the length of a window."""


class KeepLiving(Block):
    """Passes on the windows of the movers that are people, and numbers them from 1.

    A mover becomes a person once it breathes, unless it hums or whirls like a machine, or only repeats somebody else.
    A person stays one through pauses and movement, until they are gone or show no life for three minutes.
    """

    inputs: ClassVar[dict[str, Port]] = {"chest": Port("wave_window"), "cells": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"chest": "wave_window", "cells": ANY}

    min_strength: float = Field(10.0, gt=0)
    """How clear breathing must be: seconds times the log of the movement over what a rhythm leaves unexplained."""
    without_breathing: bool = False
    """Also take any signal that stirs like a body for a person. For radars with no range, whose breathing may be
    lost to AC coupling, or mixed with all else that moves."""

    def plan(self, inputs: Specs) -> Specs:
        return inputs

    def start(self, context: Context) -> _State:
        return _State(context.inputs["chest"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        kept: dict[str, list[Row]] = {"chest": [], "cells": []}
        cells = {(row["frame"], row["person"]): row for row in inputs["cells"].rows()}
        for step in state.movers.steps(inputs["chest"]):
            seen = [Sighting(row, cells[row["frame"], row["person"]], mover, state.spec) for row, mover in step]
            ready = [sighting for sighting in seen if sighting.row["filled"] >= MIN_S * state.spec.rate_hz]
            for sighting in sorted(ready, key=lambda sighting: np.nan_to_num(sighting.range_m)):
                self._judge(state, sighting, [other for other in ready if other is not sighting])
            for sighting in sorted(seen, key=lambda sighting: sighting.mover.person):
                if person := sighting.mover.person:
                    kept["chest"].append({**sighting.row, "person": person})
                    kept["cells"].append({**sighting.cells, "person": person, "state": sighting.row["state"]})
        return kept

    def _judge(self, state: _State, sighting: Sighting, others: list[Sighting]) -> None:
        mover, time_s = sighting.mover, sighting.row["time_s"]
        # With ranges, a mover that falls silent is dropped by the block that found it.
        if np.isnan(sighting.range_m) and sighting.has_fallen_silent():
            mover.person, mover.silent_at_s, mover.lifeless_s = 0, time_s, 0.0
        if sighting.is_moving or time_s - mover.silent_at_s < MIN_S:
            mover.reviewed_s = time_s
            state.restless = (time_s, mover.brightness) if mover.person else state.restless
            return
        elapsed_s = 0.0 if mover.reviewed_s is None else time_s - mover.reviewed_s
        if (mover.person or mover.lifeless_s > 2 * FRESH_S) and elapsed_s < REVIEW_EVERY_S:
            return
        mover.reviewed_s = time_s
        mover.has_moved = mover.has_moved or sighting.moved_s > 4
        bar = self.min_strength * sighting.doubt()
        is_alive = sighting.rhythm.strength >= bar and not sighting.is_machine()
        # A faint echo of a body sometimes shows its breathing before the body itself does.
        echoes = (
            o
            for o in others
            if not o.mover.person and o.power < sighting.power and o.rhythm.strength >= self.min_strength
        )
        is_alive = is_alive or any(sighting.is_vouched_for_by(echo) for echo in echoes)
        if self.without_breathing and not is_alive:
            is_alive = (sighting.rhythm.strength >= 1.5 * bar or sighting.stirs()) and not sighting.runs_like_a_motor()
        if mover.person:
            mover.brightness = sighting.brightness
            mover.lifeless_s = 0.0 if is_alive else mover.lifeless_s + elapsed_s
            nearer = (other for other in others if other.mover.person and other.range_m < sighting.range_m)
            is_echo = any(sighting.likeness_to(other) > TWIN_LIKENESS for other in nearer)
            mover.echo_s = mover.echo_s + elapsed_s if is_echo else 0.0
            if mover.lifeless_s > FORGET_AFTER_S or mover.echo_s > FRESH_S:
                mover.person, mover.echo_s = 0, FRESH_S
        elif not is_alive:
            mover.lifeless_s, mover.apart_s = mover.lifeless_s + elapsed_s, 0.0
        elif time_s - state.restless[0] < 20 and sighting.brightness < FAINT * state.restless[1]:
            mover.apart_s = 0.0
        elif any(sighting.may_be_echo_of(other) for other in others):
            mover.echo_s, mover.apart_s = mover.echo_s + max(elapsed_s, 1.0), 0.0
        else:
            # The longer it has looked like an echo, the longer it must look like somebody else.
            mover.apart_s += elapsed_s
            if mover.apart_s >= min(0.4 * mover.echo_s, 20):
                mover.person = state.last_id = state.last_id + 1
                mover.lifeless_s = mover.echo_s = mover.apart_s = 0.0
