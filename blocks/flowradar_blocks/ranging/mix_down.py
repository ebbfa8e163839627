from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import LIGHT_M_PER_S, Block, Chunks, Context, Outputs, Port, Spec, Specs


def carrier_of(pulses: np.ndarray) -> float:
    """The carrier of echoes (antenna, range), in cycles a sample: the middle of their strongest band."""
    size = pulses.shape[-1]
    power = (np.abs(np.fft.rfft(np.diff(pulses, prepend=pulses[:, :1]) * np.hanning(size))) ** 2).sum(axis=0) ** 2
    return float(np.fft.rfftfreq(size) @ power / power.sum()) if power.any() else 0.25


def mixing_matrix(samples: int, every: int, carrier: float) -> np.ndarray:
    """(sample, cell): a Gaussian pulse at the carrier for each cell, signed so that phase grows with distance."""
    offsets = np.arange(samples)[:, None] - np.arange(0, samples, every)
    envelope = np.exp(-0.5 * (offsets / (0.6 * every)) ** 2)
    pulses = envelope * np.exp(2j * np.pi * carrier * np.arange(samples))[:, None]
    pulses -= envelope * pulses.sum(axis=0) / envelope.sum(axis=0)  # Blind to the converter's offset.
    return (pulses / envelope.sum(axis=0)).astype(np.complex64)


@dataclass
class _State:
    spec: Spec
    matrix: np.ndarray | None = None


class MixDown(Block):
    """Real pulses of an ultra-wideband radar to complex range profiles.

    Without a stated carrier, it is measured on the first frame.
    """

    inputs: ClassVar[dict[str, Port]] = {"rf": Port("rf")}
    outputs: ClassVar[dict[str, str]] = {"profiles": "profiles"}

    cell_m: float = Field(0.05, gt=0)
    """The size of a range cell. Half the length of the radar's pulse is best."""

    def _every(self, spec: Spec) -> int:
        ranges = spec.axis("range")
        return max(2, round(self.cell_m / ranges.step)) if ranges.unit == "m" else 8

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["rf"]
        antennas, ranges = spec.axes
        cells = ranges.replace(size=-(-ranges.size // self._every(spec)), step=ranges.step * self._every(spec))
        return {"profiles": spec.with_data("profiles", "complex64", (antennas, cells))}

    def start(self, context: Context) -> _State:
        return _State(context.inputs["rf"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        chunk, ranges, carrier_hz = inputs["rf"], state.spec.axis("range"), state.spec.radar.carrier_hz
        matrix = state.matrix
        if matrix is None:
            good = np.flatnonzero(chunk["valid"])
            if carrier_hz and ranges.unit == "m":
                carrier = carrier_hz * 2 * ranges.step / LIGHT_M_PER_S
            else:
                carrier = carrier_of(chunk["data"][good[0]].astype(float)) if good.size else 0.25
            matrix = mixing_matrix(ranges.size, self._every(state.spec), carrier)
            state.matrix = matrix if good.size else None
        # In double precision, since a matrix product rounds differently for each number of rows.
        pulses = np.where(chunk["valid"][:, None, None], chunk["data"], 0).astype(float)
        cells = pulses @ matrix.astype(complex).view(float)
        return {"profiles": {**chunk.columns, "data": cells.view(complex)}}
