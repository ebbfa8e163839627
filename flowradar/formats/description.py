"""radar.json: what a recording does not say about itself. `--radar KEY=VALUE` takes the same keys."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, field_validator

from flowradar.engine import Frozen
from flowradar.engine.radar import Layout, Position
from flowradar.errors import FlowradarError, suggest
from flowradar.formats.text import key_of, read_json

VERSION = 1
MIN_FRAME_RATE_HZ, MAX_FRAME_RATE_HZ = 0.01, 1e6
MAX_FRAME_BYTES = 64 * 2**20

AxisName = Literal["time", "channel", "range", "chirp", "antenna", "sample", "iq"]
Count = Annotated[int, Field(ge=1, le=2**16)]


class Description(Frozen):
    version: Literal[1] = 1
    signal: Literal["phase", "iq", "rf", "adc"] | None = None
    frame_rate_hz: float | None = Field(None, ge=MIN_FRAME_RATE_HZ, le=MAX_FRAME_RATE_HZ)
    time_column: int | str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    carrier_hz: float | None = Field(None, ge=1e8, le=1e13)
    variable: str | None = None
    columns: tuple[int | str, ...] | None = Field(None, min_length=1)
    axes: tuple[AxisName, ...] | None = None
    range_start_m: float | None = Field(None, ge=-100, le=1e4)
    range_step_m: float | None = Field(None, ge=1e-5, le=100)
    invert_phase: bool = False
    antennas: tuple[Position, ...] | None = None

    start_frequency_hz: float | None = Field(None, ge=1e8, le=1e13)
    slope_hz_per_s: float | None = Field(None, ge=1e6, le=1e18)
    sample_rate_hz: float | None = Field(None, ge=100, le=1e12)
    samples_per_chirp: Count | None = None
    chirps_per_frame: Count | None = None
    rx: int | None = Field(None, ge=1, le=256)
    tx_masks: tuple[Count, ...] | None = Field(None, min_length=1, max_length=512)
    bpm_slots: tuple[int, int] | None = None
    calibration: tuple[tuple[float, float], ...] | None = None
    range_bias_m: float | None = Field(None, ge=-100, le=100)

    format: str | None = None
    layout: Layout | None = None
    adc_bits: int | None = Field(None, ge=8, le=16)
    unsigned: bool | None = None
    check: bool = True
    part: int | None = Field(None, ge=0)
    firmware: Literal["old", "current"] | None = None

    @field_validator("signal", "time_unit", "layout", "firmware", mode="before")
    @classmethod
    def _keyword(cls, value: Any) -> Any:
        return key_of(value).replace("i_q", "iq") if isinstance(value, str) else value

    @field_validator("columns", "axes", "tx_masks", "bpm_slots", mode="before")
    @classmethod
    def _list(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [item.strip() for item in value.split(",")]
        if isinstance(value, dict) and sorted(map(key_of, value)) == ["i", "q"]:
            return [value[key] for key in sorted(value, key=key_of)]
        return [value] if isinstance(value, int) else value

    @field_validator("version", mode="before")
    @classmethod
    def _version(cls, value: Any) -> Any:
        if str(value).strip() not in ("1", "1.0"):
            raise ValueError(f"this flowradar reads version {VERSION}")
        return VERSION


KEYS = tuple(Description.model_fields)


def read_description(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The keys of a radar.json, and a warning for those that mean nothing here. A likely misspelling is refused."""
    content = read_json(path)
    if not isinstance(content, dict):
        raise FlowradarError(f'{path} must hold an object, such as {{"signal": "iq", "frame_rate_hz": 100}}.')
    known = {key: value for key, value in content.items() if key_of(key) in KEYS}
    others = [key for key in content if key not in known and not key.startswith(("$", "_"))]
    for key in others:
        near = get_close_matches(key_of(key)[:50], KEYS, n=1, cutoff=0.75)
        if near and near[0] not in map(key_of, known):
            raise FlowradarError(f"{path}: there is no key '{key}'. Did you mean '{near[0]}'?")
    warnings = [f"{path.name}: ignored {', '.join(map(repr, others[:5]))}, which flowradar does not know"]
    return checked(known, str(path)), warnings if others else []


def checked(given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The keys that have a value, spelled and typed as `Description` has them."""
    for key in given:
        if key_of(key) not in KEYS:
            raise FlowradarError(f"{where}: there is no key '{key}'. {suggest(key, KEYS)}")
    values = {key_of(key): value for key, value in given.items() if value is not None}
    for key, value in values.items():
        if isinstance(value, bool) and key not in ("invert_phase", "unsigned", "check"):
            raise FlowradarError(f"{where}: {key} cannot be {str(value).lower()}.")
    try:
        description = Description(**values)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault["msg"].removeprefix("Value error, ") for fault in error.errors()}
        text = "; ".join(
            f"{key} is {str(values[key])[:40]!r}: {why[0].lower()}{why[1:]}" for key, why in faults.items()
        )
        units = " Frequencies are in Hz: 24 GHz is 24e9." if {"carrier_hz", "start_frequency_hz"} & set(faults) else ""
        raise FlowradarError(f"{where}: {text}.{units}") from None
    return {key: getattr(description, key) for key in values}
