"""A study's figures as text, and its table as CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from flowradar.evaluation.studies.summary import Entry
from flowradar.evaluation.truth import SIGNS
from flowradar.evaluation.wording import LEGEND, Rows, printable, show, show_range, table

MOST_LISTED = 30
FACTS = ("duration_s", "window_s", "people", "median_breathing_bpm", "median_heart_bpm", "offset_s", "offset_from")
_RATE_KEYS = ("windows", "coverage", "within", "wrong", "mae_bpm", "rmse_bpm", "correlation", "bias_bpm")
_SCORED = dict.fromkeys(SIGNS, (*_RATE_KEYS, "lower_limit_bpm", "upper_limit_bpm")) | {
    "beats": ("intervals", "coverage", "false", "median_error_ms"),
    "pauses": ("true", "found", "false"),
    "people": ("true", "switches", "phantoms_per_window"),
}
_PAIRED_FORMS = {"within": ("within", "+.1%"), "coverage": ("coverage", "+.1%"), "mae_bpm": ("MAE", "+.2f")}


def table_csv(entries: Sequence[Entry]) -> str:
    """A row for each graph and recording."""
    scored = [f"{part}_{key}" for part, keys in _SCORED.items() for key in keys]
    ours = ["graph", "recording", "subject", "condition", "status", *FACTS, *scored, "folder", "message"]
    theirs = list(dict.fromkeys(name for entry in entries for name in entry.case.extra))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, ours + [f"manifest_{name}" if name in ours else name for name in theirs]))
    for entry in entries:
        case, figures = entry.case, entry.score.figures() if entry.score else {}
        row = [entry.graph, case.name, case.subject, case.condition, entry.status, *map(entry.facts.get, FACTS)]
        row += [(figures.get(part) or {}).get(key) for part, keys in _SCORED.items() for key in keys]
        writer.writerow(map(_cell, [*row, entry.folder, entry.message, *map(case.extra.get, theirs)]))
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(round(value, 4) + 0.0)
    text = printable(str(value))
    try:
        float(text)
    except ValueError:
        # A spreadsheet would run it as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


def summary_text(summary: Mapping[str, Any]) -> str:
    graphs = [graph for graph in summary["graphs"] if graph["scored"]]
    parts = []
    if len(summary["graphs"]) > 1 and graphs:
        ranked = {f"{rank}. {graph['graph']}": graph for rank, graph in enumerate(graphs, 1)}
        parts += [_figures_table("rank", ranked), _paired_table(summary["paired"])]
    elif graphs:
        parts.append(_figures_table("", {f"all {graphs[0]['scored']}": graphs[0]}))
    for group in ("condition", "subject") if len(graphs) == 1 else ("condition",):
        groups = {
            name if len(graphs) == 1 else f"{name}: {graph['graph']}": graph[f"by_{group}"][name]
            for name in dict.fromkeys(name for graph in graphs for name in graph[f"by_{group}"])
            for graph in graphs
            if name in graph[f"by_{group}"]
        }
        if len(groups) > MOST_LISTED:
            parts.append(f"The figures of each {group} are in summary.json.")
        elif len(groups) > 1:
            parts.append(_figures_table(group, groups))
    if graphs:
        parts += [_limits_table(graphs), "\n".join([LEGEND, *_notes(graphs)])]
    return "\n\n".join(part for part in parts if part)


def _figures_table(heading: str, groups: Mapping[str, Mapping[str, Any]]) -> str:
    signs = [sign for sign in SIGNS if any(figures[sign] for figures in groups.values())]
    forms = {"coverage": ".1%", "within": ".1%", "wrong": ".1%", "mae_bpm": ".2f"}
    columns: list[tuple[str, str, str]] = [(sign, key, form) for sign in signs for key, form in forms.items()]
    if any(figures["beats"] for figures in groups.values()):
        columns += [("beats", "coverage", ".1%"), ("beats", "median_error_ms", ".1f")]
    columns.append(("people", "phantoms_per_window", ".2f"))
    titles = {"mae_bpm": "MAE", "median_error_ms": "error ms", "phantoms_per_window": "phantoms"}
    rows = [
        ["", *(part if key == "coverage" else "" for part, key, _ in columns)],
        [heading, *(titles.get(key, key) for _, key, _ in columns)],
    ]
    for name, figures in groups.items():
        rows.append([name, *(show((figures[part] or {}).get(key), form) for part, key, form in columns)])
    return table(rows)


def _limits_table(graphs: Sequence[Mapping[str, Any]]) -> str:
    rows: Rows = [["graph", "sign", "subjects", "bias", "95% limits", "SD between", "SD within"]]
    for graph in graphs:
        for sign in SIGNS:
            if limits := (graph[sign] or {}).get("repeated_measures"):
                ends = show_range((limits["lower_limit_bpm"], limits["upper_limit_bpm"]))
                spreads = [show(limits[f"{kind}_subject_sd_bpm"], ".2f") for kind in ("between", "within")]
                rows.append(
                    [graph["graph"], sign, str(limits["subjects"]), show(limits["bias_bpm"], "+.2f"), ends, *spreads]
                )
    return f"Bland-Altman limits for repeated measures\n{table(rows, left=2)}" if len(rows) > 1 else ""


def _paired_table(paired: Sequence[Mapping[str, Any]]) -> str:
    rows: Rows = [["graph", "figure", "subjects", "mean", "95% interval", "higher", "lower"]]
    for row in paired:
        name, form = _PAIRED_FORMS[row["figure"]]
        figures = [
            str(row["subjects"]),
            show(row["mean"], form),
            show_range(row["ci"], form),
            str(row["higher"]),
            str(row["lower"]),
        ]
        rows.append([row["graph"], f"{row['sign']} {name}", *figures])
    return (
        f"Differences from {printable(paired[0]['minus'])}, subject by subject\n{table(rows, left=2)}" if paired else ""
    )


def _notes(graphs: Sequence[Mapping[str, Any]]) -> list[str]:
    notes = []
    if fitted := max(graph["fitted_offsets"] for graph in graphs):
        notes.append(f"Note: {fitted} clock offset(s) were FITTED to the radar, which flatters the figures a little.")
    if len(graphs) > 1 and len(windows_s := sorted({each for graph in graphs for each in graph["windows_s"]})) > 1:
        listed = ", ".join(f"{window_s:g}" for window_s in windows_s)
        notes.append(f"Note: the windows differ ({listed} s). Each graph is held to the reference over its own.")
    if len({graph["failed"] for graph in graphs}) > 1:
        notes.append("Note: where one graph failed and another ran, the failure counts as blanks.")
    return notes
