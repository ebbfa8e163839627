from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Row, Specs, State, steering_spec
from flowradar_blocks.locating._monopulse import check_column
from flowradar_blocks.locating.monopulse_decision import METHODS

AHEAD_DEG = 0.0
SAME_DEG = 1.0
"""A mount is taken to have arrived when it is this near to its command."""


@dataclass
class Tour:
    context: Context
    stops_deg: deque[float] = field(default_factory=lambda: deque([AHEAD_DEG]))
    """The first is where the beam is, or is turning to."""
    planned_s: float | None = None
    """None while the beam looks ahead to plan the next tour."""
    arrived_s: float | None = None
    """The time of the first whole window at this stop."""
    has_warned: bool = False


class TurnBeam(Block):
    """Commands for a radar on a mount: to each subject in turn, when the decision is `direction` (Islam et al. 2020).

    It looks ahead for one window and plans a tour from that. A stop at which nobody is seen leaves the tour.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window")}
    outputs: ClassVar[dict[str, str]] = {"steering": "steering"}

    hold_s: float = Field(10.0, ge=0)
    """How long to stay with a subject after their first whole window."""
    search_deg: tuple[Annotated[float, Field(ge=-90, le=90)], ...] = Field((), max_length=36)
    """Further directions to visit, for people outside the beam."""
    replan_s: float = Field(300.0, gt=0)
    """How often to look ahead again, and to search again."""

    def plan(self, inputs: Specs) -> Specs:
        check_column(inputs["signal"], "method", "monopulse_decision")
        check_column(inputs["signal"], "directions_deg", "direction_finding")
        return {"steering": steering_spec(inputs["signal"])}

    def start(self, context: Context) -> Tour:
        return Tour(context)

    def process(self, state: Tour, inputs: Chunks) -> Outputs:
        commands = []
        for row in inputs["signal"].rows():
            if row["state"] not in (State.ok, State.weak):
                continue
            if "beam_deg" not in row:
                self._warn_if_needed(state, row)
            elif abs(row["beam_deg"] - (before_deg := state.stops_deg[0])) <= SAME_DEG:
                self._advance(state, row)
                if state.stops_deg[0] != before_deg:
                    commands.append({"frame": row["frame"], "beam_deg": state.stops_deg[0]})
        return {"steering": commands}

    def _advance(self, tour: Tour, row: Row) -> None:
        time_s, here_deg, is_empty = float(row["time_s"]), tour.stops_deg[0], row["state"] == State.weak
        if tour.planned_s is None:
            stops_deg = _subjects_deg(row) or ([] if is_empty else [here_deg])
            tour.stops_deg, tour.planned_s = deque(dict.fromkeys([*stops_deg, *self.search_deg] or [here_deg])), time_s
            if tour.stops_deg[0] != here_deg:
                return
        tour.arrived_s = time_s if tour.arrived_s is None else tour.arrived_s
        if is_empty or time_s >= tour.arrived_s + self.hold_s - 1e-9:
            tour.stops_deg.popleft()
            tour.stops_deg.extend([] if is_empty else [here_deg])
            tour.arrived_s = None
            if not tour.stops_deg or time_s >= tour.planned_s + self.replan_s:
                tour.stops_deg, tour.planned_s = deque([AHEAD_DEG]), None

    def _warn_if_needed(self, tour: Tour, row: Row) -> None:
        if not tour.has_warned and (self.search_deg or len(_subjects_deg(row)) > 1):
            tour.has_warned = True
            tour.context.warn(
                f"At {row['time_s']:g} s the beam should turn, but this input cannot be steered: "
                "JADE separates whoever is in view instead."
            )


def _subjects_deg(row: Row) -> list[float]:
    """Where the decision wants the beam, in whole degrees, as a mount takes them."""
    found_deg = row["directions_deg"][np.isfinite(row["directions_deg"])]
    return np.rint(found_deg).clip(-90, 90).tolist() if METHODS[row["method"]] == "direction" else []
