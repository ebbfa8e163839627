"""The order in which nodes run, and the cycles that allow none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from flowradar.engine.node import Wire


def in_order(wires: Mapping[str, Mapping[str, Sequence[Wire]]], first: Sequence[str], faults: list[str]) -> list[str]:
    """Each node after those that feed it without a delay. Adds a fault for every cycle."""
    feeders = {
        name: [wire.node for group in inputs.values() for wire in group if not wire.delay_frames]
        for name, inputs in wires.items()
    }
    try:
        return sorted(TopologicalSorter(feeders).static_order(), key=lambda name: name not in first)
    except CycleError:
        # Only now: importing networkx takes half of the time that `check` is allowed.
        import networkx as nx

        graph = nx.DiGraph([(feeder, name) for name, group in feeders.items() for feeder in group])
        for knot in sorted(map(sorted, nx.strongly_connected_components(graph))):
            if len(knot) > 1 or graph.has_edge(knot[0], knot[0]):
                cycle = [edge[0] for edge in nx.find_cycle(graph.subgraph(knot), knot[0])]
                port = next(p for p, group in wires[cycle[0]].items() if any(w.node == cycle[-1] for w in group))
                faults.append(
                    f"node '{cycle[0]}', inputs.{port}: a cycle with no delay ({' -> '.join([*cycle, cycle[0]])}). "
                    f'Write one of its wires as {{"from": "{cycle[-1]}", "delay_frames": 20}}'
                )
        return []
