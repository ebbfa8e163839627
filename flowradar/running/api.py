"""The Python API."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from flowradar.engine import Block, InputOptions
from flowradar.graph import Recipe
from flowradar.running.folder import ResultFolder, prepare_folder
from flowradar.running.inputs import Input, is_device, open_input
from flowradar.running.run import Observer, Run
from flowradar.running.tables import TableCollector

if TYPE_CHECKING:
    from flowradar.running.feed import Feed


def load(
    graph: str | Path | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    *,
    blocks: Iterable[str | Path | type[Block]] = (),
) -> Pipeline:
    """Load and check a graph: a built-in name, a file, or a file's content.

    `settings` are as after `--set`, such as {"window_s": 20, "heart.use": "dbscan_rate"}. `blocks` are your own
    block classes, or Python files that hold them.
    """
    recipe = Recipe.load(graph, settings, blocks)
    recipe.check()
    return Pipeline(recipe)


class Pipeline:
    """A loaded graph, made by `load`, that can run any number of times.

    The input is a path, `scene:NAME`, a scene as a mapping, a device's address, or a numpy array with `radar` holding
    the keys of a radar.json. `taps` names ports whose rows are wanted too, as `tap:NAME`. `out` also writes the files
    of `flowradar run`, but for the report. What the run warns of comes as Python warnings.
    """

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def run(
        self,
        source: Input,
        *,
        config: str | Path | None = None,
        board: str | None = None,
        radar: Mapping[str, Any] | None = None,
        seconds: float | None = None,
        taps: Sequence[str] = (),
        out: str | Path | None = None,
    ) -> dict[str, pa.Table]:
        """Run to the end, and return the tables by name: `rates`, `waveforms`, `beats`, `events` and so on."""
        collector = TableCollector(taps)
        for _ in self._passes(source, config, board, radar, seconds, out, collector):
            pass
        return collector.take()

    def stream(
        self,
        source: Input,
        *,
        config: str | Path | None = None,
        board: str | None = None,
        radar: Mapping[str, Any] | None = None,
        seconds: float | None = None,
        taps: Sequence[str] = (),
        out: str | Path | None = None,
    ) -> Iterator[tuple[str, pa.Table]]:
        """Yield (name, new rows) as they arise. An event comes at its onset, with no end, and again when it is over."""
        collector = TableCollector(taps)
        for _ in self._passes(source, config, board, radar, seconds, out, collector):
            yield from ((name, table) for name, table in collector.take(onsets=True).items() if table.num_rows)

    def feed(
        self,
        *,
        config: str | Path | None = None,
        board: str | None = None,
        radar: Mapping[str, Any] | None = None,
        taps: Sequence[str] = (),
        out: str | Path | None = None,
    ) -> Feed:
        """Begin a live run into which you push frames, from any vendor's SDK. `out` saves the frames too."""
        from flowradar.running.feed import Feed

        options = InputOptions(Path(config) if config else None, board, radar or {})
        return Feed(self._recipe, options, taps, Path(out) if out else None)

    def _passes(
        self,
        source: Input,
        config: str | Path | None,
        board: str | None,
        radar: Mapping[str, Any] | None,
        seconds: float | None,
        out: str | Path | None,
        collector: TableCollector,
    ) -> Iterator[None]:
        folder = Path(out) if out else None
        record_to = folder if is_device(source) else None
        device = {"seconds": seconds} if seconds and is_device(source) else {}
        options = InputOptions(Path(config) if config else None, board, radar or {}, device, record_to)
        observers: list[Observer] = [collector]
        if folder:
            prepare_folder(folder, force=False)
            observers.append(ResultFolder(folder, source, options))
        with open_input(source, options) as recording:
            run, told = Run(self._recipe, recording, seconds), set()
            for _ in run.passes(observers):
                for text in run.warnings:
                    if text not in told:
                        told.add(text)
                        warnings.warn(text, stacklevel=3)
                yield
