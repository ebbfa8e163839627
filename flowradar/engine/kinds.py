"""The kinds of stream that blocks share. A block may also invent its own: a kind is only a name."""

from __future__ import annotations

from enum import IntEnum

from flowradar.engine.radar import Radar
from flowradar.engine.spec import Axis, Column, Spec

ANY = "any"
"""On an input: takes every kind. On an output: the kind is known only once `plan` has run."""

SIGNALS = ("adc", "rf", "profiles", "iq", "phase")
"""What a radar gives: dense streams, with a row for each frame and the columns `data` and `valid`."""

WINDOWS = ("iq_window", "wave_window")
"""A row for each person and step, whose `data` (time, channel) holds the trailing window: complex, or real."""

RESULTS = ("rates", "waveforms", "beats", "breaths", "hrv", "events")
"""The tables that a run gives."""


class State(IntEnum):
    """Why a rate is blank."""

    ok = 0
    warming_up = 1
    motion = 2
    apnea = 3
    weak = 4
    gap = 5
    unsupported = 6


class Event(IntEnum):
    apnea = 0
    motion = 1
    gap = 2


NOBODY = 0
"""The `person` of a row that concerns the radar, such as a gap. People count from 1."""


def number(unit: str = "") -> Column:
    return Column.model_construct(unit=unit)


PERSON = Column.model_construct(dtype="int32")
STATE = Column.model_construct(dtype="int8", labels=tuple(state.name for state in State))
PLACE = {"time_s": number("s"), "person": PERSON, "range_m": number("m"), "angle_deg": number("deg")}

COLUMNS: dict[str, dict[str, Column]] = {
    # One row for each person who is present at a step. A person who has no row has left, and their id is spent.
    "people": PLACE,
    "rate": {**PLACE, "rate_bpm": number("1/min"), "confidence": number(), "state": STATE},
    "rates": {
        **PLACE,
        "breathing_bpm": number("1/min"),
        "breathing_confidence": number(),
        "heart_bpm": number("1/min"),
        "heart_confidence": number(),
        "state": STATE,
    },
    # Both count towards the radar as positive. Without a carrier, only the phase is known.
    "waveforms": {"time_s": number("s"), "person": PERSON, "displacement_mm": number("mm"), "phase_rad": number("rad")},
    "beats": {"time_s": number("s"), "person": PERSON, "interval_ms": number("ms")},
    # The time is the end of the breath in.
    "breaths": {"time_s": number("s"), "person": PERSON, "inhale_s": number("s"), "exhale_s": number("s")},
    "hrv": {
        "time_s": number("s"),
        "person": PERSON,
        "sdnn_ms": number("ms"),
        "rmssd_ms": number("ms"),
        "beat_share": number(),
    },
    # An event may come twice: at its onset with a blank end, and again with the same start once it is over.
    "events": {
        "start_s": number("s"),
        "end_s": number("s"),
        "person": PERSON,
        "kind": Column.model_construct(dtype="int8", labels=tuple(event.name for event in Event)),
    },
}


def table_spec(kind: str, like: Spec) -> Spec:
    """The spec of one of the kinds in `COLUMNS`, on the clock of another stream."""
    return like.with_columns(kind, COLUMNS[kind])


def signal_spec(kind: str, frame_rate_hz: float, radar: Radar, dtype: str, axes: tuple[Axis, ...]) -> Spec:
    """The spec of a source.

    The axes are (loop, slot, word) for adc, (antenna, range) for rf and profiles, and (channel,) for iq and phase.
    `valid` has a flag for each chirp of adc, and for each frame otherwise. Where it is false, `data` means nothing.
    """
    shape = tuple(axis.size for axis in axes)
    data = Column(dtype=dtype, shape=shape, unit="rad" if kind == "phase" else "")
    valid = Column(dtype="bool", shape=shape[:2] if kind == "adc" else ())
    return Spec(kind=kind, frame_rate_hz=frame_rate_hz, radar=radar, axes=axes, columns={"data": data, "valid": valid})


def adc_spec(frame_rate_hz: float, radar: Radar, dtype: str = "int16") -> Spec:
    """The spec of raw FMCW frames, laid out as `radar.chirp` says."""
    chirp = radar.chirp
    assert chirp is not None
    words = radar.rx * chirp.samples * (1 if chirp.layout in ("plain", "lanes_real") else 2)
    axes = (Axis(name="loop", size=chirp.loops), Axis(name="slot", size=chirp.slots), Axis(name="word", size=words))
    return signal_spec("adc", frame_rate_hz, radar, dtype, axes)


def window_spec(like: Spec, dtype: str, samples: int, channels: Axis, step_s: float | None, unit: str = "") -> Spec:
    """The spec of a stream of windows.

    The last `filled` samples of `data` are real, and zeros come before them. The last sample is the last one before
    `time_s`. The channel axis is named `range`, with its coordinates, while channels are range bins.
    """
    time = Axis(name="time", size=samples, start=(1 - samples) / like.rate_hz, step=1 / like.rate_hz, unit="s")
    empty = like.replace(columns={**PLACE, "state": STATE, "filled": Column(dtype="int32")}, step_s=step_s)
    return empty.with_data("iq_window" if dtype.startswith("complex") else "wave_window", dtype, (time, channels), unit)


def steering_spec(like: Spec) -> Spec:
    """Commands for a steerable source: whichever of `tx_weights` (slot, tx) and `beam_deg` that source reports."""
    return like.with_columns("steering", {k: v for k, v in like.columns.items() if k in ("tx_weights", "beam_deg")})
