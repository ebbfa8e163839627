"""Works out the spec of every port from that of the input, before any data flows."""

from __future__ import annotations

from dataclasses import replace

from flowradar.engine import ANY, ResultsBlock, SourceBlock, Spec
from flowradar.engine.node import Node, PlannedNode, Wire
from flowradar.errors import FlowradarError
from flowradar.graph.building import Graph
from flowradar.graph.model import GraphError


def plan_graph(graph: Graph, source: Spec) -> list[PlannedNode]:
    if not graph.nodes or not isinstance(graph.nodes[0].block, SourceBlock):
        raise FlowradarError(f"graph {graph.name} has no source: it is a part, for other graphs to use")
    specs: dict[tuple[str, str], Spec] = {}
    planned: dict[str, PlannedNode] = {}
    faults: list[str] = []
    for node in graph.nodes:
        direct = {port: [w for w in wires if not w.delay_frames] for port, wires in node.wires.items()}
        if any(wire.node not in planned for wires in direct.values() for wire in wires):
            continue  # What feeds it has failed, and has said why.
        try:
            inputs = {port: _input(graph, node, port, wires, specs) for port, wires in direct.items() if wires}
            is_source = isinstance(node.block, SourceBlock)
            outputs = dict.fromkeys(node.block.outputs, source) if is_source else _outputs(node, inputs)
        except _WireFault as fault:
            faults.append(str(fault))
        except Exception as error:
            cause = error if isinstance(error, FlowradarError) else f"{type(error).__name__}: {error}"
            faults.append(f"node '{node.name}' ({graph.uses[node.name]}): {cause}")
        else:
            planned[node.name] = PlannedNode(node.name, node.block, node.wires, inputs, outputs)
            specs |= {(node.name, port): spec for port, spec in outputs.items()}
    for name, done in planned.items() if not faults else ():
        try:  # Feedback edges have specs only now.
            inputs = {port: _input(graph, done, port, list(wires), specs) for port, wires in done.wires.items()}
            planned[name] = replace(done, inputs=inputs)
        except _WireFault as fault:
            faults.append(str(fault))
    if faults:
        raise GraphError(f"{graph.name}, on this input ({source.kind}, {source.frame_rate_hz:.4g} frames/s),", faults)
    return list(planned.values())


class _WireFault(Exception):
    pass


def _input(graph: Graph, node: Node, port: str, wires: list[Wire], specs: dict[tuple[str, str], Spec]) -> Spec:
    where, declared = f"node '{node.name}', inputs.{port}", node.block.inputs[port]
    found = []
    for wire in wires:
        if (spec := specs.get((wire.node, wire.port))) is None:
            raise _WireFault(f"{where}: {wire.node} gives nothing on {wire.port} here")
        if not declared.takes(spec.kind):
            takes = " or ".join(declared.kinds)
            needs = ". This graph needs a radar that measures range" if takes.startswith("adc") else ""
            raise _WireFault(
                f"{where}: {graph.uses[node.name]} takes {takes}, but {wire.node} gives {spec.kind}{needs}"
            )
        found.append(spec)
    if any((spec.kind, spec.columns) != (found[0].kind, found[0].columns) for spec in found):
        raise _WireFault(f"{where}: wires that meet must carry the same kind and columns")
    return found[0]


def _outputs(node: Node, inputs: dict[str, Spec]) -> dict[str, Spec]:
    outputs = dict(node.block.plan(inputs))
    for port, spec in outputs.items():
        if node.block.outputs.get(port) not in (spec.kind, ANY):
            raise FlowradarError(f"its plan gives {spec.kind} on '{port}', which its `outputs` do not declare")
    return outputs


def resumed_from(graph: Graph, node_name: str, port: str) -> Graph:
    """The part of a graph behind one port, with a source in that port's place: how a tap is replayed."""
    source = graph.nodes[0]
    fed = Wire(source.name, next(iter(source.block.outputs)))
    kept: dict[str, Node] = {source.name: Node(source.name, source.block, {})}
    for node in graph.nodes[1:]:
        wires: dict[str, tuple[Wire, ...]] = {}
        for name, group in node.wires.items():
            alive = [
                fed if (w.node, w.port) == (node_name, port) else w
                for w in group
                if (w.node, w.port) == (node_name, port) or (w.node in kept and w.node != source.name)
            ]
            wires |= {name: tuple(alive)} if alive else {}
        if wires and all(name in wires or declared.optional for name, declared in node.block.inputs.items()):
            kept[node.name] = Node(node.name, node.block, wires)
    if not any(isinstance(node.block, ResultsBlock) for node in kept.values()):
        raise FlowradarError(
            f"the input is a tap of {node_name}.{port}, from which alone no result of {graph.name} can be computed: "
            "the nodes behind it need other inputs too. Tap an earlier port, or replay it in a graph of your own"
        )
    note = f"the input is a tap of {node_name}.{port}: only the nodes that it feeds run"
    return replace(graph, nodes=tuple(kept.values()), notes=(*graph.notes, note))
