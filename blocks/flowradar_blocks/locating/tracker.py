from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Column, Context, Outputs, Port, Row, Specs, check_step, table_spec
from flowradar_blocks.locating._looks import Steps, places_of
from flowradar_blocks.locating._tracks import Track, Tracks


@dataclass
class _Tracking:
    tracks: Tracks
    steps: Steps
    people: list[Track] = field(default_factory=list)

    def rows_until(self, stop_frame: int) -> list[Row]:
        return [
            {"frame": frame, "time_s": time_s, **vars(track), "is_seen": track.detection is not None}
            for frame, time_s in self.steps.until(stop_frame)
            for track in self.people
        ]


class Tracker(Block):
    """Gives each detected person an id that lasts while they stay, and is never given again.

    At every step it lists everybody's latest place. `is_seen` is false for one whom the latest look missed.
    """

    inputs: ClassVar[dict[str, Port]] = {"detections": Port("detections")}
    outputs: ClassVar[dict[str, str]] = {"people": "people"}

    step_s: float = Field(1.0, gt=0)
    """The time from one list of people to the next."""
    gate_m: float = Field(0.5, gt=0)
    """Somebody found within this distance of a known person is that person."""
    confirm_looks: int = Field(1, ge=1)
    """How many looks in a row must find a newcomer."""
    missed_looks: int = Field(1, ge=0)
    """How many looks in a row may miss a person, who may be holding their breath, before they count as gone."""

    def plan(self, inputs: Specs) -> Specs:
        check_step(inputs["detections"], self.step_s)
        people = table_spec("people", inputs["detections"])
        return {
            "people": people.replace(columns={**people.columns, "is_seen": Column(dtype="bool")}, step_s=self.step_s)
        }

    def start(self, context: Context) -> _Tracking:
        tracks = Tracks(self.gate_m, self.missed_looks, self.confirm_looks)
        return _Tracking(tracks, Steps(self.step_s, context.inputs["detections"].frame_rate_hz))

    def process(self, state: _Tracking, inputs: Chunks) -> Outputs:
        rows = []
        for look in inputs["detections"].steps():
            rows += state.rows_until(look[0]["frame"])
            state.people = state.tracks.update(*np.reshape(places_of(look), (-1, 2)).T)
        return {"people": rows + state.rows_until(inputs["detections"].stop)}
