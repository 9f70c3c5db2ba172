"""The compiled passes over an event graph.

They take a `Plan`, the times with a row for each part, and the events `y` as one flat array. Numba
renews its cache only when this file changes, so kernels that call each other all live here.
Indices are cast to unsigned, which spares Numba's test for negative ones.
"""

from typing import Any

import numpy as np

from speedcs_components.flowline.model.compiler import compiled
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.simulation.graph import Ints, Plan

_u = np.uint64


@compiled
def forward(
    plan: Plan, times: Floats, releases: Floats, y: Floats, begin: int, end: int, origin: int
) -> None:
    """Compute the events of steps `begin` to `end`, each as early as its arcs allow.

    The event `origin`, unless it is -1, happens at time 0 or later.
    """
    backs, works = _blocking_arcs(plan, times.shape[1])
    steady = end
    if len(backs):  # from here on every arc has a source, and the origin is past
        steady = min(end, max(begin, max(backs.max(), origin) // len(backs) + 1))
    _sweep(plan, times, releases, y, begin, steady, origin)
    columns, flat = _u(len(backs)), times.ravel()
    for row in range(_u(steady), _u(min(end, len(times)))):
        latest = releases[row]
        for column in range(columns):
            event = row * columns + column
            room = y[event - _u(backs[column])] + works[column] * flat[event]
            latest = max(max(latest, y[event - columns]) + flat[event], room)
            y[event] = latest


@compiled
def _blocking_arcs(plan: Plan, stages: int) -> tuple[Ints, Floats]:
    """`back` and `work` of the one arc that each column has beside its sequence and its route.

    Ordinary open lines have this shape, which needs no loop over arcs. Others get empty arrays.
    """
    _, delay, first, back, work, slack, _ = plan
    backs, works = np.full(stages, stages), np.ones(stages)
    fits = len(delay) == stages
    for column in range(stages):
        route, sequence, others = column == 0, False, 0
        for arc in range(first[column], first[column + 1]):
            fits &= slack[arc] == 0 and back[arc] > 0 and delay[column] == 0
            if work[arc] and back[arc] == stages and not sequence:
                sequence = True
            elif work[arc] and back[arc] == 1 and not route:
                route = True
            else:
                backs[column], works[column] = back[arc], work[arc]
                others += 1
        fits &= route and sequence and others <= 1
    return backs[: stages * fits], works[: stages * fits]


@compiled
def _sweep(
    plan: Plan, times: Floats, releases: Floats, y: Floats, begin: int, end: int, origin: int
) -> None:
    """`forward` for any graph."""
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
            best = releases[_u(row)] + time
            if event == origin:
                best = 0.0
            for arc in range(_u(first[_u(column)]), _u(first[_u(column + 1)])):
                source = _u(event - back[arc])
                if source < _u(len(y)):
                    best = max(best, y[source] - slack[arc] + work[arc] * time)
            y[_u(event)] = best


@compiled
def trace(plan: Plan, times: Floats, releases: Floats, y: Floats, uses: Ints, marks: Floats) -> int:
    """Walk the critical path back from the last event.

    Adds to `uses` how often it takes each arc. `marks`, unless it is empty, gets a 1 for each
    processing time on the path. Returns the part whose arrival starts the path, or -1 if none does.
    """
    _, _, first, back, work, slack, position = plan
    stages, columns, event = times.shape[1], len(first) - 1, len(y) - 1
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
        if releases[row] + time > best:  # the head of another branch
            best, chosen = releases[row] + time, -1
        if best == -np.inf:
            return -1
        if len(marks) and column < stages:
            marks[row, column] = 1.0 if chosen < 0 else work[chosen]
        if chosen < 0:
            return int(row)
        uses[position[chosen]] += 1
        event -= back[chosen]


@compiled
def relax(plan: Plan, times: Floats, releases: Floats, y: Floats, tolerance: float) -> int:
    """Compute the events of a cyclic graph. Returns the first part that deadlocks, or -1.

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


@compiled
def loads(
    plan: Plan,
    times: Floats,
    releases: Floats,
    y: Floats,
    behind: Ints,
    known: Ints,
    known_loads: Floats,
    wanted: Ints,
    crowded: int,
) -> Floats:
    """Each machine's time on the critical path to each wanted event, given that to known events.

    One more column has the arrival time at which the path begins.

    Critical paths soon merge. So each is walked back only until it meets an earlier one, and the
    walks are then added up forwards, keeping a row of sums wherever another walk needs one.
    A path mostly stays on one machine, and such a stretch is one step of the walk, except from
    event `crowded` on, where most walks begin. `behind` is the flat `Order.behind`, or empty if
    parts keep their order.
    """
    _, _, first, back, work, slack, _ = plan
    stages, columns, flat = times.shape[1], len(first) - 1, times.ravel()
    sums = np.zeros((1 + len(known) + 2 * len(wanted), stages + 1))
    slot = np.zeros(len(y), np.int32)  # 0 if not walked, -1 if walked, or else a row of `sums`
    for k in range(len(known)):
        slot[known[k]] = k + 1
        for j in range(stages + 1):
            sums[k + 1, j] = known_loads[k, j]
    walked, machine = np.empty(len(y), np.int64), np.empty(len(y), np.int32)
    spent = np.empty(len(y))
    ends, meets = np.zeros(len(wanted) + 1, np.int64), np.zeros(len(wanted), np.int64)
    result = np.zeros((len(wanted), stages + 1))
    slots, count, unknown = len(known), 0, 0
    for k in range(len(known)):
        unknown = max(unknown, known[k] + 1)
    for k in range(len(wanted)):
        event = wanted[k]
        while event >= 0 and slot[_u(event)] == 0:
            row = np.int64(np.uint32(event) // np.uint32(columns))
            column, total = event - row * columns, 0.0
            slot[_u(event)] = -1
            walked[_u(count)], machine[_u(count)] = event, min(column, stages - 1)
            own = first[_u(column)]  # a single machine's sequence arc comes first
            stayed = column < stages and row > 0 and own < first[_u(column + 1)]
            stayed = stayed and back[_u(own)] == columns
            while stayed:
                time = flat[_u(row * stages + column)]
                stayed = y[_u(event - columns)] + time == y[_u(event)]
                if not stayed or (column == 0 and releases[_u(row)] + time == y[_u(event)]):
                    stayed = False
                    break
                event, row, total = event - columns, row - 1, total + time
                if row & 63 == 0 or not unknown <= event < crowded:  # where walks may meet
                    break
            if not stayed:
                late = behind[_u(event)] if len(behind) else 0
                time = flat[_u((row - late) * stages + column)] if column < stages else 0.0
                release = releases[_u(row - late)] + time
                best, step, share = release if column == 0 else -np.inf, -1, 1.0
                for arc in range(_u(first[_u(column)]), _u(first[_u(column + 1)])):
                    source = event - back[arc] - (late * columns if work[arc] else 0)
                    if source >= len(y) and len(behind):
                        source = len(y) - columns + source % columns
                    if _u(source) < _u(len(y)):
                        bound = y[_u(source)] - slack[arc] + work[arc] * time
                        if bound > best:
                            best, step, share = bound, source, work[arc]
                if release > best:  # the head of another branch
                    step, share = -1, 1.0
                if step < 0:
                    result[k, stages] = releases[_u(row - late)]
                event, total = step, total + share * time
            spent[_u(count)] = total
            count += 1
        for needed in (event, wanted[k]):
            if needed >= 0 and slot[needed] < 0:
                slots += 1
                slot[needed] = slots
        ends[k + 1], meets[k] = count, slot[event] if event >= 0 else 0
    for k in range(len(wanted)):
        running = result[k]
        for j in range(stages + 1):
            running[j] += sums[meets[k], j]
        for at in range(ends[k + 1] - 1, ends[k] - 1, -1):
            running[_u(machine[_u(at)])] += spent[_u(at)]
            keep = slot[_u(walked[_u(at)])]
            if keep > 0:
                for j in range(stages + 1):
                    sums[keep, j] = running[j]
    return result


@compiled
def tally(
    times: Floats,
    y: Floats,
    behind: Ints,
    supply: Floats,
    stations: Ints,
    begin: int,
    end: int,
    opened: Floats,
    sums: Floats,
) -> None:
    """Add the departures in rows `begin` to `end` of the two-dimensional `y` to `sums`.

    Its rows are each station's busy, blocked and starved time, and the stays from leaving it to
    leaving the next. Those count from `opened` there on, so that they give exact time averages.
    A row of `stations` has the number of machines, the next column, and where the times are at
    which parts are there to start: a column of `y`, or -1 - k for row k of `supply`.
    """
    for column in range(_u(times.shape[1])):
        servers, onward, fed = stations[column, 0], _u(stations[column, 1]), stations[column, 2]
        came = y[:, fed] if fed >= 0 else supply[-1 - fed]
        busy, blocked, starved = sums[0, column], sums[1, column], sums[2, column]
        held, since = sums[3, column], opened[onward]
        leave = y[begin - 1, column] if begin else 0.0
        for row in range(_u(begin), _u(end)):
            start: Any = row
            free = leave
            if servers > 1:
                start = _u(np.int64(row) - behind[row, column])
                free = y[start - _u(servers), column] if start >= _u(servers) else 0.0
            time, leave = times[start, column], y[row, column]
            ready = max(free, came[start])
            busy += time
            blocked += leave - (ready + time)
            starved += ready - free
            held += y[row, onward] - max(leave, since)
        sums[0, column], sums[1, column], sums[2, column] = busy, blocked, starved
        sums[3, column] = held


@compiled
def stay(y: Floats, column: int, begin: int, came: Floats, since: float, sums: Floats) -> None:
    """Add up the stays from `came` to the events from row `begin` on: whole, and from `since`."""
    whole, watched = sums[0], sums[1]
    for at in range(_u(len(came))):
        leave = y[_u(begin) + at, _u(column)]
        whole += leave - came[at]
        watched += leave - max(came[at], since)
    sums[0], sums[1] = whole, watched
