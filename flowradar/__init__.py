"""Breathing and heart rate from radar, as graphs of typed blocks."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flowradar.errors import FlowradarError
from flowradar.version import __version__

if TYPE_CHECKING:
    from flowradar.engine import Block, Chunk, Column, Context, Port, RateEstimator, Spec, WindowBlock
    from flowradar.running.api import Pipeline, load
    from flowradar.views.plotting import plot

__all__ = [
    "Block",
    "Chunk",
    "Column",
    "Context",
    "FlowradarError",
    "Pipeline",
    "Port",
    "RateEstimator",
    "Spec",
    "WindowBlock",
    "__version__",
    "load",
    "plot",
]

# Names load on first use, so that `flowradar --help` does not wait for numpy.
_HOMES = {
    **dict.fromkeys(("Block", "Chunk", "Column", "Context", "Port", "RateEstimator", "Spec", "WindowBlock"), "engine"),
    **dict.fromkeys(("Pipeline", "load"), "running.api"),
    "plot": "views.plotting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'flowradar' has no attribute {name!r}")
    return getattr(import_module(f"flowradar.{_HOMES[name]}"), name)
