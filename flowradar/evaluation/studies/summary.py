"""A study's figures: pooled, by subject and by condition, with graphs ranked and set against the best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from flowradar.evaluation.scoring import Score
from flowradar.evaluation.studies.manifest import Case
from flowradar.evaluation.studies.statistics import paired_difference, repeated_measures_limits
from flowradar.evaluation.truth import SIGNS

VERSION = 1
PAIRED_FIGURES = ("within", "coverage", "mae_bpm")


@dataclass(frozen=True)
class Entry:
    """One graph on one case."""

    graph: str
    case: Case
    folder: str = ""
    """Relative to the study's folder."""
    status: str = "ok"
    """`ok`; `failed` if the graph did not run; `unscored` if the reference did not serve."""
    message: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    """What the run found, and how the reference was aligned."""
    score: Score | None = None

    @property
    def subject(self) -> str:
        return self.case.subject or self.case.name


def summarise(entries: Sequence[Entry]) -> dict[str, Any]:
    graphs = [_of_graph(name, own) for name, own in _grouped(entries, lambda entry: entry.graph).items()]
    graphs.sort(key=_rank)
    return {
        "version": VERSION,
        "graphs": graphs,
        "paired": [row for graph in graphs[1:] for row in _against(graph, graphs[0])],
        "problems": [
            {"graph": entry.graph, "recording": entry.case.name, "status": entry.status, "message": entry.message}
            for entry in entries
            if entry.status != "ok"
        ],
    }


def _grouped(entries: Sequence[Entry], key: Callable[[Entry], str]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return groups


def _pooled(entries: Sequence[Entry]) -> Score:
    return Score.join([entry.score for entry in entries if entry.score])


def _figures(entries: Sequence[Entry]) -> dict[str, Any]:
    figures = {"recordings": len(entries), **_pooled(entries).figures()}
    subjects = [_pooled(own) for own in _grouped(entries, lambda entry: entry.subject).values()]
    for sign in SIGNS:
        if figures[sign]:
            limits = repeated_measures_limits([score.pairs[sign].answered().error_bpm for score in subjects])
            figures[sign]["repeated_measures"] = limits and asdict(limits)
    return figures


def _of_graph(name: str, entries: list[Entry]) -> dict[str, Any]:
    scored = [entry for entry in entries if entry.score]
    conditions = _grouped(scored, lambda entry: entry.case.condition)
    return {
        "graph": name,
        **_figures(scored),
        "recordings": len(entries),
        "scored": len(scored),
        "failed": sum(entry.status == "failed" for entry in entries),
        "fitted_offsets": sum("fitted" in entry.facts.get("offset_from", "") for entry in scored),
        "windows_s": sorted({entry.facts["window_s"] for entry in scored if "window_s" in entry.facts}),
        "by_subject": {
            subject: _figures(own) for subject, own in _grouped(scored, lambda entry: entry.subject).items()
        },
        "by_condition": {condition: _figures(own) for condition, own in conditions.items() if any(conditions)},
    }


def _rank(graph: dict[str, Any]) -> tuple[float, ...]:
    """By the share within tolerance, which silence lowers; then by wrong rates and phantoms; then by error."""

    def mean(key: str, otherwise: float) -> float:
        values = [graph[sign][key] for sign in SIGNS if graph[sign] and graph[sign][key] is not None]
        return float(np.mean(values)) if values else otherwise

    misleading = mean("wrong", 0) + (graph["people"]["phantoms_per_window"] or 0)
    return -mean("within", 0), graph["failed"], misleading, mean("mae_bpm", np.inf)


def _against(graph: dict[str, Any], best: dict[str, Any]) -> list[dict[str, Any]]:
    subjects = [subject for subject in graph["by_subject"] if subject in best["by_subject"]]
    rows = []
    for sign in SIGNS:
        for key in PAIRED_FIGURES:
            ours, theirs = ([(g["by_subject"][s][sign] or {}).get(key) for s in subjects] for g in (graph, best))
            if difference := paired_difference(ours, theirs):
                rows.append(
                    {"graph": graph["graph"], "minus": best["graph"], "sign": sign, "figure": key} | asdict(difference)
                )
    return rows
