"""A scene: one radar and what stands in front of it. Also how one is read from a file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from flowradar.errors import FlowradarError, suggest
from flowradar.formats.text import is_text, read_head, read_json, read_text
from flowradar.simulation.contents import Curtain, Fan, Part, Person, Reflector, Wall
from flowradar.simulation.radars import CwRadar, FmcwRadar

PREFIX = "scene:"
SHIPPED = Path(__file__).with_name("scenes")
MAX_SECONDS = 72 * 3600
RADARS: dict[str, type[Part]] = {"fmcw": FmcwRadar, "cw": CwRadar}
CONTENTS: dict[str, type[Part]] = {
    "people": Person,
    "reflectors": Reflector,
    "fans": Fan,
    "curtains": Curtain,
    "walls": Wall,
}


def _kind_of(radar: Any) -> Any:
    return radar.get("kind", "fmcw") if isinstance(radar, Mapping) else getattr(radar, "kind", "fmcw")


AnyRadar = Annotated[
    Annotated[FmcwRadar, Tag("fmcw")] | Annotated[CwRadar, Tag("cw")],
    Discriminator(_kind_of, custom_error_type="kind", custom_error_message="kind must be 'fmcw' or 'cw'"),
]


class Scene(Part):
    version: Literal[1] = 1
    description: str = ""
    seconds: float = Field(60, gt=0, le=MAX_SECONDS)
    """How long it lasts."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Fixes everything random: builds, breaths, beats, furniture and noise."""
    radar: AnyRadar = Field(default_factory=lambda: FmcwRadar.model_validate({}))
    people: tuple[Person, ...] = Field((), max_length=50)
    reflectors: tuple[Reflector, ...] = Field((), max_length=200)
    fans: tuple[Fan, ...] = Field((), max_length=20)
    curtains: tuple[Curtain, ...] = Field((), max_length=20)
    walls: tuple[Wall, ...] = Field((), max_length=4)
    furniture: int = Field(0, ge=0, le=500)
    """How many still echoes are strewn about the room."""

    @property
    def frames(self) -> int:
        return int(self.seconds * self.radar.frame_rate_hz + 1e-6)

    @model_validator(mode="after")
    def _can_be_seen(self) -> Self:
        if self.frames < 1:
            raise ValueError(f"{self.seconds:g} s hold no frame at {self.radar.frame_rate_hz:g} frames a second")
        if isinstance(self.radar, FmcwRadar):
            reach_m = self.radar.max_range_m - self.radar.range_bias_m
            for number, person in enumerate(self.people):
                if person.range_m >= reach_m:
                    raise ValueError(
                        f"people[{number}] is at {person.range_m:g} m, but the radar sees only to {reach_m:.3g} m: "
                        "raise its sample_rate_hz or lower its slope_hz_per_s"
                    )
        return self


SceneSource = Scene | Mapping[str, Any] | Path | str


def shipped_scenes() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.json"))


def is_scene(source: Path | str) -> bool:
    """Whether an input is `scene:NAME`, or a JSON file that describes a scene (with or without faults)."""
    if str(source).lower().startswith(PREFIX):
        return True
    path = Path(source)
    if not path.is_file() or not is_text(head := read_head(path)) or b"{" not in head:
        return False
    try:
        document = read_json(path)
    except FlowradarError:
        # Broken JSON is claimed if it looks like a scene, so that the message is about the JSON.
        return path.suffix.lower() == ".json" and any(f'"{key}"' in read_text(path) for key in (*CONTENTS, "radar"))
    if not isinstance(document, dict):
        return False
    keys = {key.strip().lower() for key in document}
    is_another_file = keys & {"input", "nodes", "graph", "signal"}  # a truth, a graph, a run or a radar.json
    return bool(keys & {*CONTENTS, "radar", "furniture"}) and not is_another_file


def load_scene(source: SceneSource, **changes: Any) -> Scene:
    """A scene from a file, `scene:NAME`, a mapping or another scene.

    `changes` replace its keys, as in `seed=3` or `people=[...]`; a mapping for `radar` changes only the keys it has.
    """
    where = "the scene"
    if isinstance(source, Scene):
        document: Any = source.model_dump(exclude_unset=True) | {"radar": source.radar.model_dump()}
    elif isinstance(source, Mapping):
        document = dict(source)
    else:
        where, document = str(source), read_json(_path_of(source))
    if not isinstance(document, dict):
        raise FlowradarError(f'{where}: a scene is a JSON object, such as {{"people": [{{"range_m": 1}}]}}.')
    document = _tidy(document)
    if isinstance(document.get("version"), int) and document["version"] > 1:
        raise FlowradarError(f"{where} has version {document['version']}; this flowradar reads version 1. Upgrade it.")
    if isinstance(changes.get("radar"), Mapping) and isinstance(document.get("radar"), dict):
        changes["radar"] = {**document["radar"], **changes["radar"]}
    try:
        return Scene.model_validate(document | changes)
    except ValidationError as error:
        raise FlowradarError(_explain(error, where)) from None


def _path_of(source: Path | str) -> Path:
    if not str(source).lower().startswith(PREFIX):
        if not Path(source).exists() and str(source) in shipped_scenes():
            raise FlowradarError(f"{source} does not exist. For the built-in scene, write {PREFIX}{source}.")
        return Path(source)
    name = str(source)[len(PREFIX) :].strip().lower()
    if name not in (names := shipped_scenes()):
        raise FlowradarError(f"There is no built-in scene '{name}'. {suggest(name, names)}")
    return SHIPPED / f"{name}.json"


def _tidy(value: Any, key: str = "") -> Any:
    """Keys, and the names of kinds and boards, count the same in any case; numbers the same in quotes."""
    if isinstance(value, dict):
        tidy = {str(k).strip().lower(): _tidy(v, str(k).strip().lower()) for k, v in value.items()}
        if len(tidy) < len(value):
            raise FlowradarError(f"A scene gives a key twice, in different case, among: {', '.join(map(str, value))}.")
        return tidy
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    if key in ("version", "adc_bits") and isinstance(value, str) and value.strip().isdecimal() and len(value) < 9:
        return int(value)
    return str(value).strip().lower() if key in ("kind", "board") else value


def _explain(error: ValidationError, where: str) -> str:
    faults: dict[str, str] = {}
    for fault in error.errors():
        steps, message = list(fault["loc"]), fault["msg"].removeprefix("Value error, ")
        model: type[Part] = Scene
        if len(steps) > 1:
            model = RADARS[str(steps.pop(1))] if steps[0] == "radar" else CONTENTS.get(str(steps[0]), Scene)
        if fault["type"] == "extra_forbidden":
            message = f"no such key. {suggest(str(steps[-1]), model.model_fields)}"
        elif len(steps) > 3 and steps[2] in ("breathing_bpm", "heart_bpm"):
            steps, message = steps[:3], "must be a number, or a list of points [time_s, rate]"
        elif fault["type"] == "tuple_type":
            message = "must be a list, in [ ]"
        elif fault["type"] == "model_type":
            message = "must be an object, in { }"
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
        faults.setdefault(place, message[0].lower() + message[1:])
    lines = [f"{place}: {message}" if place else message for place, message in faults.items()]
    return f"{where}: {lines[0]}" if len(lines) == 1 else "\n  ".join([f"{where} has faults:", *lines[:20]])
