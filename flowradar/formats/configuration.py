"""Configuration files: which kind one is, which one belongs to a recording, and the radar that it describes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flowradar.errors import FlowradarError
from flowradar.formats.infineon_settings import infineon_setup
from flowradar.formats.setup import Setup
from flowradar.formats.text import (
    JSON_START,
    MAX_TEXT_BYTES,
    decode,
    is_text,
    parse_json,
    read_head,
    read_json,
    read_text,
)
from flowradar.formats.ti import cfg, studio
from flowradar.formats.ti.radar import ti_setup

DESCRIPTION, CARD, CAPTURE_LOG = "radar-json", "ti-card-json", "ti-capture-log"
MAX_NEIGHBOURS, MAX_CFG_BYTES = 500, 2**20


_JSON_KINDS = (
    ('"mmWaveDevices"', "ti-studio-json"),
    ('"DCA1000Config"', CARD),
    ('"device_config"', "infineon-json"),
)
_TEXT_KINDS = (
    ("<apiname_", "ti-studio-xml"),
    ("API:ProfileConfig", "ti-studio-log"),
    ("Start record configuration", CAPTURE_LOG),
    ("ar1.ProfileConfig", "ti-studio-lua"),
)
# One session of mmWave Studio leaves several of these, and the first says the most.
_STUDIO = ("ti-studio-json", "ti-studio-log", "ti-studio-xml")
_OF_A_RADAR = (cfg.FORMAT, "infineon-json", *_STUDIO)


class NotARecording(FlowradarError):
    """A configuration was named in place of a recording."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


def kind_of(path: Path) -> str | None:
    """Which kind of configuration a file is, by its content."""
    head = read_head(path)
    if not is_text(head):
        return None
    text = decode(head)
    if JSON_START.match(text):
        if kind := next((kind for sign, kind in _JSON_KINDS if sign in text), None):
            return kind
        is_ours = re.search(r'"(signal|frame_rate_hz|time_column)"', text, re.IGNORECASE) and '"nodes"' not in text
        return DESCRIPTION if is_ours or path.name.lower().endswith("radar.json") else None
    if "API:select_" in text:  # A long session may set its chirps late, and one that only ran the card sets none.
        text = decode(read_head(path, MAX_TEXT_BYTES))
    return next((kind for sign, kind in _TEXT_KINDS if sign in text), cfg.FORMAT if cfg.is_cfg(text) else None)


def require_kind(path: Path) -> str:
    if kind := kind_of(path):
        return kind
    text = decode(read_head(path))
    if not text.strip():
        raise FlowradarError(f"{path} is empty.")
    if JSON_START.match(text):
        if path.suffix.lower() == ".json":
            return DESCRIPTION
        raise FlowradarError(f"{path} is another program's JSON, not the commands that a TI board takes.")
    raise FlowradarError(
        f"{path} is not a radar configuration. Known: a TI .cfg; mmWave Studio's .mmwave.json, .xml and _LogFile.txt; "
        "Infineon's config.json; a radar.json."
    )


@contextmanager
def _understood(path: Path) -> Iterator[None]:
    """Vendors' files are trees of many keys: any that is missing or of another type gets the same kind of message."""
    try:
        yield
    except KeyError as error:
        raise FlowradarError(f"{path} lacks {error}. Save it again from the tool that made it.") from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
        cause = error.errors()[0]["loc"][0] if isinstance(error, ValidationError) else error
        raise FlowradarError(f"{path} holds a value that makes no sense there ({cause}).") from None


def read_setup(path: Path, board: str | None = None, subframe: int | None = None) -> Setup:
    kind, name = require_kind(path), str(path)
    if kind == CARD and (used := read_facts(path).get("config_used")) and kind_of_neighbour(path, used) in _STUDIO:
        return read_setup(path.with_name(used), board, subframe)
    text = read_text(path, MAX_CFG_BYTES if kind == cfg.FORMAT else MAX_TEXT_BYTES)
    with _understood(path):
        if kind == "infineon-json":
            return infineon_setup(parse_json(text, name), name)
        if kind == cfg.FORMAT:
            settings = cfg.parse_cfg(text, name)
        elif kind == "ti-studio-json":
            settings = studio.parse_mmwave_json(parse_json(text, name), name)
        elif kind == "ti-studio-xml":
            settings = studio.parse_xml(text, name)
        elif kind == "ti-studio-log":
            settings = studio.parse_log(text, name, board)
        else:
            what = "is a Lua program" if kind == "ti-studio-lua" else "does not describe the chirps"
            raise FlowradarError(f"{path} {what}. Use the .cfg, or mmWave Studio's .mmwave.json or _LogFile.txt.")
        return ti_setup(settings, board, subframe)


def read_facts(path: Path) -> dict[str, Any]:
    """What a file about the capture card says."""
    with _understood(path):
        if kind_of(path) == CAPTURE_LOG:
            return studio.parse_capture_log(read_text(path))
        return studio.parse_card_json(read_json(path))


def kind_of_neighbour(path: Path, name: str) -> str | None:
    try:
        return kind_of(path.with_name(name))
    except (FlowradarError, ValueError, OSError):
        return None


def _neighbours(path: Path, *suffixes: str) -> list[Path]:
    try:
        return sorted(
            other
            for other in path.parent.iterdir()
            if other.name.lower().endswith(suffixes) and other != path and not other.name.startswith(".")
        )
    except OSError:
        return []


def _stem(path: Path) -> str:
    """What the files of one capture have in common."""
    return re.sub(r"(_raw)?(_logfile)?(\.mmwave|\.radar)?$", "", re.sub(r"_raw_\d+$", "", path.stem.lower()))


def _choose(path: Path, candidates: list[Path], kinds: tuple[str, ...]) -> Path | None:
    namesakes = [other for other in candidates if _stem(other) == _stem(path)]
    for group in (namesakes, candidates[:MAX_NEIGHBOURS]):
        found = {other: kind for other in group if (kind := kind_of_neighbour(path, other.name)) in kinds}
        if found and set(found.values()) <= set(_STUDIO):
            best = min(found.values(), key=lambda kind: _STUDIO.index(kind))
            found = {other: kind for other, kind in found.items() if kind == best}
        if len(found) > 1:
            names = ", ".join(other.name for other in list(found)[:6])
            raise FlowradarError(
                f"several configurations lie beside {path}: {names}. Name the right one with --config."
            )
        if found:
            return next(iter(found))
    return None


def description_beside(path: Path) -> Path | None:
    """NAME.radar.json, else radar.json, else the one JSON file that is a description under another name."""
    candidates = {other.name.lower(): other for other in _neighbours(path, ".json")}
    for name in (f"{path.stem.lower()}.radar.json", "radar.json"):
        if name in candidates and kind_of_neighbour(path, candidates[name].name) in (DESCRIPTION, None):
            return candidates[name]
    others = [other for name, other in candidates.items() if not name.endswith((".radar.json", "run.json"))]
    return _choose(path, [other for other in others[:MAX_NEIGHBOURS] if _is_whole_description(other)], (DESCRIPTION,))


def _is_whole_description(path: Path) -> bool:
    try:
        content = read_json(path, 2**16)
    except FlowradarError:
        return False
    return isinstance(content, dict) and "signal" in content and "format" not in content


def configuration_beside(path: Path) -> Path | None:
    found = _choose(path, _neighbours(path, ".cfg", ".json", ".xml", ".txt", ".log"), _OF_A_RADAR)
    # A .cfg that is empty or of another program is still the one to complain about.
    return found or next(iter(_neighbours(path, ".cfg")), None)
