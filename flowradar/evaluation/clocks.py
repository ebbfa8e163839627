"""Finds the offset that puts a reference on the radar's clock: radar time = reference time + offset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time

from flowradar.errors import FlowradarError
from flowradar.evaluation.fitting import candidate_fits
from flowradar.evaluation.references import Reference
from flowradar.evaluation.results import Results
from flowradar.formats.clock import DAY_S

HOW_TO_GIVE = "Give it with --offset SECONDS: the radar's time when the reference began, 0 if they began together."


@dataclass(frozen=True)
class Offset:
    seconds: float
    origin: str
    """`option`, `same clock`, `time stamps` or `fitted`."""
    detail: str = ""


def find_offset(reference: Reference, runs: Sequence[Results], given_s: float | None) -> Offset:
    """One offset for all the runs of a recording, so that no graph is scored at an offset of its own choosing."""
    if given_s is not None:
        return Offset(given_s, "option")
    if reference.same_clock:
        return Offset(0.0, "same clock")
    if reference.start is not None and runs[0].start_unix_s is not None:
        return _from_stamps(reference.start, runs[0].start_unix_s)
    silent = "the reference" if reference.start is None else "the recording"
    if len(reference.truth.people) == 1:
        each_best = [
            next((fit for fit in candidate_fits(run, reference.truth.people[0]) if fit.convincing), None)
            for run in runs
        ]
        if best := max(
            filter(None, each_best), key=lambda fit: ("rate" not in fit.evidence, fit.strength), default=None
        ):
            return Offset(best.offset_s, "fitted", f"to {best.evidence}, r = {best.correlation:.2f}")
    raise FlowradarError(
        f"The clock offset of {reference.name} cannot be found: {silent} does not say when it began, and no one "
        f"offset fits clearly better than the others. {HOW_TO_GIVE}"
    )


def _from_stamps(start: datetime | time, radar_unix_s: float) -> Offset:
    radar_start = datetime.fromtimestamp(radar_unix_s).astimezone()
    zone = "" if start.tzinfo else f"its time is taken to be in this computer's zone, UTC{radar_start:%z}"
    if isinstance(start, time):
        apart_s = datetime.combine(radar_start.date(), start).timestamp() - radar_unix_s
        return Offset((apart_s + DAY_S / 2) % DAY_S - DAY_S / 2, "time stamps", f"{zone}, on the run's day")
    return Offset(start.timestamp() - radar_unix_s, "time stamps", zone)
