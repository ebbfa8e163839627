"""Scores a run against what really happened: a scene's truth, or a reference sensor."""

from flowradar.evaluation.agreement import Agreement
from flowradar.evaluation.comparison import Evaluation, evaluate
from flowradar.evaluation.scoring import Score, score_run

__all__ = ["Agreement", "Evaluation", "Score", "evaluate", "score_run"]
