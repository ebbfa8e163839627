"""Flattens a graph file: puts subgraphs in place, fills in parameters and applies settings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowradar.errors import FlowradarError, suggest
from flowradar.graph.library import find_included, name_of
from flowradar.graph.model import MAX_DEPTH, MAX_NODES, GraphError, GraphFile, NodeEntry, parse_node, read_graph_file

_MISSING = object()


@dataclass(frozen=True)
class Reference:
    """A wire as written (`node`, `node.port` or `@input`), in the file where it was written."""

    text: str
    scope: Scope
    delay_frames: int = 0


@dataclass
class Scope:
    """One use of a graph file."""

    prefix: str
    file: GraphFile
    params: dict[str, Any]
    inputs: dict[str, list[Reference]] = field(default_factory=dict)
    subgraphs: dict[str, Scope] = field(default_factory=dict)


@dataclass
class FlatNode:
    use: str
    inputs: dict[str, list[Reference]]
    params: dict[str, Any]
    inherited: set[str]
    """The parameters that were written for another block, before a setting swapped it."""
    is_swapped: bool


@dataclass
class Setting:
    """A change to one node: to a parameter, to `use`, or (with no key) to the whole entry."""

    origin: str
    node: str
    key: str
    value: Any
    scope: Scope
    """Where `$name` in the value is looked up."""
    reached: list[str] = field(default_factory=list)


class Expansion:
    def __init__(self, file: GraphFile, settings: Mapping[str, Any]) -> None:
        self.nodes: dict[str, FlatNode] = {}
        self.faults: list[str] = []
        self.notes: list[str] = []
        self._names: list[str] = []
        self._files: dict[Path, GraphFile] = {}
        self.top = Scope("", file, dict(file.params))
        self._enter(self.top, settings, "--set ", self.top, [], [file.path.resolve() if file.path else None])

    def _enter(
        self,
        scope: Scope,
        given: Mapping[str, Any],
        origin: str,
        giver: Scope,
        outer: list[tuple[str, Setting]],
        stack: list[Path | None],
    ) -> None:
        """Expand one file. `given` are its parameters, and settings for its nodes; `outer` come from further out."""
        self.faults += [f"{name_of(scope.file.path)}, {f}" if scope.prefix else f for f in scope.file.faults]
        own = []
        for key, value in given.items():
            node, _, name = key.partition(".")
            if key in scope.file.params:
                scope.params[key] = value
            elif name or isinstance(value, dict):
                own.append(Setting(origin + key, node, name, value, giver))
            else:
                hint = f"For a node's parameter write {key}.NAME=VALUE." if key in scope.file.nodes else ""
                hint = hint or suggest(key, scope.file.params)
                self.faults.append(f"{origin}{key}: {name_of(scope.file.path)} has no such parameter. {hint}")
        first_name = len(self._names)
        settings = [(setting.node, setting) for setting in own] + outer
        for name, entry in scope.file.nodes.items():
            self._add(scope, name, entry, settings, stack)
        for setting in own:
            if not setting.reached:
                names = {name.rpartition("/")[2] for name in self._names[first_name:]}
                self.faults.append(
                    f"{setting.origin}: there is no node '{setting.node}'. {suggest(setting.node, names)}"
                )
            elif len(setting.reached) > 1:
                self.faults.append(f"{setting.origin}: say which node: {' or '.join(setting.reached)}")

    def _add(
        self, scope: Scope, name: str, entry: NodeEntry, settings: list[tuple[str, Setting]], stack: list[Path | None]
    ) -> None:
        path = scope.prefix + name
        self._names.append(path)
        if len(self._names) > MAX_NODES:
            raise GraphError(
                name_of(self.top.file.path), [f"with its subgraphs it has over {MAX_NODES} nodes, the limit"]
            )
        use, inputs, inherited, is_swapped = entry.use, dict(entry.inputs), set(), False
        params = {key: (value, scope) for key, value in entry.params.items()}
        explicit: set[str] = set()
        for target, setting in settings:
            # A flat graph, as run.json holds it, keeps the short names that its subgraphs gave.
            if target != name and (target in scope.file.nodes or not name.endswith(f"/{target}")):
                continue
            setting.reached.append(path)
            change = {setting.key: setting.value}
            if not setting.key:
                whole = parse_node(path, setting.value, self.faults)
                change, params = {**whole.params, "use": whole.use}, {}
                inputs |= whole.inputs
            for key, value in change.items():
                if key != "use":
                    params[key] = (value, setting.scope)
                    explicit |= {key} if setting.scope is self.top and setting.origin.startswith("--set") else set()
                elif value != use:
                    use, is_swapped, inherited = str(value), True, set(params) - explicit
        where = f"node '{path}'"
        wires = {port: self._references(wire, scope, f"{where}, inputs.{port}") for port, wire in inputs.items()}
        # A setting for a node of a subgraph is filled in when it reaches that node.
        values = {
            key: value if "." in key else self._fill(value, owner, f"{where}, params.{key}")
            for key, (value, owner) in params.items()
        }
        values = {key: value for key, value in values.items() if value is not _MISSING}
        if use.lower().endswith(".json") and (file := self._included(use, scope, where, stack)):
            for key in sorted(inherited - explicit - set(file.params)):
                self.notes.append(f"{path}: {use} has no parameter {key}, so it was dropped")
                values.pop(key, None)
            if is_swapped and len(wires) == len(file.inputs) == 1:
                wires = {file.inputs[0]: next(iter(wires.values()))}
            for port in sorted(wires.keys() - set(file.inputs)):
                self.faults.append(f"{where}, inputs.{port}: {use} has no such input. {suggest(port, file.inputs)}")
            inner = scope.subgraphs[name] = Scope(f"{path}/", file, dict(file.params), wires)
            passed = [
                (target.removeprefix(f"{name}/"), setting)
                for target, setting in settings
                if target.startswith(f"{name}/") or target.partition("/")[0] not in scope.file.nodes
            ]
            self._enter(inner, values, f"{where}, params.", scope, passed, [*stack, file.path])
        else:
            use = "" if use.lower().endswith(".json") else use
            self.nodes[path] = FlatNode(use, wires, values, inherited - explicit, is_swapped)

    def _included(self, use: str, scope: Scope, where: str, stack: list[Path | None]) -> GraphFile | None:
        path = find_included(use, scope.file.path)
        if path is None:
            self.faults.append(f"{where}, use: no file {use} beside the graph, nor among the built-in parts")
        elif path in stack:
            chain = " -> ".join(p.name for p in [*stack[stack.index(path) :], path] if p)
            self.faults.append(f"{where}, use: {path.name} includes itself ({chain})")
        elif len(stack) > MAX_DEPTH:
            self.faults.append(f"{where}, use: subgraphs are nested more than {MAX_DEPTH} deep, the limit")
        else:
            try:
                if path not in self._files:
                    self._files[path] = read_graph_file(path)
                return self._files[path]
            except FlowradarError as error:
                self.faults.append(f"{where}, use: {error}")
        return None

    def _fill(self, value: Any, scope: Scope, where: str) -> Any:
        """`$name` is a parameter of the file. `$$` starts a text with a dollar sign."""
        if not isinstance(value, str) or not value.startswith("$"):
            return value
        if value.startswith("$$"):
            return value[1:]
        if value[1:] not in scope.params:
            self.faults.append(f"{where}: the graph has no parameter '{value[1:]}'. {suggest(value[1:], scope.params)}")
        return scope.params.get(value[1:], _MISSING)

    def _references(self, wires: Any, scope: Scope, where: str) -> list[Reference]:
        references = []
        for wire in wires if isinstance(wires, list) else [wires]:
            if isinstance(wire, str):
                references.append(Reference(wire, scope))
            elif isinstance(wire, dict) and wire.keys() == {"from", "delay_frames"} and isinstance(wire["from"], str):
                delay = self._fill(wire["delay_frames"], scope, where)
                if type(delay) is not int or not 1 <= delay <= 10**6:
                    self.faults.append(f"{where}: delay_frames should be a whole number from 1 to 1000000")
                    delay = 1
                references.append(Reference(wire["from"], scope, delay))
            elif wire is not None:
                shapes = '"node", "node.port", {"from": "node", "delay_frames": 20}, or a list of those'
                self.faults.append(f"{where}: should be {shapes}")
        return references
