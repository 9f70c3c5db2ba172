"""The messages of the line components: batches of parts, and what becomes of them."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Distribution, Floats
from speedcs_components.flowline.model.fields import LoopTimeBuffers
from speedcs_components.flowline.model.layout import index_of
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.machines import Machine
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation.graph import event_graph
from speedcs_components.flowline.simulation.measures import Measures
from speedcs_components.flowline.simulation.parallel import stream_for
from speedcs_components.flowline.simulation.stream import Order, Solver, Stream, Window

Inputs = dict[str, list[Any]]
LINE_OUTPUTS = ("more", "events", "result", "summary")
_LAYOUT = ("buffers", "blocking", "pallets", "time_buffers", "parts", "warmup")
_SUMMARY = ("method", "throughput", "makespan", "flow_time", "wip", "bottleneck")

log = logging.getLogger("speedcs.flowline")


def batch_message(line: Line, first: int, piece: SamplePath) -> dict[str, Any]:
    """The first batch also describes the line, so that a coupling names its file only once."""
    message: dict[str, Any] = {"first": first, "times": piece.times}
    message |= {"arrivals": piece.arrivals, "repairs": piece.repairs}
    if not first:
        message["line"] = {"names": line.names} | {key: getattr(line, key) for key in _LAYOUT}
        if isinstance(line.time_buffers, LoopTimeBuffers):
            message["line"]["time_buffers"] = line.time_buffers._asdict()
        message["line"] |= _features(line)
    if "servers" in line.features:
        message["drawn"] = piece.drawn
        message["cycles"] = {line.names[j]: rows for j, rows in (piece.cycles or {}).items()}
    return message


def _features(line: Line) -> dict[str, Any]:
    """The keys that only some lines have."""
    onward = zip(line.names[:-1], line.successors, strict=False)
    values = {
        "servers": dict(zip(line.names, line.server_counts, strict=True)),
        "feeds": {name: line.names[fed] for name, fed in onward},
        "transport": line.transport,
        "wip_limits": [limit._asdict() for limit in line.wip_limits],
    }
    return {key: values[key] for key in line.features}


class BatchReader:
    """Checks that batches follow one another. `changes` replace keys of the line they describe."""

    line: Line

    def __init__(self, **changes: Any) -> None:
        self._changes = {key: value for key, value in changes.items() if value is not None}
        self.parts = self._batches = 0

    def read(self, message: Any) -> SamplePath:
        """The next batch as a piece of the sample path."""
        if not isinstance(message, Mapping) or not message.keys() >= {"first", "times"}:
            raise InputError(f"a batch is a dict with first and times, not {message!r:.60}")
        if message["first"] != self.parts:
            raise InputError(f"a batch has first = {message['first']}, after {self.parts} parts")
        if not self.parts:
            self._layout = message.get("line"), message.get("arrivals") is None
            self.line = self._described(*self._layout)
        arrivals, repairs = message.get("arrivals"), message.get("repairs")
        piece = SamplePath(message["times"], arrivals, repairs, self.line.names)
        piece.drawn, piece.cycles = bool(message.get("drawn")), self._cycles(message)
        self.parts, self._batches = self.parts + len(piece), self._batches + 1
        if self.parts > self.line.parts:
            raise InputError(f"the batches hold more than the line's {self.line.parts} parts")
        return piece

    def save(self) -> list[Any]:
        """After the first batch: the line's description and the counts, as plain data."""
        return [self._layout, self.parts, self._batches]

    def load(self, saved: list[Any]) -> None:
        self._layout, self.parts, self._batches = saved
        self.line = self._described(*self._layout)

    def report_missing(self, model: str) -> None:
        """The run has ended while a line waited for a batch.

        If no request was ever answered, a link is missing. Otherwise another line sets the pace,
        and the run was cut short.
        """
        message = (
            f"{model} has no result: it was waiting for a batch when the run ended, after "
            f"{self.parts:,} of {self.line.parts:,} parts"
        )
        if self._batches == 1:
            raise InputError(f"{message}. Link its more to the sampler's more")
        log.warning(message)

    def _cycles(self, message: Mapping[str, Any]) -> dict[int, Floats] | None:
        cycles = {}
        for name, rows in (message.get("cycles") or {}).items():
            j = index_of(name, self.line.names, "a batch's cycles")
            cycles[j] = np.array(rows, dtype=np.float64).reshape(-1, 2)
        if cycles and message.get("repairs") is None:
            raise InputError("a batch with cycles also needs repairs")
        return cycles or None

    def _described(self, layout: Any, saturated: bool) -> Line:
        if not isinstance(layout, Mapping) or "names" not in layout:
            raise InputError("the first batch needs line, a dict with names, buffers and parts")
        unused = Distribution("constant", value=0)  # the times come with the batches
        keys = {key: value for key, value in layout.items() if key != "names"} | self._changes
        keys["arrivals"] = None if saturated else unused
        line = Line(machines=[Machine(unused, name=name) for name in layout["names"]], **keys)
        line.check_complete()
        return line


class BatchResults:
    """Keeps the linking state and the running sums of a line that is taken batch by batch."""

    def __init__(self, line: Line, method: str, solver: Solver | None = None) -> None:
        graph, parts = event_graph(line).within(line.parts), line.parts
        self._stream = Stream(graph, parts, solver) if solver else stream_for(graph, parts)
        self._measures, self._method = Measures(line, self._stream), method

    def add(
        self, piece: SamplePath, events: Floats | None = None, order: Order | None = None
    ) -> Window:
        """Take the next parts, as `Stream.feed` does, and measure them."""
        window = self._stream.feed(piece, events, order)
        self._measures.add(window)
        return window

    def save(self) -> list[dict[str, Any]]:
        """The numbers and arrays of the stream and the measures. The rest follows from the line."""
        kinds = (int, float, np.generic, np.ndarray, tuple, list, dict)
        return [
            {name: value for name, value in vars(part).items() if isinstance(value, kinds)}
            for part in (self._stream, self._measures)
        ]

    def load(self, saved: list[dict[str, Any]]) -> None:
        for part, values in zip((self._stream, self._measures), saved, strict=True):
            for name, value in values.items():
                if make := getattr(getattr(part, name, None), "_make", None):  # a named tuple
                    value = make(value)
                if isinstance(value, Window) and value.order:
                    value = value._replace(order=Order(*value.order))
                setattr(part, name, value)

    def messages(self, window: Window) -> dict[str, Any]:
        """What to send, by port, about the parts that a window completes."""
        final = window.offset + window.end == self._stream.parts
        leave = window.y[window.begin : window.end]
        sent = {"events": {"first": window.offset + window.begin, "leave": leave, "final": final}}
        if final:
            sent["result"] = result = self._measures.result(self._method).as_dict()
            sent["summary"] = {key: result[key] for key in _SUMMARY}
        return sent
