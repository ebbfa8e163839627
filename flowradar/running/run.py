"""One run of one graph on one input."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from flowradar.engine import SIGNALS, Chunk, Context, Recording, ResultsBlock, SourceBlock, Spec, frames_before
from flowradar.engine.node import PlannedNode
from flowradar.engine.scheduler import Scheduler
from flowradar.errors import FlowradarError
from flowradar.graph import Graph, GraphError, Recipe, plan_graph
from flowradar.graph.planning import resumed_from
from flowradar.inspection.watch import InputWatch

MAX_WARNINGS_A_NODE = 5


class Observer:
    """Watches a run from outside the graph, on the run's thread."""

    def start(self, run: Run) -> None:
        """The graph is planned, and no data has flowed."""

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        """Rows have left a port."""

    def on_results(self, name: str, chunk: Chunk) -> None:
        """Rows have reached one of the result tables."""

    def on_pass(self, run: Run) -> None:
        """Every node has caught up with `run.time_s`."""

    def finish(self, run: Run) -> None:
        """The run is over, in whichever way: see `run.ending`."""


class Run:
    """Plans at once, so that whatever cannot work is refused before anything is written."""

    def __init__(self, recipe: Recipe, recording: Recording, seconds: float | None = None) -> None:
        if seconds is not None and not 0 < seconds < float("inf"):
            raise FlowradarError(f"--seconds must be a number above 0, not {seconds:g}")
        self.recipe, self.recording, self.seconds = recipe, recording, seconds
        self.graph, self.nodes = _planned(recipe, recording)
        results = [node for node in self.nodes if isinstance(node.block, ResultsBlock)]
        self._results_node = results[0].name if results else None
        self.result_specs: dict[str, Spec] = dict(results[0].outputs) if results else {}
        self.folder: Path | None = None
        self.overwrite = False
        self.ending = "running"
        """Then `complete`, `interrupted` or `failed`."""
        self._stop_frame = None if seconds is None else frames_before(seconds, recording.spec.frame_rate_hz)
        self._is_asked_to_stop = False
        self._watch = InputWatch(recording.spec)
        self._source_node = next((node.name for node in self.nodes if isinstance(node.block, SourceBlock)), None)
        self._warnings: list[str] = []
        self._warning_counts: Counter[str] = Counter()
        self._observers: Sequence[Observer] = ()
        self._scheduler = Scheduler(self.nodes, recording, self._context_of, self._on_chunk)

    @property
    def frames_read(self) -> int:
        return self._scheduler.frame

    @property
    def time_s(self) -> float:
        """How much radar time has been read."""
        return self.frames_read / self.recording.spec.frame_rate_hz

    @property
    def duration_s(self) -> float | None:
        """How much there is to read, if that is known."""
        ends = [frames for frames in (self.recording.frames, self._stop_frame) if frames is not None]
        return min(ends) / self.recording.spec.frame_rate_hz if ends else None

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.recording.warnings, *self._watch.warnings(), *self._warnings]))

    @property
    def seconds_in(self) -> dict[str, float]:
        """The time spent in each node so far."""
        return {node.name: self._scheduler.seconds_in[node.name] for node in self.nodes}

    def spec_of(self, node: str, port: str) -> Spec:
        outputs = next(planned.outputs for planned in self.nodes if planned.name == node)
        if port not in outputs:
            raise FlowradarError(f"node '{node}' gives nothing on {port} in this graph")
        return outputs[port]

    def stop(self) -> None:
        """End after the current read, keeping what was computed. Safe from a signal handler or another thread."""
        self._is_asked_to_stop = True

    def passes(self, observers: Sequence[Observer] = (), chunk_frames: int | None = None) -> Iterator[float]:
        """Run, and yield the radar time after each pass. The caller closes the recording."""
        self._observers = observers
        with ExitStack() as started:
            for observer in observers:
                observer.start(self)
            for observer in reversed(observers):
                started.callback(observer.finish, self)
            if self.recording.live:  # Before the observers finish, so that they see the device's last counts.
                started.callback(self.recording.close)
            try:
                for _ in self._scheduler.passes(self._stop_frame, self._should_stop, chunk_frames):
                    for observer in observers:
                        observer.on_pass(self)
                    yield self.time_s
            except BaseException as fault:
                self.ending = "failed" if isinstance(fault, Exception) else "interrupted"
                self._warnings += [f"the run failed: {fault}"] if isinstance(fault, Exception) else []
                raise
            self.ending = "interrupted" if self._is_asked_to_stop else "complete"

    def to_end(self, observers: Sequence[Observer] = (), chunk_frames: int | None = None) -> None:
        for _ in self.passes(observers, chunk_frames):
            pass

    def _should_stop(self) -> bool:
        return self._is_asked_to_stop and not self.recording.wind_down()

    def _context_of(self, node: PlannedNode) -> Context:
        def warn(text: str) -> None:
            if text not in self._warnings and self._warning_counts[node.name] < MAX_WARNINGS_A_NODE:
                self._warning_counts[node.name] += 1
                self._warnings.append(text)

        source = self.recording
        return Context(node.inputs, node.outputs, warn, self.folder, self.overwrite, source.live, source.start_unix_s)

    def _on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        if node == self._source_node:
            self._watch.see(chunk)
        for observer in self._observers:
            observer.on_chunk(node, port, chunk)
            if node == self._results_node and len(chunk):
                observer.on_results(port, chunk)


def _planned(recipe: Recipe, recording: Recording) -> tuple[Graph, list[PlannedNode]]:
    """A tap from the middle of a graph resumes that graph behind the tapped port."""
    spec, about = recording.spec, getattr(recording, "about", {})
    node, _, port = str(about.get("port", "")).partition(".")
    is_signal = spec.kind in SIGNALS
    graph = recipe.graph_for(spec.kind if is_signal else about.get("signal"))
    try:
        return graph, plan_graph(graph, spec)
    except GraphError:
        if is_signal or not any(known.name == node for known in graph.nodes):
            raise
    graph = resumed_from(graph, node, port)
    return graph, plan_graph(graph, spec)
