"""Text and JSON as people save them: any common encoding, line end, comment or trailing comma."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from pathlib import Path
from typing import Any, TextIO

from flowradar.errors import FlowradarError

MAX_TEXT_BYTES = 16 * 2**20
MAX_JSON_DEPTH = 64
HEAD_BYTES = 2**16
JSON_START = re.compile(r"(?:\s|```\w*|(?://|#).*|/\*[\s\S]*?\*/)*+\{")
"""The start of a JSON object, after any comments and code fence."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_FENCE = re.compile(r"^[ \t]*```\w*[ \t]*$", re.MULTILINE)
# An unclosed string or comment runs to its end, so that no text is scanned twice.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\n]*|#[^\n]*|/\*[\s\S]*?(?:\*/|\Z))")
_TRAILING_COMMA = re.compile(rf"{_STRING}|(,)(?=\s*+[}}\]])")
_BRACKET = re.compile(rf"{_STRING}|([\[\]{{}}])")


def read_head(path: Path, size: int = HEAD_BYTES) -> bytes:
    """The first bytes of a file, or a message that says why it cannot be read."""
    if not path.is_file():
        what = "is a folder, not a file" if path.is_dir() else "is not a regular file"
        raise FlowradarError(f"{path} {what if path.exists() else 'does not exist'}.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise FlowradarError(f"Cannot read {path}: {error.strerror}.") from None


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts so: by its mark, by its zero bytes, UTF-8, else Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2], head[1::2]
    if odd.count(0) > 0.7 * len(odd) and 0 not in even:
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and 0 not in odd:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """Bytes as text with plain line feeds."""
    text = data.decode(encoding_of(data[:HEAD_BYTES]), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def is_text(head: bytes) -> bool:
    """Whether a file is text. A serial log may hold a few bytes of line noise."""
    text = decode(head)
    return len(_CONTROL.findall(text)) <= 0.01 * len(text) and sum(map(str.isascii, text)) >= 0.5 * len(text)


def open_text(path: Path) -> TextIO:
    """A text file of any length, to be read line by line."""
    return path.open(encoding=encoding_of(read_head(path)), errors="replace")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A whole text file, without the code fence it may have been copied with. Lines keep their numbers."""
    data = read_head(path, max_bytes + 1)
    if len(data) > max_bytes:
        raise FlowradarError(f"{path} is larger than {max_bytes / 2**20:g} MB, the limit for this kind of file.")
    return _FENCE.sub("", decode(data))


def read_json(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> Any:
    return parse_json(read_text(path, max_bytes), str(path))


def parse_json(text: str, where: str) -> Any:
    """JSON that may have comments and trailing commas. A key given twice, NaN and Infinity are refused."""
    for pattern in (_COMMENT, _TRAILING_COMMA):
        text = pattern.sub(lambda match: re.sub(r"[^\n]", " ", match[1]) if match[1] else match[0], text)
    if not text.strip():
        raise FlowradarError(f"{where} is empty.")
    _check_depth(text, where)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) != value:
                raise FlowradarError(f"{where} gives {key!r} twice in one object. Remove one.")
        return found

    def finite(word: str) -> float:
        if not abs(number := float(word)) < float("inf"):
            raise FlowradarError(f"{where} holds {word[:20]} where a finite number is needed.")
        return number

    try:
        return json.loads(text, object_pairs_hook=unique, parse_constant=finite, parse_float=finite, strict=False)
    except json.JSONDecodeError as error:
        hint = ' Use straight double quotes (").' if text[error.pos : error.pos + 1] in tuple("“”‘’'„") else ""
        raise FlowradarError(
            f"{where}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}).{hint}"
        ) from None
    except ValueError:
        raise FlowradarError(f"{where} holds a number with too many digits.") from None


def _check_depth(text: str, where: str) -> None:
    depth = 0
    for match in _BRACKET.finditer(text):
        if match[1]:
            depth += 1 if match[1] in "[{" else -1
            if depth > MAX_JSON_DEPTH:
                raise FlowradarError(f"{where} is nested more than {MAX_JSON_DEPTH} levels deep.")


def key_of(name: str) -> str:
    """A name as it is compared: `Time (s)`, `TIME_S` and `time s` all give `time_s`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")
