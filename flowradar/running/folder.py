"""The folder that a run writes: CSV files, taps and run.json."""

from __future__ import annotations

import csv
import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flowradar.engine import RESULTS, Chunk, InputOptions
from flowradar.engine.block import SINK_FILES
from flowradar.engine.kinds import COLUMNS
from flowradar.errors import FlowradarError
from flowradar.formats.stream_file import SUFFIX, StreamWriter
from flowradar.formats.stream_parts import parts_in
from flowradar.graph import Recipe
from flowradar.running.csv_file import CsvFile
from flowradar.running.inputs import Input, open_input
from flowradar.running.run import Observer, Run
from flowradar.running.summary import Summary
from flowradar.version import __version__

VERSION = 1
_ALWAYS = ("rates", "waveforms", "beats", "events")
_DERIVED = ("report.html", "device_rates.csv", "scene_truth.json")
_OWN_FILES = ("run.json", *(f"{name}.csv" for name in RESULTS), *_DERIVED)


def prepare_folder(folder: Path, force: bool) -> None:
    """Refuse a folder that holds results, unless forced. Changes nothing."""
    if folder.exists() and not folder.is_dir():
        raise FlowradarError(f"--out {folder} is a file. Name a folder")
    held = [name for name in (*_OWN_FILES, "taps") if (folder / name).exists()]
    if held and not force:
        raise FlowradarError(f"{folder} already holds results ({held[0]}). Choose another --out, or add --force")


def _clear(folder: Path, keep: Path | None) -> None:
    """Remove an earlier run's files, so that none of them passes for this run's. Recordings stay."""
    own = [folder / name for name in (*_OWN_FILES, SINK_FILES)]
    if (folder / SINK_FILES).is_file() and (folder / "run.json").is_file():
        names = (folder / SINK_FILES).read_text(encoding="utf-8", errors="replace").split()
        own += [path for path in folder.iterdir() if path.name in names and path.is_file()]
    for path in (*own, *(folder / "taps").glob(f"*{SUFFIX}")):
        if keep is None or path.resolve() != keep:
            path.unlink(missing_ok=True)
    if (folder / "taps").is_dir() and not any((folder / "taps").iterdir()):
        shutil.rmtree(folder / "taps")


class ResultFolder(Observer):
    def __init__(
        self, folder: Path, source: Input, options: InputOptions, taps: Sequence[str] = (), force: bool = False
    ) -> None:
        self.folder, self._source, self._options, self._tap_names, self._force = folder, source, options, taps, force
        self.summary = Summary()
        self._files: dict[str, CsvFile] = {}
        self._taps: dict[tuple[str, str], StreamWriter] = {}

    def start(self, run: Run) -> None:
        ports = {port: run.spec_of(*port) for port in map(run.graph.find_port, self._tap_names)}
        paths = {port: self.folder / "taps" / f"{'.'.join(port).replace('/', '.')}{SUFFIX}" for port in ports}
        is_file = isinstance(self._source, str | Path) and Path(self._source).exists()
        self._input = Path(str(self._source)).resolve() if is_file else None
        if self._input in [path.resolve() for path in (*paths.values(), *(self.folder / n for n in _OWN_FILES))]:
            raise FlowradarError(f"the run would write over its own input, {self._source}. Choose another --out")
        prepare_folder(self.folder, self._force)
        self.folder.mkdir(parents=True, exist_ok=True)
        _clear(self.folder, self._input)
        self._mention_older_recording(run)
        self._run, run.folder, run.overwrite = run, self.folder, self._force
        for name in RESULTS:
            if name in run.result_specs or name in _ALWAYS:
                self._files[name] = CsvFile(self.folder / f"{name}.csv", COLUMNS[name])
        for port, spec in ports.items():
            paths[port].parent.mkdir(exist_ok=True)
            signal = getattr(run.recording, "about", {}).get("signal", run.recording.spec.kind)
            about = {"port": ".".join(port), "signal": signal, "start_unix_s": run.recording.start_unix_s}
            self._taps[port] = StreamWriter(paths[port], spec, about)
        if (truth := run.recording.truth()) is not None:
            (self.folder / "scene_truth.json").write_text(json.dumps(truth, default=_plain) + "\n", encoding="utf-8")
        self._write_run_json(run)

    def _mention_older_recording(self, run: Run) -> None:
        parts = [path.resolve() for path in parts_in(self.folder)]
        is_input = self._input in (self.folder.resolve(), *parts)
        if parts and not is_input and getattr(run.recording, "saved_bytes", None) is None:
            run.recording.warnings.append(f"{parts[0]} is of an earlier run, not of these results. It was kept")

    def on_chunk(self, node: str, port: str, chunk: Chunk) -> None:
        # The frame after the end exists only to carry last rows.
        if (tap := self._taps.get((node, port))) and (len(chunk) or chunk.stop <= self._run.frames_read):
            tap.write(chunk)

    def on_results(self, name: str, chunk: Chunk) -> None:
        self._files[name].write(chunk)
        self.summary.on_results(name, chunk)

    def finish(self, run: Run) -> None:
        for file in self._files.values():
            file.close()
        for tap in self._taps.values():
            tap.close()
        if (estimates := run.recording.estimates()) is not None and estimates.num_rows:
            with (self.folder / "device_rates.csv").open("w", newline="") as text:
                writer = csv.writer(text, lineterminator="\n")
                writer.writerow(estimates.column_names)
                rows = zip(*estimates.to_pydict().values(), strict=True)
                writer.writerows(
                    [None if v != v else round(v, 4) if isinstance(v, float) else v for v in r] for r in rows
                )
        self._write_run_json(run)

    def _write_run_json(self, run: Run) -> None:
        recording, options = run.recording, self._options
        named = self._source if isinstance(self._source, str | dict) else type(self._source).__name__
        record: dict[str, Any] = {
            "version": VERSION,
            "flowradar": __version__,
            "ending": run.ending,
            "graph_name": run.graph.name,
            "params": run.graph.params,
            "settings": run.recipe.settings,
            "input": {
                "path": str(self._input) if self._input else named,
                "format": recording.format,
                "signal": recording.spec.kind,
                "config": str(options.config.resolve()) if options.config else None,
                "board": options.board,
                "options": dict(options.radar),
                "seconds": run.seconds,
                "details": recording.details,
            },
            "frame_rate_hz": recording.spec.frame_rate_hz,
            "duration_s": run.time_s,
            "start_unix_s": recording.start_unix_s,
            "radar": recording.spec.radar.model_dump(mode="json"),
            "guesses": recording.guesses,
            "warnings": run.warnings,
            "notes": run.graph.notes,
            "people": self.summary.people(),
            "graph": run.graph.document(),
        }
        draft = self.folder / "run.json.part"
        draft.write_text(json.dumps(record, indent=2, default=_plain) + "\n", encoding="utf-8")
        draft.replace(self.folder / "run.json")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def run_to_folder(
    recipe: Recipe,
    source: Input,
    folder: Path,
    options: InputOptions | None = None,
    *,
    seconds: float | None = None,
    force: bool = False,
    observers: Sequence[Observer] = (),
) -> Run:
    """What `flowradar run` does, without the terminal."""
    options = options or InputOptions()
    prepare_folder(folder, force)
    with open_input(source, options) as recording:
        run = Run(recipe, recording, seconds)
        run.to_end([ResultFolder(folder, source, options, force=force), *observers])
    return run
