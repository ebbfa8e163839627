"""Places the boxes of a directed acyclic graph in rows, top to bottom, with lanes for the edges that skip rows."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import networkx as nx

GAP = 18.0
LANE_WIDTH = 0.0
SWEEPS = 8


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
    row = _rows(list(widths), links)
    layered: nx.DiGraph[Hashable] = nx.DiGraph()
    layered.add_nodes_from(widths)
    rows: dict[int, list[Hashable]] = defaultdict(list)
    for name in widths:
        rows[row[name]].append(name)
    stops = {}
    for link in links:
        stops[link] = [(link.port, between) for between in range(row[link.source] + 1, row[link.target])]
        for stop in stops[link]:
            if stop not in layered:
                rows[stop[1]].append(stop)
        layered.add_edges_from(pairwise([link.source, *stops[link], link.target]))
    size = {item: widths[item] if isinstance(item, str) else LANE_WIDTH for item in layered}
    x = _columns([rows[index] for index in sorted(rows)], layered, size)
    left = min((x[item] - size[item] / 2 for item in x), default=0.0)
    right = max((x[item] + size[item] / 2 for item in x), default=0.0)
    lanes = {link: [x[stop] - left for stop in stops[link]] for link in links}
    return Layout(row, {name: x[name] - left for name in widths}, lanes, right - left)


def _rows(names: list[str], links: Sequence[Link]) -> dict[str, int]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from((link.source, link.target) for link in links)
    return {name: index for index, generation in enumerate(nx.topological_generations(graph)) for name in generation}


def _columns(
    rows: list[list[Hashable]], graph: "nx.DiGraph[Hashable]", size: Mapping[Hashable, float]
) -> dict[Hashable, float]:
    """Sweep down and up, drawing each item towards its neighbours in the row before."""
    x: dict[Hashable, float] = dict.fromkeys(graph, 0.0)
    for sweep in range(SWEEPS + 1):
        downwards = sweep % 2 == 0
        neighbours = graph.pred if downwards else graph.succ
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
