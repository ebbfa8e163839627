"""The graphs of a study: each named graph at each point of a grid of settings."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flowradar.errors import FlowradarError
from flowradar.graph import Recipe
from flowradar.version import __version__

MAX_VARIANTS = 1000


@dataclass(frozen=True)
class Variant:
    name: str
    graph: Path
    settings: Mapping[str, Any]
    blocks: tuple[Path, ...]
    digest: str
    """Changes with whatever changes the results: the graph as resolved, the user's blocks, our version."""

    @property
    def title(self) -> str:
        """Unlike the name, the same whatever it is compared with."""
        return " ".join([self.graph.stem, *(f"{key}={_spelled(value)}" for key, value in self.settings.items())])

    def recipe(self) -> Recipe:
        return Recipe.load(self.graph, self.settings, self.blocks)


def digest_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:10]


def make_variants(
    graphs: Sequence[str], grid: Mapping[str, Sequence[Any]], blocks: Sequence[Path] = ()
) -> list[Variant]:
    """Checks them all, so that a slip in the last one does not show only after an hour."""
    if (count := len(graphs) * math.prod(map(len, grid.values()))) > MAX_VARIANTS:
        raise FlowradarError(
            f"That makes {count:,} graphs to compare, and the limit is {MAX_VARIANTS:,}. Thin the grid."
        )
    variants: dict[str, Variant] = {}
    for graph, values in itertools.product(graphs, itertools.product(*grid.values())):
        settings = dict(zip(grid, values, strict=True))
        recipe = Recipe.load(graph, settings, blocks)
        members = [(member.document(), member.params) for member in recipe.check()]
        varied = [f"{key}={_spelled(value)}" for key, value in settings.items() if len(grid[key]) > 1]
        name = " ".join([graph] * (len(graphs) > 1 or not varied) + varied)
        if name in variants:
            raise FlowradarError(f"{name} is named twice.")
        digest = digest_of(__version__, members, [path.read_bytes().hex() for path in blocks])
        assert recipe.file.path is not None
        variants[name] = Variant(name, recipe.file.path.resolve(), settings, tuple(p.resolve() for p in blocks), digest)
    return list(variants.values())


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
