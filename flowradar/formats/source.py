"""A file to be opened, with all that the user has said about it; and what a format must provide."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from flowradar.engine import InputOptions, Recording
from flowradar.errors import FlowradarError
from flowradar.formats import configuration
from flowradar.formats.description import Description, checked, read_description
from flowradar.formats.setup import Setup
from flowradar.formats.text import is_text, read_head


class Source:
    def __init__(self, path: Path | None, options: InputOptions) -> None:
        self._path, self.options = path, options
        self.name = str(path) if path else "the array"
        self.overrides = checked(options.radar, "--radar")
        self.warnings: list[str] = []
        self.files_used: list[Path] = []
        self.open_files = ExitStack()
        """Closed if opening fails. Else the recording closes them."""

    @property
    def path(self) -> Path:
        assert self._path is not None
        return self._path

    @cached_property
    def head(self) -> bytes:
        return read_head(self.path)

    @cached_property
    def is_text(self) -> bool:
        return is_text(self.head)

    @cached_property
    def size(self) -> int:
        return self.path.stat().st_size

    @cached_property
    def _config_kind(self) -> str | None:
        return configuration.require_kind(Path(self.options.config)) if self.options.config else None

    @cached_property
    def described(self) -> Description:
        """`--radar`, over the radar.json that is named or lies beside the file."""
        keys: dict[str, Any] = {}
        if self.options.config:
            found = Path(self.options.config) if self._config_kind == configuration.DESCRIPTION else None
        else:
            found = self._path and configuration.description_beside(self._path)
        if found:
            keys, warnings = read_description(found)
            self.warnings += warnings
            self.files_used.append(found)
        return Description(**{**keys, **self.overrides})

    def find_setup(self) -> Setup | None:
        """The vendor's configuration that is named or lies beside the file."""
        if self.options.config and self._config_kind != configuration.DESCRIPTION:
            found: Path | None = Path(self.options.config)
        else:
            found = self._path and configuration.configuration_beside(self._path)
        if not found:
            return None
        self.files_used.append(found)
        return configuration.read_setup(found, self.options.board, self.described.part)

    def frame_rate_hz(self, known_hz: float | None, format: str, hint: str = "", **facts: Any) -> float:
        """The rate that the user gave, else the one that the file tells."""
        known_hz = known_hz and checked({"frame_rate_hz": known_hz}, self.name)["frame_rate_hz"]
        if rate_hz := self.described.frame_rate_hz or known_hz:
            return rate_hz
        message = f"{self.name} does not hold its frame rate. Give it with --radar frame_rate_hz=N. {hint}"
        raise Incomplete(message.strip(), format, facts)


class Incomplete(FlowradarError):
    """A sound file of a known format that lacks something which a run needs. `inspect` still tells what it holds."""

    def __init__(self, message: str, format: str = "", facts: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.format, self.facts = format, facts or {}


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Source], bool]
    open: Callable[[Source], Recording]
    keys: tuple[str, ...] = ()
    """The keys of `--radar` that mean something to it."""
    doubt: int = 0
    """Formats are asked in this order: 0 for those with a signature, more for those known by weaker signs."""
