"""What to draw, apart from how: the pages paint a `Figure` on a canvas, and `plot` hands it to matplotlib."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from flowradar.views.packing import Grid

DEPTH_DB = 40.0


@dataclass(frozen=True)
class Line:
    name: str
    x: np.ndarray | Grid
    y: np.ndarray
    style: Literal["line", "dots"] = "line"
    unordered: bool = False
    """The x values do not ascend."""
    tag: str = ""
    """A few characters to write beside a single point."""


@dataclass(frozen=True)
class Image:
    cells: np.ndarray
    """(column, row): 0 for no data, then 1 to 255 across `levels`."""
    columns: int
    rows: int
    x: tuple[float, float]
    y: tuple[float, float]
    levels: tuple[float, float]
    unit: str = "dB"


@dataclass(frozen=True)
class Figure:
    title: str
    y_label: str
    x_label: str = "time (s)"
    lines: list[Line] = field(default_factory=list)
    image: Image | None = None
    over_time: bool = True
    shape: Literal["wide", "square", "fan"] = "wide"
    """`square` keeps circles round; `fan` shows an image of range against angle as the room from above."""
    height: int = 200


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def power_image(power: np.ndarray, x: np.ndarray | Grid, y: np.ndarray | Grid, depth_db: float = DEPTH_DB) -> Image:
    """An image of `power` (x, y) in decibels below its peak, down to its noise floor or `depth_db`."""
    level_db = decibels(power)
    known = np.isfinite(level_db)
    cells = np.zeros(power.shape, np.uint8)
    if known.any():
        floor_db, peak_db = np.percentile(level_db[known], [30, 99.9])
        depth_db = float(np.clip(peak_db - floor_db, min(15.0, depth_db), depth_db))
        cells[known] = 1 + 254 * np.clip(1 + (level_db[known] - peak_db) / depth_db, 0, 1)
    return Image(cells, power.shape[0], power.shape[1], _edges(x), _edges(y), (-depth_db, 0.0))


def _edges(centres: np.ndarray | Grid) -> tuple[float, float]:
    values = np.asarray(centres, float)
    if isinstance(centres, Grid):
        half = centres.step / 2
    else:
        half = (values[-1] - values[0]) / (len(values) - 1) / 2 if len(values) > 1 else 0.5
    return float(values[0] - half), float(values[-1] + half)
