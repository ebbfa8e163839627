"""Results as JSON Lines on standard output."""

from __future__ import annotations

import json
import os
import sys
from typing import ClassVar

from flowradar.engine import Chunks, Context, Outputs
from flowradar_blocks.sinks._rows import Sink, records

VERSION = 1


class Jsonl(Sink):
    """Prints each result row as one JSON object, as soon as it is known. Its `table` says what it is."""

    writes_stdout: ClassVar[bool] = True

    waveforms: bool = False
    """Also print every sample of the waveforms."""

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        rows = records(inputs, state.inputs, leave_out=() if self.waveforms else ("waveforms",))
        try:
            sys.stdout.writelines(
                json.dumps({"version": VERSION, "table": table, **row}) + "\n" for _, table, row in rows
            )
            sys.stdout.flush()
        except BrokenPipeError:
            state.warn("nothing reads standard output any more; the run goes on without it")
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
        return {}
