"""Turns the windows of a run into its result, whichever method computed them."""

import math
from functools import reduce

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.checks import TIMES_OVERFLOW
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.sample_paths import trusted_path
from speedcs_components.flowline.simulation import kernels
from speedcs_components.flowline.simulation.critical_path import event_times
from speedcs_components.flowline.simulation.results import Result
from speedcs_components.flowline.simulation.stream import SUPPLY, Stream, Window, latest, starts

_IN_ORDER = np.empty((0, 0), np.int64)


class Measures:
    """Running sums. Each column is measured from the warm-up's last event there to its own last."""

    def __init__(self, line: Line, stream: Stream, sensitivities: bool = True) -> None:
        self._line, self._stream, self._graph = line, stream, stream.graph
        self._saturated, self._sensitivities = line.saturated, sensitivities
        # The rows of `kernels.tally`. A station that only waits for one machine needs no supply.
        self._stations = np.array([(n, j, 0) for j, n in enumerate(line.server_counts)], np.int64)
        routes = [arc for arc in self._graph.arcs if arc.kind == "route"]
        self._supplied: list[int] = []
        for j in range(line.stages):
            feeding = [arc for arc in routes if arc.target == j]
            if len(feeding) == 1 and not feeding[0].slack:
                self._stations[j, 2] = feeding[0].source
            else:
                self._supplied.append(j)
                self._stations[j, 2] = -len(self._supplied)
        self._stations[[arc.source for arc in routes], 1] = [arc.target for arc in routes]
        self._sums = np.zeros((4, line.stages))
        # The sums of `kernels.stay`: in the line, up to the first machine, and on it with a pallet.
        self._inside, self._queued, self._loaded = np.zeros((3, 2))
        self._down = np.zeros(line.stages)
        self._opened = self._closed = np.zeros(self._graph.columns)
        # The rows of `kernels.loads` for the end of the warm-up and for the end of the run.
        self._load_before = self._load = np.zeros(line.stages + 1)
        # The same for the events that later ones may follow.
        self._known, self._known_loads = np.empty(0, np.int64), np.empty((0, line.stages + 1))

    def add(self, window: Window) -> None:
        """Count a window's newly complete rows."""
        warm = self._line.warmup - window.offset
        if window.begin < warm <= window.end:
            self._opened = window.y[warm - 1].copy()
        begin, end = max(window.begin, warm), window.end
        if begin < end:
            self._closed = window.y[end - 1].copy()
            if not np.isfinite(self._closed).all():
                raise InputError(TIMES_OVERFLOW)
            self._add_states(window, begin, end)
            self._add_stays(window, begin, end)
        if self._sensitivities and self._graph.acyclic:
            self._follow_critical_paths(window, warm)
        elif self._sensitivities:
            self._load = self._differences(window)

    def _add_states(self, window: Window, begin: int, end: int) -> None:
        graph, behind = self._graph, window.order.behind if window.order else _IN_ORDER
        if len(self._supplied) == 1 and not graph.closed:
            supply = window.releases[None]
        else:
            supply = np.array([latest(graph, window, j, SUPPLY) for j in self._supplied])
        arrays = window.times, window.y, behind, supply, self._stations
        kernels.tally(*arrays, begin, end, self._opened, self._sums)
        if window.repairs is not None:
            down = np.ones(end - begin) @ window.repairs[begin:end]
            for j in np.flatnonzero(self._stations[:, 0] > 1):
                down[j] = window.repairs[:, j][np.arange(begin, end) - behind[begin:end, j]].sum()
            self._down += down

    def _add_stays(self, window: Window, begin: int, end: int) -> None:
        graph, y, rows = self._graph, window.y, slice(begin, end)
        if not self._saturated:
            entries = window.releases[rows]
            kernels.stay(y, 0, begin, entries, self._opened[0], self._queued)
        else:
            entries = reduce(np.minimum, (self._starts(window, j, rows) for j in graph.heads))
        kernels.stay(y, graph.exit, begin, entries, self._opened[graph.exit], self._inside)
        if graph.closed:
            loaded = latest(graph, window, 0, ("sequence", "pallet"), arrivals=False)
            kernels.stay(y, 0, begin, loaded[rows], 0.0, self._loaded)

    def _starts(self, window: Window, column: int, rows: slice) -> Floats:
        """When the parts start at the head of a branch. The usual cases need no pass over arcs."""
        line, y = self._line, window.y[:, column]
        if line.blocking == "before-service" and not self._graph.parallel:
            return y[rows] - window.times[rows, column]
        if rows.start and not (self._graph.parallel or line.wip_limits):
            return y[rows.start - 1 : rows.stop - 1].copy()
        return starts(self._graph, window, column)[rows]

    def _follow_critical_paths(self, window: Window, warm: int) -> None:
        graph, columns = self._graph, self._graph.columns
        final = window.offset + window.end == self._stream.parts
        if final:
            wanted = np.array([(window.end - 1) * columns + graph.exit])
        else:
            events = np.arange(len(window.y) * columns - 1, window.keep * columns - 1, -1)
            wanted = events[events // columns < window.settled[events % columns]]
        warmed = window.begin < warm <= window.end
        asked = np.append(wanted, (warm - 1) * columns + graph.exit) if warmed else wanted
        shift, behind = window.offset * columns, window.order.behind if window.order else _IN_ORDER
        arrays = window.times, window.releases, window.y.ravel(), behind.ravel()
        known = self._known - shift, self._known_loads
        loads = kernels.loads(graph.plan, *arrays, *known, asked, window.keep * columns)
        self._known, self._known_loads = wanted + shift, loads[: len(wanted)]
        if warmed:
            self._load_before = loads[-1]
        if final:
            self._load = loads[0]

    def _differences(self, window: Window) -> Floats:
        """The loads by finite differences, since a critical path in a cyclic graph may not end."""
        step, warmup, count = 1e-6, self._line.warmup, self._line.stages + 1
        spans = []
        for factors in 1 - step * np.vstack((np.zeros(count), np.eye(count))):
            path = trusted_path(window.times * factors[:-1], window.releases * factors[-1], None)
            exits = event_times(self._graph, path)[:, self._graph.exit]
            spans.append(exits[-1] - (exits[warmup - 1] if warmup else 0.0))
        return np.array([(spans[0] - span) / step for span in spans[1:]])

    def result(self, method: str, batch: int | None = None) -> Result:
        """The result, once the last window has been added."""
        line, sums, last = self._line, self._sums, self._graph.exit
        spans, counted = self._closed - self._opened, self._stream.parts - line.warmup
        per_time = np.divide(1, spans, out=np.zeros_like(spans), where=spans > 0)
        throughput = counted / float(spans[last]) if spans[last] > 0 else math.inf
        servers, onward, _ = self._stations.T
        per_machine_time, starved = per_time[: line.stages] / servers, sums[2].copy()
        for j in np.flatnonzero(servers > 1):
            # Each machine is watched up to its own last departure, and after a warm-up also from
            # its own last one before. Without a warm-up, the machines then idle until the end.
            watched = sums[:3, j].sum()
            if not line.warmup:
                starved[j] += servers[j] * spans[j] - watched
            elif watched > 0:
                per_machine_time[j] = 1 / watched

        def shares(totals: Floats) -> tuple[float, ...]:
            return tuple(np.clip(totals * per_machine_time, 0, 1).tolist())

        held = (sums[3] * per_time[onward])[: len(line.successors)]
        if line.closed:  # the last buffer is the virtual machine and the places on the first one
            held[-1] += self._loaded[0] * per_time[0]
        gains = (self._load - self._load_before) * per_time[last] * counted * per_time[last]
        return Result(
            method=method,
            machines=line.names,
            throughput=throughput,
            makespan=float(self._closed[last]),
            flow_time=float(self._inside[0] / counted),
            wip=float(self._inside[1] * per_time[last]),
            queue=None if self._saturated else float(self._queued[1] * per_time[0]),
            busy=shares(sums[0] - self._down),
            down=shares(self._down),
            blocked=shares(sums[1]),
            starved=shares(starved),
            sensitivity=tuple(gains[:-1].tolist()),
            occupancy=tuple(held.tolist()),
            batch=batch,
            _arrival_sensitivity=float(gains[-1]),
        )
