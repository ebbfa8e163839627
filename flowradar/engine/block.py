"""The block API."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ConfigDict

from flowradar.engine.chunk import Chunk, Rows
from flowradar.engine.frozen import Frozen
from flowradar.engine.kinds import ANY
from flowradar.engine.spec import Spec

Specs = Mapping[str, Spec]
Chunks = Mapping[str, Chunk]
Outputs = Mapping[str, Rows]

SINK_FILES = ".sink-files"
"""In a run's folder: the names of the files that its sinks wrote, one a line, for a forced run to remove."""


class Port:
    """An input of a block, and the kinds of stream that it takes."""

    def __init__(self, *kinds: str, optional: bool = False) -> None:
        self.kinds, self.optional = kinds, optional

    def takes(self, kind: str) -> bool:
        return kind == ANY or ANY in self.kinds or kind in self.kinds


@dataclass(frozen=True)
class Context:
    """What one node may know of its run."""

    inputs: Specs
    outputs: Specs
    warn: Callable[[str], None]
    """Tell the user something. Only the first few warnings of a node are kept."""
    folder: Path | None = None
    """Where the run's files go, if it has a folder."""
    overwrite: bool = False
    live: bool = False
    start_unix_s: float | None = None


class Block(Frozen):
    """One step of a graph. Its fields are its parameters; whatever changes during a run lives in its state.

    The laws: the result does not depend on how frames are cut into chunks, an empty chunk is fine, inputs are not
    changed, and state is bounded. A block reads no clock.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)  # The command line cannot tell the name 123 from a number.

    inputs: ClassVar[dict[str, Port]] = {}
    outputs: ClassVar[dict[str, str]] = {}
    """The kind of each output. A wire that names only the node gets the first."""

    @classmethod
    def block_name(cls) -> str:
        """The name that graph files use: `RangeFft` is `range_fft`."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", cls.__name__).lower()

    def plan(self, inputs: Specs) -> Specs:
        """The spec of each output. Raises FlowradarError, with the computed value, if it cannot work.

        An input that is not wired is absent, and so is one on a feedback edge, whose spec is not known yet.
        """
        return {}

    def start(self, context: Context) -> Any:
        """The state for one run: the context itself, unless the block needs more."""
        return context

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        """The rows that became known in the span of frames which all the inputs cover. A port left out has none."""
        raise NotImplementedError

    def finish(self, state: Any, frame: int) -> Outputs:
        """The last rows, which carry `frame`: one past the end. Also runs after Ctrl-C or a fault, to close things."""
        return {}


class SourceBlock(Block):
    """Stands for the run's input. The scheduler reads it, and hands it the commands on its `steering` input."""


class ResultsBlock(Block):
    """A sink whose inputs are the run's result tables."""
