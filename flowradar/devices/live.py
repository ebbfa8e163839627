"""A running device as an input: one thread receives and saves, whatever the graph is doing."""

from __future__ import annotations

import json
import threading
import time
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from flowradar.devices.address import Settings
from flowradar.devices.backlog import Backlog
from flowradar.devices.driver import Driver, Estimate
from flowradar.devices.saving import Saver, average_loops, reduced_spec
from flowradar.devices.timeline import Batch
from flowradar.engine import Recording, Row
from flowradar.engine.sliding import frames_before
from flowradar.formats.stream_file import estimates_table

PASS_S, WAIT_S = 0.04, 0.1
"""The graph runs at most once in the first, which bounds its overhead, and at least once in the second."""


class LiveRecording(Recording):
    live = True

    def __init__(self, driver: Driver, settings: Settings, folder: Path | None) -> None:
        spec = reduced_spec(driver.spec) if settings.save == "reduced" else driver.spec
        super().__init__(driver.format, spec)
        self.guesses, self.warnings = driver.guesses, driver.warnings
        self.received_frames = self.lost_frames = 0
        """Lost ones are among the received. A frame is lost when an antenna has no whole chirp."""
        self._driver, self._backlog = driver, Backlog(spec)
        self._stop_frame = frames_before(settings.seconds, spec.frame_rate_hz) if settings.seconds else None
        self._saver: Saver | None = None
        if folder is not None and settings.save != "none":
            about = {"device": driver.format, "guesses": self.guesses, "warnings": self.warnings}
            self._saver = Saver(folder, spec, about, settings.max_size)
        self._estimates = array("d")
        self._flags = self._lost_flags = 0
        self._fault: Exception | None = None
        self._has_begun, self._should_stop = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._receive, name="flowradar device", daemon=True)

    def begin(self) -> None:
        """Start to receive, and wait until the first frame is in."""
        self._thread.start()
        self._has_begun.wait()
        if self._fault is not None and not self.received_frames:
            raise self._fault

    @property
    def lag_s(self) -> float:
        """How far the graph is behind the radar."""
        return max(0, self.received_frames - self.position) / self.spec.frame_rate_hz

    @property
    def loss(self) -> float:
        """The share of the chirps, or of the frames, that did not come."""
        return self._lost_flags / max(1, self._flags)

    @property
    def trouble(self) -> str:
        return self._driver.trouble

    @property
    def saved_bytes(self) -> int | None:
        return self._saver.bytes_kept if self._saver else None

    @property
    def latest_estimates(self) -> list[Estimate]:
        """The device's own rates of the last two seconds, one row a person."""
        rows = np.array(self._estimates[-400:]).reshape(-1, 4)
        recent = rows[rows[:, 0] > self.received_frames / self.spec.frame_rate_hz - 2].tolist()
        return list({row[1]: (row[0], int(row[1]), row[2], row[3]) for row in recent}.values())

    def batches(self) -> Iterator[Batch]:
        while (batch := self._backlog.take(self.frames_per_read, WAIT_S)) is not None:
            taken_s = time.monotonic()
            self._describe()
            yield batch
            if self.lag_s < WAIT_S and len(batch["data"]):
                time.sleep(max(0.0, taken_s + PASS_S - time.monotonic()))
        if self._fault is not None:
            raise self._fault

    def steer(self, command: Row) -> None:
        self._driver.steer(command)

    def wind_down(self) -> bool:
        self._should_stop.set()
        return True

    def estimates(self) -> pa.Table | None:
        rows = np.array(self._estimates[:]).reshape(-1, 4)
        return estimates_table(rows[rows[:, 0] < self.position / self.spec.frame_rate_hz])

    def close(self) -> None:
        self._should_stop.set()
        if self._thread.ident is not None:
            self._thread.join()
        if self._saver is not None and self._batches is None:
            # The graph was refused. A stub of a recording would only stand in the way of the next try.
            self._saver.discard()
        self._describe()
        super().close()

    def _receive(self) -> None:
        try:
            while not (
                self._should_stop.is_set() or self._driver.has_ended or self.received_frames == self._stop_frame
            ):
                for batch in self._driver.poll():
                    self._keep(batch)
                    if self._should_stop.is_set() or self.received_frames == self._stop_frame:
                        break
        except Exception as fault:  # It is raised in the graph's thread, after the frames that came before it.
            self._fault = fault
        finally:
            try:
                if self._saver is not None:
                    self._saver.close()
                self._driver.close()
                self._sum_up()
            finally:
                self._backlog.end()
                self._has_begun.set()

    def _keep(self, batch: Batch) -> None:
        rate_hz, count = self.spec.frame_rate_hz, len(batch["data"])
        if self._stop_frame is not None and count > self._stop_frame - self.received_frames:
            count = self._stop_frame - self.received_frames
            batch = {name: values[:count] for name, values in batch.items()}
        timeline = self._driver.timeline
        unix_s = timeline.unix_s() - (timeline.position - self.received_frames - count) / rate_hz
        if self.start_unix_s is None:
            self.start_unix_s = unix_s - (count - 1) / rate_hz
        flags = batch["valid"] | (not self._driver.has_signal)
        if self.spec is not self._driver.spec:
            batch = average_loops(batch)
        estimates = [row for row in self._driver.estimates if round(row[0] * rate_hz) < (self._stop_frame or np.inf)]
        self._driver.estimates = []
        self._estimates.extend([value for row in estimates for value in row])
        if self._saver is None:
            self._backlog.put(batch)
        else:
            for piece, stored in self._saver.write(
                batch, unix_s, **({"rates": json.dumps(estimates)} if estimates else {})
            ):
                self._backlog.put(piece, stored)
        valid = batch["valid"]
        is_usable = np.all(np.any(valid, axis=1), axis=-1) if valid.ndim == 3 else valid
        self.lost_frames += count - int(np.count_nonzero(is_usable))
        self._flags, self._lost_flags = self._flags + flags.size, self._lost_flags + int((~flags).sum())
        self.received_frames += count
        self._has_begun.set()

    def _describe(self) -> None:
        skipped = self._backlog.skipped_frames
        counts = {"frames": self.received_frames, "lost_frames": self.lost_frames, "skipped_frames": skipped}
        self.details["device"] = {**self._driver.facts(), **counts}
        if skipped:
            self._driver.warn(
                "the graph fell so far behind the radar that frames which are not on disk were skipped, as a gap. "
                "Save the stream (with a larger --max-size), use --save reduced, or run a lighter graph"
            )

    def _sum_up(self) -> None:
        if self.lost_frames and self._driver.has_signal:
            self._driver.warn(f"{self.lost_frames} of {self.received_frames} frames were lost; each loss is a gap")
