"""Plots a tapped port with matplotlib."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.engine import Chunk, Recording, frames_before
from flowradar.errors import FlowradarError
from flowradar.extras import require
from flowradar.views.figures import Figure
from flowradar.views.ports import port_figures


def plot(tap: str | os.PathLike[str], *, until_s: float | None = None, figure: Any = None) -> Any:
    """Plot a tap, or a live recording by its file or folder, as suits its kind. Returns a matplotlib figure.

    Of windows, maps and chirps the last is drawn: `until_s` ends the stream earlier.
    Give `figure=pyplot.figure()` to draw into one that `pyplot.show()` knows.
    """
    from flowradar.formats.stream_file import StreamFile
    from flowradar.formats.stream_parts import open_parts, parts_in

    matplotlib = require("matplotlib.figure", extra="plots")
    path = Path(tap)
    if not (parts_in(path) if path.is_dir() else path.is_file()):
        fault = "holds no recording, so name a tap" if path.is_dir() else "is not a file"
        raise FlowradarError(f"{path} {fault}. `flowradar run GRAPH INPUT --tap NODE` writes one, in the folder taps")
    with open_parts(path) if path.is_dir() else StreamFile(path) as stream:
        panels = port_figures(stream.spec, stream.chunks() if until_s is None else _until(stream, until_s))
    if not panels:
        raise FlowradarError(f"{path} has no rows to plot: nothing crossed that port{' by then' if until_s else ''}")
    figure = matplotlib.Figure() if figure is None else figure
    heights = [panel.height / 80 for panel in panels]
    figure.set_size_inches(9, 0.4 + sum(heights))
    figure.set_layout_engine("constrained")
    figure.suptitle(f"{path.stem}: {stream.spec.kind}", parse_math=False)
    for axes, panel in zip(
        figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0], panels, strict=True
    ):
        _draw(axes, panel)
    return figure


def _until(stream: Recording, until_s: float) -> Iterator[Chunk]:
    if not 0 < until_s < np.inf:
        raise FlowradarError(f"the time to plot until must be a number of seconds above 0, not {until_s:g}")
    stop = frames_before(until_s, stream.spec.frame_rate_hz)
    while stream.position < stop and (chunk := stream.read(stop - stream.position)) is not None:
        yield chunk


def _draw(axes: Any, panel: Figure) -> None:
    if image := panel.image:
        low, high = image.levels
        levels = np.where(image.cells == 0, np.nan, low + (high - low) * (image.cells - 1.0) / 254)
        shown = axes.imshow(levels.T, origin="lower", aspect="auto", extent=(*image.x, *image.y), vmin=low, vmax=high)
        axes.figure.colorbar(shown, ax=axes, label=image.unit, pad=0.01)
    else:
        axes.grid(alpha=0.3)
    for line in panel.lines:
        axes.plot(np.asarray(line.x), line.y, "." if line.style == "dots" else "-", label=line.name, lw=1, ms=3)
    if any(line.name for line in panel.lines):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", ncols=1 + len(panel.lines) // 10)
    if panel.shape == "square":
        axes.set_aspect("equal", adjustable="datalim")
    axes.set_title(panel.title, loc="left", fontsize="medium", parse_math=False)
    axes.set_xlabel(panel.x_label, parse_math=False)
    axes.set_ylabel(panel.y_label, parse_math=False, wrap=True)
