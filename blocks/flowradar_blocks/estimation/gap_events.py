from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flowradar.engine import NOBODY, SIGNALS, Block, Chunks, Context, Event, Outputs, Port, Row, Specs, table_spec


@dataclass
class _State:
    frame_rate_hz: float
    lost_since: int | None = None

    def event(self, frame: int, is_over: bool) -> Row:
        assert self.lost_since is not None
        start_s, end_s = self.lost_since / self.frame_rate_hz, frame / self.frame_rate_hz if is_over else np.nan
        return {"frame": frame, "start_s": start_s, "end_s": end_s, "person": NOBODY, "kind": Event.gap}


class GapEvents(Block):
    """A `gap` event for each run of frames that were lost, in whole or in part."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(*SIGNALS)}
    outputs: ClassVar[dict[str, str]] = {"events": "events"}

    def plan(self, inputs: Specs) -> Specs:
        return {"events": table_spec("events", inputs["signal"])}

    def start(self, context: Context) -> _State:
        return _State(context.inputs["signal"].frame_rate_hz)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk, events = inputs["signal"], []
        if state.lost_since is None and chunk["valid"].all():
            return {}
        is_whole = chunk["valid"].all(axis=tuple(range(1, chunk["valid"].ndim)))
        for frame in chunk["frame"][np.diff(is_whole, prepend=state.lost_since is None)].tolist():
            is_over = state.lost_since is not None
            state.lost_since = state.lost_since if is_over else frame
            events.append(state.event(frame, is_over))
            state.lost_since = None if is_over else frame
        return {"events": events}

    def finish(self, state: _State, frame: int) -> Outputs:
        return {} if state.lost_since is None else {"events": [state.event(frame, is_over=True)]}
