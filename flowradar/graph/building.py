"""From a graph file to blocks and wires, with every fault that can be found without an input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from flowradar.engine import Block, ResultsBlock, SourceBlock
from flowradar.engine.node import Node, Wire
from flowradar.errors import FlowradarError, suggest
from flowradar.graph.expanding import Expansion, FlatNode, Reference
from flowradar.graph.library import name_of
from flowradar.graph.model import MAX_DEPTH, VERSION, GraphError, GraphFile
from flowradar.graph.ordering import in_order
from flowradar.graph.registry import Registry

MAX_WIRES = 64


@dataclass(frozen=True)
class Graph:
    """A flat graph whose nodes are in topological order, the source first."""

    name: str
    description: str
    params: Mapping[str, Any]
    nodes: tuple[Node, ...]
    uses: Mapping[str, str]
    """The name under which each node's block is registered."""
    notes: tuple[str, ...] = ()

    def document(self) -> dict[str, Any]:
        """As a graph file that needs no other, with every parameter spelled out."""
        nodes = {}
        for node in self.nodes:
            inputs = {port: [_written(wire) for wire in wires] for port, wires in node.wires.items()}
            params = node.block.model_dump(mode="json")
            nodes[node.name] = {
                "use": self.uses[node.name],
                "inputs": {port: wires[0] if len(wires) == 1 else wires for port, wires in inputs.items()},
                "params": {k: f"${v}" if isinstance(v, str) and v.startswith("$") else v for k, v in params.items()},
            }
        return {"version": VERSION, "description": self.description, "nodes": nodes}

    def find_port(self, text: str) -> tuple[str, str]:
        """The node and output meant by `node` or `node.port`. A node in a subgraph goes by its short name too."""
        name, _, port = text.partition(".")
        found = [n for n in self.nodes if n.name == name] or [n for n in self.nodes if n.name.endswith(f"/{name}")]
        if len(found) > 1:
            raise FlowradarError(f"'{text}': say which node: {' or '.join(node.name for node in found)}")
        if not found:
            inside = [node.name for node in self.nodes if node.name.startswith(f"{name}/")]
            hint = f"It is a subgraph of {', '.join(inside)}." if inside else suggest(name, self.uses)
            raise FlowradarError(f"graph {self.name} has no node '{name}'. {hint}")
        outputs = found[0].block.outputs
        if (port := port or next(iter(outputs), "")) not in outputs:
            raise FlowradarError(f"node '{found[0].name}' has no output '{port}'. {suggest(port, outputs)}")
        return found[0].name, port


def _written(wire: Wire) -> Any:
    text = f"{wire.node}.{wire.port}"
    return {"from": text, "delay_frames": wire.delay_frames} if wire.delay_frames else text


def build_graph(file: GraphFile, settings: Mapping[str, Any], registry: Registry, sinks: Sequence[str] = ()) -> Graph:
    """`sinks` are nodes of the file to wire like the results node, which may lie in a subgraph."""
    return _Builder(Expansion(file, settings), registry).build(sinks)


class _Builder:
    def __init__(self, expansion: Expansion, registry: Registry) -> None:
        self.flat, self.top = expansion.nodes, expansion.top
        self.faults, self.notes = expansion.faults, expansion.notes
        self.classes = {name: cls for name in self.flat if (cls := self._class_of(name, registry))}

    def build(self, sinks: Sequence[str]) -> Graph:
        results = [name for name, cls in self.classes.items() if issubclass(cls, ResultsBlock)]
        for sink in (sink for sink in sinks if sink in self.classes):
            if not results:
                self.faults.append(f"--sink {sink}: the graph needs a results node")
            tables = self.flat[results[0]].inputs if results else {}
            taken = {port: wires for port, wires in tables.items() if port in self.classes[sink].inputs}
            self.flat[sink].inputs = taken | self.flat[sink].inputs
        blocks = {name: self._block(name, cls) for name, cls in self.classes.items()}
        wires = {name: self._wires(name, flat) for name, flat in self.flat.items()}
        sources = [name for name, cls in self.classes.items() if issubclass(cls, SourceBlock)]
        # A subgraph is fed by its inputs, and a block that is unknown may be a misspelt source.
        if len(sources) > 1 or not (sources or self.top.file.inputs or len(self.classes) < len(self.flat)):
            self.faults.append(f'nodes: a graph needs exactly one node with "use": "source"; it has {len(sources)}')
        if len(results) > 1:
            self.faults.append(f"nodes: only one node may use results, not {' and '.join(results)}")
        order = in_order(wires, sources, self.faults)
        name = name_of(self.top.file.path)
        if self.faults:
            raise GraphError(name, self.faults)
        nodes = tuple(Node(key, block, wires[key]) for key in order if (block := blocks[key]) is not None)
        uses = {key: flat.use for key, flat in self.flat.items()}
        return Graph(name, self.top.file.description, self.top.params, nodes, uses, tuple(self.notes))

    def _class_of(self, name: str, registry: Registry) -> type[Block] | None:
        use = self.flat[name].use
        try:
            if (cls := registry.get(use)) is None and use:
                self.faults.append(f"node '{name}', use: unknown block '{use}'. {suggest(use, registry.names())}")
            return cls
        except FlowradarError as error:
            self.faults.append(f"node '{name}', use: {error}")
            return None

    def _block(self, name: str, cls: type[Block]) -> Block | None:
        flat = self.flat[name]
        dropped = sorted(flat.inherited & flat.params.keys() - cls.model_fields.keys())
        if dropped:
            self.notes.append(f"{name}: {flat.use} has no parameter {' or '.join(dropped)}, which was dropped")
        try:
            return cls.model_validate({key: value for key, value in flat.params.items() if key not in dropped})
        except ValidationError as error:
            for problem in error.errors():
                key = str(problem["loc"][0]) if problem["loc"] else ""
                text = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
                if problem["type"] == "extra_forbidden":
                    text = f"{flat.use} has no such parameter. {suggest(key, cls.model_fields)}"
                elif problem["type"] == "missing":
                    text = f"missing; {flat.use} needs it"
                elif key:
                    text += f", not {problem['input']!r:.60}"
                self.faults.append(f"node '{name}', params{'.' if key else ''}{key}: {text}")
        except FlowradarError as error:
            self.faults.append(f"node '{name}', params: {error}")
        return None

    def _wires(self, name: str, flat: FlatNode) -> dict[str, tuple[Wire, ...]]:
        cls, inputs = self.classes.get(name), dict(flat.inputs)
        if cls and flat.is_swapped:
            inputs = self._rewired(name, cls, inputs)
        wires: dict[str, tuple[Wire, ...]] = {}
        is_broken: set[str] = set()
        for port, references in inputs.items():
            where, known = f"node '{name}', inputs.{port}", len(self.faults)
            found = tuple(wire for reference in references for wire in self._resolve(reference, where, 0))
            if cls and port not in cls.inputs:
                self.faults.append(f"{where}: {flat.use} has no such input. {suggest(port, cls.inputs)}")
            for wire in found if cls and port in cls.inputs else ():
                kind = self.classes[wire.node].outputs[wire.port] if wire.node in self.classes else None
                if cls and kind and not cls.inputs[port].takes(kind):
                    takes = " or ".join(cls.inputs[port].kinds)
                    self.faults.append(f"{where}: {flat.use} takes {takes}, but {wire.node}.{wire.port} gives {kind}")
            is_broken |= {port} if len(self.faults) > known else set()
            wires |= {port: found} if found else {}
        for port, declared in cls.inputs.items() if cls else ():
            is_outer = self.top.file.inputs and port in inputs
            if not (declared.optional or port in wires or port in is_broken or is_outer):
                self.faults.append(f"node '{name}', inputs.{port}: not wired; it takes {' or '.join(declared.kinds)}")
        return wires

    def _rewired(self, name: str, cls: type[Block], inputs: dict[str, list[Reference]]) -> dict[str, list[Reference]]:
        """A block that was swapped in may name its one input differently, or need fewer inputs."""
        spare = [port for port in inputs if port not in cls.inputs]
        wanted = [port for port, declared in cls.inputs.items() if port not in inputs and not declared.optional]
        if len(spare) == len(wanted) == 1:
            inputs[wanted[0]] = inputs.pop(spare.pop())
        for port in spare:
            self.notes.append(f"{name}: {self.flat[name].use} has no input {port}, which was left unwired")
            del inputs[port]
        return inputs

    def _resolve(self, reference: Reference, where: str, hops: int) -> list[Wire]:
        """Follow a wire through the inputs and outputs of subgraphs to the blocks that feed it."""
        scope, (name, _, port) = reference.scope, reference.text.partition(".")
        if hops > 4 * MAX_DEPTH:
            self.faults.append(f"{where}: '{reference.text}' leads in a circle through subgraphs, to no block")
            return []
        if name.startswith("@"):
            if name[1:] not in scope.file.inputs:
                self.faults.append(
                    f"{where}: its file has no input '{name[1:]}'. {suggest(name[1:], scope.file.inputs)}"
                )
            onward = scope.inputs.get(name[1:], [])
        elif name in scope.subgraphs:
            inner = scope.subgraphs[name]
            target = inner.file.outputs.get(port or next(iter(inner.file.outputs), ""))
            targets = target if isinstance(target, list) else [target]
            if not all(isinstance(text, str) for text in targets):
                self.faults.append(f"{where}: '{name}' has no output '{port}'. {suggest(port, inner.file.outputs)}")
                return []
            onward = [Reference(str(text), inner) for text in targets]
        elif name in scope.file.nodes:
            return self._output(scope.prefix + name, port, reference.delay_frames, where)
        else:
            self.faults.append(f"{where}: there is no node '{name}'. {suggest(name, scope.file.nodes)}")
            return []
        wires: list[Wire] = []
        for further in onward:
            delayed = replace(further, delay_frames=further.delay_frames + reference.delay_frames)
            known = len(self.faults)
            wires += self._resolve(delayed, where, hops + 1)
            if len(wires) > MAX_WIRES:
                self.faults.append(f"{where}: more than {MAX_WIRES} wires meet here, the limit")
            if len(self.faults) > known:
                return []
        return wires

    def _output(self, node: str, port: str, delay_frames: int, where: str) -> list[Wire]:
        if node not in self.classes:
            return [Wire(node, port, delay_frames)]
        outputs, flat = self.classes[node].outputs, self.flat[node]
        if (port := port or next(iter(outputs), "")) in outputs:
            return [Wire(node, port, delay_frames)]
        if flat.is_swapped:
            self.notes.append(f"{node}: {flat.use} has no output {port}, so {where} is left unwired")
        else:
            self.faults.append(f"{where}: '{node}' has no output '{port}'. {suggest(port, outputs)}")
        return []
