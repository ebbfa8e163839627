"""An evaluation or a study as a picture."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flowradar.errors import FlowradarError
from flowradar.evaluation.agreement import Pairs
from flowradar.evaluation.truth import SIGNS, Sign
from flowradar.evaluation.wording import offset_phrase, show
from flowradar.extras import require

if TYPE_CHECKING:
    from flowradar.evaluation.comparison import Evaluation
    from flowradar.evaluation.references.tracks import Track
    from flowradar.evaluation.studies.summary import Entry

MOST_DOTS = 5000
MOST_GRAPHS = 6
# How much of a raw reference is shown, for the eye to check what was found in it.
GLIMPSE_S = {"heart": 15.0, "breathing": 90.0}


def plot_evaluation(evaluation: Evaluation, path: Path) -> None:
    score = evaluation.score
    signs = [sign for sign in SIGNS if score.pairs[sign].time_s.size]
    raw = [(t, each.offset.seconds) for each in evaluation.references for t in each.reference.tracks if t.waveform]
    has_beats = bool(score.intervals.time_s.size)
    if not signs:
        raise FlowradarError("There is nothing to plot: the reference has nobody in it.")
    figure, grid = _figure(len(signs) + has_beats + len(raw), (2, 1, 1))
    figure.suptitle(
        "\n".join(
            f"{Path(each.reference.name).name}, {offset_phrase(each.describe())}" for each in evaluation.references
        ),
        parse_math=False,
    )
    for row, sign in enumerate(signs):
        figures, pairs = score.sign_figures(sign) or {}, score.pairs[sign]
        _course(figure.add_subplot(grid[row, 0]), pairs, sign, figures)
        _scatter(figure.add_subplot(grid[row, 1]), pairs.answered(), figures)
        _bland_altman(figure.add_subplot(grid[row, 2]), pairs.answered(), figures)
    if has_beats:
        _intervals(figure.add_subplot(grid[len(signs), 0]), figure.add_subplot(grid[len(signs), 1:]), evaluation)
    for row, (track, offset_s) in enumerate(raw, len(signs) + has_beats):
        _glimpse(figure.add_subplot(grid[row, :]), track, offset_s)
    _save(figure, path)


def plot_study(summary: Mapping[str, Any], entries: list[Entry], path: Path) -> None:
    """For each sign: every subject's share within tolerance by graph, and each graph's Bland-Altman plot."""
    graphs = summary["graphs"][:MOST_GRAPHS]
    signs = [sign for sign in SIGNS if any(graph[sign] for graph in graphs)]
    if not signs:
        raise FlowradarError("There is nothing to plot: no recording was scored against a reference.")
    figure, grid = _figure(len(signs), (1,) * (1 + len(graphs)))
    for row, sign in enumerate(signs):
        axes = figure.add_subplot(grid[row, 0])
        subjects = list(dict.fromkeys(subject for graph in graphs for subject in graph["by_subject"]))
        for number, subject in enumerate(subjects):
            within = [(graph["by_subject"].get(subject, {}).get(sign) or {}).get("within") for graph in graphs]
            axes.plot(
                100 * np.array(within, float), "o-", color=f"C{number % 10}", linewidth=0.7, markersize=4, alpha=0.7
            )
        axes.set_xticks(range(len(graphs)), [f"rank {rank}" for rank in range(1, len(graphs) + 1)])
        axes.set(
            title=f"{sign}, by subject", ylabel="within tolerance, %", ylim=(-3, 103), xlim=(-0.5, len(graphs) - 0.5)
        )
        first = None
        for column, graph in enumerate(graphs, 1):
            axes = figure.add_subplot(grid[row, column], sharex=first, sharey=first)
            first = first or axes
            own = [
                (e.score.pairs[sign].answered(), e.subject) for e in entries if e.graph == graph["graph"] and e.score
            ]
            colours = np.concatenate([[], *([subjects.index(who)] * pairs.time_s.size for pairs, who in own)])
            figures = graph[sign] or {}
            _bland_altman(
                axes, Pairs.join([pairs for pairs, _ in own]), figures.get("repeated_measures") or figures, colours
            )
            heading = (
                f"{column}. {graph['graph'][-40:]}\ncoverage {show(figures.get('coverage'), '.0%')}, {axes.get_title()}"
            )
            axes.set_title(heading, parse_math=False, fontsize="medium")
    _save(figure, path)


def _figure(rows: int, widths: tuple[int, ...]) -> tuple[Any, Any]:
    figure = require("matplotlib.figure", extra="plots").Figure(
        (3.8 * sum(widths), 0.4 + 3 * rows), layout="constrained"
    )
    return figure, figure.add_gridspec(rows, len(widths), width_ratios=widths)


def _save(figure: Any, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def _some(count: int) -> slice:
    return slice(None, None, 1 + count // MOST_DOTS)


def _course(axes: Any, pairs: Pairs, sign: Sign, figures: Mapping[str, Any]) -> None:
    for order, person in enumerate(np.unique(pairs.person)):
        own = pairs.select(pairs.person == person)
        breaks = np.flatnonzero(np.diff(own.time_s) > 1.5 * np.diff(own.time_s).min(initial=np.inf)) + 1
        times_s, true = (np.insert(values, breaks, np.nan) for values in (own.time_s, own.true_bpm))
        axes.plot(times_s, true, color="0.2", linewidth=1, label=None if order else "reference")
        axes.plot(
            own.time_s, own.given_bpm, ".", color=f"C{person % 10}", markersize=4, label=None if order else "radar"
        )
    blank = pairs.time_s[pairs.still & np.isnan(pairs.given_bpm)]
    if blank.size:
        axes.plot(
            blank, np.full(blank.size, 0.02), "|", color="C3", transform=axes.get_xaxis_transform(), label="blank"
        )
    title = f"{sign}: coverage {show(figures['coverage'], '.0%')}, within {figures['tolerance_bpm']:g}: "
    axes.set(title=title + show(figures["within"], ".0%"), xlabel="time, s", ylabel="per minute")
    axes.legend(frameon=False, ncols=3, fontsize="small")


def _scatter(axes: Any, pairs: Pairs, figures: Mapping[str, Any]) -> None:
    some = _some(pairs.time_s.size)
    axes.scatter(pairs.true_bpm[some], pairs.given_bpm[some], 10, [f"C{k % 10}" for k in pairs.person[some]], alpha=0.5)
    if pairs.time_s.size:
        ends = np.percentile([pairs.true_bpm, pairs.given_bpm], (0, 100))
        axes.plot(ends, ends, color="0.2", linewidth=0.8)
    title = f"r {show(figures['correlation'], '.2f')}, MAE {show(figures['mae_bpm'], '.2f')}"
    axes.set(title=title, xlabel="reference, per minute", ylabel="radar")


def _bland_altman(axes: Any, pairs: Pairs, figures: Mapping[str, Any], groups: np.ndarray | None = None) -> None:
    some = _some(pairs.time_s.size)
    colours = [f"C{int(group) % 10}" for group in (pairs.person if groups is None else groups)[some]]
    axes.scatter((pairs.given_bpm + pairs.true_bpm)[some] / 2, pairs.error_bpm[some], 10, colours, alpha=0.5)
    for key, style in (("bias_bpm", "-"), ("lower_limit_bpm", "--"), ("upper_limit_bpm", "--")):
        if figures.get(key) is not None:
            axes.axhline(figures[key], color="0.2", linestyle=style, linewidth=0.8)
    title = f"bias {show(figures.get('bias_bpm'), '+.2f')}"
    axes.set(title=title, xlabel="mean of both, per minute", ylabel="radar − reference")


def _intervals(course: Any, spread: Any, evaluation: Evaluation) -> None:
    intervals = evaluation.score.intervals
    figures, next_person = intervals.figures(), np.flatnonzero(np.diff(intervals.time_s) < 0) + 1
    times_s, true_ms = (np.insert(values, next_person, np.nan) for values in (intervals.time_s, intervals.true_ms))
    course.plot(times_s, true_ms, color="0.2", linewidth=1)
    course.plot(intervals.time_s, intervals.given_ms, ".", markersize=4)
    course.set(title=f"beat intervals: coverage {show(figures['coverage'], '.0%')}", xlabel="time, s", ylabel="ms")
    error_ms = intervals.given_ms - intervals.true_ms
    spread.hist(error_ms[np.isfinite(error_ms)], bins=30)
    title = f"median error {show(figures['median_error_ms'], '.1f')} ms"
    spread.set(title=title, xlabel="radar − reference, ms", ylabel="intervals")


def _glimpse(axes: Any, track: Track, offset_s: float) -> None:
    wave, events_s = track.waveform, track.person.events(track.sign)
    assert wave is not None and events_s is not None
    first = int(np.clip((-offset_s - wave.start_s) * wave.rate_hz, 0, wave.values.size - 2))
    values = wave.values[first : first + int(GLIMPSE_S[track.sign] * wave.rate_hz)]
    times_s = wave.start_s + offset_s + (first + np.arange(values.size)) / wave.rate_hz
    marks_s = events_s[(events_s + offset_s >= times_s[0]) & (events_s + offset_s <= times_s[-1])] + offset_s
    axes.plot(times_s, values, color="0.2", linewidth=0.7)
    axes.plot(marks_s, np.interp(marks_s, times_s, values), "o", color="C1", markersize=5)
    axes.set(title=f"the reference's {track.kind}, and what was found in it", xlabel="time, s")
