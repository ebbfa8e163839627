"""How a paper's results are stated so that they can be measured again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Trial = dict[str, Any]
"""What one seed gave: a number for each claim's key (NaN if there was none), and whatever else a plot needs."""


@dataclass(frozen=True)
class Claim:
    """One row of the table: a figure from the paper, and the key under which a trial gives ours."""

    key: str
    what: str
    paper: str
    """The paper's figure as it is to be printed, or "" for a row of our own."""
    format: str = ".2f"
    """How to print ours. ".0%" suits a share, and also a yes or no: the share of seeds."""
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None
    """With either bound, the table says whether our mean over the seeds meets the paper's figure."""


@dataclass(frozen=True)
class Experiment:
    name: str
    setting: str
    measure: Callable[[int], Trial]
    """Runs one seed."""
    claims: tuple[Claim, ...]
    plot: Callable[[Any, list[Trial]], None] | None = None
    """Draws the trials of seeds 0, 1, ... on an empty matplotlib figure. Arrays come back as lists."""
    remark: str = ""
    """Where we fall short or depart from the paper, and why."""
    max_seeds: int | None = None
    """For an experiment with nothing random in it."""


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    graph: str
    experiments: tuple[Experiment, ...]
    remark: str = ""
