"""Who, among several people, wore the reference sensor."""

from __future__ import annotations

import re

from flowradar.errors import FlowradarError
from flowradar.evaluation.truth import Person

Wearer = int | Person
"""One of the run's ids, or a place. A place holds for every graph, and through a change of id."""

_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_PLACE = re.compile(rf"(?:({_NUMBER}) ?m)?[, ]*(?:([-+]?{_NUMBER}) ?(?:deg|°))?")


def parse_wearer(text: str) -> Wearer:
    text = text.strip().lower()
    if whole := re.fullmatch(r"(\d{1,9})(?:\.0)?", text):
        return int(whole[1])
    if (place := _PLACE.fullmatch(text)) and any(place.groups()):
        range_m, angle_deg = (None if part is None else float(part.replace(",", ".")) for part in place.groups())
        return Person(range_m=range_m, angle_deg=angle_deg)
    raise FlowradarError(
        f"The person {text[:40]!r} is neither an id, such as 2, nor a place, such as 1.5m or 1.5m,-20deg."
    )
