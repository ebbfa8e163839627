"""Bases for blocks that work on one person's window at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import ClassVar, Generic, TypeVar

import numpy as np
from pydantic import Field

from flowradar.engine.block import Block, Chunks, Context, Outputs, Port, Specs
from flowradar.engine.chunk import Chunk, Row
from flowradar.engine.kinds import State, table_spec
from flowradar.engine.sliding import window_samples
from flowradar.engine.spec import Spec
from flowradar.errors import FlowradarError

T = TypeVar("T")

MIN_SAMPLES = 4


def filled_samples(row: Row) -> np.ndarray:
    """The real samples (time, channel) of a window row."""
    return row["data"][len(row["data"]) - row["filled"] :]


def check_band(low_hz: float, high_hz: float, rate_hz: float) -> None:
    if low_hz >= high_hz:
        raise FlowradarError(f"low_hz ({low_hz:g}) must be below high_hz ({high_hz:g})")
    if high_hz > rate_hz / 2:
        raise FlowradarError(
            f"high_hz ({high_hz:g}) is above the Nyquist frequency, {rate_hz / 2:.3g} Hz at {rate_hz:.4g} samples a "
            "second. Lower high_hz, or record at a higher frame rate"
        )


class PerPerson(Generic[T]):
    """One state for each person, from their first row until a step passes without them."""

    def __init__(self, create: Callable[[], T], on_leave: Callable[[int, T, int], None] | None = None) -> None:
        """`on_leave(person, state, frame)` is called as a state is dropped."""
        self.states: dict[int, T] = {}
        self._create, self._on_leave = create, on_leave

    def steps(self, chunk: Chunk) -> Iterator[list[tuple[Row, T]]]:
        """For each step, the row and the state of everybody who is present."""
        for step in chunk.steps():
            present = [int(row["person"]) for row in step]
            for person in sorted(self.states.keys() - present):
                state = self.states.pop(person)
                if self._on_leave:
                    self._on_leave(person, state, int(step[0]["frame"]))
            self.states |= {person: self._create() for person in present if person not in self.states}
            yield [(row, self.states[person]) for row, person in zip(step, present, strict=True)]

    def rows(self, chunk: Chunk) -> Iterator[tuple[Row, T]]:
        for step in self.steps(chunk):
            yield from step


class WindowBlock(Block):
    """Turns each window into another of the same length. A subclass gives `transform`.

    One that changes the kind, the type, the unit or the channels also sets `inputs` and `outputs`, and gives `planned`.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window"}

    def transform(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        """From samples (time, channel) to as many. Early windows are short, down to four samples."""
        raise NotImplementedError

    def planned(self, signal: Spec) -> Spec:
        return signal

    def plan(self, inputs: Specs) -> Specs:
        return {"out": self.planned(inputs["signal"])}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        windows, column, rate_hz = inputs["signal"], state.outputs["out"].data, state.inputs["signal"].rate_hz
        data = np.zeros((len(windows), *column.shape), column.dtype)
        for index, filled in enumerate(windows["filled"]):
            if filled >= MIN_SAMPLES:
                data[index, -filled:] = self.transform(windows["data"][index, -filled:], rate_hz)
        return {"out": {**windows.columns, "data": data}}


class RateEstimator(Block):
    """Turns each window into a rate. A subclass gives `estimate`, and can then stand in for any other estimator."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window")}
    outputs: ClassVar[dict[str, str]] = {"rate": "rate"}

    low_hz: float = Field(0.1, gt=0)
    """The slowest rate to look for."""
    high_hz: float = Field(2.0, gt=0)
    """The fastest rate to look for."""
    window_s: float | None = Field(None, gt=0)
    """Use only this much of the end of each window. By default all of it."""

    def estimate(self, samples: np.ndarray, rate_hz: float) -> tuple[float, float]:
        """From a whole window of the first channel to (rate a minute, confidence from 0 to 1). NaN is a blank."""
        raise NotImplementedError

    def samples_needed(self, signal: Spec) -> int:
        return window_samples(signal, self.window_s) if self.window_s else signal.axis("time").size

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        check_band(self.low_hz, self.high_hz, signal.rate_hz)
        if self.samples_needed(signal) > (size := signal.axis("time").size):
            raise FlowradarError(f"window_s is longer than the windows that reach it, of {size / signal.rate_hz:g} s")
        return {"rate": table_spec("rate", signal)}

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        signal = state.inputs["signal"]
        needed = self.samples_needed(signal)
        rows = []
        for row in inputs["signal"].rows():
            rate_bpm, confidence, reason = np.nan, np.nan, reason_for_blank(row, needed)
            if reason == State.ok:
                rate_bpm, confidence = _checked(self.estimate(row["data"][-needed:, 0].astype(float), signal.rate_hz))
                if not np.isfinite(rate_bpm):
                    rate_bpm, confidence, reason = np.nan, np.nan, State.weak
            rows.append({**row, "rate_bpm": rate_bpm, "confidence": confidence, "state": reason})
        return {"rate": rows}


def _checked(answer: object) -> tuple[float, float]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise FlowradarError(f"estimate must return a pair (rate a minute, confidence), not {answer!r:.60}")
    rate_bpm, confidence = (np.nan if value is None else float(value) for value in answer)
    if rate_bpm < 0 or (np.isfinite(rate_bpm) and (confidence < -1e-6 or confidence > 1 + 1e-6)):
        raise FlowradarError(
            f"estimate returned ({rate_bpm:g}, {confidence:g}): a rate cannot be negative, and a confidence lies "
            "from 0 to 1. Return NaN for a blank"
        )
    return rate_bpm, confidence


def reason_for_blank(row: Row, samples_needed: int) -> State:
    """Why a window row cannot give a rate, or `ok`. A window that is still filling will do once it has enough."""
    state, is_short = State(row["state"]), row["filled"] < samples_needed
    if state in (State.warming_up, State.gap) and row["filled"] < len(row["data"]):
        return state if is_short else State.ok
    return State.warming_up if is_short and state == State.ok else state
