"""Recognises a reference file by its content, and picks the channels that give heart and breathing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from flowradar.errors import FlowradarError, suggest
from flowradar.evaluation.references.array_files import read_array_file
from flowradar.evaluation.references.channels import Channel, SensorFile, held, words_of
from flowradar.evaluation.references.clinical_files import read_edf, read_wfdb
from flowradar.evaluation.references.naming import KINDS, kind_of
from flowradar.evaluation.references.text_files import read_text_file
from flowradar.evaluation.references.tracks import Track, read_track
from flowradar.evaluation.truth import SIGNS, Flags, Person, Truth, merge_people, parse_truth
from flowradar.formats.text import JSON_START, decode, is_text, key_of, read_head, read_json

MAX_PEOPLE = 200

_RATE_IN_NAME = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)[ _-]?(k?)hz(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """A reference file, and what the user says about it."""

    path: Path
    signals: tuple[str, ...] = ()
    """Each KIND or KIND=CHANNEL."""
    rate_hz: float | None = None
    offset_s: float | None = None
    """What the radar's clock reads when the reference's reads 0."""


@dataclass(frozen=True)
class Reference:
    name: str
    format: str
    truth: Truth
    """On the reference's own clock."""
    tracks: list[Track] = field(default_factory=list)
    start: datetime | time | None = None
    same_clock: bool = False
    notes: list[str] = field(default_factory=list)


def read_reference(request: Request) -> Reference:
    if JSON_START.match(decode(read_head(request.path))):
        return _read_truth(request.path)
    with ExitStack() as open_files:
        return _read_sensor(open_sensor_file(request.path, open_files), request)


def _read_sensor(sensor: SensorFile, request: Request) -> Reference:
    path, notes = request.path, list(sensor.notes)
    channels = _with_rate(sensor.channels, request, notes)
    wanted = _named_channels(channels, request) or _likely_channels(channels, path, sensor.clinical)
    people, tracks, faults = [], [], []
    for rows, place in _split_people(channels, path):
        try:
            found = _read_tracks([(kind, _only(channel, rows)) for kind, channel in wanted], path, notes)
        except FlowradarError as error:  # Among several people, one may have no reading.
            found = []
            faults.append(error)
        people.append(merge_people([place, *(track.person for track in found)]))
        tracks += found
    if not tracks:
        raise faults[0]
    return Reference(
        str(path), sensor.format, Truth(people=people), tracks, sensor.start, notes=list(dict.fromkeys(notes))
    )


def _read_truth(path: Path) -> Reference:
    name = str(path)
    truth = parse_truth(read_json(path), name)
    if truth.people and not any(person.knows(sign) for person in truth.people for sign in SIGNS):
        raise FlowradarError(f"{name} gives nobody's beats_s, breaths_s, heart_bpm or breathing_bpm.")
    return Reference(name, "truth", truth, same_clock=True)


def open_sensor_file(path: Path, open_files: ExitStack) -> SensorFile:
    head = read_head(path)
    if not head.strip():
        raise FlowradarError(f"{path} is empty.")
    if re.match(rb"(0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.\d\d[ \d]\d.\d\d.\d\d", head, re.DOTALL):
        return read_edf(path, biosemi=head[0] == 0xFF)
    if (arrays := read_array_file(path, open_files)) is not None:
        return arrays
    if path.suffix.lower() == ".hea" or (not is_text(head) and path.with_suffix(".hea").is_file()):
        return read_wfdb(path)
    if path.suffix.lower() == ".acq" and not is_text(head):
        raise FlowradarError(f"{path} is AcqKnowledge's own format. Save it there as text or EDF.")
    return read_text_file(path)


def _with_rate(channels: list[Channel], request: Request, notes: list[str]) -> list[Channel]:
    """The option holds over the file; the file's name speaks only where the file does not."""
    if request.rate_hz is not None:
        return [replace(channel, rate_hz=request.rate_hz, times_s=None) for channel in channels]
    named = _RATE_IN_NAME.findall(request.path.stem)
    if len(named) != 1 or any(channel.rate_hz or channel.times_s is not None for channel in channels):
        return channels
    rate_hz = float(named[0][0]) * (1e3 if named[0][1] else 1)
    notes.append(f"{request.path.name}: the sample rate, {rate_hz:g} Hz, is taken from the file's name.")
    return [replace(channel, rate_hz=rate_hz or None) for channel in channels]


def _listing(channels: Sequence[Channel]) -> str:
    names = [f"{number} {channel.name[:40]!r}" for number, channel in enumerate(channels[:20], 1)]
    return ", ".join(names) + (", ..." if len(channels) > 20 else "")


def _named_channels(channels: list[Channel], request: Request) -> list[tuple[str, Channel]]:
    wanted = []
    for signal in request.signals:
        kind, _, name = (part.strip() for part in signal.partition("="))
        if (kind := key_of(kind)) not in KINDS:
            raise FlowradarError(f"There is no signal {kind!r}. {suggest(kind, KINDS)}")
        if name:
            fitting = [channel for channel in channels if key_of(channel.name) == key_of(name)]
            fitting = fitting or (channels[int(name) - 1 :][:1] if name.isdecimal() and int(name) else [])
        else:
            fitting = [channel for channel in channels if len(channels) == 1 or kind_of(channel, channel.words) == kind]
        if not fitting:
            raise FlowradarError(
                f"{request.path}: no channel is {repr(name) if name else f'named like {kind}'}. It has "
                f"{_listing(channels)}. Give a name or a number, as in --signal {kind}=1."
            )
        wanted.append((kind, fitting[0]))
    return wanted


def _likely_channels(channels: list[Channel], path: Path, clinical: bool) -> list[tuple[str, Channel]]:
    kinds = [(kind_of(channel, channel.words, clinical), channel) for channel in channels]
    if len(channels) == 1 and kinds[0][0] is None:
        words = [word for word in words_of(_RATE_IN_NAME.sub(" ", path.stem)) if word not in ("min", "radar")]
        kinds = [(kind_of(channels[0], words), channels[0])]
    wanted = [(kind, channel) for kind, channel in kinds if kind is not None]
    if not wanted:
        raise FlowradarError(
            f"{path}: cannot tell what it holds from its channels ({_listing(channels) or 'none'}). "
            f"Say so with --signal KIND or --signal KIND=CHANNEL, where KIND is one of {', '.join(KINDS)}."
        )
    return sorted(wanted, key=lambda each: list(KINDS).index(each[0]))


def _split_people(channels: list[Channel], path: Path) -> list[tuple[Flags | None, Person]]:
    """The rows, the place and the stay of each person, where a table has several."""
    by_name = {key_of(channel.name): channel for channel in channels}
    if "person" not in by_name or (times_s := by_name["person"].times_s) is None:
        return [(None, Person())]
    whose = np.where(np.isfinite(times_s), by_name["person"].read(), np.nan)
    ids = np.unique(whose[np.isfinite(whose)])
    if ids.size > MAX_PEOPLE:
        raise FlowradarError(f"{path} holds {ids.size:,} people; the limit is {MAX_PEOPLE}.")
    places = {key: by_name[key].read() for key in ("range_m", "angle_deg") if key in by_name}
    people: list[tuple[Flags | None, Person]] = []
    for rows in whose == ids[:, None]:
        place = {key: np.nanmedian(values[rows]) for key, values in places.items() if np.isfinite(values[rows]).any()}
        people.append((rows, Person.model_validate(place | {"present_s": (times_s[rows].min(), times_s[rows].max())})))
    if ids.size > 1 and all(person.range_m is not None or person.angle_deg is not None for _, person in people):
        return people
    # A tracker gives a new id each time it finds its one person again.
    stays_s = np.reshape(sorted(person.present_s or () for _, person in people), (-1, 2))
    if (stays_s[1:, 0] <= stays_s[:-1, 1]).any():
        raise FlowradarError(f"{path} holds {ids.size} people. Add a column range_m, or keep one person in a file.")
    return [(None, Person())]


def _only(channel: Channel, rows: Flags | None) -> Channel:
    if rows is None:
        return channel
    times_s = None if channel.times_s is None else channel.times_s[rows]
    return replace(channel, read=held(channel.read()[rows]), times_s=times_s)


def _read_tracks(wanted: list[tuple[str, Channel]], path: Path, notes: list[str]) -> list[Track]:
    """For each sign, the first channel that serves."""
    tracks: dict[str, Track] = {}
    faults = []
    for kind, channel in wanted:
        if (used := tracks.get(KINDS[kind])) is not None:
            if used.kind == kind:
                notes.append(f"{path.name} also has {channel.name!r}; --signal {kind}=CHANNEL picks another channel.")
            continue
        try:
            tracks[KINDS[kind]] = read_track(channel, kind)
        except FlowradarError as error:
            fault = f"{path}{f', channel {channel.name!r},' if channel.name else ''} {error}"
            faults.append(str(error) if str(path) in str(error) else fault if fault.endswith("?") else f"{fault}.")
    if not tracks:
        raise FlowradarError(faults[0])
    notes += faults
    return list(tracks.values())
