from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Row, Specs, State, table_spec
from flowradar.errors import FlowradarError

_BLANK = {"rate_bpm": np.nan, "confidence": np.nan, "state": State.unsupported}
# With two blanks, the reason that says more about the person wins.
_PRECEDENCE = (State.gap, State.motion, State.apnea, State.warming_up, State.weak, State.unsupported, State.ok)


class JoinRates(Block):
    """Sets each person's breathing and heart rate side by side. `state` is `ok` only if both are given.

    A breathing rate that equals the heart rate is the heartbeat, heard in a held breath, and is left blank.
    """

    inputs: ClassVar[dict[str, Port]] = {"breathing": Port("rate", optional=True), "heart": Port("rate", optional=True)}
    outputs: ClassVar[dict[str, str]] = {"rates": "rates"}

    step_s: float | None = Field(None, gt=0)
    """Keep only the rows at multiples of this time. By default all."""

    def plan(self, inputs: Specs) -> Specs:
        if not inputs:
            raise FlowradarError("wire breathing, heart or both")
        first = next(iter(inputs.values()))
        return {"rates": table_spec("rates", first).replace(step_s=self.step_s or first.step_s)}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        pairs: dict[tuple[int, int], dict[str, Row]] = {}
        for sign, chunk in inputs.items():
            for row in chunk.rows():
                steps = row["time_s"] / (self.step_s or row["time_s"])
                if abs(steps - round(steps)) < 1e-6:
                    pairs.setdefault((row["frame"], row["person"]), {})[sign] = row
        return {"rates": [_joined(pairs[key]) for key in sorted(pairs)]}


def _joined(pair: dict[str, Row]) -> Row:
    if len(pair) == 2 and abs(pair["breathing"]["rate_bpm"] - pair["heart"]["rate_bpm"]) < 1:
        pair = {**pair, "breathing": {**pair["breathing"], **_BLANK, "state": State.weak}}
    joined, states = dict(pair.get("breathing") or pair["heart"]), []
    for sign in ("breathing", "heart"):
        row = pair.get(sign, _BLANK)
        joined[f"{sign}_bpm"], joined[f"{sign}_confidence"] = row["rate_bpm"], row["confidence"]
        states.append(State(row["state"]))
    return {**joined, "state": min(states, key=_PRECEDENCE.index)}
