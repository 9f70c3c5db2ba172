"""A line as its mathematical programming representation, solved batch after batch."""

import heapq
from typing import Any, Literal

from speedcs import INFINITY, Atomic, InputError
from speedcs.plugin import suggest
from speedcs_components.flowline.components.batches import (
    LINE_OUTPUTS,
    BatchReader,
    BatchResults,
    Inputs,
)
from speedcs_components.flowline.model.line import Blocking
from speedcs_components.flowline.simulation.graph import event_graph
from speedcs_components.flowline.simulation.methods.decomposition import BatchSolver
from speedcs_components.flowline.simulation.methods.run import refuse_cycles, refuse_large_lp


class MprLine(Atomic):
    """Solves the simulation LP batch after batch, and carries the linking state between them.

    Args:
        method: Solve each batch as an LP, or as a longest path. Parallel machines need "graph".
        buffers: Replaces the key of the sampler's line, as do `blocking` and `pallets`.
        blocking: The blocking rule.
        pallets: The number of pallets.

    Raises:
        InputError: If the method is unknown.
    """

    inputs = ("batch",)
    must_be_linked = inputs
    outputs = LINE_OUTPUTS
    _results: BatchResults
    _left: float

    def __init__(
        self,
        method: Literal["decomposed", "graph"] = "decomposed",
        buffers: list[float] | None = None,
        blocking: Blocking | None = None,
        pallets: int | None = None,
    ) -> None:
        if method not in (known := ("decomposed", "graph")):
            raise InputError(f"method cannot be {method!r}. {suggest(str(method), known)}")
        self._method = method
        self._changes = {"buffers": buffers, "blocking": blocking, "pallets": pallets}

    def start(self) -> None:
        self._reader = BatchReader(**self._changes)
        self._event_list: list[tuple[float, int, dict[str, Any]]] = []
        self._scheduled = 0

    def next_time(self) -> float:
        return self._event_list[0][0] if self._event_list else INFINITY

    def output(self) -> Inputs:
        return {port: [value] for port, value in self._event_list[0][2].items()}

    def internal(self) -> None:
        heapq.heappop(self._event_list)

    def external(self, elapsed: float, inputs: Inputs) -> None:
        for message in inputs["batch"]:
            piece = self._reader.read(message)
            if self._reader.parts == len(piece):
                self._open()
            if self._method == "decomposed":
                advice = "Choose a shorter batch, or the method graph"
                refuse_large_lp(self._graph, len(piece), advice)
            window = self._results.add(piece)
            # In a loop, a batch shorter than the pallets may complete no part.
            last = window.y[window.end - 1] if window.begin < window.end else None
            if self._reader.parts < self._reader.line.parts:
                needed = self.now if last is None else last.min()
                self._schedule(needed, {"more": self._reader.parts})
            if last is not None:
                self._left = max(self._left, last[-1])  # keeps the order, whatever the rounding
                self._schedule(self._left, self._results.messages(window))

    def save_state(self) -> list[Any]:
        """Return the linking state, the running sums and the messages to send, for a checkpoint."""
        begun = (
            [self._reader.save(), self._results.save(), self._left] if self._reader.parts else []
        )
        return [self._event_list, self._scheduled, *begun]

    def load_state(self, state: list[Any]) -> None:
        """Continue from what `save_state` returned."""
        self._event_list, self._scheduled, *begun = state
        if begun:
            self._reader.load(begun[0])
            self._open()
            self._results.load(begun[1])
            self._left = begun[2]

    def close(self) -> None:
        if not self._event_list and 0 < self._reader.parts < self._reader.line.parts:
            self._reader.report_missing("line-mpr")

    def _open(self) -> None:
        line = self._reader.line
        self._graph, self._left = event_graph(line).within(line.parts), 0.0
        refuse_cycles(self._graph)
        solver = None
        if self._method == "decomposed":
            self._graph.require_linear("the method decomposed")
            solver = BatchSolver()
        self._results = BatchResults(line, self._method, solver)

    def _schedule(self, time: float, messages: dict[str, Any]) -> None:
        self._scheduled += 1
        heapq.heappush(self._event_list, (max(self.now, float(time)), self._scheduled, messages))
