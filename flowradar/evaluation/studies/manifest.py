"""The table that lists a study's recordings, their references, and who and what each one shows."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

from flowradar.errors import FlowradarError
from flowradar.evaluation.references import Request
from flowradar.evaluation.references.channels import seconds_per_unit
from flowradar.evaluation.wearer import Wearer, parse_wearer
from flowradar.formats import cells
from flowradar.formats.text import is_text, key_of, read_head, read_text

MAX_ROWS = 100_000
_SYNONYMS = {
    "recording": ("recordings", "input", "file", "path", "recording_file", "recording_path"),
    "reference": ("references", "ref", "truth", "reference_file", "reference_path"),
    "subject": ("subjects", "participant", "subject_id", "participant_id"),
    "condition": ("conditions",),
    "offset": ("clock_offset", "time_offset", *(f"offset_{unit}" for unit in cells.SECONDS_PER_UNIT)),
    "signal": (),
    "rate": ("rate_hz",),
    "person": (),
    "config": (),
    "board": (),
}
_COLUMN_OF = {name: column for column, synonyms in _SYNONYMS.items() for name in (column, *synonyms)}
_TITLE_LINES = 50
# Not a spreadsheet's #REF!, which means that there should have been a value.
_BLANK = re.compile(r"|[-–—]|n/?a|nan|none|null", re.IGNORECASE)
_EVALUATE_OPTION = re.compile(r"(?<= )--(offset|signal|rate|person)\b(?: (\w+=\w+|[A-Z]+\b))?")


@dataclass(frozen=True)
class Case:
    """One person's recording."""

    name: str
    """The recording as the user wrote it."""
    input: str
    references: tuple[Request, ...] = ()
    subject: str = ""
    condition: str = ""
    person: Wearer | None = None
    config: Path | None = None
    board: str | None = None
    extra: dict[str, str] = field(default_factory=dict)
    """Further columns, which pass into the study's table."""


def read_manifest(path: Path) -> list[Case]:
    """Rows that differ only in their reference are one case with several references."""
    cases: dict[tuple[str, str, str], Case] = {}
    for where, row, extra, separator in _rows(path):
        case = _case(row, extra, path.resolve().parent, where, decimal_comma=separator != ",")
        if earlier := cases.get(key := (case.input, case.subject, case.condition)):
            if not case.references or case.references[0] in earlier.references:
                raise FlowradarError(f"{where} repeats an earlier row, so {case.name} would count twice. Remove it.")
            case = replace(earlier, references=earlier.references + case.references)
        cases[key] = case
    if not cases:
        raise FlowradarError(f"{path} lists no recording.")
    _check_labels(path, list(cases.values()))
    return list(cases.values())


def naming_columns(advice: str) -> str:
    """What `evaluate` takes as an option, a study takes as the manifest's column of that name."""
    return _EVALUATE_OPTION.sub(lambda m: f"the manifest's {m[1]} column" + (f" ({m[2]})" if m[2] else ""), advice)


def _rows(path: Path) -> Iterator[tuple[str, dict[str, str], dict[str, str], str]]:
    if not is_text(read_head(path)):
        raise FlowradarError(f"{path} is not a text table. Save the manifest as CSV.")
    lines = read_text(path).split("\n")
    if len(lines) > MAX_ROWS:
        raise FlowradarError(f"{path} has more than {MAX_ROWS:,} lines. Split it.")
    first, separator, header = _find_header(path, lines)
    columns = _columns(path, header)
    reader = csv.reader(io.StringIO("\n".join(lines[first + 1 :])), delimiter=separator, skipinitialspace=True)
    try:
        for cells_of_row in reader:
            where = f"{path}, line {first + 1 + reader.line_num}"
            row = [cell.strip().strip("\u200b") for cell in cells_of_row]
            if not any(row) or row[0].startswith("#") or row == header or re.fullmatch(r"[-:= ]+", "".join(row)):
                continue
            if any(row[len(header) :]):
                raise FlowradarError(
                    f"{where} has more cells than the header. Put quotes round a cell with {separator!r}."
                )
            if any("\n" in cell for cell, column in zip(row, columns, strict=False) if column):
                raise FlowradarError(f"{where}: a cell runs over several lines. Look for a quote that is not closed.")
            named = list(zip(columns, header, row + [""] * len(header), strict=False))
            known = {column: cell for column, _, cell in named if column}
            known["offset_heading"] = next((name for column, name, _ in named if column == "offset"), "")
            yield where, known, {name: cell for column, name, cell in named if name and not column}, separator
    except csv.Error as error:
        raise FlowradarError(f"{path}, line {first + 1 + reader.line_num}: {error}.") from None


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The line that names the most known columns. A title may name one too."""
    best: tuple[int, int, str, list[str]] | None = None
    for index, line in enumerate(lines[:_TITLE_LINES]):
        for separator in (",", ";", "\t", "|", " "):
            row = [
                cell.strip()
                for cell in next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
            ]
            known = {_COLUMN_OF[key] for key in map(key_of, row) if key in _COLUMN_OF}
            is_prose = separator == " " and len(known) < sum(map(bool, row))
            if "recording" in known and not is_prose and (best is None or len(known) > best[0]):
                best = (len(known), index, separator, row)
    if best is None:
        raise FlowradarError(
            f"{path} has no column named recording. A manifest begins with a line such as: "
            "recording,reference,subject,condition,offset"
        )
    return best[1:]


def _columns(path: Path, header: list[str]) -> list[str | None]:
    keys = [key_of(name) for name in header]
    # A column's own name holds over a synonym, which is then a column of the user's.
    columns = [
        key if key in _SYNONYMS else None if _COLUMN_OF.get(key) in keys else _COLUMN_OF.get(key) for key in keys
    ]
    for name, key, column in zip(header, keys, columns, strict=True):
        if column and columns.count(column) > 1:
            raise FlowradarError(f"{path} has two columns for {column}. Keep one.")
        absent = [known for known in _SYNONYMS if known not in columns]
        near = get_close_matches(key[:50], absent, n=1, cutoff=0.85) or [
            k for k in absent if k == "offset" and k in key
        ]
        if not column and near:
            raise FlowradarError(
                f"{path} has a column {name!r}. If it is the {near[0]}, name it so; if not, rename it."
            )
    return columns


def _case(row: dict[str, str], extra: dict[str, str], folder: Path, where: str, decimal_comma: bool) -> Case:
    def text(column: str) -> str:
        return "" if _BLANK.fullmatch(row.get(column, "")) else row[column]

    def number(column: str, cell: str | None = None) -> float | None:
        if not (cell := cells.clean(text(column) if cell is None else cell)):
            return None
        if cells.reads_two_ways(cell) and "," in cell and not decimal_comma:
            raise FlowradarError(f"{where}: the comma in the {column} {cell!r} may mark decimals or thousands.")
        value = cells.number(cell, "," if "," in cell else ".")
        if value is None or not math.isfinite(value) or (column != "offset" and value <= 0):
            raise FlowradarError(
                f"{where}: the {column} {cell[:40]!r} is not a{'' if column == 'offset' else ' positive'} number."
            )
        return value

    def file(column: str) -> Path | None:
        if not (name := text(column)):
            return None
        return (
            folder / Path(name.replace("\\", "/")).expanduser()
            if name.startswith("~/")
            else folder / name.replace("\\", "/")
        )

    if not (name := text("recording")):
        raise FlowradarError(f"{where} names no recording.")
    amount, unit = re.fullmatch(r"(.*?)\s*(m?s|sec|min)?", text("offset")).groups()  # type: ignore[union-attr]
    if (offset_s := number("offset", amount)) is not None:
        offset_s *= seconds_per_unit([*key_of(row["offset_heading"]).split("_"), unit or ""]) or 1
    signals, reference = (text("signal"),) if text("signal") else (), file("reference")
    try:
        person = parse_wearer(text("person")) if text("person") else None
    except FlowradarError as error:
        raise FlowradarError(f"{where}: {error} Name the subject in a column called subject.") from None
    return Case(
        name=name,
        input=name if name.startswith("scene:") or "://" in name else str(file("recording")),
        references=(Request(reference, signals, number("rate"), offset_s),) if reference else (),
        subject=unicodedata.normalize("NFC", row.get("subject", "")),
        condition=unicodedata.normalize("NFC", row.get("condition", "")),
        person=person,
        config=file("config"),
        board=text("board") or None,
        extra=extra,
    )


def _check_labels(path: Path, cases: list[Case]) -> None:
    """A blank or a second spelling would silently make one subject into two."""
    for column in ("subject", "condition"):
        labels = list(dict.fromkeys(getattr(case, column) for case in cases))
        if column == "subject" and "" in labels and len(labels) > 1:
            name = next(case.name for case in cases if not case.subject)
            raise FlowradarError(f"{path}: {name} has no subject. Name one in every row, or in none.")
        spelling: dict[str, str] = {}
        for label in labels:
            if (
                other := spelling.setdefault(" ".join(cells.clean(label).casefold().split()).rstrip("."), label)
            ) != label:
                raise FlowradarError(f"{path} has the {column}s {other!r} and {label!r}. Spell one {column} one way.")
