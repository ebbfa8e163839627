"""Finds a case's recording, and tells whether it has changed since it was last run."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from flowradar.errors import FlowradarError
from flowradar.evaluation.results import named_input

State = list[tuple[str, int, int]]


def absolute_input(name: str) -> str:
    """For workers elsewhere. A folder stands for the input that its truth.json names."""
    path = Path(name)
    try:
        if (path / "truth.json").is_file():
            path = named_input(path / "truth.json") or path
        return str(path.resolve()) if path.exists() else name
    except (FlowradarError, OSError, ValueError):  # The run will say what is wrong.
        return name


class FileStates:
    """Lists each folder once, however many recordings it holds."""

    def __init__(self, study_folder: Path) -> None:
        self._study_folder = study_folder.resolve()
        self._families: dict[Path, dict[str, list[Path]]] = {}

    def of(self, recording: Path, config: Path | None) -> State:
        """The name, size and time of a recording's files and of those that may describe it."""
        try:
            files = {file for file in (*self._files(recording), config) if file and file.is_file()}
            return [(str(file), (state := file.stat()).st_size, state.st_mtime_ns) for file in sorted(files)]
        except (OSError, ValueError):
            return []

    def _files(self, recording: Path) -> list[Path]:
        if recording.is_dir():
            inside = (*recording.glob("*"), *recording.glob("*/*"))
            return [file for file in inside if file.parent != self._study_folder]
        if not recording.is_file():
            return []
        if (folder := recording.parent) not in self._families:
            self._families[folder] = defaultdict(list)
            for file in folder.iterdir():
                self._families[folder][_family(file)].append(file)
        families = self._families[folder]
        return [recording, folder / "radar.json", *families[_family(recording)], *families[".cfg"]]


def _family(file: Path) -> str:
    """What the parts of a split capture, or a recording and its settings, have in common."""
    if file.suffix == ".cfg":
        return ".cfg"
    return re.sub(r"_\d+$", "", file.stem) if file.suffix == ".bin" else file.name.partition(".")[0]
