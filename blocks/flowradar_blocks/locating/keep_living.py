from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import ANY, WINDOWS, Block, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs, State
from flowradar.engine import filled_samples as filled
from flowradar_blocks._breathing import moving_mean, quantile, row_speed
from flowradar_blocks.locating._life import MIN_S, Rhythm, clearest_rhythm, likeness, modulation_depth, stir_and_noise

ECHO_LIKENESS, TWIN_LIKENESS = 0.85, 0.96
"""Two people's breathing stays this alike for 20 s only by rare chance, and then not for long."""
MAX_HUM_MM, MAX_BREATH_MM = 0.3, 40.0
"""Peak to peak. The shallowest breath is above the first, and the deepest below the second."""
QUIET_BREATH_MM = 6.0
MAX_JITTER_RAD = 0.55
"""A phase that changes its step by more from frame to frame is noise, or blades, unless its rhythm is plain."""
FAINT, DIM = 0.08, 0.2
"""Of a person's echo, distance allowed for. People differ by less; an echo by way of a wall loses more."""
FRESH_S = 30.0
"""A mover that has not breathed by then has more chances to do so by luck, so its bar rises, to double."""
STIR_OVER_NOISE, MIN_DEPTH = 6.0, 0.02
REVIEW_EVERY_S, FORGET_AFTER_S, RECENT_S = 5.0, 180.0, 6.0


@dataclass
class _Mover:
    person: int = 0
    """0 until it shows life."""
    lifeless_s: float = 0.0
    echo_s: float = 0.0
    apart_s: float = 0.0
    reviewed_s: float | None = None
    brightness: float = 0.0
    stir: float = 0.0
    """How much its echo changes in the band of breath and pulse, while it lives."""
    silent_at_s: float = -np.inf


def _wanders(samples: np.ndarray) -> bool:
    """Whether this is the unwrapped phase of noise, which moves by about π/2 a frame."""
    return not np.iscomplexobj(samples) and bool(quantile(np.abs(np.diff(samples[:, 0])), 0.5) > 1.1)


class _Sighting:
    """One mover at one step. What is costly is worked out only if somebody asks."""

    def __init__(self, row: Row, cells: Row, mover: _Mover, spec: Spec) -> None:
        self.row, self.cells, self.mover, self.spec = row, cells, mover, spec
        self.range_m, self.is_moving = float(row["range_m"]), row["state"] == State.motion

    @cached_property
    def speed(self) -> tuple[np.ndarray, float]:
        return row_speed(self.row, self.spec.rate_hz)

    @cached_property
    def rhythm(self) -> Rhythm:
        return clearest_rhythm(*self.speed)

    @cached_property
    def power(self) -> float:
        return float(filled(self.cells)[-round(MIN_S * self.spec.rate_hz) :, 0].var())

    @cached_property
    def swing_mm(self) -> float:
        wave = filled(self.row)[:, 0]
        wave = wave - moving_mean(wave, 15 * self.spec.rate_hz)
        return float(quantile(wave, 0.95) - quantile(wave, 0.05)) * (self.spec.radar.mm_per_rad or np.nan)

    def runs_like_a_motor(self) -> bool:
        """A plain rhythm that is too small or too large for a breath."""
        share = self.rhythm.share
        return (share > 0.9 and self.swing_mm < MAX_HUM_MM) or (share > 0.6 and self.swing_mm > MAX_BREATH_MM)

    def is_machine(self) -> bool:
        jitter_rad = float(quantile(np.abs(np.diff(filled(self.row)[:, 0], 2)), 0.5))
        return self.runs_like_a_motor() or (jitter_rad > MAX_JITTER_RAD and self.rhythm.share < 0.8)

    def stirs(self) -> bool:
        samples = filled(self.cells)
        stir, noise = stir_and_noise(samples, self.spec.rate_hz)
        if stir > STIR_OVER_NOISE * noise:
            return not _wanders(samples)
        return np.iscomplexobj(samples) and modulation_depth(samples, self.spec.rate_hz) > MIN_DEPTH

    def has_fallen_silent(self) -> bool:
        mover, samples = self.mover, filled(self.cells)[-round(RECENT_S * self.spec.rate_hz) :]
        stir, noise = stir_and_noise(samples, self.spec.rate_hz)
        is_silent = stir <= 1e-5 * mover.stir or (stir < 3 * noise and stir < 0.01 * mover.stir) or _wanders(samples)
        if mover.person and not is_silent:
            mover.stir = min(stir, 1.1 * mover.stir) if stir > mover.stir > 0 else max(stir, 0.97 * mover.stir)
        return is_silent and mover.stir > 0

    def likeness_to(self, other: _Sighting) -> float:
        return abs(likeness(self.speed[0][:, 0], other.speed[0][:, 0], self.speed[1]))

    def is_vouched_for_by(self, echo: _Sighting) -> bool:
        is_echo = echo.range_m > self.range_m + 0.3 and echo.power < 0.03 * self.power
        return is_echo and echo.rhythm.is_locked_to(self.rhythm) and self.likeness_to(echo) > 0.4 and not echo.is_machine()

    @property
    def brightness(self) -> float:
        return self.power * max(self.range_m, 0.5) ** 4

    def may_be_echo_of(self, other: _Sighting) -> bool:
        """Echoes by way of a wall, and other parts of a body, breathe with it, but not always in the same shape."""
        is_first = other.mover.person or (other.power > self.power and other.range_m < self.range_m + 0.5)
        if not is_first:
            return False
        # No echo is as near as its source and nearly as bright.
        is_abreast = abs(self.range_m - other.range_m) < 0.15 and self.power > 0.15 * other.power
        across_m = np.radians(abs(self.row["angle_deg"] - other.row["angle_deg"])) * self.range_m
        limit = np.interp(across_m, (0.2, 0.5), (ECHO_LIKENESS, TWIN_LIKENESS)) if is_abreast else np.nan
        if self.likeness_to(other) > np.fmax(limit, ECHO_LIKENESS):
            return True
        if (share := self.brightness_beside(other)) > DIM:
            return False
        if not other.mover.person:
            return share < FAINT and other.mover.lifeless_s < FRESH_S
        if share > FAINT:
            return self.rhythm.is_locked_to(other.rhythm) and self.likeness_to(other) > 0.5
        # So faint a mover must plainly have a rhythm of its own.
        return other.is_moving or self.rhythm.is_locked_to(other.rhythm) or self.rhythm.share < 0.7

    def brightness_beside(self, other: _Sighting) -> float:
        """Its echo over the other's. Without angles, the other's own echoes from farther on cannot be told apart."""
        distance = np.clip((self.range_m / max(other.range_m, 0.5)) ** 4, 1, 100)
        return self.power / (other.power + 1e-300) * (FAINT if np.isnan(self.row["angle_deg"]) else float(distance))


@dataclass
class _State:
    spec: Spec
    movers: PerPerson[_Mover] = field(default_factory=lambda: PerPerson(_Mover))
    last_id: int = 0
    restless: tuple[float, float] = (-np.inf, 0.0)
    """When a person last moved, and how bright they were. Their echoes outlast them by the length of a window."""


class KeepLiving(Block):
    """Passes on the windows of the movers that are people, and numbers them from 1.

    A mover becomes a person once it breathes, unless it hums or whirls like a machine, or only repeats somebody else.
    A person stays one through pauses and movement, until they are gone or show no life for three minutes.
    """

    inputs: ClassVar[dict[str, Port]] = {"chest": Port("wave_window"), "cells": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"chest": "wave_window", "cells": ANY}

    min_strength: float = Field(10.0, gt=0)
    """How clear breathing must be: seconds times the log of the movement over what a rhythm leaves unexplained."""
    without_breathing: bool = False
    """Also take any signal that stirs like a body for a person. For radars with no range, whose breathing may be
    lost to AC coupling, or mixed with all else that moves."""

    def plan(self, inputs: Specs) -> Specs:
        return inputs

    def start(self, context: Context) -> _State:
        return _State(context.inputs["chest"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        kept: dict[str, list[Row]] = {"chest": [], "cells": []}
        cells = {(row["frame"], row["person"]): row for row in inputs["cells"].rows()}
        for step in state.movers.steps(inputs["chest"]):
            seen = [_Sighting(row, cells[row["frame"], row["person"]], mover, state.spec) for row, mover in step]
            ready = [sighting for sighting in seen if sighting.row["filled"] >= MIN_S * state.spec.rate_hz]
            for sighting in sorted(ready, key=lambda sighting: np.nan_to_num(sighting.range_m)):
                self._judge(state, sighting, [other for other in ready if other is not sighting])
            for sighting in sorted(seen, key=lambda sighting: sighting.mover.person):
                if person := sighting.mover.person:
                    kept["chest"].append({**sighting.row, "person": person})
                    kept["cells"].append({**sighting.cells, "person": person, "state": sighting.row["state"]})
        return kept

    def _judge(self, state: _State, sighting: _Sighting, others: list[_Sighting]) -> None:
        mover, time_s = sighting.mover, sighting.row["time_s"]
        # With ranges, a mover that falls silent is dropped by the block that found it.
        if np.isnan(sighting.range_m) and sighting.has_fallen_silent():
            mover.person, mover.silent_at_s, mover.lifeless_s = 0, time_s, 0.0
        if sighting.is_moving or time_s - mover.silent_at_s < MIN_S:
            mover.reviewed_s = time_s
            state.restless = (time_s, mover.brightness) if mover.person else state.restless
            return
        elapsed_s = 0.0 if mover.reviewed_s is None else time_s - mover.reviewed_s
        if (mover.person or mover.lifeless_s > 2 * FRESH_S) and elapsed_s < REVIEW_EVERY_S:
            return
        mover.reviewed_s = time_s
        bar = self.min_strength * (1 if mover.person else np.clip(mover.lifeless_s / FRESH_S + 0.4, 1, 2))
        # Breaths as wide as a curtain's swing are clear ones.
        width = 1.0 if mover.person else min(np.fmax(sighting.swing_mm / QUIET_BREATH_MM, 1), 1.7)
        is_alive = sighting.rhythm.strength >= bar * width and not sighting.is_machine()
        # A faint echo of a body sometimes shows its breathing before the body itself does.
        echoes = (o for o in others if not o.mover.person and o.power < sighting.power and o.rhythm.strength >= bar)
        is_alive = is_alive or any(sighting.is_vouched_for_by(echo) for echo in echoes)
        if self.without_breathing and not is_alive:
            is_alive = (sighting.rhythm.strength >= 1.5 * bar or sighting.stirs()) and not sighting.runs_like_a_motor()
        if mover.person:
            mover.brightness = sighting.brightness
            mover.lifeless_s = 0.0 if is_alive else mover.lifeless_s + elapsed_s
            nearer = (other for other in others if other.mover.person and other.range_m < sighting.range_m)
            is_echo = any(sighting.likeness_to(other) > TWIN_LIKENESS for other in nearer)
            mover.echo_s = mover.echo_s + elapsed_s if is_echo else 0.0
            if mover.lifeless_s > FORGET_AFTER_S or mover.echo_s > FRESH_S:
                mover.person, mover.echo_s = 0, FRESH_S
        elif not is_alive:
            mover.lifeless_s += elapsed_s
        elif time_s - state.restless[0] < 20 and sighting.brightness < FAINT * state.restless[1]:
            mover.apart_s = 0.0
        elif any(sighting.may_be_echo_of(other) for other in others):
            mover.echo_s, mover.apart_s = mover.echo_s + max(elapsed_s, 1.0), 0.0
        else:
            # The longer it has looked like an echo, the longer it must look like somebody else.
            mover.apart_s += elapsed_s
            if mover.apart_s >= min(0.4 * mover.echo_s, 20):
                mover.person = state.last_id = state.last_id + 1
                mover.lifeless_s = mover.echo_s = mover.apart_s = 0.0
