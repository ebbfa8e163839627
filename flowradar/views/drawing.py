"""A graph as SVG or as Mermaid."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from flowradar.engine import RESULTS, SIGNALS, WINDOWS
from flowradar.engine.node import Node, PlannedNode, Wire
from flowradar.views.layout import Layout, Link, lay_out

BOX_HEIGHT, ROW_HEIGHT, MARGIN, FEEDBACK_LANE = 42, 80, 12, 22
NAME_CHARACTER, SMALL_CHARACTER = 8.2, 6.9
LONGEST_LABEL = 32
COLOURS = {"signal": "#2f6fdb", "window": "#0b8484", "result": "#cf3f58", "other": "#6b7689", "feedback": "#d97f12"}

STYLE = """
text { font-family: -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif; }
.node rect { fill: #f4f6f9; stroke: #c5cdd9; }
.name { font-size: 14px; font-weight: 600; fill: #17202e; text-anchor: middle; }
.block { font-size: 12px; fill: #566274; text-anchor: middle; }
.label { font-size: 12px; fill: #566274; text-anchor: middle; }
.wire { fill: none; stroke-width: 1.5; opacity: .75; }
.port rect { stroke: none; }
.port text { font-size: 12px; fill: #fff; text-anchor: middle; }
"""


def output_kinds(node: Node) -> dict[str, str]:
    if isinstance(node, PlannedNode):
        return {port: spec.kind for port, spec in node.outputs.items()}
    return dict(node.block.outputs)


def draw_mermaid(nodes: Sequence[Node]) -> str:
    ids = {node.name: f"n{index}" for index, node in enumerate(nodes)}
    lines = ["flowchart TD"]
    lines += [f'  {ids[n.name]}["{_coded(n.name)}<br/><i>{_coded(n.block.block_name())}</i>"]' for n in nodes]
    for node, _, wire in _wires(nodes):
        arrow, delay = ("-.->", f", {wire.delay_frames} frames later") if wire.delay_frames else ("-->", "")
        lines.append(f'  {ids[wire.node]} {arrow}|"{_coded(wire.port)}{delay}"| {ids[node.name]}')
    return "\n".join(lines) + "\n"


def draw_svg(nodes: Sequence[Node]) -> str:
    """Nodes carry `data-node` and outputs `data-port`, for a page to make them clickable."""
    links = [_link(node, wire) for node, _, wire in _wires(nodes) if not wire.delay_frames]
    layout = lay_out({node.name: _box_width(node) for node in nodes}, links)
    boxes = {
        node.name: _Box(node, MARGIN + layout.x[node.name], MARGIN + ROW_HEIGHT * layout.row[node.name])
        for node in nodes
    }
    paths, lane_x = [], MARGIN + layout.width
    for node, port, wire in _wires(nodes):
        source, target = boxes[wire.node], boxes[node.name]
        if wire.delay_frames:
            lane_x += FEEDBACK_LANE
            paths.append(_feedback(source, target, wire, lane_x))
        else:
            paths.append(_forward(source, target, port, wire, layout, boxes))
    width, height = lane_x + MARGIN + 6, max(box.top for box in boxes.values()) + BOX_HEIGHT + 2 * MARGIN + 14
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
            f'viewBox="0 0 {width:.0f} {height:.0f}"><style>{STYLE}</style>',
            '<rect class="backdrop" width="100%" height="100%" fill="#fff"/>',
            *paths,
            *(box.svg() for box in boxes.values()),
            "</svg>\n",
        ]
    )


@dataclass(frozen=True)
class _Box:
    node: Node
    x: float
    top: float

    def port_x(self, port: str) -> float:
        ports = list(output_kinds(self.node))
        before = sum(map(_port_width, ports[: ports.index(port)]))
        return self.x - sum(map(_port_width, ports)) / 2 + before + _port_width(port) / 2

    def svg(self) -> str:
        name, width, bottom = self.node.name, _box_width(self.node), self.top + BOX_HEIGHT
        block = self.node.block.block_name()
        parts = [
            f'<g class="node" data-node="{_text(name)}"><title>{_text(name)}</title>',
            f'<rect x="{self.x - width / 2:.1f}" y="{self.top}" width="{width:.1f}" height="{BOX_HEIGHT}" rx="8"/>',
            f'<text class="name" x="{self.x:.1f}" y="{self.top + 17}">{_text(_short(name))}</text>',
            f'<text class="block" x="{self.x:.1f}" y="{self.top + 32}">{_text(_short(block))}</text></g>',
        ]
        for port, kind in output_kinds(self.node).items():
            x, width, address = self.port_x(port), _port_width(port) - 4, _text(f"{name}.{port}")
            parts += [
                f'<g class="port" data-port="{address}" fill="{_colour(kind)}"><title>{address}: {_text(kind)}</title>',
                f'<rect x="{x - width / 2:.1f}" y="{bottom - 4}" width="{width:.1f}" height="18" rx="9"/>',
                f'<text x="{x:.1f}" y="{bottom + 9}">{_text(_short(port))}</text></g>',
            ]
        return "".join(parts)


def _wires(nodes: Sequence[Node]) -> Iterator[tuple[Node, str, Wire]]:
    return ((node, port, wire) for node in nodes for port, wires in node.wires.items() for wire in wires)


def _link(node: Node, wire: Wire) -> Link:
    return Link(wire.node, node.name, f"{wire.node}.{wire.port}")


def _forward(source: _Box, target: _Box, port: str, wire: Wire, layout: Layout, boxes: dict[str, _Box]) -> str:
    def comes_from(other: Wire) -> float:
        lanes = layout.lanes[_link(target.node, other)]
        return MARGIN + lanes[-1] if lanes else boxes[other.node].port_x(other.port)

    arrivals = sorted(
        {other for _, _, other in _wires([target.node]) if not other.delay_frames},
        key=lambda w: (comes_from(w), w.node, w.port),
    )
    end_x = target.x + (arrivals.index(wire) - (len(arrivals) - 1) / 2) * min(
        18, _box_width(target.node) / (len(arrivals) + 1)
    )
    x, y = source.port_x(wire.port), source.top + BOX_HEIGHT + 14
    path = f"M{x:.1f} {y}"
    stops = [*(MARGIN + lane for lane in layout.lanes[_link(target.node, wire)]), end_x]
    for rows, next_x in enumerate(stops, start=1):
        top = source.top + rows * ROW_HEIGHT
        path += f"C{x:.1f} {(y + top) / 2} {next_x:.1f} {(y + top) / 2 - 4} {next_x:.1f} {top}"
        x, y = next_x, top + BOX_HEIGHT + 6
        if rows < len(stops):
            path += f"V{y}"
    colour = _colour(output_kinds(source.node)[wire.port])
    title = _text(f"{wire.node}.{wire.port} → {target.node.name}.{port}")
    return (
        f'<path class="wire" d="{path}" stroke="{colour}"><title>{title}</title></path>'
        f'<path d="M{end_x:.1f} {target.top}l-3.5 -6h7z" fill="{colour}"/>'
    )


def _feedback(source: _Box, target: _Box, wire: Wire, lane_x: float) -> str:
    below, above, end_x = source.top + BOX_HEIGHT + 24, target.top - 9, target.x + _box_width(target.node) / 2 - 12
    path = f"M{source.port_x(wire.port):.1f} {below - 10}V{below}H{lane_x:.1f}V{above}H{end_x:.1f}V{target.top}"
    return (
        f'<path class="wire" d="{path}" stroke="{COLOURS["feedback"]}" stroke-dasharray="5 4"/>'
        f'<path d="M{end_x:.1f} {target.top}l-3.5 -6h7z" fill="{COLOURS["feedback"]}"/>'
        f'<text class="label" transform="translate({lane_x + 4:.1f} {(below + above) / 2}) rotate(90)">'
        f"{wire.delay_frames} frames later</text>"
    )


def _colour(kind: str) -> str:
    group = (
        "signal"
        if kind in SIGNALS
        else "window"
        if kind in WINDOWS
        else "result"
        if kind in (*RESULTS, "rate")
        else "other"
    )
    return COLOURS[group]


def _port_width(port: str) -> float:
    return SMALL_CHARACTER * len(_short(port)) + 18


def _box_width(node: Node) -> float:
    labels = max(NAME_CHARACTER * len(_short(node.name)), SMALL_CHARACTER * len(_short(node.block.block_name())))
    return max(80, labels + 18, sum(map(_port_width, output_kinds(node))) + 12)


def _short(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else f"…{label[1 - LONGEST_LABEL :]}"


def _text(text: str) -> str:
    return escape("".join(character if character.isprintable() else "\ufffd" for character in text))


def _coded(text: str) -> str:
    """Mermaid reads quotes, brackets and backticks even inside a label, but leaves #NN; codes alone."""
    return re.sub(r"[^\w ./-]", lambda match: f"#{ord(match[0])};", text)
