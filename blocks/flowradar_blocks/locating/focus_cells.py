from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Axis, Chunks, Context, Outputs, Port, Row, Slider, Spec, Specs, window_spec
from flowradar_blocks._history import History
from flowradar_blocks.locating._beams import Aperture
from flowradar_blocks.locating._looks import nearest_bin
from flowradar_blocks.locating._spectra import covariances

REACH_M = 0.16
"""A chest's echoes lie within this of its strongest."""
OWN_SECTOR = 0.3
"""Directions that a plain beam passes with more than this share of their power may be the person's own."""


def sparing_weights(covariance: np.ndarray, directions: np.ndarray, vector: np.ndarray, loading: float) -> np.ndarray:
    """Weights (antenna) that pass `vector` and turn away from what comes from the other `directions` (., antenna).

    Minimum-variance weights from the covariance itself would play one part of a chest off against another: breathing
    survives that, but the heartbeat drowns in noise. So the covariance is rebuilt without the person's own sector.
    """
    size = len(vector)
    identity = np.eye(size)
    covariance = covariance * (size / (np.trace(covariance).real + 1e-30))
    others = directions[np.abs(directions @ vector.conj()) ** 2 < OWN_SECTOR * size**2]
    powers = 1 / ((others.conj() @ np.linalg.inv(covariance + 0.01 * identity)) * others).sum(axis=1).real
    interference = (others.T * powers) @ others.conj() * (size / len(directions))
    weights = np.linalg.solve(interference + loading * identity, vector)
    return weights / (vector.conj() @ weights).real


def focused(profiles: np.ndarray, aperture: Aperture, angle_deg: float, centre: int, loading: float) -> np.ndarray:
    """(time, cell) from the profiles (time, antenna, cell) around a person, the liveliest cell first."""
    cells = profiles[:, 0].T
    if aperture.size > 1:
        covariance = covariances(profiles - profiles.mean(axis=0))
        vector = aperture.vector(aperture.index_of(angle_deg), covariance[centre])
        directions = aperture.vectors.reshape(-1, aperture.size) if aperture.has_angles else vector[None]
        weights = sparing_weights(covariance.sum(axis=0), directions, vector, loading)
        cells = np.ascontiguousarray(profiles.transpose(2, 0, 1)) @ weights.conj().astype(np.complex64)
    return cells[np.argsort(-cells.var(axis=1), kind="stable")].T


@dataclass
class _State:
    spec: Spec
    slider: Slider
    aperture: Aperture
    channels: int
    holds_s: float
    """How long a sighting stands: until the next one is due."""
    people: list[Row] = field(default_factory=list)


class FocusCells(History):
    """For each person and step, the trailing window of their liveliest range cells, through a beam on them.

    The beam turns away from whatever else moves at that range. The whole window is formed anew with the latest beam,
    so a newcomer's window reaches back before they were found, and new weights put no step in the phase.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles"), "people": Port("people")}
    outputs: ClassVar[dict[str, str]] = {"windows": "iq_window"}

    cells: int = Field(5, ge=1, le=32)
    """The most range cells to keep."""
    loading: float = Field(0.005, gt=0)
    """Diagonal loading, as a share of an antenna's power. More makes the nulls shallower and the noise less."""

    def _reach(self, spec: Spec) -> int:
        ranges = spec.axis("range")
        return max(1, round(REACH_M / ranges.step)) if ranges.unit == "m" else 2

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["profiles"]
        channels = Axis(name="channel", size=min(self.cells, 2 * self._reach(spec) + 1, spec.axis("range").size))
        return {"windows": window_spec(spec, "complex64", self.samples(spec), channels, self.inner_step_s(spec))}

    def start(self, context: Context) -> _State:
        spec = context.inputs["profiles"]
        channels, holds_s = context.outputs["windows"].axis("channel").size, context.inputs["people"].step_s or 1.0
        return _State(spec, self.slider(spec), Aperture(spec), channels, holds_s)

    def process(self, state: _State, inputs: Chunks) -> Outputs:
        ranges, reach, rows = state.spec.axis("range"), self._reach(state.spec), []
        sightings = list(inputs["people"].steps())
        for window in state.slider.slide(inputs["profiles"]):
            while sightings and sightings[0][0]["frame"] <= window.frame:
                state.people = sightings.pop(0)
            for person in state.people:
                if window.time_s - person["time_s"] >= state.holds_s - 1e-6:
                    continue
                centre = person["bin"] if "bin" in person else nearest_bin(ranges, person["range_m"])
                first = max(0, min(centre - reach, ranges.size - state.channels))
                near = window.samples[:, :, first : max(centre + reach + 1, first + state.channels)]
                cells = near[:, 0]
                if len(near) > 1:
                    cells = focused(near, state.aperture, person["angle_deg"], centre - first, self.loading)
                place = {key: person[key] for key in ("person", "range_m", "angle_deg")}
                rows.append(window.row(cells[:, : state.channels], state.slider.size, **place))
        state.people = sightings[-1] if sightings else state.people
        return {"windows": rows}
