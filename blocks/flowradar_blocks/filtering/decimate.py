from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import ANY, Block, Chunks, Context, Outputs, Port, Spec, Specs

SPAN = 8
"""The length of the filter, in output samples."""


def low_pass_taps(factor: int) -> np.ndarray:
    taps = np.sinc(0.8 * np.linspace(-SPAN / 2, SPAN / 2, SPAN * factor + 1)) * np.hamming(SPAN * factor + 1)
    return taps / taps.sum()


def hold_over_losses(data: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Each lost row repeats the last good one. The first row must be good."""
    return data if valid.all() else data[np.maximum.accumulate(np.where(valid, np.arange(len(valid)), 0))]


@dataclass
class _State:
    factor: int
    stride: int
    data: np.ndarray | None = None
    valid: np.ndarray | None = None


class Decimate(Block):
    """Lowers the rate of a dense stream by a whole factor, after a low-pass filter.

    The filter delays the signal by four output samples. A stream that is slow enough already passes unchanged.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq", "phase", "profiles")}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    max_rate_hz: float = Field(250.0, ge=1)
    """The highest rate to leave."""

    def _factor(self, spec: Spec) -> int:
        return max(1, math.ceil(spec.rate_hz / self.max_rate_hz - 1e-6))

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        return {"out": spec.replace(stride=spec.stride * self._factor(spec))}

    def start(self, context: Context) -> _State:
        return _State(self._factor(context.inputs["signal"]), context.outputs["out"].stride)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk = inputs["signal"]
        if state.factor == 1 or not len(chunk):
            return {"out": chunk.columns}
        past, data, valid = SPAN * state.factor, chunk["data"], chunk["valid"]
        if state.data is None or state.valid is None or not state.valid.any():
            # Start from the first good value, so that its offset does not ring through the filter.
            first = data[np.argmax(valid)] if valid.any() else np.zeros_like(data[0])
            state.data, state.valid = np.repeat(first[None], past, axis=0), np.zeros(past, bool)
        history = hold_over_losses(np.concatenate([state.data, data]), np.concatenate([np.ones(past, bool), valid]))
        flags = np.concatenate([state.valid, valid])
        state.data, state.valid = history[-past:].copy(), flags[-past:].copy()
        state.valid[0] |= flags.any()  # Remembers that a good value has come; too old to count below.
        kept = np.flatnonzero(chunk["frame"] % state.stride == 0)
        spans = np.lib.stride_tricks.sliding_window_view(history, past + 1, axis=0)[kept]
        columns = {name: values[kept] for name, values in chunk.columns.items()}
        recent = np.lib.stride_tricks.sliding_window_view(flags, state.factor)[kept + past - state.factor + 1]
        return {"out": {**columns, "data": spans @ low_pass_taps(state.factor), "valid": recent.any(axis=1)}}
