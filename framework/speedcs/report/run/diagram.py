"""A block diagram: a lane for each host, and columns that follow the flow of messages.

Wires run only in the gaps between columns and above rows, each port's on a track of its own. So
no wire crosses a box.
"""

from collections import Counter, defaultdict
from typing import Any

from speedcs.report.page import render
from speedcs.report.run.graph import Box, Graph, Wire, port_label
from speedcs.report.text import label

# Distances in pixels.
_TRACK = 9  # between parallel wires
_STUB = 14  # from a box to the first track after it
_ARROW = 22  # from the last track to the next box
_PAD = 13  # below a row
_STAGGER = 7  # by which every second column is lowered
#: A box and one of its ports.
Port = tuple[Box, str]


def diagram_svg(graph: Graph) -> str:
    """Set the positions of the graph's boxes, route its wires, and return the SVG."""
    _set_columns(graph)
    hosts = _set_rows(graph.boxes)
    # Gap k lies left of column k, and channel k above row k.
    gaps: dict[int, dict[Port, int]] = defaultdict(dict)
    channels: dict[int, dict[Port, int]] = defaultdict(dict)
    for wire in graph.wires:
        used = [gaps[wire.source.column + 1], gaps[wire.target.column]]
        if wire.target.column != wire.source.column + 1:
            used.append(channels[_channel(wire)])
        for tracks in used:
            tracks.setdefault((wire.source, wire.source_port), len(tracks))
    margin = 8 + 8 * max(len(line) for host in hosts for line in _lane_name(host))
    gap_x, width = _place_columns(graph.boxes, gaps, margin)
    channel_y, lanes = _place_rows(graph.boxes, hosts, channels)
    if any(len(tracks) > 1 for tracks in gaps.values()):
        for box in graph.boxes:  # ports that faced each other could put two wires on one line
            box.y += _STAGGER * (box.column % 2)

    def route(wire: Wire) -> list[tuple[int, int]]:
        source, target, port = wire.source, wire.target, (wire.source, wire.source_port)
        start = source.port_y(source.outputs.index(wire.source_port))
        end = target.port_y(target.inputs.index(wire.target_port))
        out, back = (gap_x[k] + _TRACK * gaps[k][port] for k in (source.column + 1, target.column))
        points = [(source.x + source.width, start), (out, start)]
        if out != back:
            y = channel_y[_channel(wire)] + _TRACK * channels[_channel(wire)][port]
            points += [(out, y), (back, y)]
        return [*points, (back, end), (target.x, end)]

    wires = [
        {"points": route(w), "colour": w.source.colour, "delayed": w.delayed, "mapped": w.mapped}
        | {"about": f"{w.source.name}.{w.source_port} → {w.target.name}.{w.target_port}"}
        for w in graph.wires
    ]
    height = lanes[-1]["y"] + lanes[-1]["height"] + 1
    parts = {"lanes": lanes, "boxes": graph.boxes, "wires": wires}
    return render("diagram.svg", width=width, height=height, label=port_label, **parts)


def _lane_name(host: str | None) -> tuple[str, str]:
    return ("process of the", "coordinator") if host is None else ("host", label(host, 21))


def _channel(wire: Wire) -> int:
    return max(wire.source.row, wire.target.row)


def _set_columns(graph: Graph) -> None:
    """Put each box to the right of its sources, ignoring the wires that close a loop."""
    targets: dict[Box, list[Box]] = defaultdict(list)
    for wire in graph.wires:
        targets[wire.source].append(wire.target)
    fed = {wire.target for wire in graph.wires}
    seen: set[Box] = set()
    order: list[Box] = []

    def visit(box: Box) -> None:
        if box not in seen:
            seen.add(box)
            for target in targets[box]:
                visit(target)
            order.insert(0, box)

    for box in sorted(graph.boxes, key=fed.__contains__):
        visit(box)
    for place, box in enumerate(order):
        for target in targets[box]:
            if order.index(target) > place:
                target.column = max(target.column, box.column + 1)


def _set_rows(boxes: list[Box]) -> dict[str | None, range]:
    """Give each box a row in its host's lane, and return the rows of each host."""
    hosts: dict[str | None, range] = {}
    first = 0
    for host in dict.fromkeys(box.host for box in boxes):
        filled: Counter[int] = Counter()
        for box in boxes:
            if box.host == host:
                box.row = first + filled[box.column]
                filled[box.column] += 1
        hosts[host] = range(first, first + max(filled.values()))
        first = hosts[host].stop
    return hosts


def _place_columns(
    boxes: list[Box], gaps: dict[int, dict[Port, int]], margin: int
) -> tuple[list[int], int]:
    """Set each box's x. Return the x of each gap's first track, and the total width."""
    starts, x = [], margin
    for column in range(max(box.column for box in boxes) + 2):
        starts.append(x + _STUB)
        x += _STUB + _TRACK * len(gaps[column]) + _ARROW
        here = [box for box in boxes if box.column == column]
        for box in here:
            box.x = x
        x += max((box.width for box in here), default=0)
    return starts, x


def _place_rows(
    boxes: list[Box], hosts: dict[str | None, range], channels: dict[int, dict[Port, int]]
) -> tuple[list[int], list[dict[str, Any]]]:
    """Set each box's y. Return the y of each channel's first track, and the lanes."""
    starts, lanes, y = [], [], 1
    for host, rows in hosts.items():
        top, y = y, y + _STAGGER
        for row in rows:
            starts.append(y + 2)
            y += _TRACK * len(channels[row]) + 4
            here = [box for box in boxes if box.row == row]
            for box in here:
                box.y = y
            y += max(box.height for box in here) + _PAD
        lanes.append({"name": _lane_name(host), "y": top, "height": y - top})
        y += 6
    return starts, lanes
