"""A run's result folder, read back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from flowradar.errors import FlowradarError
from flowradar.evaluation.matching import distances
from flowradar.evaluation.tables import Columns
from flowradar.evaluation.truth import Flags, Floats, Person
from flowradar.evaluation.wearer import Wearer
from flowradar.formats.text import read_json

SCENE_TRUTH, DEVICE_RATES = "scene_truth.json", "device_rates.csv"
_NEEDED = {
    "rates": ("time_s", "person", "range_m", "angle_deg", "breathing_bpm", "heart_bpm"),
    "beats": ("time_s", "person"),
    "events": ("start_s", "end_s", "person", "kind"),
    "waveforms": ("time_s", "person", "displacement_mm"),
}


class _Timing(BaseModel):
    window_s: Annotated[FiniteFloat, Field(gt=0)]
    step_s: Annotated[FiniteFloat, Field(ge=1e-3)]


class _Record(BaseModel):
    """What scoring needs of run.json."""

    version: Literal[1]
    ending: str
    params: _Timing
    duration_s: Annotated[FiniteFloat, Field(ge=0, le=1e7)]
    start_unix_s: Annotated[FiniteFloat, Field(ge=0, le=1e10)] | None = None
    input: dict[str, Any]
    graph: dict[str, Any]


@dataclass(frozen=True)
class Results:
    folder: Path
    window_s: float
    step_s: float
    duration_s: float
    start_unix_s: float | None = None
    input_path: Path | None = None
    times_beats: bool = False
    """Whether the graph gives beats at all. If not, it has missed none."""
    notes: tuple[str, ...] = ()
    only_ids: tuple[int, ...] | None = None
    """The ids that count, where the user has said who wore the sensor."""
    _read: dict[str, Mapping[str, np.ndarray]] = field(default_factory=dict, repr=False)

    @staticmethod
    def open(folder: Path) -> Results:
        folder = folder.parent if folder.name in ("rates.csv", "run.json") else folder
        if not (folder / "run.json").is_file():
            raise FlowradarError(
                f"{folder} {'holds no run.json' if folder.exists() else 'does not exist'}. Name the folder that "
                "`flowradar run GRAPH INPUT --out FOLDER` wrote, and after it the reference."
            )
        try:
            record = _Record.model_validate(read_json(folder / "run.json"))
        except ValidationError as error:
            fault = error.errors()[0]
            advice = "Scoring needs the graph parameters window_s and step_s." * (fault["loc"][:1] == ("params",))
            place = ".".join(map(str, fault["loc"]))
            raise FlowradarError(f"{folder / 'run.json'}: {place}: {fault['msg']}. {advice}".strip()) from None
        results = Results(
            folder,
            record.params.window_s,
            record.params.step_s,
            record.duration_s,
            record.start_unix_s,
            Path(path) if isinstance(path := record.input.get("path"), str) else None,
            any("beats" in node.get("inputs", {}) for node in record.graph.get("nodes", {}).values()),
        )
        if record.ending == "complete":
            return results
        # A run that was killed never wrote its length.
        last_s = float(np.nanmax(results.table("rates")["time_s"], initial=record.duration_s))
        return replace(results, duration_s=last_s, notes=(f"The run did not finish; it is scored up to {last_s:g} s.",))

    def of(self, wearer: Wearer | None) -> Results:
        """Without the other people, who may well be real and so are no phantoms."""
        rates = self.table("rates")
        if isinstance(wearer, Person):
            near = distances(Columns(rates), wearer, among_several=True) <= 1
            ids, which = np.unique(rates["person"], return_inverse=True)
            mostly_near = 2 * np.bincount(which, near) > np.bincount(which)
            return replace(self, only_ids=tuple(ids[mostly_near].astype(int).tolist()))
        if wearer is not None and wearer not in rates["person"]:
            raise FlowradarError(f"The run has no person {wearer}. It has: {self.describe_people() or 'nobody'}.")
        return self if wearer is None else replace(self, only_ids=(wearer,))

    def silent(self) -> Results:
        """The same recording, as a graph that answers nothing would leave it."""
        return replace(self, _read={name: {key: np.empty(0) for key in keys} for name, keys in _NEEDED.items()})

    def table(self, name: str) -> Mapping[str, np.ndarray]:
        if name not in self._read:
            self._read[name] = _read_csv(self.folder / f"{name}.csv", _NEEDED[name])
        columns = self._read[name]
        if self.only_ids is None:
            return columns
        rows = np.isin(columns["person"], self.only_ids)
        return {key: values[rows] for key, values in columns.items()}

    def tables(self) -> dict[str, Mapping[str, np.ndarray]]:
        return {name: self.table(name) for name in ("rates", "beats", "events")}

    def of_person(self, name: str, person: int, *keys: str) -> list[Floats]:
        columns = Columns(self.table(name))
        rows = np.flatnonzero(columns.numbers("person") == person)
        rows = rows[np.argsort(columns.numbers("time_s")[rows], kind="stable")]
        return [columns.numbers(key)[rows] for key in keys]

    def answering(self) -> Flags:
        rates = self.table("rates")
        return np.isfinite(rates["breathing_bpm"]) | np.isfinite(rates["heart_bpm"])

    def main_person(self) -> int:
        """The id with the most rates."""
        ids, which = np.unique(self.table("rates")["person"], return_inverse=True)
        return int(ids[np.argmax(np.bincount(which, self.answering()))]) if ids.size else 1

    def is_crowded(self) -> bool:
        """Whether several people have rates at once, more often than not."""
        at_once = np.unique(self.table("rates")["time_s"][self.answering()], return_counts=True)[1]
        return bool(2 * np.sum(at_once > 1) > at_once.size)

    def describe_people(self) -> str:
        described = []
        for person in np.unique(self.table("rates")["person"])[:10].astype(int):
            places = zip(
                self.of_person("rates", person, "range_m", "angle_deg"), ("{:.2f} m", "{:.0f} deg"), strict=True
            )
            place = [form.format(np.nanmedian(values)) for values, form in places if np.isfinite(values).any()]
            described.append(f"{person}{' at ' * bool(place)}{' and '.join(place)}")
        return ", ".join(described)

    def own_reference(self) -> Path | None:
        """A scene's truth, the truth.json that names the recording, or the device's own estimates."""
        candidates = (
            self.folder / SCENE_TRUTH,
            self.input_path and truth_beside(self.input_path),
            self.folder / DEVICE_RATES,
        )
        return next((path for path in candidates if path and path.is_file()), None)

    def shares_clock_with(self, path: Path) -> bool:
        own = (self.folder / DEVICE_RATES, self.input_path)
        return any(path.resolve() == each.resolve() for each in own if each)


def truth_beside(recording: Path) -> Path | None:
    """One that names another input is another recording's."""
    path = (recording if recording.is_dir() else recording.parent) / "truth.json"
    if not recording.exists() or not path.is_file():
        return None
    return path if recording.is_dir() or named_input(path) == recording else None


def named_input(truth_path: Path) -> Path | None:
    document = read_json(truth_path)
    name = document.get("input") if isinstance(document, dict) else None
    return truth_path.parent / name if isinstance(name, str) else None


def _read_csv(path: Path, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    import pyarrow as pa
    from pyarrow import csv

    types = {name: pa.string() if name == "kind" else pa.float64() for name in names}
    if not path.is_file():
        raise FlowradarError(f"{path} is missing. Run the graph again.")
    try:
        table = csv.read_csv(
            path,
            csv.ReadOptions(use_threads=False),
            convert_options=csv.ConvertOptions(column_types=types, include_columns=list(names)),
        )
    except pa.ArrowException as error:
        raise FlowradarError(f"{path} is not as the run wrote it ({str(error)[:150]}). Run the graph again.") from None
    return {name: table[name].to_numpy(zero_copy_only=False) for name in names}
