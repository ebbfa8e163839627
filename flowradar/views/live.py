"""The live page: an observer that keeps the newest data, and answers a browser from other threads."""

from __future__ import annotations

import json
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from flowradar.engine import SIGNALS, Chunk, Recording, Spec
from flowradar.errors import FlowradarError
from flowradar.running import Run
from flowradar.views.drawing import draw_svg
from flowradar.views.page import page
from flowradar.views.ports import port_figures
from flowradar.views.server import Reply, Server
from flowradar.views.trial import Trial, changed_graph, choices_for
from flowradar.views.watcher import Watcher, about_run

SHOWN_S = 120.0
"""How much the page shows while the run goes on."""
PORT_BYTES = 8 << 20
FAREWELL_S = 2.0
"""The longest that a run which has ended waits for an open page to hear of it."""
FRESH_S, REST_RATIO = 0.2, 20
"""An answer is reused for this long, and for this many times what it took: browsers get 5% of a core at most."""


class _Recent:
    """The newest chunks of one port. Of chirps, windows and maps, only the last is drawn."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.chunks: deque[Chunk] = deque()
        self._row_bytes, self._bytes = sum(column.row_bytes for column in spec.columns.values()), 0
        is_series = "data" not in spec.columns or (spec.kind in SIGNALS and spec.kind != "adc")
        self._frames = SHOWN_S * spec.frame_rate_hz if is_series else 0

    def add(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self._bytes += len(chunk) * self._row_bytes
        while len(self.chunks) > 1 and (self._bytes > PORT_BYTES or chunk.stop - self.chunks[0].stop >= self._frames):
            self._bytes -= len(self.chunks.popleft()) * self._row_bytes


class LivePage(Watcher):
    """`reopen` gives the input anew, for trying changes; a device has none. `parse` reads a value as --set does."""

    def __init__(
        self, title: str, port: int, reopen: Callable[[], Recording] | None, parse: Callable[[str], Any]
    ) -> None:
        super().__init__(keep_s=None if reopen else SHOWN_S)
        self._title, self._reopen, self._parse = title, reopen, parse
        self._server = Server(port)
        self.url = self._server.url
        # The run waits on this only while numbers are copied, never for a socket.
        self._data_lock = threading.Lock()
        self._browser_lock = threading.Lock()
        self._answers: dict[str, tuple[float, Reply]] = {}
        self._is_running = True
        self._has_told_end = threading.Event()
        self.stays = False
        """Whether the page outlives the run, for trying changes. Then the caller closes it."""
        self._trial: Trial | None = None

    def start(self, run: Run) -> None:
        super().start(run)
        self._run = run
        self._recent = {f"{n.name}.{port}": _Recent(spec) for n in run.nodes for port, spec in n.outputs.items()}
        home = Reply(b"".join(page("live", self._title, draw_svg(run.nodes))), "text/html")
        self._server.serve(
            {
                ("GET", "/"): lambda _: home,
                ("GET", "/state"): lambda _: self._rationed("", self._state),
                ("GET", "/port"): lambda query: self._port(query.get("name", "")),
                ("GET", "/choices"): lambda query: Reply.of(choices_for(run, query.get("node", ""))),
                ("GET", "/graph.json"): lambda _: self._graph_file(),
                ("GET", "/trial"): lambda _: Reply.of(self._trial and self._trial.state()),
                ("POST", "/trial"): lambda body: self._try(body.get("changes")),
            }
        )

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        if len(chunk):
            with self._data_lock:
                super().on_chunk(node, port, chunk)
                self._recent[f"{node}.{port}"].add(chunk)

    def on_results(self, name: str, chunk: Chunk) -> None:
        with self._data_lock:
            super().on_results(name, chunk)

    def on_pass(self, run: Run) -> None:
        with self._data_lock:
            super().on_pass(run)

    def finish(self, run: Run) -> None:
        with self._browser_lock:
            self._is_running = False
            self.stays = run.ending == "complete" and self._reopen is not None
            is_watched = "" in self._answers and self._answers[""][0] > time.monotonic() - FAREWELL_S
            self._answers.clear()
        if not self.stays:
            if is_watched:
                self._has_told_end.wait(FAREWELL_S)
            self.close()

    def close(self) -> None:
        if self._trial:
            self._trial.stop()
        self._server.close()

    def _rationed(self, key: str, make: Callable[[], Any]) -> Reply:
        with self._browser_lock:
            began = time.monotonic()
            if key not in self._answers or self._answers[key][0] < began:
                busy_s = time.thread_time()
                reply = Reply.of(make())
                self._answers[key] = (began + max(FRESH_S, REST_RATIO * (time.thread_time() - busy_s)), reply)
            return self._answers[key][1]

    def _state(self) -> dict[str, Any]:
        with self._data_lock:
            results = self.overview.summary(SHOWN_S if self._is_running else None)
        if not self._is_running:
            self._has_told_end.set()
        run = {**about_run(self._run, self._title), "can_try": self.stays}
        return {"run": run, "running": self._is_running, "results": results}

    def _port(self, name: str) -> Reply:
        if (recent := self._recent.get(name)) is None:
            raise FlowradarError(f"the graph has no port '{name}'")

        def make() -> dict[str, Any]:
            with self._data_lock:
                chunks = list(recent.chunks)
            figures = port_figures(recent.spec, [Chunk.join(chunks)] if chunks else [])
            shape = " × ".join(f"{axis.size} {axis.name}" for axis in recent.spec.axes)
            about = [recent.spec.kind, shape, "the newest rows" if figures else "nothing to draw so far"]
            return {"about": "; ".join(filter(None, about)), "figures": figures}

        return self._rationed(name, make)

    def _graph_file(self) -> Reply:
        graph = self._trial.graph if self._trial else self._run.graph
        return Reply((json.dumps(graph.document(), indent=2) + "\n").encode())

    def _try(self, changes: Any) -> Reply:
        if self._reopen is None or not self.stays:
            raise FlowradarError("changes can be tried only on a recording, once its run has finished")
        if not isinstance(changes, Mapping) or not all(isinstance(text, str) for text in changes.values()):
            raise FlowradarError("changes should map names to texts, as after --set")
        with self._browser_lock:
            try:
                trial = self._started({key: self._parse(text) for key, text in changes.items()}, self._reopen)
            except (FlowradarError, OSError) as error:
                # A mistyped value is an answer like any other, not a failed request.
                return Reply.of({"fault": str(error)})
            if self._trial:
                self._trial.stop()
            self._trial = trial
        return Reply.of({})

    def _started(self, changes: dict[str, Any], reopen: Callable[[], Recording]) -> Trial | None:
        if not changes:
            return None
        return Trial(self._run, changed_graph(self._run, changes), reopen(), self.overview.summary()["people"])
