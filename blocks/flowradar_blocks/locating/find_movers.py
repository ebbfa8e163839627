from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import (
    Axis,
    Block,
    Chunks,
    Column,
    Context,
    Outputs,
    Port,
    Row,
    Slider,
    Spec,
    Specs,
    table_spec,
    window_samples,
)
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._beams import Aperture
from flowradar_blocks.locating._looks import nearest_bin
from flowradar_blocks.locating._movers import MAX_PEAKS, Look, sources_in
from flowradar_blocks.locating._tracks import Tracks

LOOK_S, EVERY_S, RECENT_S = 16.0, 2.0, 3.0
"""A look holds enough breaths to tell two people apart. Its last seconds say whether something is still there."""
MAX_RATE_HZ = 25.0
"""Breathing needs no more, so faster frames are skipped."""


def _in_metres(spec: Spec) -> Axis:
    """The range axis or, where the input does not say how far its bins are, a typical one."""
    ranges = spec.axis("range")
    return ranges if ranges.unit == "m" else ranges.replace(start=0.5, step=0.05)


@dataclass
class _State:
    spec: Spec
    slider: Slider
    aperture: Aperture
    bins: slice
    warn: Callable[[str], None]
    misfits: int = 0
    tracks: Tracks = field(default_factory=lambda: Tracks(gate_m=0.45, missed_looks=1))
    places: dict[int, tuple[float, float]] = field(default_factory=dict)


class FindMovers(Block):
    """Finds and follows everything that moves on its own: people, but also fans and curtains. See `keep_living`.

    Peaks of a Capon map of what moves count only if stronger ones do not explain their signal, which removes side
    lobes and most wall ghosts. With one antenna it works by range alone. If the input does not say how far its bins
    are, it follows only the strongest mover, whose `range_m` is blank; `bin` always says where.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"people": "people"}

    min_range_m: float = 0.15
    """Nearer bins hold only the antennas' own leakage."""
    max_range_m: float | None = None
    """Ignore whatever is farther."""
    dynamic_range_db: float = Field(28.0, gt=0, le=100)
    """How far a newcomer may be below the strongest mover, once distance is allowed for."""
    max_movers: int = Field(10, ge=1, le=MAX_PEAKS)
    """How many to follow at once."""

    def _bins(self, spec: Spec) -> slice:
        ranges = spec.axis("range")
        inside = np.flatnonzero((ranges.values >= self.min_range_m) & (ranges.values <= (self.max_range_m or np.inf)))
        if ranges.unit != "m":
            return slice(ranges.size)
        if not inside.size:
            reach = f"{ranges.start:.2f} to {ranges.values[-1]:.2f} m"
            raise FlowradarError(f"no bin lies between min_range_m and max_range_m: the input covers {reach}")
        return slice(int(inside[0]), int(inside[-1]) + 1)

    def plan(self, inputs: Specs) -> Specs:
        window_samples(inputs["profiles"], RECENT_S)
        self._bins(inputs["profiles"])
        spec = table_spec("people", inputs["profiles"])
        return {"people": spec.replace(step_s=1.0, columns={**spec.columns, "bin": Column(dtype="int32")})}

    def start(self, context: Context) -> _State:
        spec = context.inputs["profiles"]
        return _State(spec, Slider(spec, LOOK_S, 1.0), Aperture(spec), self._bins(spec), context.warn)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        rows: list[Row] = []
        chunk, ranges = inputs["profiles"], _in_metres(state.spec)
        has_metres = state.spec.axis("range").unit == "m"
        for window in state.slider.slide(chunk, chunk["data"][:, :, state.bins]):
            # Through a gap, everybody is taken to stay where they were.
            if window.time_s % EVERY_S == 0 and len(window.samples) >= RECENT_S * state.spec.rate_hz:
                self._look(state, window.samples)
            at = {"frame": window.frame, "time_s": window.time_s}
            for person, (range_m, angle_deg) in state.places.items():
                place = {"range_m": range_m if has_metres else np.nan, "angle_deg": angle_deg}
                rows.append({**at, "person": person, **place, "bin": nearest_bin(ranges, range_m)})
        return {"people": rows}

    def _look(self, state: _State, profiles: np.ndarray) -> None:
        ranges, skip = _in_metres(state.spec), int(np.ceil(state.spec.rate_hz / MAX_RATE_HZ - 0.05))
        ranges_m = ranges.values[state.bins]
        known, dynamic_range = list(state.places.values()), 10 ** (self.dynamic_range_db / 10)
        recent = round(RECENT_S * state.spec.rate_hz / skip)
        look = Look(profiles[::skip], ranges_m, state.aperture, recent, [at_m for at_m, _ in known], dynamic_range)
        most = self.max_movers if state.spec.axis("range").unit == "m" else 1
        found = sources_in(look, known, dynamic_range, most)
        if found and state.aperture.has_angles:
            is_off = state.aperture.misfit(look.covariance[found[0].cell[0]]) is not None
            state.misfits = state.misfits + 1 if is_off else 0
            if state.misfits == 5:
                state.warn(
                    "the strongest echo fits no direction, so angles are not to be trusted; rates are not affected. "
                    "Name the right --board, or calibrate the receivers"
                )
        tracks = state.tracks.update(np.array([s.range_m for s in found]), np.array([s.angle_deg for s in found]))
        places = {}
        for track in tracks:
            # The brightest spot wanders over a body, so the place follows it only slowly.
            range_m, angle_deg = state.places.get(track.person, (track.range_m, track.angle_deg))
            track.range_m = range_m + 0.4 * (track.range_m - range_m)
            track.angle_deg = angle_deg + 0.4 * (track.angle_deg - angle_deg)
            places[track.person] = (track.range_m, track.angle_deg)
        state.places = places
