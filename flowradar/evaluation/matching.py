"""Which of a run's rows stands for which true person: by place, never by how well their rates agree."""

from __future__ import annotations

import numpy as np

from flowradar.evaluation.tables import Columns
from flowradar.evaluation.truth import Flags, Floats, Person, overlaps

SAME_RANGE_M = 0.4
SAME_ANGLE_DEG = 12.0
# A tracker may see somebody this long before they are seated, and hold them this long after they left.
EARLY_S, LINGER_S = 3.0, 10.0
FAR = 9.0


def in_sight(person: Person, ends_s: Floats) -> Flags:
    if person.present_s is None:
        return np.ones(ends_s.shape, bool)
    return overlaps([person.present_s], ends_s - LINGER_S, ends_s + EARLY_S)


def distances(rates: Columns, person: Person, among_several: bool) -> Floats:
    """How far each row is from a person, where 1 is the most that still counts as that person."""
    distance = np.zeros(rates.rows)
    if person.range_m is not None:
        distance = np.nan_to_num(np.abs(rates.numbers("range_m") - person.range_m) / SAME_RANGE_M, nan=FAR)
    if person.angle_deg is not None:
        off_axis = np.abs(rates.numbers("angle_deg") - person.angle_deg) / SAME_ANGLE_DEG
        distance = np.maximum(distance, np.nan_to_num(off_axis, nan=FAR if among_several else 0))
    return np.minimum(distance, FAR)


def match_people(
    rates: Columns, step_of_row: Floats, steps: Floats, ends_s: Floats, people: list[Person]
) -> tuple[np.ndarray, int]:
    """The row that stands for each (person, window), or -1; and how many rows stand for nobody."""
    from scipy.optimize import linear_sum_assignment

    if not np.isfinite(rates.numbers("range_m")).any():  # A CW radar measures no range.
        people = [person.model_copy(update={"range_m": None}) for person in people]
    cost = np.reshape([distances(rates, person, len(people) > 1) for person in people], (len(people), rates.rows))
    there = np.reshape([in_sight(person, ends_s) for person in people], (len(people), ends_s.size)).astype(bool)
    order = np.argsort(step_of_row, kind="stable")
    firsts, lasts = (np.searchsorted(step_of_row[order], steps, side) for side in ("left", "right"))
    row_of = np.full(there.shape, -1)
    for window in np.flatnonzero(lasts > firsts):
        rows, present = (order[firsts[window] : lasts[window]], np.flatnonzero(there[:, window]))
        who, which = linear_sum_assignment(cost[np.ix_(present, rows)])
        close = cost[present[who], rows[which]] <= 1
        row_of[present[who][close], window] = rows[which][close]
    return row_of, int(np.sum(lasts - firsts) - np.sum(row_of >= 0))
