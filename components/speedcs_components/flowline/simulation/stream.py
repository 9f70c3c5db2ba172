"""A run taken piece by piece, in memory that does not grow with its length."""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation import kernels
from speedcs_components.flowline.simulation.graph import EventGraph, Ints, Plan

#: Takes a plan, times, releases, flat events and a range of steps, and computes those steps.
Solver = Callable[[Plan, Floats, Floats, Floats, int, int], None]


def longest_paths(
    plan: Plan, times: Floats, releases: Floats, y: Floats, begin: int, end: int
) -> None:
    """The solver of the method graph."""
    kernels.forward(plan, times, releases, y, begin, end, -1)


class Order(NamedTuple):
    """Which start each departure belongs to, on a line whose parts can overtake each other.

    Departure k from column j is the job of start `k - behind[k, j]`. `tags[k, j]` has the part and
    the machine of start k, both counted from 0. It has no rows unless they are needed.
    """

    behind: Ints
    tags: Ints


class Window(NamedTuple):
    """The newest parts, after the earlier ones that they depend on. Row 0 is part `offset`.

    Rows `begin` to `end` have just become complete, and later windows need those from `keep` on.
    Loops and parallel machines look ahead, so each column has its own count of `settled` rows.
    With an `order`, the rows of `y` count each station's departures, and the others its starts.
    """

    offset: int
    begin: int
    end: int
    keep: int
    settled: Ints
    times: Floats
    releases: Floats
    repairs: Floats | None
    y: Floats
    order: Order | None = None


class Stream:
    """Carries the linking state from piece to piece: the last `memory` parts and their events."""

    def __init__(self, graph: EventGraph, parts: int, solver: Solver = longest_paths) -> None:
        self.graph, self.parts, self._solver = graph, parts, solver
        self._ahead = int(graph.plan.delay.max())
        self.memory = self._ahead + max([1, *(arc.lag for arc in graph.arcs)])
        nothing = np.empty((0, graph.stages)), np.empty(0), None, np.empty((0, graph.columns))
        self._last = Window(0, 0, 0, 0, np.zeros(graph.columns, np.int64), *nothing)
        self._zeros = np.zeros(0)

    @property
    def fed(self) -> int:
        """The number of parts taken so far."""
        return self._last.offset + len(self._last.y)

    def feed(
        self, piece: SamplePath, events: Floats | None = None, order: Order | None = None
    ) -> Window:
        """Take the next parts, and compute all that they allow, unless their `events` are given.

        Events with an `order` must be those of the whole run.
        """
        last, drop = self._last, self._last.keep
        kept = len(last.y) - drop
        rows, final = kept + len(piece), self.fed + len(piece) == self.parts
        times = piece._after(last.times[drop:])
        if piece.cycles:  # the repairs will be added in place
            times = times.copy()
        if piece.arrivals is not None:
            releases = np.concatenate((last.releases[drop:], piece.arrivals))
        else:
            self._zeros = self._zeros if rows <= len(self._zeros) else np.zeros(rows)
            releases = self._zeros[:rows]
        repairs = piece.repairs
        if repairs is not None:
            before = np.zeros_like(last.times) if last.repairs is None else last.repairs
            repairs = np.concatenate((before[drop:], repairs))
        y = np.empty((rows, self.graph.columns))
        y[:kept] = last.y[drop:]
        steps = rows + self._ahead * final
        span = last.end - drop, max(0, steps - self._ahead), max(0, rows - self.memory)
        settled = np.minimum(steps - self.graph.plan.delay, rows)
        window = Window(last.offset + drop, *span, settled, times, releases, repairs, y, order)
        if events is None:
            window = self._solve(window, piece)
        else:
            y[kept:] = events
        self._last = window
        return window

    def _solve(self, window: Window, piece: SamplePath) -> Window:
        """The window with the events that its new rows allow."""
        steps = len(window.y) - len(piece), int((window.settled + self.graph.plan.delay).max())
        self._solver(self.graph.plan, window.times, window.releases, window.y.ravel(), *steps)
        return window


#: The arcs that a starved machine waits for. For the others it is blocked.
SUPPLY = ("route", "pallet")


def latest(
    graph: EventGraph, window: Window, column: int, kinds: Container[str], arrivals: bool = True
) -> Floats:
    """For each start in a column, the time that the arrival and some kinds of arc allow.

    Rows whose sources are not computed, or no longer in the window, hold no meaningful time.
    """
    times, y = window.releases * arrivals, window.y
    for arc in graph.arcs:
        if arc.target == column and arc.work and arc.kind in kinds and arc.lag < len(y):
            sources = y[max(0, -arc.lag) : max(0, window.settled[arc.source]), arc.source]
            targets = times[max(0, arc.lag) :][: len(sources)]
            sources = sources[: len(targets)]
            np.maximum(targets, sources - arc.slack if arc.slack else sources, out=targets)
            if arc.lag < 0 and len(sources):  # a start after these follows them all the same
                np.maximum(
                    times[len(targets) :], sources[-1] - arc.slack, out=times[len(targets) :]
                )
    return times


def starts(graph: EventGraph, window: Window, column: int) -> Floats:
    """When each start in a column happens, with the same limits as `latest`."""
    return latest(graph, window, column, (*SUPPLY, "sequence", "buffer", "card"))
