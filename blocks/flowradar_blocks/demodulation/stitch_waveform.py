from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from flowradar.engine import Block, Chunk, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs, table_spec
from flowradar.engine import filled_samples as filled

SETTLED_S = 10.0
"""A window of two or three breaths holds enough of an arc for the fits before this block."""


@dataclass
class _Trace:
    next_sample: int = 0
    last_value: float | None = None
    waiting: Row | None = None


@dataclass
class _State:
    spec: Spec
    people: PerPerson[_Trace] = field(default_factory=lambda: PerPerson(_Trace))


class StitchWaveform(Block):
    """Joins the new end of each window into one continuous trace for each person.

    Takes the first channel, as phase in `rad` or as distance in `mm`. Movement towards the radar comes out positive.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window")}
    outputs: ClassVar[dict[str, str]] = {"waveforms": "waveforms"}

    def plan(self, inputs: Specs) -> Specs:
        return {"waveforms": table_spec("waveforms", inputs["signal"])}

    def start(self, context: Context) -> _State:
        return _State(context.inputs["signal"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        pieces = []
        for row, trace in state.people.rows(inputs["signal"]):
            trace.waiting = row
            if row["filled"] >= min(len(row["data"]), SETTLED_S * state.spec.rate_hz):
                pieces.append(_new_end(trace, state.spec, row["frame"]))
        return {"waveforms": Chunk.join(pieces).columns} if pieces else {}

    def finish(self, state: _State, frame: int) -> Outputs:
        pieces = [_new_end(trace, state.spec, frame) for trace in state.people.states.values() if trace.waiting]
        return {"waveforms": Chunk.join(pieces).columns} if pieces else {}


def _new_end(trace: _Trace, spec: Spec, frame: int) -> Chunk:
    assert trace.waiting is not None
    row, trace.waiting = trace.waiting, None
    samples, stop = filled(row)[:, 0].astype(float), row["frame"] // spec.stride + 1
    count = min(len(samples), stop - trace.next_sample)
    values = samples[len(samples) - count :]
    if count:
        joint = samples[max(0, len(samples) - count - 1)]
        values = values + (trace.last_value or 0.0) - joint
        trace.next_sample, trace.last_value = stop, values[-1] if np.isfinite(values[-1]) else None
    mm_per_rad = spec.radar.mm_per_rad or np.nan
    to_mm, to_rad = {"rad": (mm_per_rad, 1.0), "mm": (1.0, 1 / mm_per_rad)}.get(spec.data.unit, (np.nan, 1.0))
    columns = {
        "frame": np.full(count, frame),
        "time_s": np.arange(stop - count, stop) / spec.rate_hz,
        "person": np.full(count, row["person"]),
        "displacement_mm": -values * to_mm,
        "phase_rad": -values * to_rad,
    }
    return Chunk(frame, frame + 1, columns)
