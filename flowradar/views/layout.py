"""Places the boxes of a directed acyclic graph in rows, top to bottom, with lanes for the edges that skip rows."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

GAP = 18.0
SWEEPS = 8

Neighbours = dict[Hashable, list[Hashable]]


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    port: str
    """Links that leave by the same port share one lane."""


@dataclass(frozen=True)
class Layout:
    row: dict[str, int]
    x: dict[str, float]
    """The centre of each box."""
    lanes: dict[Link, list[float]]
    """Where each link crosses the rows between its ends."""
    width: float


def lay_out(widths: Mapping[str, float], links: Sequence[Link]) -> Layout:
    """The boxes come in topological order. This runs for every report, so it spares the import of networkx."""
    row: dict[str, int] = {}
    for name in widths:
        row[name] = max((row[link.source] + 1 for link in links if link.target == name), default=0)
    above: Neighbours = defaultdict(list)
    below: Neighbours = defaultdict(list)
    rows: dict[int, list[Hashable]] = defaultdict(list)
    for name in widths:
        rows[row[name]].append(name)
    stops = {}
    for link in links:
        stops[link] = [(link.port, between) for between in range(row[link.source] + 1, row[link.target])]
        for stop in stops[link]:
            if stop not in above:
                rows[stop[1]].append(stop)
        for upper, lower in pairwise([link.source, *stops[link], link.target]):
            above[lower].append(upper)
            below[upper].append(lower)
    size = {item: widths[item] if isinstance(item, str) else 0.0 for items in rows.values() for item in items}
    x = _columns([rows[index] for index in sorted(rows)], above, below, size)
    left = min((x[item] - size[item] / 2 for item in x), default=0.0)
    right = max((x[item] + size[item] / 2 for item in x), default=0.0)
    lanes = {link: [x[stop] - left for stop in stops[link]] for link in links}
    return Layout(row, {name: x[name] - left for name in widths}, lanes, right - left)


def _columns(
    rows: list[list[Hashable]], above: Neighbours, below: Neighbours, size: Mapping[Hashable, float]
) -> dict[Hashable, float]:
    """Sweep down and up, drawing each item towards its neighbours in the row before."""
    x: dict[Hashable, float] = dict.fromkeys(size, 0.0)
    for sweep in range(SWEEPS + 1):
        downwards = sweep % 2 == 0
        neighbours = above if downwards else below
        for items in rows if downwards else rows[::-1]:
            wanted = {item: fmean([x[other] for other in neighbours[item]] or [x[item]]) for item in items}
            items.sort(key=lambda item: round(wanted[item], 3))
            x.update(zip(items, _spread([wanted[i] for i in items], [size[i] for i in items]), strict=True))
    return x


def _spread(wanted: list[float], sizes: list[float]) -> list[float]:
    """The centres nearest to `wanted` at which boxes keep their order and do not touch (pool adjacent violators)."""
    offsets = [0.0]
    for left, right in pairwise(sizes):
        offsets.append(offsets[-1] + (left + right) / 2 + GAP)
    pools: list[list[float]] = []
    for centre, offset in zip(wanted, offsets, strict=True):
        pools.append([centre - offset])
        while len(pools) > 1 and fmean(pools[-2]) > fmean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    shifts = [fmean(pool) for pool in pools for _ in pool]
    return [shift + offset for shift, offset in zip(shifts, offsets, strict=True)]
