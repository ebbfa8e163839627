"""The one exception that users see, and help with wording it."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


class FlowradarError(Exception):
    """A fault that the user can mend. Its text says what is wrong, where, and what to do."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a name that does not exist to those that do."""
    names = sorted(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    if nearest := get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "There are none."
    return f"Known: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
