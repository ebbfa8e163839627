from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Block,
    Chunks,
    Context,
    Outputs,
    PerPerson,
    Port,
    Row,
    Spec,
    Specs,
    State,
    frames_before,
    reason_for_blank,
    table_spec,
    window_samples,
)
from flowradar.errors import FlowradarError
from flowradar_blocks.estimation._beat_evidence import gather_evidence
from flowradar_blocks.estimation._beat_search import BeatSearch, Reading

LEAST_WINDOW_S = 6.0
HISTORY_S = 30.0
"""The beat's shape is learnt over this long, or over `window_s` if that is longer, as far as the windows reach."""
HEAD_START_S = 8.0
"""The search starts this long before the first rate is due."""
SAMPLES_PER_BEAT = 2.5
LEAST_RATE_HZ = 5.0
"""Slower frames fold most hearts over onto other rates."""
SETTLING_S = 1.2
"""A beat is given once its whole shape, and some of the next, is in the window."""
DRIFT_S = 0.0003
"""At each step the beats creep back this far towards the middle of their shape, or hours would carry them off it."""
LEAST_BEAT_CONFIDENCE, LEAST_BEAT_CHANCE = 0.9, 0.8
"""A mean rate survives a few misplaced beats, and their intervals do not: beats must be surer than rates."""


@dataclass
class BeatLog:
    """Gives each beat once, though windows overlap, and always at the same point of its shape."""

    given_s: list[float] = field(default_factory=list)

    def take(self, reading: Reading, until_s: float) -> list[tuple[float, float]]:
        """The (time, interval in ms) of each new beat. The interval is blank after a beat that was left out."""
        if reading.confidence < LEAST_BEAT_CONFIDENCE:
            return []
        period_s, times = 60 / reading.rate_bpm, reading.beats_s
        recent = np.array([time for time in self.given_s if time > times[0]])
        if recent.size:
            misses = recent - times[np.abs(recent[:, None] - times).argmin(axis=1)]
            turn = np.angle(np.exp(2j * np.pi * misses / period_s).sum()) / (2 * np.pi) * period_s
            offset_s = turn + np.median((misses - turn + period_s / 2) % period_s - period_s / 2)
            times = times + offset_s - np.clip(offset_s, -DRIFT_S, DRIFT_S)
        beats = []
        for index in np.flatnonzero((reading.beat_chances >= LEAST_BEAT_CHANCE) & (times > 0) & (times < until_s)):
            last_s = self.given_s[-1] if self.given_s else -np.inf
            if times[index] > last_s + 0.5 * period_s:
                follows = index > 0 and abs(times[index - 1] - last_s) < 0.15 * period_s
                beats.append((times[index], 1e3 * (times[index] - last_s) if follows else np.nan))
                self.given_s = [*self.given_s[-11:], times[index]]
        return beats


@dataclass
class Heart:
    search: BeatSearch
    log: BeatLog = field(default_factory=BeatLog)


@dataclass
class Hearts:
    signal: Spec
    people: PerPerson[Heart]


class TrackedHeartRate(Block):
    """Learns the shape of each person's heartbeat, finds every beat by it, and counts them.

    The confidence is the chance that the rate is within 3 a minute of the true mean over the window. It was
    calibrated on the outputs of `pulse_signal`. Give it an unfiltered wave: a narrow band has lost the beat's shape,
    and leaves many blanks.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window"), "bursts": Port("burst_window", optional=True)}
    outputs: ClassVar[dict[str, str]] = {"rate": "rate", "beats": "beats"}

    low_hz: float = Field(35 / 60, ge=0.5)
    """The slowest rate to look for."""
    high_hz: float = Field(200 / 60, le=5)
    """The fastest rate to look for."""
    window_s: float | None = Field(None, gt=0)
    """The rate is the mean over this much of the end of each window; the rest helps. By default all of it."""
    min_confidence: float = Field(0.5, ge=0, le=1)
    """A rate less sure than this is left blank, as `weak`. Raise it for fewer errors, lower it for fewer blanks."""

    def samples_needed(self, signal: Spec) -> int:
        return window_samples(signal, self.window_s) if self.window_s else signal.axis("time").size

    def plan(self, inputs: Specs) -> Specs:
        signal = inputs["signal"]
        size = signal.axis("time").size
        if self.high_hz < 1.1 * self.low_hz:
            raise FlowradarError(f"high_hz ({self.high_hz:g}) must be a tenth or more above low_hz ({self.low_hz:g})")
        if self.samples_needed(signal) > size:
            raise FlowradarError(f"window_s is longer than the windows that reach it, of {size / signal.rate_hz:g} s")
        if size + 1 < LEAST_WINDOW_S * signal.rate_hz:
            raise FlowradarError(
                f"windows of {size / signal.rate_hz:g} s hold too few beats to learn from: "
                f"make them {LEAST_WINDOW_S:g} s or longer"
            )
        if "bursts" in inputs and (inputs["bursts"].axis("time"), inputs["bursts"].step_s) != (
            signal.axis("time"),
            signal.step_s,
        ):
            raise FlowradarError("signal and bursts must come from the same windows")
        return {"rate": table_spec("rate", signal), "beats": table_spec("beats", signal)}

    def start(self, context: Context) -> Hearts:
        signal = context.inputs["signal"]
        high_hz = min(self.high_hz, signal.rate_hz / SAMPLES_PER_BEAT)
        if not self._is_supported(signal):
            context.warn(f"{signal.rate_hz:.3g} frames a second are too few for a heart rate: record at 10 or more")
        elif high_hz < self.high_hz:
            context.warn(
                f"{signal.rate_hz:.3g} frames a second hold heart rates only up to {60 * high_hz:.0f} a minute: "
                "record at 10 or more"
            )
        return Hearts(signal, PerPerson(lambda: Heart(BeatSearch(self.low_hz, high_hz))))

    def process(self, state: Hearts, inputs: Chunks) -> Outputs:
        signal, needed = state.signal, self.samples_needed(state.signal)
        if "bursts" in inputs and len(inputs["bursts"]) != len(inputs["signal"]):
            raise FlowradarError("signal and bursts must come from the same windows")
        rates: list[Row] = []
        beats: list[Row] = []
        for index, (row, heart) in enumerate(state.people.rows(inputs["signal"])):
            reason = reason_for_blank(row, max(needed, self._least_samples(signal)))
            if reason == State.apnea:  # the heart beats on
                reason = State.ok if row["filled"] >= needed else State.warming_up
            if not self._is_supported(signal):
                reason = State.unsupported
            reading = None
            if reason in (State.ok, State.warming_up, State.gap):
                reading = self._read(
                    heart, row, inputs["bursts"]["data"][index] if "bursts" in inputs else None, signal
                )
            rate_bpm = confidence = np.nan
            if reason == State.ok:
                if reading and np.isfinite(reading.rate_bpm) and reading.confidence >= self.min_confidence:
                    rate_bpm, confidence = reading.rate_bpm, reading.confidence
                    for time_s, interval_ms in heart.log.take(reading, row["time_s"] - SETTLING_S):
                        beats.append({**row, "time_s": time_s, "interval_ms": interval_ms})
                else:
                    reason = State.weak
            rates.append({**row, "rate_bpm": rate_bpm, "confidence": confidence, "state": reason})
        return {"rate": rates, "beats": beats}

    def _is_supported(self, signal: Spec) -> bool:
        return signal.rate_hz >= max(LEAST_RATE_HZ, 1.1 * SAMPLES_PER_BEAT * self.low_hz)

    @staticmethod
    def _least_samples(signal: Spec) -> int:
        return int(LEAST_WINDOW_S * signal.rate_hz) - 1

    def _read(self, heart: Heart, row: Row, bursts: np.ndarray | None, signal: Spec) -> Reading | None:
        """None for a window that is too short or holds no signal."""
        rate_hz, needed = signal.rate_hz, self.samples_needed(signal)
        size = min(int(row["filled"]), max(needed, round(HISTORY_S * rate_hz)))
        if size < max(needed - HEAD_START_S * rate_hz, self._least_samples(signal)):
            return None
        phase = row["data"][-size:, 0].astype(float)
        if not 0 < np.ptp(phase) < np.inf:
            return None
        levels = np.zeros((0, size)) if bursts is None else bursts[-size:].T
        # Each sample stands for the half interval on either side of it.
        start_s = (frames_before(row["time_s"], rate_hz) - size - 0.5) / rate_hz
        return heart.search.update(gather_evidence(phase, levels, rate_hz), start_s, needed / rate_hz)
