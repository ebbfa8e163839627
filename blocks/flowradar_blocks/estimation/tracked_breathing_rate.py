from __future__ import annotations

from dataclasses import dataclass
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
    reason_for_blank,
    table_spec,
    window_samples,
)
from flowradar.engine import filled_samples as filled
from flowradar.errors import FlowradarError
from flowradar_blocks._breathing import (
    FASTEST_HZ,
    GRID_HZ,
    SLOWEST_HZ,
    hindrances,
    periodicity,
    pooled,
    rate_grid_hz,
    row_speed,
)
from flowradar_blocks.estimation._breath_count import counted_rate_hz, is_clean, rough_rate_hz

TOLERANCE_HZ = 1.5 / 60
WANDER_HZ = 0.3 / 60
"""How far a window's mean rate moves in a second."""
LEAP_CHANCE = 1e-3
"""That the rate is something else altogether a second later."""
EVIDENCE_A_SECOND = 1.5
"""Log-likelihood for each unit of periodicity. Windows overlap, so each second brings only a share of one."""
COUNTABLE = 0.25
COUNTED_CHANCE, DISPUTED_CHANCE = 0.85, 0.45
"""That a count of uneven breaths is right; and a rhythm that the number of the chest's turns belies."""
LASTING_S, SETTLING_S = 45.0, 3.0
CLEAR = 0.6
"""A window with this much periodicity speaks for itself; a poorer one leans on those before it."""
MIN_USABLE_SHARE = 0.7


def carried_forward(belief: np.ndarray | None, evidence: np.ndarray, elapsed_s: float) -> np.ndarray:
    """One step of a hidden Markov model whose state is the rate."""
    if belief is None:
        belief, elapsed_s = np.ones(len(evidence)), 3.0
    else:
        width = WANDER_HZ / GRID_HZ * np.sqrt(elapsed_s)
        kernel = np.exp(-0.5 * (np.arange(-8, 9) / width) ** 2)
        belief = np.convolve(belief, kernel / kernel.sum())[8:-8] + LEAP_CHANCE * elapsed_s / len(evidence)
    belief = belief * np.exp(EVIDENCE_A_SECOND * min(elapsed_s, 5) * (evidence - evidence.max()))
    return belief / belief.sum()


def nearest_peak(evidence: np.ndarray, index: int) -> int:
    while True:
        around = evidence[max(index - 1, 0) : index + 2]
        if around.max() <= evidence[index]:
            return index
        index = max(index - 1, 0) + int(around.argmax())


def chance_right(share: float, rival: float, belief: float, standing: float, disagreement_hz: float) -> float:
    """That the rate is within 1.5 a minute, by a logistic model fitted to real recordings and weak simulated people.

    `share` is the periodicity at that rate, `rival` how much more another rate has, and `belief` the tracker's.
    `standing` is the lasting periodicity times the root of the breaths that it rests on, which chance keeps under 1.
    `disagreement_hz` is that between two ways to the rate.
    """
    odds = -2.5 + 1.9 * share - 6.8 * rival + 4.5 * belief + 1.6 * np.log(standing + 0.05)
    return float(1 / (1 + np.exp(-odds + 0.7 * min(disagreement_hz / TOLERANCE_HZ, 2))))


@dataclass
class _Person:
    belief: np.ndarray | None = None
    lasting: np.ndarray | None = None
    """The mean periodicity of each rate over the last minute or so."""
    seen_s: float = 0.0
    time_s: float = 0.0


class TrackedBreathingRate(Block):
    """The breathing rate, followed through time, with the chance that it is within 1.5 a minute.

    How well each rate explains the movement is pooled over the channels and carried from second to second, so that
    a harmonic or a twitch does not win. The breaths are then counted, where they are clear enough.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("wave_window")}
    outputs: ClassVar[dict[str, str]] = {"rate": "rate"}

    window_s: float | None = Field(None, gt=0)
    """The rate is the mean over this much of the end of each window. By default over all of it."""
    min_confidence: float = Field(0.5, ge=0, le=1)
    """A rate with less confidence is left blank, as `weak`."""
    low_hz: float = Field(round(SLOWEST_HZ, 3), gt=0)
    """The slowest rate to look for, from 3.5 a minute."""
    high_hz: float = Field(FASTEST_HZ, gt=0)
    """The fastest rate to look for, up to 63 a minute and to what the frame rate can hold."""

    def _needed(self, spec: Spec) -> int:
        return window_samples(spec, self.window_s) if self.window_s else spec.axis("time").size

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        if self._needed(spec) > spec.axis("time").size:
            raise FlowradarError(f"window_s is longer than its windows, of {spec.axis('time').size / spec.rate_hz:g} s")
        grid = rate_grid_hz(spec.rate_hz)
        if ((grid >= self.low_hz) & (grid <= self.high_hz)).sum() < 3 or spec.rate_hz < 1:
            raise FlowradarError(f"at {spec.rate_hz:g} frames/s no breathing rate lies between low_hz and high_hz")
        return {"rate": table_spec("rate", spec)}

    def start(self, context: Context) -> tuple[Spec, PerPerson[_Person]]:
        return context.inputs["signal"], PerPerson(_Person)

    def process(self, state: tuple[Spec, PerPerson[_Person]], inputs: Chunks) -> Outputs:
        spec, people = state
        rows, needed = [], self._needed(spec)
        for row, person in people.rows(inputs["signal"]):
            reason = reason_for_blank(row, needed)
            hindered = hindrances(row)[-needed:]
            # A twitch leaves the rest of the window good.
            if reason == State.motion and row["filled"] >= needed and 0 < np.count_nonzero(hindered) < 0.15 * needed:
                reason = State.ok
            if reason == State.ok and np.count_nonzero(hindered) > (1 - MIN_USABLE_SHARE) * needed:
                reason = State(hindered[hindered > 0][-1])
            rate_bpm = confidence = np.nan
            if reason in (State.ok, State.warming_up, State.gap) and row["filled"] >= min(needed, 10 * spec.rate_hz):
                rate_bpm, confidence = self._estimate(row, person, spec, needed / spec.rate_hz)
            if reason == State.ok and not confidence >= self.min_confidence:
                reason = State.motion if row["state"] == State.motion else State.weak
            if reason != State.ok:
                rate_bpm = confidence = np.nan
            rows.append({**row, "rate_bpm": rate_bpm, "confidence": confidence, "state": reason})
        return {"rate": rows}

    def _estimate(self, row: Row, person: _Person, spec: Spec, window_s: float) -> tuple[float, float]:
        speeds, slow_hz = row_speed(row, spec.rate_hz)
        # A body takes a while to settle after it moves. Where enough has come since, only that counts.
        hindered = np.flatnonzero(hindrances(row) == State.motion)
        settled_s = (row["filled"] - hindered.max(initial=0)) / spec.rate_hz - SETTLING_S
        if hindered.size and settled_s >= MIN_USABLE_SHARE * window_s:
            speeds = speeds[-round(settled_s * slow_hz) :]
        speeds = speeds[:, speeds.any(axis=0)]
        if not speeds.size or not np.isfinite(speeds).all():
            return np.nan, np.nan
        grid = rate_grid_hz(slow_hz)
        evidence = pooled(periodicity(speeds[-round(window_s * slow_hz) :], slow_hz))
        span_s = min(window_s, len(speeds) / slow_hz)
        # Slow breaths need more time than the window gives, to show that they repeat.
        if grid[evidence.argmax()] * span_s < 2.5 and len(speeds) / slow_hz > span_s + 2:
            evidence, span_s = pooled(periodicity(speeds, slow_hz)), len(speeds) / slow_hz
        # Any drift looks like one or two slow swings.
        evidence *= np.sqrt(np.minimum(1, grid * span_s / 4))
        evidence[(grid < self.low_hz - GRID_HZ) | (grid > self.high_hz)] = 0
        person.belief = carried_forward(person.belief, evidence, row["time_s"] - person.time_s)
        elapsed_s = min(row["time_s"] - person.time_s, 5.0)
        person.seen_s = min(person.seen_s + elapsed_s, LASTING_S)
        lasting = evidence if person.lasting is None else person.lasting
        person.lasting = lasting + (evidence - lasting) * elapsed_s / person.seen_s
        person.time_s, believed = row["time_s"], int(person.belief.argmax())
        peak = nearest_peak(evidence, believed)
        if evidence[peak] < CLEAR and abs(grid[peak] - grid[believed]) > 1.5 * TOLERANCE_HZ:
            peak = believed
        is_even = evidence[peak] > CLEAR
        counted_hz = counted_rate_hz(speeds[:, 0], slow_hz, grid[peak], window_s, is_even) if is_even else np.nan
        if np.isnan(counted_hz) and is_clean(filled(row)[-round(window_s * spec.rate_hz) :, 0], spec.rate_hz):
            if evidence[peak] > COUNTABLE:
                counted_hz, is_even = counted_rate_hz(speeds[:, 0], slow_hz, grid[peak], window_s, False), False
            # The rhythm that scores best may be that of only a part of the window.
            rough_hz = rough_rate_hz(speeds[-round(window_s * slow_hz) :, 0], slow_hz)
            if np.isnan(counted_hz) and abs(rough_hz - grid[peak]) > max(0.3 * grid[peak], 3 * TOLERANCE_HZ):
                return 60 * grid[peak], DISPUTED_CHANCE
        is_counted = bool(abs(np.log(counted_hz / grid[peak])) < (0.25 if is_even else 0.7))
        if is_counted and (not is_even or abs(counted_hz - grid[peak]) > TOLERANCE_HZ / 2):
            # The tracker expects a steady rate, and must be told when the breaths say otherwise.
            told = np.exp(-0.5 * ((grid - counted_hz) / TOLERANCE_HZ) ** 2) + 1e-12
            person.belief = 0.7 * person.belief + 0.3 * told / told.sum()
            return 60 * counted_hz, COUNTED_CHANCE
        rate_hz = (2 * counted_hz + grid[peak]) / 3 if is_counted else grid[peak if is_even else believed]
        belief = float(person.belief[np.abs(grid - grid[believed]) <= 1.5 * TOLERANCE_HZ].sum())
        disagreement_hz = abs((counted_hz if is_counted else grid[believed]) - grid[peak])
        rival = evidence.max() - evidence[peak]
        standing = person.lasting[believed] * np.sqrt(rate_hz * (span_s + person.seen_s))
        return 60 * rate_hz, chance_right(evidence[peak], rival, belief, standing, disagreement_hz)
