"""The recent past of an array, and the stream of detections that is made from looks at it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flowradar.engine import Axis, Chunk, Column, Row, Slider, Spec, Window, frames_before
from flowradar_blocks.locating._arrays import Array

LOOK_GRID_S = 1.0
"""Looks end on whole seconds."""
TORSO_M = 0.35
"""About how wide and, with the arms and the lap, how deep a seated adult is."""

DETECTIONS = {
    "time_s": Column.model_construct(unit="s"),
    "range_m": Column.model_construct(unit="m"),
    "angle_deg": Column.model_construct(unit="deg"),
}
"""The columns of the kind `detections`. A look that finds nothing gives one row, with a blank place."""


def detection_rows(frame: int, time_s: float, places: list[tuple[float, float]]) -> list[Row]:
    places = places or [(np.nan, np.nan)]
    return [{"frame": frame, "time_s": time_s, "range_m": r, "angle_deg": angle} for r, angle in places]


def places_of(look: list[Row]) -> list[tuple[float, float]]:
    return [(row["range_m"], row["angle_deg"]) for row in look if np.isfinite(row["range_m"])]


def nearest_bin(ranges: Axis, range_m: float) -> int:
    return min(max(round((range_m - ranges.start) / ranges.step), 0), ranges.size - 1)


def without_still(samples: np.ndarray) -> np.ndarray:
    """Less the mean over time, which is the echo of everything that does not move."""
    return samples - samples.mean(axis=0)


def noise_power(profiles: np.ndarray) -> float:
    """Of one antenna in one bin, from profiles (time, antenna, range): at most ranges, nothing moves."""
    return float(np.median(profiles.var(axis=0).mean(axis=0)))


@dataclass(frozen=True)
class Stretch:
    """Profiles (time, antenna, range) that were all sent the same way."""

    profiles: np.ndarray
    array: Array


class ArraySlider:
    """A `Slider` over range profiles that cuts each window wherever the transmitters were steered anew."""

    def __init__(self, profiles: Spec, length_s: float, step_s: float) -> None:
        self._radar, self._plain = profiles.radar, Array(profiles.radar)
        self._profiles = Slider(profiles, length_s, step_s)
        self._weights = Slider(profiles, length_s, step_s) if "tx_weights" in profiles.columns else None
        self.size = self._profiles.size

    def slide(self, chunk: Chunk) -> Iterator[tuple[Window, list[Stretch]]]:
        if self._weights is None:
            for window in self._profiles.slide(chunk):
                yield window, [Stretch(window.samples, self._plain)]
            return
        pairs = zip(self._profiles.slide(chunk), self._weights.slide(chunk, chunk["tx_weights"]), strict=True)
        for window, sent in pairs:
            changes = np.flatnonzero((np.abs(np.diff(sent.samples, axis=0)) > 1e-3).any(axis=(1, 2))) + 1
            parts = zip(np.split(window.samples, changes), np.split(sent.samples, changes), strict=True)
            yield window, [Stretch(p, Array(self._radar, w[0]) if len(w) else self._plain) for p, w in parts]


@dataclass
class Steps:
    """Counts whole multiples of a step, for a block whose input has rows at only some of them."""

    step_s: float
    frame_rate_hz: float
    taken: int = field(default=0, init=False)

    def until(self, stop_frame: int) -> Iterator[tuple[int, float]]:
        """(last frame, time) of each further step that ends by then."""
        while (stop := frames_before((self.taken + 1) * self.step_s, self.frame_rate_hz)) <= stop_frame:
            self.taken += 1
            yield stop - 1, round(self.taken * self.step_s, 9)
