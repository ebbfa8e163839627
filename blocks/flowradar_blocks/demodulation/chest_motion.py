from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flowradar.engine import Axis, Block, Chunks, Context, Outputs, PerPerson, Port, Row, Spec, Specs, State
from flowradar.engine import filled_samples as filled
from flowradar_blocks._breathing import (
    block_means,
    median_of_three,
    moving_mean,
    periodicity,
    quantile,
    rate_grid_hz,
    slow_speed,
    smoothed,
    with_hindrance,
)
from flowradar_blocks.demodulation._movement import gross_movement

VIEWS = 4
MIN_S = 3.0
MIN_THICKNESS = 0.02
"""Of the samples' cloud, across over along, in power. An arc that is flatter tells nothing of its centre."""


def without_glitches(cells: np.ndarray) -> np.ndarray:
    """Replaces single frames that leap far from both of their neighbours."""
    middle = (cells[2:] + cells[:-2]) / 2
    leap = (np.abs(cells[1:-1] - middle) ** 2).sum(axis=1)
    suspects = np.flatnonzero(leap > 25 * quantile(leap, 0.5))
    glitches = suspects[leap[suspects] > 4 * (np.abs(cells[suspects + 2] - cells[suspects]) ** 2).sum(axis=1)]
    if glitches.size:
        cells = cells.copy()
        cells[glitches + 1] = middle[glitches]
    return cells


def turning_centres(cells: np.ndarray) -> np.ndarray:
    """The point that each cell's samples turn about: where their steps are most nearly at right angles to the radius.

    Unlike a circle fit, this allows the radius to change slowly, as it does when a body's echoes beat.
    """
    mean = cells.mean(axis=0)
    steps, middles = np.diff(cells, axis=0), (cells[1:] + cells[:-1]) / 2 - mean
    along = (steps.conj() * middles).real
    total, skew, pull = (np.abs(steps) ** 2).sum(axis=0), (steps**2).sum(axis=0), (steps * along).sum(axis=0)
    return mean + 2 * (total * pull - skew * pull.conj()) / (total**2 * (1 + 1e-9) - np.abs(skew) ** 2 + 1e-300)


def pooled_phase(cells: np.ndarray) -> np.ndarray:
    """The running sum of each frame's turn, taken over all cells at once, so that one cell's fade makes no jump."""
    return np.concatenate([[0.0], np.angle((cells[1:] * cells[:-1].conj()).sum(axis=1)).cumsum()])


def principal_motions(cells: np.ndarray, rate_hz: float) -> tuple[np.ndarray, float]:
    """The two directions (part, 2) in which the samples swing most at breathing rates, and the cloud's thickness."""
    size = max(1, int(rate_hz / 5))
    slow = block_means(cells.view(float), size)
    slow = slow - moving_mean(slow, 7 * rate_hz / size)
    powers, directions = np.linalg.eigh(slow.T @ slow)
    return directions[:, :-3:-1], float(powers[-2] / (powers[-1] + 1e-300))


@dataclass
class _Person:
    radius: float | None = None
    """The size of the body's echo, from the last window whose arc showed it."""
    typical_jerk: float | None = None


def views_of(cells: np.ndarray, still: np.ndarray | None, rate_hz: float, person: _Person) -> np.ndarray:
    """(time, view) in radians: the best demodulation first, and then others, which are zero if it is clearly right."""
    fit = cells if still is None else cells[still]
    centred = cells - turning_centres(block_means(fit, max(1, int(rate_hz / 25))))
    views = np.zeros((len(cells), VIEWS))
    views[:, 0] = pooled_phase(centred)
    speed, slow_hz = slow_speed(views[:, :1], rate_hz)
    own = periodicity(speed, slow_hz)[:, 0]
    radius = float(np.sqrt((np.abs(centred) ** 2).sum(axis=1).mean()))
    if own.max() > 0.6 and views[:, 0].std() > 1:
        person.radius = radius
        return views
    gentle = moving_mean(median_of_three(cells), 0.2 * rate_hz)
    directions, thickness = principal_motions(gentle, rate_hz)
    is_curved = thickness > MIN_THICKNESS
    # With no arc ever seen, the whole of the mean is taken for the body's echo.
    scale = person.radius or float(np.sqrt((np.abs(cells) ** 2).sum(axis=1).mean())) or 1.0
    views[:, 1], views[:, 2:] = pooled_phase(gentle), gentle.view(float) @ directions / scale
    others = periodicity(slow_speed(views[:, 1:], rate_hz)[0], slow_hz)
    grid, best = rate_grid_hz(slow_hz), int(others.max(axis=0).argmax())
    multiple = grid[others[:, best].argmax()] / grid[own.argmax()]
    # A swing of several radians puts the other views on a harmonic.
    is_harmonic = own.max() > 0.4 and multiple > 1.7 and abs(multiple - round(multiple)) < 0.2
    if is_curved and (is_harmonic or own.max() > 0.6 * others.max()):
        person.radius = radius if own.max() > 0.5 else person.radius
        views[:, 1:] *= not is_harmonic
        return views
    first = 2 if not is_curved or best else 1
    chosen = cells.view(float) @ directions[:, 0] / scale
    views[:, first], views[:, 0] = views[:, 0].copy(), chosen if first == 2 else views[:, 1]
    if first == 2 and np.diff(smoothed(views[:, 0], rate_hz / 4)) @ np.diff(views[:, 1]) < 0:
        views[:, 0] *= -1  # A line has no sense of its own; the turn about the origin lends it one.
    return views


class ChestMotion(Block):
    """Demodulates a person's cells together into the movement of their chest, and marks gross movement.

    The first channel is the phase about the point that the samples turn around or, where their arc is too flat for
    that, the samples along it. The other channels are other views, for an estimator to pool when the first is in
    doubt. The column `hindrance` flags samples of gross movement, during which the row's `state` is `motion`.
    A phase that is already demodulated passes through, and is only marked.
    """

    inputs: ClassVar[dict[str, Port]] = {"signal": Port("iq_window", "wave_window")}
    outputs: ClassVar[dict[str, str]] = {"out": "wave_window"}

    def plan(self, inputs: Specs) -> Specs:
        spec = inputs["signal"]
        time, channels = spec.axes
        channels = Axis(name="channel", size=VIEWS) if spec.kind == "iq_window" else channels
        return {"out": with_hindrance(spec).with_data("wave_window", "float64", (time, channels), "rad")}

    def start(self, context: Context) -> tuple[Spec, PerPerson[_Person]]:
        return context.outputs["out"], PerPerson(_Person)

    def process(self, state: tuple[Spec, PerPerson[_Person]], inputs: Chunks) -> Outputs:
        spec, people = state
        return {"out": [_demodulated(row, person, spec) for row, person in people.rows(inputs["signal"])]}


def _demodulated(row: Row, person: _Person, spec: Spec) -> Row:
    samples, data, hindrance = filled(row), np.zeros(spec.data.shape), np.zeros(spec.data.shape[0], np.int8)
    if len(samples) < max(8, MIN_S * spec.rate_hz):
        return {**row, "data": data, "hindrance": hindrance, "filled": 0}
    cells = without_glitches(samples.astype(complex, order="C")) if np.iscomplexobj(samples) else None
    rough = samples[:, 0] if cells is None else pooled_phase(cells - cells.mean(axis=0))
    moving, person.typical_jerk = gross_movement(rough, cells, spec, person.typical_jerk)
    if cells is None:
        data[-len(samples) :] = samples
    else:
        # A body settles somewhere else after it moves, so only what came since shows the present centre.
        since = np.arange(len(moving)) > np.flatnonzero(moving).max(initial=-1)
        still = since if moving.any() and since.sum() >= 5 * spec.rate_hz else None
        data[-len(samples) :] = views_of(cells, still, spec.rate_hz, person)
    hindrance[-len(samples) :] = moving * State.motion
    return {**row, "data": data, "hindrance": hindrance, "state": State.motion if moving[-1] else row["state"]}
