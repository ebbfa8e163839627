"""A scene brought to life with its seed: the echoes at any time, and the truth behind them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from flowradar.engine import LIGHT_M_PER_S
from flowradar.simulation.bodies import Body
from flowradar.simulation.contents import Span
from flowradar.simulation.echoes import Echoes, gather, trace, wall_normal
from flowradar.simulation.randomness import Seed
from flowradar.simulation.scatterers import Target
from flowradar.simulation.scene import Scene
from flowradar.simulation.things import FlutteringCurtain, MovingReflector, StillPoints, TurningFan, furniture

RHYTHM_MARGIN_S = 15  # a rate over the first or last window needs the event beyond it


class World:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.seed = Seed((scene.seed,))
        wavelength_m = LIGHT_M_PER_S / scene.radar.carrier_hz

        def seed(kind: str, number: int) -> Seed:
            return self.seed.branch(kind).branch(number)

        self.bodies = [Body(person, scene.seconds, seed("people", n)) for n, person in enumerate(scene.people)]
        self.reflectors = [
            MovingReflector(reflector, wavelength_m, seed("reflectors", n))
            for n, reflector in enumerate(scene.reflectors)
        ]
        self.targets: list[Target] = [
            *self.bodies,
            *self.reflectors,
            *(TurningFan(fan, seed("fans", n)) for n, fan in enumerate(scene.fans)),
            *(FlutteringCurtain(curtain, seed("curtains", n)) for n, curtain in enumerate(scene.curtains)),
        ]
        # A wall is a mirror: it echoes as a point with a cross section of π(ΓR)².
        walls = StillPoints(
            np.array([wall.range_m * wall_normal(wall) for wall in scene.walls]).reshape(-1, 3),
            np.array([np.pi * (wall.reflection * wall.range_m) ** 2 for wall in scene.walls]),
        )
        self.room = [
            group
            for still in (walls, furniture(scene.furniture, self.seed))
            for group in trace(still.scatterers, (), scene.radar.range_loss)
        ]

    @property
    def most_echoes(self) -> int:
        points = sum(target.at(np.zeros(1)).positions_m.shape[1] for target in self.targets)
        return points * (1 + 3 * len(self.scene.walls))

    def moving_echoes(self, times_s: np.ndarray) -> Echoes:
        walls, range_loss = self.scene.walls, self.scene.radar.range_loss
        groups = [group for target in self.targets for group in trace(target.at(times_s), walls, range_loss)]
        return gather(groups, times_s.size)

    def still_echoes(self) -> Echoes:
        return gather(self.room, 1)

    def truth(self) -> dict[str, Any]:
        """Where everybody is, and the time of every beat, breath, pause and movement."""
        seconds = self.scene.seconds
        seen = [body for body in self.bodies if body.arrival_s < seconds and body.departure_s > 0]
        return {"version": 1, "seconds": seconds, "people": [self._truth_of(body) for body in seen]}

    def _truth_of(self, body: Body) -> dict[str, Any]:
        person, seconds = body.person, self.scene.seconds

        def events(times_s: np.ndarray) -> list[float]:
            return times_s[(times_s > -RHYTHM_MARGIN_S) & (times_s < seconds + RHYTHM_MARGIN_S)].round(4).tolist()

        def spans(spans_s: Iterable[Span]) -> list[list[float]]:
            return [[max(a, 0.0), min(b, seconds)] for a, b in sorted(spans_s) if a < seconds and b > 0]

        truth: dict[str, Any] = {"range_m": person.range_m, "angle_deg": person.angle_deg}
        if self.scene.radar.kind == "cw":
            del truth["range_m"]  # No run on a CW radar has a range, so none could be matched by one.
        if body.arrival_s > 0 or body.departure_s < seconds:
            truth["present_s"] = [max(body.arrival_s, 0.0), min(body.departure_s, seconds)]
        return truth | {
            "beats_s": events(body.heart.beats_s) if person.heart_mm or person.heart_sounds_um else [],
            "breaths_s": events(body.breathing.peaks_s) if person.breathing_mm else [],
            "apneas_s": spans(person.apneas_s),
            "motion_s": spans([*person.motion_s, *body.walks_s()]),
        }
