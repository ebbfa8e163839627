"""The recording of a live run: one stream file, or numbered parts of which the oldest may have been deleted."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from flowradar.engine import Chunk, Recording, Row
from flowradar.errors import FlowradarError
from flowradar.formats.stream_file import FORMAT, SUFFIX, StreamFile, estimates_table

WHOLE_NAME = f"recording{SUFFIX}"
_PART_NAME = re.compile(rf"recording-(\d{{6,12}}){re.escape(SUFFIX)}")


def part_name(number: int) -> str:
    return f"recording-{number:06d}{SUFFIX}"


def parts_in(folder: Path) -> list[Path]:
    """The files of the recording in a folder, oldest first."""
    numbered = {
        int(match[1]): path for path in folder.glob("recording-*") if (match := _PART_NAME.fullmatch(path.name))
    }
    return [numbered[number] for number in sorted(numbered)] or list(folder.glob(WHOLE_NAME))


def open_parts(path: Path) -> Recording:
    """Open a stream file, or all the parts of a recording by their folder or by any one of them."""
    if not path.is_dir() and not _PART_NAME.fullmatch(path.name):
        return StreamFile(path)
    paths = parts_in(path if path.is_dir() else path.parent)
    # A run that was killed as it began a part leaves that part empty.
    if len(paths) > 1 and paths[-1].stat().st_size == 0:
        paths.pop()
    return StreamFile(paths[0]) if len(paths) == 1 else StreamParts([StreamFile(part) for part in paths])


class StreamParts(Recording):
    """Time counts from the first frame that is left."""

    def __init__(self, parts: list[StreamFile]) -> None:
        for earlier, later in zip(parts, parts[1:], strict=False):
            if later.spec != earlier.spec or later.about.get("run_unix_s") != earlier.about.get("run_unix_s"):
                raise FlowradarError(f"{earlier.path} and {later.path.name} are of different runs: move one away")
            if later.about.get("first_frame") != earlier.about.get("first_frame", 0) + earlier.frames:
                raise FlowradarError(
                    f"frames are missing between {earlier.path} and {later.path.name}. Put the missing part back, or "
                    "move the parts before or after it to another folder"
                )
        super().__init__(FORMAT, parts[0].spec, sum(part.frames or 0 for part in parts))
        self.start_unix_s, self.guesses = parts[0].start_unix_s, parts[0].guesses
        self.details["parts"] = [part.path.name for part in parts]
        self.warnings += dict.fromkeys(warning for part in parts for warning in part.warnings)
        self._parts, self._current = parts, 0

    def read(self, max_frames: int) -> Chunk | None:
        for part in self._parts[self._current :]:
            if (chunk := part.read(max_frames)) is not None:
                self.warnings += [warning for warning in part.warnings if warning not in self.warnings]
                return self.advance({name: chunk[name] for name in self.spec.columns})
            self._current += 1
        return None

    def estimates(self) -> pa.Table | None:
        starts_s = np.cumsum([0, *(part.frames or 0 for part in self._parts)]) / self.spec.frame_rate_hz
        rows = [np.array(part.device_rates).reshape(-1, 4) for part in self._parts]
        return estimates_table(np.concatenate([r + [s, 0, 0, 0] for r, s in zip(rows, starts_s, strict=False)]))

    def steer(self, command: Row) -> None:
        for part in self._parts[self._current : self._current + 1]:
            part.steer(command)

    def close(self) -> None:
        for part in self._parts:
            part.close()
