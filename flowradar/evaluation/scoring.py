"""Scores a run's tables against the truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from flowradar.evaluation.agreement import TOLERANCE_BPM, WRONG_BPM, Agreement, Pairs, measure_agreement
from flowradar.evaluation.beat_timing import Intervals, pair_beats
from flowradar.evaluation.matching import in_sight, match_people
from flowradar.evaluation.tables import Columns
from flowradar.evaluation.truth import SIGNS, Floats, Person, Sign, Truth, overlaps, parse_truth

SAME_PAUSE_S = 8.0
# Time to settle after an arrival, and on either side of a pause.
SETTLE_S = 5.0
# This far into a pause, any breathing rate is wrong.
PAUSE_PLAIN_S = 12.0


@dataclass(frozen=True)
class Score:
    pairs: dict[Sign, Pairs]
    intervals: Intervals
    ids: list[list[int]]
    """For each true person, the run's ids that stood for them, the most used first."""
    counts: dict[str, int]
    """windows, people, ids, switches, phantoms; and pauses, pauses_found, pauses_false where pauses are known."""

    def agreement(self, sign: Sign, person: int | None = None, tolerance_bpm: float | None = None) -> Agreement:
        """The figures of one sign, for one of the truth's people (by index) or for all."""
        pairs = self.pairs[sign]
        if person is not None:
            pairs = pairs.select(pairs.person == person)
        return measure_agreement(pairs, TOLERANCE_BPM[sign] if tolerance_bpm is None else tolerance_bpm)

    def sign_figures(self, sign: Sign, person: int | None = None) -> dict[str, Any] | None:
        people = self.pairs[sign].person
        return asdict(self.agreement(sign, person)) if (people.size if person is None else person in people) else None

    def figures(self) -> dict[str, Any]:
        """Everything as plain values. A part about which the reference says nothing is None."""
        counts = self.counts
        pauses = {key: counts[f"pauses_{key}"] for key in ("true", "found", "false") if f"pauses_{key}" in counts}
        return {
            **{sign: self.sign_figures(sign) for sign in SIGNS},
            "beats": self.intervals.figures() if self.intervals.time_s.size else None,
            "pauses": pauses or None,
            "people": {
                "true": counts.get("people", 0),
                "ids": counts.get("ids", 0),
                "switches": counts.get("switches", 0),
                "phantoms_per_window": counts["phantoms"] / counts["windows"] if counts.get("windows") else None,
            },
        }

    @staticmethod
    def join(scores: list[Score]) -> Score:
        """Several recordings as one."""
        keys = dict.fromkeys(key for score in scores for key in score.counts)
        return Score(
            {sign: Pairs.join([score.pairs[sign] for score in scores]) for sign in SIGNS},
            Intervals.join([score.intervals for score in scores]),
            [ids for score in scores for ids in score.ids],
            {key: sum(score.counts.get(key, 0) for score in scores) for key in keys},
        )


def score_run(
    tables: Mapping[str, Any], truth: Mapping[str, Any] | Truth, window_s: float, step_s: float = 1.0
) -> Score:
    """Scores every step after the first window.

    `tables` has "rates", and may have "beats" and "events", with the columns of the files of those names: each
    a pyarrow table, a mapping of columns or a list of rows. `truth` has the shape of a truth.json.
    """
    known = parse_truth(truth)
    rates, beats, events = (Columns(tables.get(name)) for name in ("rates", "beats", "events"))
    seconds = known.seconds or float(np.nanmax(rates.numbers("time_s"), initial=0))
    steps = np.arange(np.ceil((window_s + 1) / step_s - 1e-6), np.floor(seconds / step_s + 1e-6) + 1)
    ends_s = steps * step_s

    given = {sign: rates.numbers(f"{sign}_bpm") for sign in SIGNS}
    answering = np.isfinite(given["heart"]) | np.isfinite(given["breathing"])
    step_of_row = np.where(answering, np.floor(rates.numbers("time_s") / step_s + 0.5), np.nan)
    row_of, phantoms = match_people(rates, step_of_row, steps, ends_s, known.people)

    run_ids = np.nan_to_num(rates.numbers("person"), nan=1).astype(int)
    stood_for = [run_ids[rows[rows >= 0]] for rows in row_of]
    ids = [sorted(set(seen.tolist()), key=lambda one: (-np.sum(seen == one), one)) for seen in stood_for]
    pairs = {
        sign: Pairs.join(
            [
                pair_rates(index, person, sign, np.append(given[sign], np.nan)[row_of[index]], ends_s, window_s)
                for index, person in enumerate(known.people)
            ]
        )
        for sign in SIGNS
    }
    intervals = [time_beats(beats, *each, window_s, seconds) for each in zip(known.people, ids, strict=True)]
    counts = {
        "windows": ends_s.size,
        "people": len(known.people),
        "ids": np.unique(run_ids[answering]).size,
        "switches": sum(int(np.count_nonzero(np.diff(seen))) for seen in stood_for),
        "phantoms": phantoms,
    }
    return Score(pairs, Intervals.join(intervals), ids, counts | count_pauses(events, known.people, ids, seconds))


def pair_rates(index: int, person: Person, sign: Sign, given: Floats, ends_s: Floats, window_s: float) -> Pairs:
    starts_s = ends_s - window_s
    true = person.rate_bpm(sign, ends_s, window_s)
    arrives_s, leaves_s = person.present_s or (-np.inf, np.inf)
    still = (starts_s >= arrives_s + SETTLE_S) & (ends_s <= leaves_s) & ~overlaps(person.motion_s, starts_s, ends_s)
    pauses = (person.apneas_s or []) if sign == "breathing" else []
    near_pause = overlaps(pauses, starts_s - SETTLE_S, ends_s + SETTLE_S)
    not_breathing = np.zeros(ends_s.shape, bool)
    for first_s, last_s in pauses:
        not_breathing |= (ends_s >= first_s + PAUSE_PLAIN_S) & (ends_s <= last_s)
    judged = np.where(not_breathing, given > 0, ~near_pause & np.isfinite(given))
    wrong = judged & (not_breathing | (np.abs(given - true) > WRONG_BPM[sign]))
    pairs = Pairs(ends_s, np.full(ends_s.size, index), given, true, still & ~near_pause, judged, wrong)
    return pairs.select(np.isfinite(true) & in_sight(person, ends_s))


def time_beats(beats: Columns, person: Person, ids: list[int], window_s: float, seconds: float) -> Intervals:
    true_s = np.asarray(person.beats_s or [], float)
    arrives_s, leaves_s = person.present_s or (0, seconds)
    # The last two seconds are left out: a beat is known only once the next one has begun.
    true_s = true_s[(true_s > max(arrives_s, 0) + window_s) & (true_s < min(leaves_s, seconds) - 2)]
    if true_s.size < 3:
        return Intervals.join([])
    given_s = np.sort(beats.numbers("time_s")[np.isin(beats.numbers("person"), ids)])
    return pair_beats(given_s, true_s, person.readable_intervals("heart", true_s))


def count_pauses(events: Columns, people: list[Person], ids: list[list[int]], seconds: float) -> dict[str, int]:
    if people and all(person.apneas_s is None for person in people):
        return {}
    apnea = events.equals("kind", "apnea")
    starts_s, ends_s, whose = (events.numbers(name)[apnea] for name in ("start_s", "end_s", "person"))
    found = [
        np.any(
            np.isin(whose, its_ids)
            & (np.abs(starts_s - first_s) <= SAME_PAUSE_S)
            & (np.abs(ends_s - min(last_s, seconds)) <= SAME_PAUSE_S)
        )
        for person, its_ids in zip(people, ids, strict=True)
        for first_s, last_s in person.apneas_s or []
        if last_s > 0 and first_s < seconds
    ]
    hits = int(sum(found))
    return {"pauses_true": len(found), "pauses_found": hits, "pauses_false": max(0, starts_s.size - hits)}
