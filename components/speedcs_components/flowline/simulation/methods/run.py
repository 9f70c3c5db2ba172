"""The four methods. Each gives the same windows of events."""

import dataclasses
from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from speedcs import InputError, RunError
from speedcs.plugin import suggest
from speedcs_components.flowline.model.checks import TIMES_OVERFLOW, whole
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.sample_paths import SamplePath, trusted_path
from speedcs_components.flowline.simulation.critical_path import event_times
from speedcs_components.flowline.simulation.graph import EventGraph, event_graph
from speedcs_components.flowline.simulation.methods.decomposition import (
    BatchSearch,
    BatchSolver,
    BatchTest,
    time_unit,
)
from speedcs_components.flowline.simulation.parallel import stream_for
from speedcs_components.flowline.simulation.stream import Stream, Window

Method = Literal["graph", "lp", "decomposed", "simpy"]

#: The most constraints in one LP. At this size Pyomo and HiGHS take about a gigabyte.
LP_ROWS = 500_000
_BATCH_ROWS = 100_000  # bounds the memory if the test never rejects a straight line
_PIECE_EVENTS = 1 << 16  # longer pieces leave the processor's cache, shorter ones cost calls
_CYCLIC_EVENTS = 20_000_000


def refuse_large_lp(graph: EventGraph, parts: int, advice: str) -> None:
    """Refuse a line that is no LP, or whose LP would not fit in memory."""
    graph.require_linear("an LP")
    if (rows := graph.constraints(parts)) > LP_ROWS:
        raise InputError(
            f"{parts:,} parts make an LP of {rows:,} constraints, and the limit is {LP_ROWS:,}. "
            + advice
        )


def refuse_cycles(graph: EventGraph) -> None:
    """Refuse a line that cannot be solved batch by batch."""
    if not graph.acyclic:
        raise InputError(
            "with both s and b, a later part can delay any earlier one, so no batch is ever "
            "final. Simulate the whole run by the method graph or lp"
        )


class Run:
    """One replication of a line by one method. Iterate over it for its windows.

    With `identify`, they say which part each event belongs to, also where parts overtake.
    """

    def __init__(
        self,
        line: Line,
        method: Method,
        replication: int,
        batch: int | BatchTest | None,
        identify: bool = False,
    ) -> None:
        if method not in get_args(Method):
            hint = suggest(str(method), get_args(Method))
            raise InputError(f"there is no method {method!r}. {hint}")
        if batch is not None and method != "decomposed":
            raise InputError(f"a batch length and its test belong to decomposed, not to {method}")
        line.check_complete()
        self._line, self._method, self._replication = line, method, replication
        self._graph = graph = event_graph(line).within(line.parts)
        self._take = line.sampler(replication)
        self._check_method()
        self._search: BatchSearch | None = None
        self._solver = BatchSolver() if method == "decomposed" else None
        self.stream = (
            Stream(graph, line.parts, self._solver)
            if self._solver
            else stream_for(graph, line.parts, identify)
        )
        #: The length of the latest batch of `decomposed`, unless the run's end cut it short.
        self.batch: int | None = None
        if isinstance(batch, BatchTest) or (batch is None and self._solver):
            longest = max(1, _BATCH_ROWS // (1 + len(graph.arcs)))
            self._search = BatchSearch(batch or BatchTest(), longest)
        elif batch is not None:
            self.batch = whole(batch, "batch", least=1)
            advice = "Choose a shorter batch, or the method graph"
            refuse_large_lp(graph, min(self.batch, line.parts), advice)

    def _check_method(self) -> None:
        line, graph = self._line, self._graph
        if self._method in ("lp", "decomposed"):
            graph.require_linear(f"the method {self._method}")
        if self._method == "lp":
            advice = "The method graph solves the same LP at any size"
            refuse_large_lp(graph, line.parts, advice)
        elif self._method == "simpy":
            from speedcs_components.flowline.simulation.methods.processes import refuse_time_buffers

            refuse_time_buffers(line)
        elif self._method == "decomposed":
            refuse_cycles(graph)
        elif not graph.acyclic and line.parts * graph.columns > _CYCLIC_EVENTS:
            raise InputError(
                "a loop with both s and b is solved whole, so it can have at most "
                f"{_CYCLIC_EVENTS // graph.columns:,} parts"
            )

    def __iter__(self) -> Iterator[Window]:
        line, graph, stream = self._line, self._graph, self.stream
        length = max(_PIECE_EVENTS // graph.columns, 2 * stream.memory)
        # Once it has freed a large block, glibc keeps smaller ones for reuse. Without this,
        # each piece pays for fresh pages, which can double the time of a run.
        np.empty(32 * _PIECE_EVENTS)
        if self._method == "lp" or not graph.acyclic:
            path = self._take(line.parts)
            solve = _whole_lp if self._method == "lp" else event_times
            yield stream.feed(path, solve(graph, path))
        elif self._method == "simpy":
            from speedcs_components.flowline.simulation.methods.processes import run_shop

            length = line.parts if graph.parallel else length
            for record in run_shop(line, line.pieces(length, self._replication)):
                yield stream.feed(*record)
        while stream.fed < line.parts:
            if self._search:
                self.batch = self._search.length
            window = stream.feed(self._take(min(self.batch or length, line.parts - stream.fed)))
            if self._search and self._solver:
                self._search.record(self._solver.seconds)
            yield window


def _whole_lp(graph: EventGraph, path: SamplePath) -> Floats:
    from speedcs_components.flowline.simulation.methods.programme import (
        simulation_model,
        solution,
        solve_model,
    )

    origin = float(path.releases[0])
    transport = -sum(min(arc.slack, 0.0) for arc in graph.arcs)
    extent = float(path.releases[-1] - origin + path.times.sum()) + len(path) * transport
    if not extent < float("inf"):
        raise InputError(TIMES_OVERFLOW)
    unit = time_unit(path.times, extent)
    arcs = tuple(arc._replace(slack=min(arc.slack, extent) / unit) for arc in graph.arcs)
    scaled = trusted_path(path.times / unit, (path.releases - origin) / unit, None)
    model = simulation_model(dataclasses.replace(graph, arcs=arcs), scaled)
    status = solve_model(model).status
    if status == "infeasible" and not graph.acyclic:
        event_times(graph, path)  # names the part at which the loop deadlocks
    if status != "optimal":
        raise RunError(f"HiGHS could not solve the line's LP: {status}")
    return origin + unit * solution(model)
