from __future__ import annotations

from typing import Any, ClassVar

from flowradar.engine import ANY, Block, Chunks, Outputs, Port, Specs


class PassThrough(Block):
    """Changes nothing. Swap it in to switch a step off; a graph uses it to leave room for one."""

    inputs: ClassVar[dict[str, Port]] = {"signal": Port(ANY)}
    outputs: ClassVar[dict[str, str]] = {"out": ANY}

    def plan(self, inputs: Specs) -> Specs:
        return {"out": inputs["signal"]}

    def process(self, state: Any, inputs: Chunks) -> Outputs:
        return {"out": inputs["signal"].columns}
