"""The one face that files, scenes and devices show to a graph."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from flowradar.engine.chunk import Chunk, Row
from flowradar.engine.spec import Spec

if TYPE_CHECKING:
    import pyarrow as pa

READ_BYTES = 2 << 20
"""Raw data is reduced fastest in pieces that fit the processor's cache."""


@dataclass(frozen=True)
class InputOptions:
    """What a user may say about an input that does not say it itself."""

    config: Path | None = None
    board: str | None = None
    radar: Mapping[str, Any] = field(default_factory=dict)
    """Keys of a radar.json, and overrides of what a reader would guess."""
    device: Mapping[str, Any] = field(default_factory=dict)
    """Settings of a live device and of its recording."""
    record_to: Path | None = None
    """The folder in which a live device saves its raw stream."""


class Recording:
    """A stream of frames. A subclass gives `batches`, or overrides `read` if it makes frames on demand."""

    live: bool = False

    def __init__(self, format: str, spec: Spec, frames: int | None = None) -> None:
        self.format, self.spec = format, spec
        self.frames = frames
        """How many there are, if that is known."""
        self.start_unix_s: float | None = None
        self.guesses: list[str] = []
        """What was assumed, why, and how to override it."""
        self.warnings: list[str] = []
        """May grow while reading, but stays short."""
        self.details: dict[str, Any] = {}
        """Further facts for `inspect` and run.json, as JSON values."""
        self.position = 0
        """The next frame to read."""
        self._batches: Iterator[Mapping[str, np.ndarray]] | None = None
        self._held: Mapping[str, np.ndarray] | None = None

    @property
    def frames_per_read(self) -> int:
        return max(1, READ_BYTES // max(1, sum(column.row_bytes for column in self.spec.columns.values())))

    def batches(self) -> Iterator[Mapping[str, np.ndarray]]:
        """Consecutive frames, about `frames_per_read` at a time, in arrays that are never written to again.

        A lost frame is a row whose `valid` is false; without that column all are valid. A live source waits 50 to
        100 ms for frames, and gives an empty batch if none came.
        """
        raise NotImplementedError

    def read(self, max_frames: int) -> Chunk | None:
        """The next frames, or None at the end."""
        if self._batches is None:
            self._batches = self.batches()
        batch = self._held or next(self._batches, None)
        if batch is None:
            return None
        self._held = {k: v[max_frames:] for k, v in batch.items()} if len(batch["data"]) > max_frames else None
        return self.advance({name: values[:max_frames] for name, values in batch.items()})

    def advance(self, columns: Mapping[str, np.ndarray]) -> Chunk:
        """Number some frames and move past them."""
        start, count = self.position, len(columns["data"])
        self.position += count
        valid = {} if "valid" in columns else {"valid": np.ones((count, *self.spec.columns["valid"].shape), bool)}
        return Chunk(start, self.position, {"frame": np.arange(start, self.position), **columns, **valid})

    def chunks(self) -> Iterator[Chunk]:
        """All the frames that are left."""
        while (chunk := self.read(self.frames_per_read)) is not None:
            yield chunk

    def steer(self, command: Row) -> None:
        """Obey a `steering` row from the next frame on.

        A source that can do so has the columns `tx_weights` or `beam_deg`, which say what was really applied.
        """

    def wind_down(self) -> bool:
        """The user has asked to stop. True if frames that have arrived are still to be read, after which it ends."""
        return False

    def truth(self) -> dict[str, Any] | None:
        """What really happens in a simulated scene. For scoring only: no block sees it."""
        return None

    def estimates(self) -> pa.Table | None:
        """The device's own rates (time_s, person, breathing_bpm, heart_bpm) among the frames read so far."""
        return None

    def close(self) -> None:
        if (close := getattr(self._batches, "close", None)) is not None:
            close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
