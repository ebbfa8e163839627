"""Feeds an `Overview` from a run, and says what the run is."""

from __future__ import annotations

from typing import Any

from flowradar.engine import Chunk, ResultsBlock, SourceBlock
from flowradar.engine.node import Node
from flowradar.graph.describing import summary_of
from flowradar.running import Observer, Run
from flowradar.views.overview import Overview


class Watcher(Observer):
    def __init__(self, keep_s: float | None = None) -> None:
        self._keep_s = keep_s

    def start(self, run: Run) -> None:
        ports = [
            (node.name, port) for node in run.nodes for port, spec in node.outputs.items() if spec.kind == "profiles"
        ]
        self._profiles = ports[0] if ports else None
        room = {"profiles": run.spec_of(*ports[0])} if ports else {}
        self.overview = Overview({**run.result_specs, **room}, self._keep_s)

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        if (node, port) == self._profiles:
            self.overview.add("profiles", chunk)

    def on_results(self, name: str, chunk: Chunk) -> None:
        self.overview.add(name, chunk)

    def on_pass(self, run: Run) -> None:
        self.overview.reach(run.time_s)


def can_change(node: Node) -> bool:
    """Sources and sinks stay as they are: they are what reaches files and the network."""
    return bool(node.block.outputs) and not isinstance(node.block, SourceBlock | ResultsBlock)


def about_run(run: Run, title: str) -> dict[str, Any]:
    seconds_in = run.seconds_in
    stopped = ["The run was stopped early."] if run.ending == "interrupted" and not run.recording.live else []
    guesses = [f"Guessed: {guess}" for guess in run.recording.guesses]
    return {
        "title": title,
        "facts": _facts(run),
        "warnings": [*stopped, *run.warnings, *guesses, *run.graph.notes],
        "description": run.graph.description,
        "params": _named(run.graph.params),
        "nodes": [
            {
                "name": node.name,
                "block": run.graph.uses[node.name],
                "about": summary_of(type(node.block)),
                "seconds": seconds_in[node.name],
                "params": _named(node.block.model_dump(mode="json")),
                "given": sorted(node.block.model_fields_set),
                "can_change": can_change(node),
            }
            for node in run.nodes
        ],
    }


def _named(values: Any) -> list[dict[str, Any]]:
    return [{"name": name, "value": value} for name, value in values.items()]


def _facts(run: Run) -> list[str]:
    spec = run.recording.spec
    facts = [f"graph {run.graph.name}", f"{run.recording.format}, {spec.kind}", f"{spec.frame_rate_hz:.4g} frames/s"]
    if spec.radar.carrier_hz:
        facts.append(f"{spec.radar.carrier_hz / 1e9:.3g} GHz")
    if len(spec.radar.antennas) > 1:
        facts.append(f"{len(spec.radar.antennas)} antennas")
    if isinstance(window_s := run.graph.params.get("window_s"), int | float):
        facts.append(f"windows of {window_s:g} s")
    return facts
