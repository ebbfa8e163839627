from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import ANY, WINDOWS, Block, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs, State
from flowradar.engine import filled_samples as filled
from flowradar_blocks._breathing import moving_mean, quantile, row_speed
from flowradar_blocks.locating._life import MIN_S, band_powers, breathing_strength, likeness

ECHO_LIKENESS = 0.85
"""Two people's breathing stays this alike for 20 s only by rare chance, and then not for long."""
MAX_HUM_MM, MAX_BREATH_MM = 0.3, 40.0
"""Peak to peak. The shallowest breath is above the first, and the deepest below the second."""
REVIEW_EVERY_S, FORGET_AFTER_S = 5.0, 180.0
RECENT_S = 6.0


@dataclass
class _Mover:
    person: int = 0
    """0 until it shows life."""
    lifeless_s: float = 0.0
    echo_s: float = 0.0
    reviewed_s: float = 0.0
    stir: float = 0.0
    """How much its echo changes in the band of breath and pulse, while it lives."""
    silent_at_s: float = -np.inf


@dataclass
class _State:
    spec: Spec
    movers: PerPerson[_Mover] = field(default_factory=lambda: PerPerson(_Mover))
    last_id: int = 0


class KeepLiving(Block):
    """Passes on the windows of the movers that are people, and numbers them from 1.

    A mover becomes a person once it breathes, unless that is a hum too small for a breath or only repeats somebody
    nearer. A person stays one through pauses and movement, until they are gone or show no life for three minutes.
    """

    inputs: ClassVar[dict[str, Port]] = {"chest": Port("wave_window"), "cells": Port(*WINDOWS)}
    outputs: ClassVar[dict[str, str]] = {"chest": "wave_window", "cells": ANY}

    min_strength: float = Field(13.0, gt=0)
    """How clear breathing must be: seconds times the log of the movement over what a rhythm leaves unexplained."""
    without_breathing: bool = False
    """Also take a stirring signal for a person where it cannot be expected to show clear breathing: a phase that
    another tool took from its target, or I and Q that are AC-coupled."""

    def plan(self, inputs: Specs) -> Specs:
        return inputs

    def start(self, context: Context) -> _State:
        return _State(context.inputs["chest"])

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        kept: dict[str, list[Row]] = {"chest": [], "cells": []}
        cells = {(row["frame"], row["person"]): row for row in inputs["cells"].rows()}
        for step in state.movers.steps(inputs["chest"]):
            step.sort(key=lambda pair: np.nan_to_num(pair[0]["range_m"]))
            for row, mover in step:
                self._judge(state, row, cells[row["frame"], row["person"]], mover, step)
            for row, mover in sorted(step, key=lambda pair: pair[1].person):
                if mover.person:
                    kept["chest"].append({**row, "person": mover.person})
                    kept["cells"].append({**cells[row["frame"], row["person"]], "person": mover.person, "state": row["state"]})
        return kept

    def _judge(self, state: _State, row: Row, cells: Row, mover: _Mover, step: list[tuple[Row, _Mover]]) -> None:
        rate_hz, time_s = state.spec.rate_hz, row["time_s"]
        if row["filled"] < MIN_S * rate_hz:
            return
        # With ranges, a mover that falls silent is dropped by the block that found it.
        if np.isnan(row["range_m"]) and self._is_silent(filled(cells), rate_hz, mover):
            mover.person, mover.silent_at_s = 0, time_s
        if row["state"] == State.motion or time_s - mover.silent_at_s < MIN_S:
            mover.reviewed_s = time_s
            return
        if mover.person and time_s - mover.reviewed_s < REVIEW_EVERY_S:
            return
        elapsed_s, mover.reviewed_s = time_s - mover.reviewed_s, time_s
        speed, slow_hz = row_speed(row, rate_hz)
        is_alive = self._is_alive(row, cells, speed, slow_hz, state.spec, 0.6 if mover.person else 1.0)
        if not (mover.person or is_alive):
            return
        others = (
            other
            for other, its in step
            if its is not mover and other["filled"] >= MIN_S * rate_hz
            if (other["range_m"] < row["range_m"] - 0.3 and not mover.person) or 0 < its.person
            if not mover.person or other["range_m"] < row["range_m"]
        )
        alike = max((abs(likeness(speed[:, 0], row_speed(o, rate_hz)[0][:, 0], slow_hz)) for o in others), default=0)
        if mover.person:
            mover.lifeless_s = 0.0 if is_alive else mover.lifeless_s + elapsed_s
            mover.echo_s = mover.echo_s + elapsed_s if alike > 0.95 else 0.0
            if mover.lifeless_s > FORGET_AFTER_S or mover.echo_s > 30:
                mover.person, mover.lifeless_s, mover.echo_s = 0, 0.0, 0.0
        elif alike < ECHO_LIKENESS:
            mover.person = state.last_id = state.last_id + 1

    def _is_alive(self, row: Row, cells: Row, speed: np.ndarray, slow_hz: float, spec: Spec, ease: float) -> bool:
        strength, share = breathing_strength(speed, slow_hz)
        wave = filled(row)[:, 0]
        wave = wave - moving_mean(wave, 15 * spec.rate_hz)
        swing_mm = float(quantile(wave, 0.95) - quantile(wave, 0.05)) * (spec.radar.mm_per_rad or np.nan)
        if (share > 0.9 and swing_mm < MAX_HUM_MM) or swing_mm > MAX_BREATH_MM:
            return False
        if strength >= ease * self.min_strength:
            return True
        if not self.without_breathing:
            return False
        slow, stir, white = band_powers(filled(cells), spec.rate_hz)
        if np.iscomplexobj(cells["data"]):
            return stir > 4 * white and stir > slow
        # The phase of noise, once unwrapped, wanders by about two radians a frame.
        return slow + stir > 10 * white and float(quantile(np.abs(np.diff(wave)), 0.5)) < 0.7 and swing_mm != 0

    def _is_silent(self, samples: np.ndarray, rate_hz: float, mover: _Mover) -> bool:
        _, stir, white = band_powers(samples[-round(RECENT_S * rate_hz) :], rate_hz)
        is_silent = stir <= 1e-3 * mover.stir or (stir < 1.5 * white and stir < 0.05 * mover.stir)
        if not np.iscomplexobj(samples):
            is_silent |= bool(quantile(np.abs(np.diff(samples[-round(RECENT_S * rate_hz) :, 0])), 0.5) > 1.2)
        if mover.person and not is_silent:
            mover.stir = min(stir, 1.1 * mover.stir) if stir > mover.stir > 0 else max(stir, 0.97 * mover.stir)
        return is_silent and bool(mover.person or mover.stir)
