"""An evaluation as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from flowradar.evaluation.agreement import TOLERANCE_BPM, WRONG_BPM
from flowradar.evaluation.truth import SIGNS

Rows = list[list[str]]

RATE_HEADINGS = ["windows", "coverage", "within", "wrong", "MAE", "RMSE", "r", "bias", "95% limits"]
LEGEND = (
    f"Errors are per minute. within: off by at most {TOLERANCE_BPM['breathing']:g} (breathing) or "
    f"{TOLERANCE_BPM['heart']:g} (heart), a blank being a miss.\n"
    f"wrong: share of the rates given that are off by more than {WRONG_BPM['breathing']:g} or {WRONG_BPM['heart']:g}."
)
_COUNTED = {"heart": "beats", "breathing": "breaths"}
_ORIGINS = {"option": "as given", "same clock": "the same clock", "time stamps": "from time stamps", "fitted": "FITTED"}


def show(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def show_range(ends: Sequence[float | None] | None, form: str = "+.2f") -> str:
    return "-" if ends is None or ends[0] is None else f"{show(ends[0], form)} to {show(ends[1], form)}"


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def table(rows: Rows, left: int = 1) -> str:
    """Aligned columns: the first `left` to the left, the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )


def rate_cells(figures: Mapping[str, Any]) -> list[str]:
    return [
        str(figures["windows"]),
        *(show(figures[key], ".1%") for key in ("coverage", "within", "wrong")),
        *(show(figures[key], ".2f") for key in ("mae_bpm", "rmse_bpm", "correlation")),
        show(figures["bias_bpm"], "+.2f"),
        show_range((figures["lower_limit_bpm"], figures["upper_limit_bpm"])),
    ]


def rate_rows(described: Mapping[str, Any]) -> Rows:
    """The headings, then a row for each sign and, among several, each person."""
    rows = [["", *RATE_HEADINGS]]
    for sign in SIGNS:
        if described[sign]:
            rows.append([sign, *rate_cells(described[sign])])
        for person in described["by_person"]:
            if person[sign]:
                place = [
                    f"{person[key]:g}{unit}"
                    for key, unit in (("range_m", " m"), ("angle_deg", " deg"))
                    if person[key] is not None
                ]
                who = f"id {'+'.join(map(str, person['ids']))}" if person["ids"] else "not found"
                rows.append([f"  {', '.join([*place, who])}", *rate_cells(person[sign])])
    return rows


def offset_phrase(reference: Mapping[str, Any]) -> str:
    how = _ORIGINS[reference["offset_from"]]
    if detail := reference["offset_detail"]:
        how += f" {detail}" if reference["offset_from"] == "fitted" else f"; {detail}"
    return f"offset {reference['offset_s']:+.2f} s ({how})"


def reference_lines(reference: Mapping[str, Any]) -> list[str]:
    from flowradar.evaluation.references.naming import KINDS

    lines = [f"Reference: {reference['name']} ({reference['format']}), {offset_phrase(reference)}"]
    for signal in reference["signals"]:
        counted = "readings" if signal["kind"].endswith("_bpm") else _COUNTED[KINDS[signal["kind"]]]
        channel = f" in {signal['channel']!r}" if signal["channel"] else ""
        lines.append(
            f"  {signal['kind']}{channel}: {signal['count']} {counted} in "
            f"{signal['end_s'] - signal['start_s']:.1f} s, mean {signal['mean_bpm']:.1f} a minute"
        )
    return [printable(line) for line in lines]


def other_lines(figures: Mapping[str, Any]) -> list[str]:
    """Beats, pauses and people."""
    lines = []
    if beats := figures["beats"]:
        lines.append(
            f"Beat intervals: {show(beats['coverage'], '.1%')} of {beats['intervals']} found, median error "
            f"{show(beats['median_error_ms'], '.1f')} ms (evenly spaced beats: "
            f"{show(beats['even_spacing_error_ms'], '.1f')} ms); {show(beats['false'], '.1%')} of beats false"
        )
    if (pauses := figures["pauses"]) and (pauses["true"] or pauses["false"]):
        lines.append(f"Pauses in breathing: {pauses['found']} of {pauses['true']} found, {pauses['false']} false")
    people = figures["people"]
    lines.append(
        f"People: {people['true']} true, {people['ids']} reported, {people['switches']} changes of id, "
        f"{show(people['phantoms_per_window'], '.2f')} phantoms a window"
    )
    return lines


def evaluation_text(described: Mapping[str, Any]) -> str:
    rows = rate_rows(described)
    parts = [
        [line for reference in described["references"] for line in reference_lines(reference)]
        + [f"Windows of {described['window_s']:g} s, every {described['step_s']:g} s"],
        [table(rows), LEGEND] if len(rows) > 1 else [],
        other_lines(described),
        [f"Note: {printable(note)}" for note in described["notes"]],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)
