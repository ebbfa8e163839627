"""The base of the beamformers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from flowradar.engine import Axis, Block, Chunks, Context, Outputs, Port, Row, Specs, State, window_samples, window_spec
from flowradar.errors import FlowradarError
from flowradar_blocks.locating._arrays import Array, check_array
from flowradar_blocks.locating._looks import ArraySlider, Stretch, nearest_bin, noise_power, without_still

RECENT_S = 5.0
"""A person who has not moved above the noise for this long, not even by a heartbeat, is not there to measure."""


@dataclass(frozen=True)
class Aim:
    """What there is to know for one person's weights, on the antennas whose slots light that person."""

    vector: np.ndarray
    covariance: np.ndarray
    """Of what moves at their range."""
    range_m: float
    others: list[Row]
    array: Array
    antennas: np.ndarray


def lit_antennas(vector: np.ndarray) -> np.ndarray:
    """The antennas of the slots that were aimed this way, to within 1 dB: all of them, unless steered."""
    return np.flatnonzero(np.abs(vector) >= 0.89 * np.abs(vector).max())


class BeamBlock(Block):
    """Gives each person's window from a beam on them. A subclass gives `weights`.

    The weights are new at each step, but the same across a window, so they never modulate the phase.
    """

    inputs: ClassVar[dict[str, Port]] = {"profiles": Port("profiles"), "people": Port("people")}
    outputs: ClassVar[dict[str, str]] = {"windows": "iq_window"}

    window_s: float = Field(15.0, gt=0)
    """The length of a window. Windows come at the steps of `people`."""

    def weights(self, aim: Aim) -> np.ndarray:
        """Weights w for which wᴴ·aim.vector is 1."""
        raise NotImplementedError

    def plan(self, inputs: Specs) -> Specs:
        profiles, step_s = inputs["profiles"], inputs["people"].step_s
        check_array(profiles)
        if step_s is None:
            raise FlowradarError("needs people at regular steps, as a tracker gives them")
        samples = window_samples(profiles, self.window_s)
        return {"windows": window_spec(profiles, "complex64", samples, Axis(name="channel", size=1), step_s)}

    def start(self, context: Context) -> tuple[ArraySlider, Context]:
        return ArraySlider(context.inputs["profiles"], self.window_s, context.inputs["people"].step_s or 1), context

    def process(self, state: tuple[ArraySlider, Context], inputs: Chunks) -> Outputs:
        slider, spec = state[0], state[1].inputs["profiles"]
        steps = {int(step[0]["frame"]): step for step in inputs["people"].steps()}
        rows = []
        for window, stretches in slider.slide(inputs["profiles"]):
            people = steps.get(window.frame, [])
            recent = window.samples[-max(4, round(RECENT_S * spec.rate_hz)) :]
            noise = noise_power(recent) if people and window.state == State.ok else 0.0
            for person in people:
                others = [other for other in people if other is not person]
                cell = nearest_bin(spec.axis("range"), person["range_m"])
                beams = [self._beam(stretch, cell, person, others) for stretch in stretches]
                samples = np.concatenate([beam for beam, _ in beams])
                is_still = noise > 0 and samples[-len(recent) :].var() < 2 * noise * beams[-1][1]
                fields = {name: person[name] for name in ("person", "range_m", "angle_deg")}
                if is_still or not person.get("is_seen", True):
                    fields["state"] = State.weak
                rows.append(window.row(samples[:, None], slider.size, **fields))
        return {"windows": rows}

    def _beam(self, stretch: Stretch, cell: int, person: Row, others: list[Row]) -> tuple[np.ndarray, float]:
        """A beam's samples, and the share of an antenna's noise power that is in them."""
        array, angle_deg = stretch.array, float(np.nan_to_num(person["angle_deg"]))
        antennas = lit_antennas(array.vectors(angle_deg)[0])
        samples = stretch.profiles[:, antennas, cell].astype(np.complex128)
        if not len(samples):
            return samples[:, 0], 0.0
        moving = without_still(samples)
        covariance = moving.T @ moving.conj() / len(moving)
        vector = array.vectors(angle_deg, array.elevation_sine(angle_deg, covariance))[0, antennas]
        weights = self.weights(Aim(vector, covariance, person["range_m"], others, array, antennas))
        return samples @ weights.conj(), float(np.vdot(weights, weights).real)
