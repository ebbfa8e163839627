"""What the sinks share: their inputs, rows as plain values, and the files that they may write."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from flowradar.engine import RESULTS, Block, Chunks, Context, Port, Specs
from flowradar.engine.block import SINK_FILES
from flowradar.errors import FlowradarError

Record = dict[str, Any]

PLAIN_NAME = r"^[A-Za-z0-9_-]{1,64}$"
"""Fit for a file name, a topic and a stream's name as it is: it cannot reach another folder or topic."""


class Sink(Block):
    inputs: ClassVar[dict[str, Port]] = {kind: Port(kind, optional=True) for kind in RESULTS}


def records(inputs: Chunks, specs: Specs, leave_out: tuple[str, ...] = ()) -> list[tuple[int, str, Record]]:
    """(frame, table, row) of all tables, in the order in which they became known. Blanks are None."""
    from flowradar.engine.arrow import to_table

    rows = []
    for table in RESULTS:
        if table in inputs and table not in leave_out and len(chunk := inputs[table]):
            values = to_table(chunk.columns, specs[table]).to_pylist()
            rows += [(frame, table, row) for frame, row in zip(chunk["frame"].tolist(), values, strict=True)]
    return sorted(rows, key=lambda row: row[0])


def new_file(context: Context, name: str) -> Path:
    """A path in the run's folder that may be written."""
    if context.folder is None:
        raise FlowradarError(f"{name} needs a folder for the run's files. Give one with --out (in Python, out=)")
    path = context.folder / name
    if path.exists() and not context.overwrite:
        raise FlowradarError(f"{path} exists. Choose another folder, or add --force to replace it")
    with (context.folder / SINK_FILES).open("a", encoding="utf-8") as names:
        names.write(f"{name}\n")
    return path
