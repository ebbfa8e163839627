"""The published results that `flowradar reproduce` measures again. Each paper's module defines `PAPER`."""

from flowradar.papers.study import Claim, Experiment, Paper, Trial

__all__ = ["Claim", "Experiment", "Paper", "Trial"]
