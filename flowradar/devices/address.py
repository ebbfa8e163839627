"""How a device is named, and the settings that go with it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import unquote

from pydantic import Field, ValidationError, field_validator

from flowradar.engine import Frozen
from flowradar.errors import FlowradarError, suggest

COMMAND_PORT, DATA_PORT = 4096, 4098
FORMS = "dca1000://HOST, udp://ADDRESS:PORT or serial:PORT"
_SCHEME = re.compile(r"\s*(dca1000|udp|serial):", re.IGNORECASE)
_SIZE = re.compile(r"(\d+(?:\.\d+)?(?:e\d\d?)?)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


class Settings(Frozen):
    """Each may stand in the address's query string, as in `serial:COM4?baud=115200`, or in `InputOptions.device`."""

    command_port: str | None = None
    """The serial port on which a TI board takes commands."""
    data_port: int = Field(DATA_PORT, ge=1, le=65535)
    """The UDP port to which a DCA1000 sends its data."""
    baud: int | None = Field(None, ge=50, le=20_000_000)
    """Of the port that `serial:` reads. Without it, the usual rates are tried in turn."""
    wait_s: float = Field(10, gt=0, le=1e7)
    """How long the first frame may take to come."""
    shifter_sign: int = 1
    """-1 for a board whose phase shifters turn the received phase the other way."""
    save: Literal["raw", "reduced", "none"] = "raw"
    """`reduced` averages the loops of each frame, before the graph sees them."""
    max_size: int | None = Field(None, ge=100_000)
    """Bytes that the recording may take. The oldest part is deleted to stay below."""
    seconds: float | None = Field(None, gt=0, le=1e10)
    """Radar time after which the device is stopped."""
    force: bool = False
    """Whether to replace a recording that is in the folder."""

    @field_validator("max_size", mode="before")
    @classmethod
    def _in_bytes(cls, size: Any) -> Any:
        if not isinstance(size, str):
            return size
        if not (match := _SIZE.fullmatch(size.strip())):
            raise ValueError("must be a size such as 500MB or 20GB")
        return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index((match[2] or " ").lower()))

    @field_validator("shifter_sign")
    @classmethod
    def _is_a_sign(cls, sign: int) -> int:
        if abs(sign) != 1:
            raise ValueError("must be 1 or -1")
        return sign


@dataclass(frozen=True)
class Address:
    scheme: str
    place: str
    """A host, or a serial port."""
    port: int
    settings: Settings


def parse_address(url: str, given: Mapping[str, Any]) -> Address:
    """Settings in `given` outrank those in the query string."""
    if not (match := _SCHEME.match(url)):
        raise FlowradarError(f"'{url}' is no device. Write {FORMS}")
    scheme = match[1].lower()
    place, _, query = url[match.end() :].strip().removeprefix("//").partition("?")
    named, for_pyserial = {}, []
    for pair in filter(None, query.split("&")):
        key, _, value = pair.partition("=")
        if "://" in place and _key(key) not in Settings.model_fields:
            for_pyserial.append(pair)
        else:
            named[_key(key)] = unquote(value)
    settings = _checked(named | dict(given), url)
    if scheme == "serial":
        return Address(scheme, f"{place}?{'&'.join(for_pyserial)}" if for_pyserial else place, 0, settings)
    host, _, port = place.rstrip("/").partition(":")
    if not host or (port and not (port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536)):
        whose = "the card's IPv4 address" if scheme == "dca1000" else "this computer's IPv4 address on the card's cable"
        raise FlowradarError(f"{url}: write {scheme}://ADDRESS or {scheme}://ADDRESS:PORT, with {whose}")
    return Address(scheme, host, int(port or (COMMAND_PORT if scheme == "dca1000" else settings.data_port)), settings)


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def _checked(values: Mapping[str, Any], url: str) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            raise FlowradarError(
                f"{url}: there is no setting '{name}'. {suggest(name, Settings.model_fields)}"
            ) from None
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise FlowradarError(f"{url}: {name} is {values[name]!r}, but {cause}") from None
