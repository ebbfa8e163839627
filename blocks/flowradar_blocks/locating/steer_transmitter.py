from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Specs
from flowradar_blocks.locating._arrays import steering_vectors, time_division_weights
from flowradar_blocks.locating._looks import Steps

Scheme = Literal["phased_mimo", "phased_array", "subarrays"]


def beam_weights(positions: np.ndarray, angle_deg: float, slots: int, scheme: Scheme) -> np.ndarray:
    """The weights (slot, tx) of the slots that one person gets (Xu et al. 2022, equation 1 and figure 5)."""
    arriving = steering_vectors(positions, angle_deg)[0]
    ends = np.array([positions[:, 0].argmin(), positions[:, 0].argmax()])
    turn = np.arange(slots) % 2
    weights = arriving[ends[turn], None] * arriving.conj()
    if scheme == "phased_array":
        weights[1:] = 0
    elif scheme == "subarrays" and slots > 1 and len(positions) > 1:
        weights[np.arange(slots), ends[1 - turn]] = 0
    return weights


@dataclass
class _Steering:
    context: Context
    steps: Steps
    angles_deg: dict[int, float] = field(default_factory=dict)
    """Where each person was when the transmitters were last told."""


class SteerTransmitter(Block):
    """Shares the slots of a frame among the people, and points all the transmitters at each in their slots.

    Wire it back to the source's `steering`. With nobody there, or more people than slots, the transmitters take turns
    as configured. A source that cannot be steered gets no commands, and the run says so.
    """

    inputs: ClassVar[dict[str, Port]] = {"people": Port("people"), "profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"steering": "steering"}

    scheme: Scheme = "phased_mimo"
    """phased_mimo: the first and last transmitter take turns as the phase reference, which adds gain but no aperture.
    phased_array: one slot for each person. subarrays: the last and first take turns at being off, which moves the
    beam's phase centre and so adds aperture."""
    tolerance_deg: float = Field(5.0, ge=0)
    """Steer anew only once somebody has moved this far, as each change lights their body a little differently."""

    def plan(self, inputs: Specs) -> Specs:
        columns = {name: column for name, column in inputs["profiles"].columns.items() if name == "tx_weights"}
        return {"steering": inputs["profiles"].with_columns("steering", columns)}

    def start(self, context: Context) -> _Steering:
        if not context.outputs["steering"].columns:
            context.warn("this input's transmitters cannot be steered, so only the receive side of the method runs")
        people = context.inputs["people"]
        return _Steering(context, Steps(people.step_s or 1, people.frame_rate_hz))

    def process(self, state: _Steering, inputs: Chunks) -> Outputs:
        if not state.context.outputs["steering"].columns:
            return {}
        steps = {int(step[0]["frame"]): step for step in inputs["people"].steps()}
        rows = []
        for frame, _ in state.steps.until(inputs["people"].stop):
            now = {int(row["person"]): float(np.nan_to_num(row["angle_deg"])) for row in steps.get(frame, [])}
            told = state.angles_deg
            if now.keys() != told.keys() or any(abs(now[k] - told[k]) > self.tolerance_deg for k in now):
                state.angles_deg = now
                rows.append({"frame": frame, "tx_weights": self._weights(list(now.values()), state.context)})
        return {"steering": rows}

    def _weights(self, angles_deg: list[float], context: Context) -> np.ndarray:
        spec = context.outputs["steering"]
        slots, transmitters = spec.columns["tx_weights"].shape
        if len(angles_deg) > slots:
            context.warn(f"{len(angles_deg)} people do not fit into {slots} slots, so the transmitters are not steered")
        if not 0 < len(angles_deg) <= slots:
            return time_division_weights(spec.radar, transmitters)
        positions, shares = np.array(spec.radar.tx_positions), np.array_split(np.arange(slots), len(angles_deg))
        return np.concatenate(
            [beam_weights(positions, a, len(share), self.scheme) for a, share in zip(angles_deg, shares, strict=True)]
        )
