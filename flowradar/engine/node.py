"""A block in its place in a graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flowradar.engine.block import Block, Specs


@dataclass(frozen=True)
class Wire:
    """The output that an input listens to. With a delay, rows arrive that many frames late, which allows a cycle."""

    node: str
    port: str
    delay_frames: int = 0


@dataclass(frozen=True)
class Node:
    name: str
    block: Block
    wires: Mapping[str, tuple[Wire, ...]]
    """By input. Several wires on one input are merged in order of frame."""


@dataclass(frozen=True)
class PlannedNode(Node):
    inputs: Specs
    outputs: Specs
