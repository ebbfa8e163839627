"""Arrays as compact JSON values. `unpack` in assets/basics.js reads them."""

import base64
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Grid:
    """Evenly spaced values, which need not be stored one by one."""

    start: float
    step: float
    count: int

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.start + self.step * np.arange(self.count)


def to_json(value: Any) -> str:
    return "".join(json_pieces(value))


def json_pieces(value: Any) -> Iterator[str]:
    """JSON that is also safe inside a script element: it holds no angle bracket. Arrays are packed one at a time."""
    encoder = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_packed)
    return (piece.replace("<", "\\u003c") for piece in encoder.iterencode(_plain(value)))


def _plain(value: Any) -> Any:
    if isinstance(value, Grid):
        return {"packed": "grid", "start": value.start, "step": value.step, "count": int(value.count)}
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _packed(values: np.ndarray) -> dict[str, Any]:
    if values.dtype == np.uint8:
        return {"packed": "uint8", "bytes": base64.b64encode(values.tobytes()).decode()}
    # Counted from the first value, so that single precision still times a beat after days of running.
    known = np.isfinite(values)
    offset = float(values[known.argmax()]) if known.any() else 0.0
    with np.errstate(over="ignore"):
        data = np.ascontiguousarray(values - offset, "<f4").data
    return {"packed": "float32", "offset": offset, "bytes": base64.b64encode(data).decode()}
