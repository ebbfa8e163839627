"""A graph as the user asked for it, before an input picks a member of its family."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flowradar.engine import RESULTS, Block
from flowradar.errors import FlowradarError, suggest
from flowradar.graph.building import Graph, build_graph
from flowradar.graph.library import find_graph, find_included, name_of
from flowradar.graph.model import GraphError, GraphFile, NodeEntry, parse_graph, read_graph_file
from flowradar.graph.registry import Registry


@dataclass(frozen=True)
class Recipe:
    file: GraphFile
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As after --set, in order."""
    registry: Registry = field(default_factory=Registry)
    sinks: Sequence[str] = ()
    """Blocks to add, each as a node of its own name that is wired like the graph's results."""

    @staticmethod
    def load(
        graph: str | Path | Mapping[str, Any],
        settings: Mapping[str, Any] | None = None,
        blocks: Iterable[str | Path | type[Block]] = (),
        sinks: Sequence[str] = (),
    ) -> Recipe:
        file = parse_graph(dict(graph)) if isinstance(graph, Mapping) else read_graph_file(find_graph(graph))
        return Recipe(file, dict(settings or {}), Registry(blocks), sinks)

    @property
    def name(self) -> str:
        return name_of(self.file.path)

    def graph_for(self, signal: str | None = None) -> Graph:
        """The graph for a kind of signal. Without one: the file's own nodes, or else its first member."""
        file = self.file
        if signal in file.by_signal or (file.by_signal and not file.nodes):
            if signal is not None and signal not in file.by_signal:
                raise FlowradarError(f"graph {self.name} takes {', '.join(file.by_signal)}, but the input is {signal}")
            file = self._member(signal or next(iter(file.by_signal)))
        return build_graph(self._with_sinks(file), self.settings, self.registry, self.sinks)

    def members(self) -> dict[str | None, Graph | FlowradarError]:
        """Each distinct graph of the family, or its faults, by the first signal that picks it."""
        first_signals = {member: signal for signal, member in reversed(list(self.file.by_signal.items()))}
        signals: list[str | None] = [None] if self.file.nodes or not first_signals else []
        found: dict[str | None, Graph | FlowradarError] = {}
        for signal in [*signals, *(s for s in self.file.by_signal if s in first_signals.values())]:
            try:
                found[signal] = self.graph_for(signal)
            except FlowradarError as error:
                found[signal] = error
        return found

    def check(self) -> list[Graph]:
        """Raises every fault that shows without an input. A setting need suit only one member of a family."""
        members = list(self.members().values())
        graphs = [member for member in members if isinstance(member, Graph)]
        if graphs and self.settings and len(graphs) < len(members):
            replace(self, settings={}, sinks=()).check()
        elif errors := [member for member in members if isinstance(member, FlowradarError)]:
            raise errors[0] if self.settings or len(errors) == 1 else FlowradarError("\n".join(map(str, errors)))
        return graphs

    def _member(self, signal: str) -> GraphFile:
        name = self.file.by_signal[signal]
        path = find_included(name, self.file.path)
        if self.file.faults or path is None:
            missing = [] if path else [f"by_signal.{signal}: no file {name} beside the graph, nor a built-in one"]
            raise GraphError(self.name, [*self.file.faults, *missing])
        member = read_graph_file(path)
        if not member.nodes:
            raise GraphError(self.name, [f"by_signal.{signal}: {name} has no nodes of its own"])
        # The family's parameters are the defaults of its members, so that they are edited in one place.
        return replace(member, params={k: self.file.params.get(k, v) for k, v in member.params.items()})

    def _with_sinks(self, file: GraphFile) -> GraphFile:
        nodes = dict(file.nodes)
        for sink in self.sinks:
            block = self.registry.get(sink)
            if block is None or not block.inputs.keys() & set(RESULTS) or block.outputs:
                known = [n for n in self.registry.names() if (c := self.registry.get(n)) and not c.outputs]
                raise FlowradarError(f"--sink {sink}: not a sink. {suggest(sink, known)}")
            if sink in file.nodes:
                raise FlowradarError(f"--sink {sink}: the graph already has a node named {sink}")
            nodes[sink] = NodeEntry(sink)
        return replace(file, nodes=nodes)
