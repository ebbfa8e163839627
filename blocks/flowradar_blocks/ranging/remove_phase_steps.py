from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Block, Chunks, Context, Outputs, Port, Specs

REFERENCE_BINS = 6
KEPT_A_SECOND = 0.95
TIMES_TYPICAL = 8.0
"""A step is this much larger than the references' usual turn in a frame. Smooth movement never is."""


def steadiest_bins(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range bins of (time, antenna, range) that change least for their size, and a weight for each."""
    changes = np.diff(profiles[-7:], axis=0)
    unrest = np.sort((changes.real**2 + changes.imag**2).sum(axis=1), axis=0)[len(changes) // 2]
    power = (np.abs(profiles[-1]) ** 2).sum(axis=0)
    weights = 1 / (unrest + 1e-8 * power + 1e-30)
    bins = np.argsort(-power * weights, kind="stable")[:REFERENCE_BINS]
    return bins, weights[bins].astype(float)


def common_turns(references: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(time - 1, antenna): the product whose angle is the turn that the references (time, antenna, bin) share."""
    return (references[1:].astype(complex) * references[:-1].conj() * weights).sum(axis=2)


@dataclass
class _State:
    second: int
    """Frames between two choices of the references."""
    period: int = 0
    seen: list[np.ndarray] = field(default_factory=list)
    last: np.ndarray | None = None
    references: tuple[np.ndarray, np.ndarray] | None = None
    typical_rad: float = 0.0
    correction: np.ndarray | None = None


class RemovePhaseSteps(Block):
    """Takes out the steps that a chip puts in the phase of every echo at once when it recalibrates.

    They come about once a second, and would pass for heartbeats. The steadiest echoes, such as the antennas' leakage
    and the furniture, show them. Without any step the profiles pass unchanged.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"profiles": "profiles"}

    min_step_rad: float = Field(0.02, gt=0)
    """Smaller steps are left alone. A heartbeat turns the phase by ten times this at 60 GHz."""

    def plan(self, inputs: Specs) -> Specs:
        return inputs

    def start(self, context: Context) -> _State:
        spec = context.inputs["profiles"]
        return _State(max(8, round(spec.rate_hz)) * spec.stride)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk = inputs["profiles"]
        data, good = chunk["data"], np.flatnonzero(chunk["valid"])
        for rows in (
            np.split(good, np.flatnonzero(np.diff(chunk["frame"][good] // state.second)) + 1) if good.size else ()
        ):
            is_run = rows[-1] - rows[0] + 1 == len(rows)
            profiles = chunk["data"][rows[0] : rows[-1] + 1] if is_run else chunk["data"][rows]
            factors = self._factors(state, profiles, int(chunk["frame"][rows[0]]) // state.second)
            if factors is not None:
                data = data.copy() if data is chunk["data"] else data
                data[rows] = profiles * factors[:, :, None].astype(np.complex64)
        return {"profiles": {**chunk.columns, "data": data}}

    def _factors(self, state: _State, profiles: np.ndarray, period: int) -> np.ndarray | None:
        """What to multiply (time, antenna) by, for frames that all lie in one period; None for nothing."""
        if period != state.period and state.seen:
            before = np.concatenate(state.seen)
            if len(before) >= 4:
                bins, weights = state.references = steadiest_bins(before)
                turns = np.angle(common_turns(before[:, :, bins], weights).sum(axis=1))
                state.typical_rad = float(np.sort(np.abs(turns))[3 * len(turns) // 4])
            state.seen = []
            if state.correction is not None:
                # Errors in each antenna's steps would add up over hours, and turn every angle.
                common = state.correction.mean()
                state.correction = common + KEPT_A_SECOND * (state.correction - common)
        state.period = period
        state.seen.append(profiles.copy())
        last, state.last = state.last, state.seen[-1][-1:]
        steps = np.zeros(profiles.shape[:2])
        if state.references is not None and last is not None:
            bins, weights = state.references
            turns = common_turns(np.concatenate([last[:, :, bins], profiles[:, :, bins]]), weights)
            is_step = np.abs(np.angle(turns.sum(axis=1))) > max(self.min_step_rad, TIMES_TYPICAL * state.typical_rad)
            steps[is_step] = np.angle(turns[is_step])
        if state.correction is None and not steps.any():
            return None
        total = steps.cumsum(axis=0) + (0 if state.correction is None else state.correction)
        state.correction = total[-1]
        return np.exp(-1j * total)
