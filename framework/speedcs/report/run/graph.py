"""A recorded coupling as boxes and wires. In a large coupling, components share a box."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from speedcs.report.drawing import colour
from speedcs.report.text import label
from speedcs.runs.recording.reader import Record

LINKS_QUERY = "SELECT source, source_port, target, target_port, delay, maps FROM links"
_MAX_BOXES, _MAX_PORTS = 24, 10
_OTHER_PORTS = "other ports"
# In pixels.
_HEADER_HEIGHT, _PORT_HEIGHT, _LETTER_WIDTH = 42, 17, 7.4


def port_label(name: str) -> str:
    return label(name, 21)


@dataclass(eq=False)
class Box:
    """One component in the diagram, or a group of `members` components."""

    name: str
    model: str
    host: str | None
    colour: str
    members: int = 0
    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    #: The output ports that lead out of the whole coupling.
    exported: set[str] = field(default_factory=set)
    column: int = 0
    row: int = 0
    x: int = 0
    y: int = 0

    @property
    def title(self) -> str:
        return label(self.name, 25) + (f" and {self.members - 1:,} more" * (self.members > 1))

    @property
    def subtitle(self) -> str:
        return label(self.model.rpartition(":")[2], 31)

    @property
    def width(self) -> int:
        sides = (self.inputs, self.outputs)
        ports = sum(max((len(port_label(port)) for port in side), default=0) for side in sides)
        return 26 + round(
            _LETTER_WIDTH * max(8, ports, 1.2 * len(self.title), 0.9 * len(self.subtitle))
        )

    @property
    def height(self) -> int:
        return _HEADER_HEIGHT + 4 + _PORT_HEIGHT * max(len(self.inputs), len(self.outputs))

    def port_y(self, index: int) -> int:
        return self.y + _HEADER_HEIGHT + _PORT_HEIGHT * index + _PORT_HEIGHT // 2


class Wire(NamedTuple):
    """The links between two ports of the diagram."""

    source: Box
    source_port: str
    target: Box
    target_port: str
    delayed: bool
    mapped: bool


class Graph:
    """The boxes and wires of a recorded run."""

    def __init__(self, record: Record) -> None:
        rows = list(record.rows("SELECT name, model, host FROM components ORDER BY rowid"))
        #: The box that stands for each component.
        self.box_of: dict[str, Box] = {}
        boxes: dict[tuple[str | None, ...], Box] = {}
        for (name, model, host), key in zip(rows, _group_keys(rows), strict=True):
            if key not in boxes:
                boxes[key] = Box(name, model, host, colour(len(boxes)))
            box = self.box_of[name] = boxes[key]
            box.members += 1
            box.model = box.model if box.model == model else "several models"
            box.host = box.host if box.host == host else "(several)"
        self.boxes = list(boxes.values())
        wires: dict[Wire, None] = {}
        for source, out, target, into, delay, maps in record.rows(LINKS_QUERY):
            start = self.box_of[source]
            out = _add_port(start.outputs, out)
            if target is None:
                start.exported.add(out)
            else:
                end = self.box_of[target]
                wires[Wire(start, out, end, _add_port(end.inputs, into), delay > 0, maps > 0)] = (
                    None
                )
        self.wires = list(wires)


def _add_port(ports: list[str], name: str) -> str:
    """Add a port to one side of a box, and return the name under which it is drawn."""
    if name not in ports and len(ports) >= _MAX_PORTS:
        name = _OTHER_PORTS
    if name not in ports:
        ports.append(name)
    return name


def _group_keys(rows: list[tuple[str, str, str | None]]) -> list[tuple[str | None, ...]]:
    """Give equal keys to components that share a box, using the finest grouping that fits."""
    groupings: list[Callable[[str, str, str | None], tuple[str | None, ...]]] = [
        lambda name, model, host: (name,),
        lambda name, model, host: (model, host),
        lambda name, model, host: (host,),
        lambda name, model, host: (model,),
    ]
    for grouping in groupings:
        keys = [grouping(*row) for row in rows]
        if len(set(keys)) <= _MAX_BOXES:
            return keys
    return [(str(min(index, _MAX_BOXES - 1)),) for index in range(len(rows))]
