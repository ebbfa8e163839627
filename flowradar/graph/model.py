"""The shape of a graph file."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from flowradar.engine import SIGNALS
from flowradar.errors import FlowradarError, suggest
from flowradar.formats.text import read_json

VERSION = 1
MAX_FILE_BYTES = 1 << 20
MAX_NODES = 1000
MAX_DEPTH = 16
MAX_FAULTS_SHOWN = 50
NODE_NAME = re.compile(r"\w[\w-]{0,63}(/\w[\w-]{0,63}){0,16}")

_FILE_KEYS: dict[str, type] = {
    "$schema": str,
    "version": int,
    "description": str,
    "params": dict,
    "inputs": list,
    "outputs": dict,
    "nodes": dict,
    "by_signal": dict,
}
_NODE_KEYS: dict[str, type] = {"use": str, "inputs": dict, "params": dict, "description": str}
_TYPE_WORDS = {str: "a text", int: "a whole number", dict: "an object {...}", list: "a list [...]"}


class GraphError(FlowradarError):
    """Every fault of a graph at once."""

    def __init__(self, name: str, faults: Iterable[str] = ()) -> None:
        self.faults = list(dict.fromkeys(faults))
        lines = [f"  - {fault}" for fault in self.faults[:MAX_FAULTS_SHOWN]]
        if len(self.faults) > MAX_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MAX_FAULTS_SHOWN} more")
        count = f"{len(self.faults)} fault{'' if len(self.faults) == 1 else 's'}"
        super().__init__("\n".join([f"graph {name} has {count}:", *lines]) if lines else name)


@dataclass(frozen=True)
class NodeEntry:
    use: str
    """A block's name, a subgraph's file, or empty if the entry is broken."""
    inputs: Mapping[str, Any] = field(default_factory=dict)
    params: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class GraphFile:
    path: Path | None
    description: str
    params: Mapping[str, Any]
    inputs: list[str]
    outputs: Mapping[str, Any]
    nodes: Mapping[str, NodeEntry]
    by_signal: Mapping[str, str]
    faults: list[str]


def read_graph_file(path: Path) -> GraphFile:
    return parse_graph(read_json(path, MAX_FILE_BYTES), path)


def parse_graph(document: Any, path: Path | None = None) -> GraphFile:
    """Keeps what is sound and lists what is not, so that later checks can add their faults."""
    where = str(path or "the graph")
    if isinstance(document, dict) and "flowradar" in document and "graph" in document:
        document = document["graph"]  # A run.json repeats its run.
    if not isinstance(document, dict) or not ({"nodes", "by_signal", "version"} & document.keys()):
        raise FlowradarError(f'{where} is not a graph: it should be an object with "version" and "nodes"')
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise FlowradarError(f"{where} has version {version}, and this flowradar reads {VERSION}. Update flowradar")
    faults: list[str] = []
    if version != VERSION or isinstance(version, bool):
        faults.append(f'version: should be the number {VERSION}, as in "version": {VERSION}')
    kept = _known_keys({**document, "version": VERSION}, _FILE_KEYS, "", faults)
    if len(entries := kept.get("nodes", {})) > MAX_NODES:
        raise FlowradarError(f"{where} has {len(entries)} nodes; the limit is {MAX_NODES}")
    nodes = {name: parse_node(name, entry, faults) for name, entry in entries.items()}
    family = kept.get("by_signal", {})
    for signal, member in family.items():
        if signal not in SIGNALS:
            faults.append(f"by_signal: '{signal}' is no kind of signal. {suggest(signal, SIGNALS)}")
        elif not isinstance(member, str):
            faults.append(f"by_signal.{signal}: should be the name of a graph file")
    if not nodes and not family:
        faults.append("nodes: there are none")
    inputs = kept.get("inputs", [])
    if not all(isinstance(name, str) for name in inputs):
        faults.append("inputs: should be a list of names")
    return GraphFile(
        path,
        kept.get("description", ""),
        kept.get("params", {}),
        [name for name in inputs if isinstance(name, str)],
        kept.get("outputs", {}),
        nodes,
        {signal: member for signal, member in family.items() if signal in SIGNALS and isinstance(member, str)},
        faults,
    )


def parse_node(name: str, entry: Any, faults: list[str]) -> NodeEntry:
    if not NODE_NAME.fullmatch(name):
        faults.append(f"node '{name[:80]}': a name may hold only letters, digits, _ and -, up to 64 of them")
    if not isinstance(entry, dict):
        faults.append(f'node \'{name}\': should be an object such as {{"use": "range_fft"}}')
        return NodeEntry("")
    kept = _known_keys(entry, _NODE_KEYS, f"node '{name}', ", faults)
    if not entry.get("use"):
        faults.append(f"node '{name}', use: missing; name a block (see `flowradar blocks`) or a subgraph's file")
    return NodeEntry(kept.get("use", ""), kept.get("inputs", {}), kept.get("params", {}))


def _known_keys(given: Mapping[str, Any], types: Mapping[str, type], where: str, faults: list[str]) -> dict[str, Any]:
    kept = {}
    for key, value in given.items():
        if key not in types:
            faults.append(f"{where}{key}: unknown key. {suggest(key, types)}")
        elif isinstance(value, types[key]):
            kept[key] = value
        elif value is not None:
            faults.append(f"{where}{key}: should be {_TYPE_WORDS[types[key]]}")
    return kept
