"""Sets runs beside their references: reads them, aligns the clocks, refuses what cannot be scored, and scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.clocks import HOW_TO_GIVE, Offset, find_offset
from flowradar.evaluation.references import Reference, Request, read_reference
from flowradar.evaluation.results import DEVICE_RATES, Results
from flowradar.evaluation.scoring import Score, score_run
from flowradar.evaluation.truth import MIN_COVERED, SIGNS, Sign, Truth, merge_people
from flowradar.evaluation.wearer import Wearer
from flowradar.evaluation.wording import offset_phrase

VERSION = 1
MOSTLY_READABLE = 0.95


@dataclass(frozen=True)
class Aligned:
    reference: Reference
    offset: Offset

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.reference.name,
            "format": self.reference.format,
            "offset_s": self.offset.seconds,
            "offset_from": self.offset.origin,
            "offset_detail": self.offset.detail,
            "signals": [
                {
                    "kind": track.kind,
                    "channel": track.channel,
                    "count": track.count,
                    "mean_bpm": track.mean_bpm,
                    "start_s": track.span_s[0],
                    "end_s": track.span_s[1],
                    "readable": track.readable,
                }
                for track in self.reference.tracks
            ],
        }


@dataclass(frozen=True)
class Evaluation:
    results: Results
    references: list[Aligned]
    truth: Truth
    """On the radar's clock."""
    score: Score
    notes: list[str]

    def describe(self) -> dict[str, Any]:
        several = range(len(self.truth.people)) if len(self.truth.people) > 1 else ()
        return {
            "version": VERSION,
            "window_s": self.results.window_s,
            "step_s": self.results.step_s,
            "references": [aligned.describe() for aligned in self.references],
            **self.score.figures(),
            "by_person": [
                {"range_m": self.truth.people[index].range_m, "angle_deg": self.truth.people[index].angle_deg}
                | {"ids": self.score.ids[index]}
                | {sign: self.score.sign_figures(sign, index) for sign in SIGNS}
                for index in several
            ],
            "notes": self.notes,
        }


def evaluate(folder: Path | str, *references: Request | Path | str, person: Wearer | None = None) -> Evaluation:
    """Scores a result folder. Without references, by its scene's truth or else its device's own estimates."""
    requests = [each if isinstance(each, Request) else Request(Path(each)) for each in references]
    results = Results.open(Path(folder)).of(person)
    return score_against(results, align([results], requests))


def align(runs: Sequence[Results], requests: Sequence[Request]) -> list[Aligned]:
    """Reads the references of one recording, and puts them on its clock."""
    if not requests:
        if (own := runs[0].own_reference()) is None:
            raise FlowradarError(
                f"{runs[0].folder} is no run of a scene, and holds no estimates of the device's own. "
                "Name a reference: a table of rates, beat times, or an ECG, PPG or belt recording."
            )
        requests = [Request(own)]
    aligned = []
    for request in requests:
        reference = read_reference(request)
        if runs[0].shares_clock_with(request.path):
            reference = replace(reference, same_clock=True)
        if reference.tracks and len(reference.truth.people) == 1:
            _require_one_person(runs, reference)
        aligned.append(Aligned(reference, find_offset(reference, runs, request.offset_s)))
    return aligned


def score_against(results: Results, references: list[Aligned]) -> Evaluation:
    truth = _on_radar_clock(references, results.duration_s)
    score = score_run(results.tables(), truth, results.window_s, results.step_s)
    if not score.counts["windows"]:
        raise FlowradarError(
            f"The run lasts {results.duration_s:.4g} s, and scoring starts after its first window of "
            f"{results.window_s:g} s. Record for longer, or run again with a shorter --set window_s."
        )
    notes = [*results.notes, *(note for aligned in references for note in _notes(aligned))]
    unscored = [
        sign for sign in SIGNS if any(p.knows(sign) for p in truth.people) and not score.pairs[sign].time_s.size
    ]
    for aligned in references:
        faults = [_why_unscored(aligned, results, sign) for sign in unscored if _gives(aligned, sign)]
        if faults and len(faults) == sum(_gives(aligned, sign) for sign in SIGNS):
            raise FlowradarError(faults[0])
        notes += faults
    if not results.times_beats:
        score = replace(score, intervals=score.intervals.join([]))
    return Evaluation(results, references, truth, score, notes)


def _gives(aligned: Aligned, sign: Sign) -> bool:
    return any(person.knows(sign) for person in aligned.reference.truth.people)


def _require_one_person(runs: Sequence[Results], reference: Reference) -> None:
    """A sensor is worn by one person, and only the user knows by whom."""
    if all(run.is_crowded() for run in runs):
        raise FlowradarError(
            f"The run has several people ({runs[0].describe_people()}). Say who wore the sensor of "
            f"{reference.name} with --person: an id, or a place such as 1.5m,-20deg."
        )


def _on_radar_clock(references: list[Aligned], duration_s: float) -> Truth:
    rooms = [[person.shifted(each.offset.seconds) for person in each.reference.truth.people] for each in references]
    ends_s = [each.reference.truth.seconds + each.offset.seconds for each in references if each.reference.truth.seconds]
    # A truth file rounds its length, so it holds unless the run was cut short.
    seconds = min(ends_s) if ends_s and 0 < min(ends_s) < duration_s + 0.5 else duration_s
    if len(references) == 1:
        return Truth.model_construct(people=rooms[0], seconds=seconds)
    if any(len(people) != 1 for people in rooms):
        raise FlowradarError("Several references must each be of the same one person. Evaluate them one at a time.")
    for sign in SIGNS:
        if len(names := [each.reference.name for each in references if _gives(each, sign)]) > 1:
            raise FlowradarError(f"{names[0]} and {names[1]} both give the {sign} rate. Keep one, or use --signal.")
    return Truth.model_construct(people=[merge_people(people[0] for people in rooms)], seconds=seconds)


def _notes(aligned: Aligned) -> list[str]:
    notes = list(aligned.reference.notes)
    name = Path(aligned.reference.name).name
    if aligned.offset.origin == "fitted":
        notes.append(f"The offset of {name} was chosen to agree with the radar, which flatters the figures a little.")
    if name == DEVICE_RATES:
        notes.append("The reference is the device's own estimate: the figures show agreement, not who is right.")
    for track in aligned.reference.tracks:
        if track.readable < MOSTLY_READABLE:
            notes.append(
                f"{name} gives no {track.sign} rate for {1 - track.readable:.0%} of its time, which is left out."
            )
    return notes


def _why_unscored(aligned: Aligned, results: Results, sign: Sign) -> str:
    reference, offset = aligned.reference, aligned.offset
    spans_s = [track.span_s for track in reference.tracks if track.sign == sign]
    spans_s += [(at[0], at[-1]) for p in reference.truth.people if (at := p.times_s(sign)).size]
    if not spans_s:
        return f"{reference.name} gives no {sign} rate within the run's {results.duration_s:.4g} s."
    first_s, last_s = np.min(spans_s) + offset.seconds, np.max(spans_s) + offset.seconds
    shared_s = min(last_s, results.duration_s) - max(first_s, 0)
    if shared_s <= 0:
        return (
            f"{reference.name} does not overlap the run: at {offset_phrase(aligned.describe())} it covers "
            f"{first_s:.1f} to {last_s:.1f} s, and the run 0 to {results.duration_s:.1f} s. "
            f"Is the offset right? {HOW_TO_GIVE}"
        )
    return (
        f"{reference.name} is too short: it shares {shared_s:.1f} s with the run, and a window of "
        f"{results.window_s:g} s needs {MIN_COVERED * results.window_s:g} s of readable {sign} reference. "
        "Check the offset, or run again with a shorter --set window_s."
    )
