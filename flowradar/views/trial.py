"""Runs a recording again with changes that a browser asks for."""

from __future__ import annotations

import json
import math
import re
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from flowradar.engine import ANY, Block, Recording
from flowradar.engine.node import PlannedNode
from flowradar.errors import FlowradarError
from flowradar.graph import Graph, Recipe
from flowradar.graph.describing import loadable_blocks, parameters_of
from flowradar.graph.model import parse_graph
from flowradar.running import Run
from flowradar.views.watcher import Watcher, can_change

SAME_PLACE_M = 0.6
"""About the width of a body: two people are never nearer to each other."""


def choices_for(run: Run, name: str) -> dict[str, list[dict[str, Any]]]:
    """The blocks that can stand in for a node, its own included, with their parameters."""
    node = next((node for node in run.nodes if node.name == name and can_change(node)), None)
    if node is None:
        raise FlowradarError(f"there is no node '{name}' that can be changed here")
    return {
        use: [
            {"name": p.name, "value": "" if p.default == "required" else json.loads(p.default), "about": p.text}
            for p in parameters_of(block)
        ]
        for use, block in loadable_blocks(run.recipe.registry).items()
        if use == run.graph.uses[name] or _fits(block, node)
    }


def _fits(block: type[Block], node: PlannedNode) -> bool:
    kinds = [spec.kind for spec in node.inputs.values()]
    is_fed = all(any(map(port.takes, kinds)) for port in block.inputs.values() if not port.optional)
    gives = next(iter(node.outputs.values())).kind if node.outputs else None
    first = next(iter(block.outputs.values()), None)
    is_worker = any(not port.optional for port in block.inputs.values())
    return is_worker and is_fed and (first == gives or (first == ANY and gives in kinds))


def changed_graph(run: Run, changes: Mapping[str, Any]) -> Graph:
    """The run's graph with settings from a browser, which may name no file: neither a subgraph nor a parameter's."""
    for key, value in changes.items():
        node, _, field = key.partition(".")
        if not _is_plain(value):
            raise FlowradarError(f"{key}: the page takes numbers and single words only. Use --set for anything else")
        if key not in run.graph.params and not any(field and n.name == node and can_change(n) for n in run.nodes):
            raise FlowradarError(f"{key} cannot be changed here")
        if field == "use" and str(value) not in choices_for(run, node):
            raise FlowradarError(f"{key}: {value} cannot stand in for {run.graph.uses[node]}")
    earlier = {key: value for key, value in run.recipe.settings.items() if not _is_replaced(key, changes, run)}
    signal = getattr(run.recording, "about", {}).get("signal", run.recording.spec.kind)
    graph = replace(run.recipe, settings={**earlier, **changes}).graph_for(signal)
    if _paths(graph) - _paths(run.graph):
        raise FlowradarError("the page cannot name a file. Use --set for that")
    return graph


def _is_replaced(key: str, changes: Mapping[str, Any], run: Run) -> bool:
    """A setting from the command line gives way to a new value, and goes when its block does."""
    name, _, field = key.partition(".")
    swapped = [k[:-4] for k in changes if k.endswith(".use") and f"/{k}".endswith(f"/{name}.use")]
    block = run.recipe.registry.get(changes[f"{swapped[0]}.use"]) if swapped else None
    return key in changes or bool(block and field and field not in block.model_fields)


def _is_plain(value: Any, is_inner: bool = False) -> bool:
    if isinstance(value, list):
        return not is_inner and all(_is_plain(item, is_inner=True) for item in value)
    return re.fullmatch(r"[\w,+ -]*", value) is not None if isinstance(value, str) else not isinstance(value, dict)


def _paths(graph: Graph) -> set[PurePath]:
    return {value for node in graph.nodes for _, value in node.block if isinstance(value, PurePath)}


class Trial:
    """One such run, on a thread of its own and without the graph's sinks. It writes nothing."""

    def __init__(self, first: Run, graph: Graph, recording: Recording, before: list[dict[str, Any]]) -> None:
        self.graph, self._before = graph, before
        quiet = replace(graph, nodes=tuple(node for node in graph.nodes if node.block.outputs))
        try:
            self._run = Run(Recipe(parse_graph(quiet.document()), {}, first.recipe.registry), recording, first.seconds)
        except FlowradarError as error:
            recording.close()
            raise FlowradarError(str(error).replace("graph (given as data)", "the changed graph")) from None
        self._known_warnings = first.warnings
        self._outcome: dict[str, Any] = {}
        threading.Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        self._run.stop()

    def state(self) -> dict[str, Any]:
        outcome = self._outcome
        warnings = [*self.graph.notes, *(text for text in self._run.warnings if text not in self._known_warnings)]
        return {"running": not outcome, "now_s": self._run.time_s, "warnings": warnings, **outcome}

    def _work(self) -> None:
        watcher = Watcher()
        try:
            with self._run.recording:
                self._run.to_end([watcher])
            people = watcher.overview.summary()["people"]
            self._outcome = {"results": {"people": _matched(people, self._before)}}
        except Exception as error:
            self._outcome = {"fault": str(error)}


def _matched(people: list[dict[str, Any]], before: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Another graph may number people differently: `stands_for` is the first run's person at the same place."""
    pairs = sorted((_apart_m(new, old), new["id"], old["id"]) for new in people for old in before)
    stands_for: dict[int, int] = {}
    for apart_m, new_id, old_id in pairs:
        if apart_m < SAME_PLACE_M and new_id not in stands_for and old_id not in stands_for.values():
            stands_for[new_id] = old_id
    return [{**person, "stands_for": stands_for.get(person["id"])} for person in people]


def _apart_m(one: dict[str, Any], other: dict[str, Any]) -> float:
    if one["first_s"] > other["last_s"] or other["first_s"] > one["last_s"]:
        return math.inf
    along_m = one["range_m"] - other["range_m"]
    across_m = one["range_m"] * math.radians(one["angle_deg"] - other["angle_deg"])
    return math.hypot(*(metres for metres in (along_m, across_m) if math.isfinite(metres)))
