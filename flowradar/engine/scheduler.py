"""Moves data through planned nodes: one thread, in topological order."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flowradar.engine.arrow import Codec
from flowradar.engine.block import Context, Outputs, SourceBlock
from flowradar.engine.chunk import Chunk, as_columns
from flowradar.engine.node import PlannedNode, Wire
from flowradar.engine.recording import Recording
from flowradar.errors import FlowradarError

PASS_S = 16.0
"""Blocks with little to do run once for this much of a file, which spreads the cost of a call."""
MAX_PASS_S = 128.0
"""Where windows are more than a second apart, a pass is as many times longer, up to this."""
BULK_BYTES = 1 << 20
"""A block runs as soon as this much waits for it, while the data is still in the cache."""
HELD_BYTES = 8 << 20
"""With this much waiting anywhere, every block runs."""


class _Queue:
    """The chunks on one wire that its consumer has yet to see."""

    def __init__(self, wire: Wire, empty: Chunk) -> None:
        self.wire, self.chunks = wire, [empty]
        self.stop, self.bytes, self._no_rows = empty.stop, 0, empty.columns

    def put(self, chunk: Chunk, size: int) -> None:
        if delay := self.wire.delay_frames:
            frames = chunk["frame"] + delay
            frames.flags.writeable = False
            chunk = Chunk(chunk.start + delay, chunk.stop + delay, {**chunk.columns, "frame": frames})
        self.chunks.append(chunk)
        self.stop, self.bytes = chunk.stop, self.bytes + size

    def take(self, stop: int) -> Chunk:
        waiting = Chunk.join(self.chunks)
        if stop == waiting.stop:
            self.chunks, self.bytes = [Chunk(stop, stop, self._no_rows)], 0
            return waiting
        # A copy, so that a few rows do not keep a large buffer alive.
        rest = waiting.between(stop, waiting.stop)
        self.chunks, self.bytes = [Chunk(stop, rest.stop, {k: _copy(v) for k, v in rest.columns.items()})], 0
        return waiting.between(waiting.start, stop)


def _copy(values: np.ndarray) -> np.ndarray:
    copy = values.copy()
    copy.flags.writeable = False
    return copy


@dataclass
class _Running:
    node: PlannedNode
    queues: dict[str, list[_Queue]]
    codecs: dict[str, Codec]
    state: Any = None
    done: int = 0

    @cached_property
    def all_queues(self) -> list[_Queue]:
        return [queue for queues in self.queues.values() for queue in queues]

    @cached_property
    def no_rows(self) -> dict[str, Mapping[str, np.ndarray]]:
        return {port: as_columns([], spec) for port, spec in self.node.outputs.items()}


class Scheduler:
    """Runs nodes, given in topological order with the source first, on a recording."""

    def __init__(
        self,
        nodes: Sequence[PlannedNode],
        recording: Recording,
        context_of: Callable[[PlannedNode], Context],
        on_chunk: Callable[[str, str, Chunk], None],
    ) -> None:
        self.frame = 0
        """Every frame before this one has been read."""
        self.seconds_in: dict[str, float] = defaultdict(float)
        self._recording, self._context_of, self._on_chunk = recording, context_of, on_chunk
        self._consumers: dict[tuple[str, str], list[_Queue]] = defaultdict(list)
        specs = {(node.name, port): spec for node in nodes for port, spec in node.outputs.items()}
        self._nodes = []
        for node in nodes:
            queues: dict[str, list[_Queue]] = defaultdict(list)
            for port, wires in node.wires.items():
                for wire in wires:
                    queue = _Queue(wire, Chunk.empty(specs[wire.node, wire.port], 0, wire.delay_frames))
                    queues[port].append(queue)
                    self._consumers[wire.node, wire.port].append(queue)
            self._nodes.append(_Running(node, dict(queues), {k: Codec(spec) for k, spec in node.outputs.items()}))
        assert isinstance(self._nodes[0].node.block, SourceBlock)
        self._queues = [queue for queues in self._consumers.values() for queue in queues]

    def passes(
        self, stop_frame: int | None = None, should_stop: Callable[[], bool] = bool, chunk_frames: int | None = None
    ) -> Iterator[int]:
        """Run to the end, to `stop_frame` or until asked to stop. Yields the frame that all nodes have reached."""
        source, *others = self._nodes
        steps_s = [spec.step_s for running in others for spec in running.node.outputs.values() if spec.step_s]
        pass_s = min(PASS_S * max(1.0, min(steps_s, default=1.0)), MAX_PASS_S)
        longest = chunk_frames or max(1, round(pass_s * self._recording.spec.frame_rate_hz))
        longest = min([longest, *(queue.wire.delay_frames for queue in self._queues if queue.wire.delay_frames)])
        started: list[_Running] = []
        try:
            for running in others:
                running.state = self._call(running, running.node.block.start, self._context_of(running.node))
                started.append(running)
            reached = 0
            while not should_stop() and (stop_frame is None or self.frame < stop_frame):
                limit = reached + longest if stop_frame is None else min(reached + longest, stop_frame)
                if not self._read(source, limit):
                    break
                ends_pass = self._recording.live or self.frame >= limit or self._holds_too_much()
                for running in others:
                    if ends_pass or self._has_bulk(running):
                        self._process(running)
                if ends_pass:
                    reached = self.frame
                    yield reached
        except BaseException as fault:
            self._salvage(started, is_complete=len(started) == len(others), fault=fault)
            raise
        self._finish(started)
        yield self.frame

    def _read(self, source: _Running, limit: int) -> bool:
        began = time.perf_counter()
        for queue in source.queues.get("steering", []):
            for command in queue.take(self.frame + 1).rows():
                self._recording.steer(command)
            limit = min([limit, *queue.chunks[0]["frame"][:1].tolist()])
        chunk = self._recording.read(min(limit - self.frame, self._recording.frames_per_read))
        self.seconds_in[source.node.name] += time.perf_counter() - began
        if chunk is None:
            return False
        self.frame = chunk.stop
        self._emit(source, dict.fromkeys(source.codecs, chunk.columns), chunk.stop)
        return True

    def _holds_too_much(self) -> bool:
        return any(queue.bytes > HELD_BYTES for queue in self._queues)

    def _has_bulk(self, running: _Running) -> bool:
        for queue in running.all_queues:
            if queue.bytes >= BULK_BYTES:
                return all(other.stop >= self.frame for other in running.all_queues)
        return False

    def _take(self, running: _Running, stop: int) -> dict[str, Chunk]:
        return {port: Chunk.merge([queue.take(stop) for queue in queues]) for port, queues in running.queues.items()}

    def _process(self, running: _Running) -> None:
        if running.done < self.frame:
            inputs = self._take(running, self.frame)
            self._emit(running, self._call(running, running.node.block.process, running.state, inputs), self.frame)

    def _finish(self, nodes: list[_Running]) -> None:
        """Catch up, then let each node's last rows, on the frame after the end, reach the nodes behind it."""
        for running in nodes:
            self._process(running)
        self._emit(self._nodes[0], {}, self.frame + 1)
        while nodes:
            running = nodes.pop(0)
            for queue in (queue for queue in running.all_queues if queue.wire.delay_frames):
                queue.chunks = [Chunk.join(queue.chunks).between(self.frame, self.frame)]  # Due after the end.
            block, inputs = running.node.block, self._take(running, self.frame + 1)
            # That frame does not exist, so it must not complete a window: the inputs' span ends before it.
            inputs = {port: Chunk(self.frame, self.frame, chunk.columns) for port, chunk in inputs.items()}
            has_rows = any(len(chunk) for chunk in inputs.values())
            parts = [self._call(running, block.process, running.state, inputs)] if has_rows else []
            parts.append(self._call(running, block.finish, running.state, self.frame))
            outputs = {
                port: Chunk.join([Chunk(0, 0, self._columns(running, part, port)) for part in parts]).columns
                for port in running.codecs
            }
            self._emit(running, outputs, self.frame + 1)

    def _salvage(self, nodes: list[_Running], is_complete: bool, fault: BaseException) -> None:
        """After a fault, keep what can still be computed, and let every node close what it holds."""
        try:
            if is_complete and not isinstance(fault, BlockFailure):
                self._finish(nodes)
        except Exception:  # The first fault is the one to report.
            pass
        for running in nodes:
            try:
                running.node.block.finish(running.state, self.frame)
            except Exception:
                continue

    def _call(self, running: _Running, method: Callable[..., Any], *arguments: Any) -> Any:
        began = time.perf_counter()
        try:
            return method(*arguments)
        except Exception as error:
            raise BlockFailure(running.node, error) from error
        finally:
            self.seconds_in[running.node.name] += time.perf_counter() - began

    def _columns(self, running: _Running, outputs: Outputs | None, port: str) -> Mapping[str, np.ndarray]:
        try:
            rows = (outputs or {}).get(port)
            return as_columns(rows, running.node.outputs[port]) if rows else running.no_rows[port]
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise BlockFailure(running.node, error) from error

    def _emit(self, running: _Running, outputs: Outputs, stop: int) -> None:
        start, running.done = running.done, stop
        for port, codec in running.codecs.items():
            columns, size = self._columns(running, outputs, port), 0
            if len(frames := columns["frame"]):
                if frames[0] < start or frames[-1] >= stop or (frames[1:] < frames[:-1]).any():
                    fault = f"rows on '{port}' must have rising frames from {start} to {stop - 1}"
                    raise BlockFailure(running.node, ValueError(fault))
                columns = codec.view(codec.wrap(columns))
                size = sum(values.nbytes for values in columns.values())
            chunk = Chunk(start, stop, columns)
            for queue in self._consumers[running.node.name, port]:
                queue.put(chunk, size)
            self._on_chunk(running.node.name, port, chunk)


class BlockFailure(FlowradarError):
    """A block raised an exception while it ran."""

    def __init__(self, node: PlannedNode | str, error: Exception | None = None) -> None:
        cause = str(error) if isinstance(error, FlowradarError) else f"{type(error).__name__}: {error}"
        super().__init__(node if isinstance(node, str) else f"node '{node.name}' ({node.block.block_name()}): {cause}")
