"""The base of the range-angle maps."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Axis, Block, Chunks, Column, Context, Outputs, Port, Specs, check_step, window_samples
from flowradar_blocks.locating._arrays import Array, check_array
from flowradar_blocks.locating._looks import LOOK_GRID_S, ArraySlider, without_still
from flowradar_blocks.locating._spectra import covariances


@dataclass
class _Looking:
    slider: ArraySlider
    angles_deg: np.ndarray
    due_s: float = 0.0


class MapBlock(Block):
    """Now and then, turns the latest profiles into power by range and angle. A subclass gives `spectrum`.

    A row's `looks` says how many independent powers were averaged in each cell, which CFAR needs to know.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles")}
    outputs: ClassVar[dict[str, str]] = {"map": "map"}

    look_s: float = Field(5.0, ge=1, le=120)
    """How much of the past a map is made from. The first map comes as soon as there is that much."""
    every_s: float = Field(30.0, ge=1)
    """The time from one map to the next, rounded up to whole seconds."""
    max_angle_deg: int = Field(75, ge=5, le=90)
    """The map reaches this far to each side, in steps of one degree."""
    remove_still: bool = True
    """Take out what does not move first. Without this, furniture beside a person hides or displaces them."""

    def spectrum(self, covariance: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """From covariances (range, antenna, antenna) and steering vectors to power (range, direction)."""
        raise NotImplementedError

    def power(self, profiles: np.ndarray, array: Array, angles_deg: np.ndarray) -> tuple[np.ndarray, int]:
        """The map, which shows the strongest elevation at each angle, and its looks."""
        vectors = np.concatenate([array.even_vectors(angles_deg, sine) for sine in array.elevation_sines])
        power = self.spectrum(covariances(profiles), vectors)
        return power.reshape(len(power), -1, len(angles_deg)).max(axis=1), len(profiles) - self.remove_still

    def plan(self, inputs: Specs) -> Specs:
        profiles = inputs["profiles"]
        check_array(profiles)
        check_step(profiles, LOOK_GRID_S)
        window_samples(profiles, self.look_s)
        angles = Axis(name="angle", size=2 * self.max_angle_deg + 1, start=-self.max_angle_deg, unit="deg")
        columns = {"time_s": Column(unit="s"), "looks": Column(dtype="int32")}
        empty = profiles.replace(columns=columns, step_s=float(np.ceil(self.every_s)))
        return {"map": empty.with_data("map", "float32", (profiles.axis("range"), angles))}

    def start(self, context: Context) -> _Looking:
        slider = ArraySlider(context.inputs["profiles"], self.look_s, LOOK_GRID_S)
        return _Looking(slider, context.outputs["map"].axis("angle").values)

    def process(self, state: _Looking, inputs: Chunks) -> Outputs:
        rows = []
        for window, (*_, latest) in state.slider.slide(inputs["profiles"]):
            # After a gap or a new steering command, the map waits for a whole look.
            if window.time_s >= state.due_s and len(latest.profiles) == state.slider.size:
                profiles = without_still(latest.profiles) if self.remove_still else latest.profiles
                power, looks = self.power(profiles, latest.array, state.angles_deg)
                rows.append({"frame": window.frame, "time_s": window.time_s, "looks": looks, "data": power})
                state.due_s = window.time_s + self.every_s
        return {"map": rows}
