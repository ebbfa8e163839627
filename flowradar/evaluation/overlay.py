"""What a run's report shows of the reference."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from flowradar.evaluation.comparison import Evaluation
from flowradar.evaluation.results import DEVICE_RATES, SCENE_TRUTH
from flowradar.evaluation.truth import SIGNS, Floats
from flowradar.evaluation.wording import Rows, offset_phrase, rate_rows

Overlay = tuple[dict[int, dict[str, Floats]], Rows]


def overlay(evaluation: Evaluation) -> Overlay:
    """For each of the run's ids, the true rates and beats on the radar's clock; and the table of figures."""
    results = evaluation.results
    people: dict[int, dict[str, Floats]] = {}
    ends_s = (
        np.arange(np.ceil(results.window_s / results.step_s), results.duration_s // results.step_s + 1) * results.step_s
    )
    for person, ids in zip(evaluation.truth.people, evaluation.score.ids, strict=True):
        arrives_s, leaves_s = person.present_s or (-np.inf, np.inf)
        times_s = ends_s[(ends_s >= arrives_s) & (ends_s <= leaves_s)]
        curves = {
            f"{sign}_bpm": person.rate_bpm(sign, times_s, results.window_s) for sign in SIGNS if person.knows(sign)
        }
        if (beats_s := person.events("heart")) is not None:
            curves["beats_s"] = beats_s[(beats_s >= max(arrives_s, 0)) & (beats_s <= min(leaves_s, results.duration_s))]
        if not ids and len(evaluation.truth.people) == 1:  # Every rate is blank: the reference is all the more telling.
            ids = [results.main_person()]
        people |= dict.fromkeys(ids, {"time_s": times_s, **curves})
    return people, rate_rows(evaluation.describe())


def caption(evaluation: Evaluation) -> str:
    names = []
    for aligned in evaluation.references:
        name = Path(aligned.reference.name).name
        offset = f", {offset_phrase(aligned.describe())}" * (aligned.offset.origin != "same clock")
        names.append(
            {SCENE_TRUTH: "the scene's truth", DEVICE_RATES: "the device's own rates"}.get(name, name) + offset
        )
    return "; ".join(names)
