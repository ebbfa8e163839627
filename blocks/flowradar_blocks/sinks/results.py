from __future__ import annotations

from typing import ClassVar

from flowradar.engine import RESULTS, Chunks, Context, Outputs, Port, ResultsBlock, Specs


class Results(ResultsBlock):
    """The run's result tables: the CSV files of `flowradar run`, and the tables that Python gets."""

    inputs: ClassVar[dict[str, Port]] = {name: Port(name, optional=True) for name in RESULTS}
    outputs: ClassVar[dict[str, str]] = {name: name for name in RESULTS}

    def plan(self, inputs: Specs) -> Specs:
        return inputs

    def process(self, state: Context, inputs: Chunks) -> Outputs:
        return {name: chunk.columns for name, chunk in inputs.items()}
