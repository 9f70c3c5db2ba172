"""The compiled passes over an event graph.

They take a `Plan`, the times with a row for each part, and the events `y` as one flat array. Numba
renews its cache only when this file changes, so kernels that call each other all live here.
Indices are cast to unsigned, which spares Numba's test for negative ones.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from speedcs_components.flowline.distributions import Floats
from speedcs_components.flowline.graph import Ints, Plan

_Function = TypeVar("_Function", bound=Callable[..., Any])
_u = np.uint64


def compiled(function: _Function) -> _Function:
    """Compile at the first call, keep the result on disk, and release the GIL."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def forward(
    plan: Plan, times: Floats, releases: Floats, y: Floats, begin: int, end: int, origin: int
) -> None:
    """Settle the events of steps `begin` to `end`, each as early as its arcs allow.

    The event `origin`, unless it is -1, happens at time 0 or later.
    """
    order, delay, first, back, work, slack, _ = plan
    rows, stages = times.shape
    columns = len(order)
    for step in range(begin, end):
        for column in order:
            row = step - delay[_u(column)]
            if _u(row) >= _u(rows):
                continue
            event = row * columns + column
            time = times[_u(row), _u(column)] if column < stages else 0.0
            best = releases[_u(row)] + time if column == 0 else -np.inf
            if event == origin:
                best = 0.0
            for arc in range(_u(first[_u(column)]), _u(first[_u(column + 1)])):
                source = _u(event - back[arc])
                if source < _u(len(y)):
                    best = max(best, y[source] - slack[arc] + work[arc] * time)
            y[_u(event)] = best


@compiled
def trace(
    plan: Plan, times: Floats, releases: Floats, y: Floats, event: int, uses: Ints, load: Floats
) -> None:
    """Walk the critical path back from `event`.

    Adds to `uses` how often it takes each arc, and to `load` each machine's time on it.
    """
    _, _, first, back, work, slack, position = plan
    stages, columns = times.shape[1], len(first) - 1
    while True:
        row, column = divmod(event, columns)
        time = times[row, column] if column < stages else 0.0
        best, chosen = releases[row] + time if column == 0 else -np.inf, -1
        for arc in range(first[column], first[column + 1]):
            source = _u(event - back[_u(arc)])
            if source < _u(len(y)):
                bound = y[source] - slack[_u(arc)] + work[_u(arc)] * time
                if bound > best:
                    best, chosen = bound, arc
        if column < stages and best > -np.inf:
            load[column] += time if chosen < 0 else work[chosen] * time
        if chosen < 0:
            return
        uses[position[chosen]] += 1
        event -= back[chosen]


@compiled
def relax(plan: Plan, times: Floats, releases: Floats, y: Floats, tolerance: float) -> int:
    """Settle a graph with cycles. Returns the first part that no times can suit, or -1.

    Parts join one at a time. Only the first column has arcs into earlier parts, so a new cycle
    runs through the newest part's first event, and is positive if that event has to move again.
    """
    _, _, first, back, work, slack, _ = plan
    rows, stages = times.shape
    columns = len(first) - 1
    y[:] = -np.inf
    row, newest = 0, -1
    while row < rows:
        again = row + 1
        for column in range(columns):
            event = row * columns + column
            time = times[row, column] if column < stages else 0.0
            best = releases[row] + time if column == 0 else -np.inf
            for arc in range(first[column], first[column + 1]):
                if 0 <= event - back[arc] < len(y):
                    best = max(best, y[event - back[arc]] - slack[arc] + work[arc] * time)
            if best <= y[event] + tolerance:
                continue
            y[event] = best
            if column == 0:
                if row == newest:
                    return row
                for arc in range(first[columns - 1], first[columns]):
                    target = event + back[arc]
                    if 0 <= target < event and best - slack[arc] > y[target] + tolerance:
                        again = min(again, target // columns)
        newest = max(newest, row)
        row = again
    return -1
