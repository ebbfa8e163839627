"""Runs a graph on a scene for one trial, and holds what came out beside the truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowradar.engine import Chunk, Spec
from flowradar.evaluation import Score, score_run
from flowradar.graph import Recipe
from flowradar.running.run import Observer, Run
from flowradar.running.tables import TableCollector
from flowradar.simulation import Scene, SceneRecording, open_scene


@dataclass(frozen=True)
class Outcome:
    recording: SceneRecording
    tables: dict[str, Any]
    """The results as Arrow tables: `rates`, `waveforms` and so on."""
    taps: dict[str, Chunk]
    specs: dict[str, Spec]
    """Of each tap."""
    params: dict[str, Any]
    warnings: list[str]

    def score(self) -> Score:
        """Against the scene's truth, with the graph's own window and step."""
        return score_run(self.tables, self.recording.truth(), self.params["window_s"], self.params["step_s"])

    def waveform(self, person: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The times and the displacement in mm that the run gave for one of its ids."""
        table = self.tables["waveforms"]
        theirs = table["person"].to_numpy() == person
        return table["time_s"].to_numpy()[theirs], table["displacement_mm"].to_numpy()[theirs]


class _Taps(Observer):
    def __init__(self, run: Run, names: Sequence[str]) -> None:
        self.ports = {name: run.graph.find_port(name) for name in names}
        self.specs = {name: run.spec_of(*port) for name, port in self.ports.items()}
        self.chunks = {name: [Chunk.empty(spec, 0, 0)] for name, spec in self.specs.items()}

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        for name, tapped in self.ports.items():
            if tapped == (node, port):
                self.chunks[name].append(chunk)


def run_scene(
    graph: str | Mapping[str, Any],
    scene: Scene | Mapping[str, Any] | str,
    settings: Mapping[str, Any] | None = None,
    taps: Sequence[str] = (),
) -> Outcome:
    """`settings` are as after --set; `taps` names the ports whose rows are wanted too."""
    with open_scene(scene) as recording:
        run = Run(Recipe.load(graph, settings), recording)
        results, tapped = TableCollector(), _Taps(run, taps)
        run.to_end([results, tapped])
    joined = {name: Chunk.join(chunks) for name, chunks in tapped.chunks.items()}
    return Outcome(recording, results.take(), joined, tapped.specs, dict(run.graph.params), run.warnings)
