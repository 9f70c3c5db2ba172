"""From a log's operations to a line: the machines' order, and the parts that deviate from it."""

import re

import numpy as np
from numpy.typing import NDArray

from speedcs import InputError
from speedcs.plugin import listed, raise_errors, suggest
from speedcs.plugin.tables import DataTable
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.measured.logs import Operations
from speedcs_components.flowline.model.measured.observations import Observations
from speedcs_components.flowline.model.measured.roles import Codes

Mask = NDArray[np.bool_]
_SAMPLED_PARTS = 2000  # whose routes decide the order of the machines
#: A station has k machines if this share of its operations start while k - 1 others run.
_PARALLEL = 0.05


def observe_log(table: DataTable, log: Operations, order: list[str] | None) -> Observations:
    """Arrange the operations as times by part and machine, with a note for each assumption."""
    if not log.parts:
        log.part = _parts_by_turn(log)
    sequence = _given_order(table, log, order) if order else _inferred_order(table, log)
    _relabel(log, [[m] for m in sequence])
    log = log.where(log.machine >= 0) if order else log
    if log.parts and not order:
        _merge_alternatives(table, log)
    if not order and len(log.machines) > 1:
        shown = listed(log.machines, 12)
        source = (
            "timestamps" if log.start is not None else "rows" if log.step is None else "numbers"
        )
        table.notes.append(f"took the order {shown} from the {source} (set order)")

    visits = _by_visit(log, np.add, np.ones(len(log.part)), 0)
    times = _by_visit(log, np.add, log.duration, 0)
    observed = Observations(table, log.machines, times, seconds=log.seconds)
    rows = _part_order(table, log, visits > 0)
    if log.start is not None:
        observed.starts = _by_visit(log, np.fmin, log.start, np.nan)
        observed.ends = _by_visit(log, np.fmax, log.start + log.duration, np.nan)
        observed.servers = _servers(table, log)
    observed.servers |= log.alternatives
    if log.parts:
        rows = _fully_logged(table, log, rows, visits > 0)
        _note_deviations(table, log, rows[~np.isin(rows, list(log.unknown))], visits, observed)
        if (unknown := np.isin(rows, list(log.unknown))).any():
            _note(table, log, rows, unknown, "with an unknown time", "left out of a replay")
            times[rows[unknown]] = np.where(visits[rows[unknown]], times[rows[unknown]], np.nan)
    elif not visits.all():
        times[visits == 0] = np.nan
        observed.missing = (
            f"{table.name} names no parts, and its machines differ in their numbers of times. A "
            "replay needs every part's times. Use --resample or `speedcs line fit`"
        )
    if log.arrival is not None:
        # It is enough that one of a part's rows has its arrival.
        arrivals = np.fmin.reduce(_by_visit(log, np.fmin, log.arrival, np.nan), axis=1)
        if lacking := int(np.isnan(arrivals[rows]).sum()):
            table.notes.append(
                f"ignored all arrivals, since {lacking:,} of {len(rows):,} parts have none: raw "
                "parts are always waiting"
            )
        else:
            rows = rows[np.argsort(arrivals[rows], kind="stable")]
            observed.arrivals = np.round(arrivals[rows] - arrivals[rows[0]], 9)
    observed.times = np.round(times[rows], 9)
    if observed.starts is not None and observed.ends is not None:
        observed.starts, observed.ends = observed.starts[rows], observed.ends[rows]
    return observed


def _by_visit(log: Operations, combine: np.ufunc, values: Floats, empty: float) -> Floats:
    """A row for each part and a column for each machine."""
    found = np.full((int(log.part.max()) + 1) * len(log.machines), float(empty))
    combine.at(found, log.part * len(log.machines) + log.machine, values)
    return found.reshape(-1, len(log.machines))


def _positions(log: Operations) -> Floats:
    """For each part and machine, a number that rises along the part's route, or NaN."""
    if log.start is not None:
        key = log.start + 1e-3 * log.duration
    else:
        key = np.arange(len(log.part), dtype=float) if log.step is None else log.step
    return _by_visit(log, np.fmin, key, np.nan)


def _parts_by_turn(log: Operations) -> Codes:
    """With no parts named, a machine's k-th operation is that of part k."""
    order = np.lexsort((np.arange(len(log.part)) if log.start is None else log.start, log.machine))
    counts = np.bincount(log.machine)
    turns = np.empty(len(order), np.intp)
    turns[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    return turns


def _natural(name: str) -> list[tuple[int, str]]:
    """Sorts P9 before P10."""
    pieces = re.split(r"([0-9]{1,30})", name.casefold())
    return [(int(piece), "") if k % 2 else (-1, piece) for k, piece in enumerate(pieces)]


def _given_order(table: DataTable, log: Operations, order: list[str]) -> list[int]:
    known = {log.machines[m].casefold(): int(m) for m in np.flatnonzero(np.bincount(log.machine))}
    unknown = [name for name in order if name.casefold() not in known]
    raise_errors(
        [f"{table.name} has no machine {n!r}. {suggest(n, log.machines)}" for n in unknown]
    )
    sequence = [known[name.casefold()] for name in order]
    if len(set(sequence)) < len(sequence):
        raise InputError(f"{table.name}: order names a machine twice")
    if others := [log.machines[m] for m in known.values() if m not in sequence]:
        table.notes.append(f"ignored the operations at {listed(others, 8)} (set order)")
    return sequence


def _inferred_order(table: DataTable, log: Operations) -> list[int]:
    """A machine comes before another if most parts that visit both do so in that order."""
    used = np.flatnonzero(np.bincount(log.machine))
    if unused := [name for m, name in enumerate(log.machines) if m not in used]:
        table.notes.append(f"found no complete operation at {listed(unused, 8)}")
    positions = _positions(log)[:, used]
    positions = positions[:: max(1, len(positions) // _SAMPLED_PARTS)]
    before = np.array([(column[:, None] < positions).sum(axis=0) for column in positions.T])
    votes = np.sign(before - before.T).sum(axis=1)
    sequence = np.lexsort((-(before - before.T).sum(axis=1), -votes))
    if log.start is None and _out_of_order(positions[:, sequence]).mean() > 0.2:
        if len({re.sub(r"\d+", "0", log.machines[m].casefold()) for m in used}) > 1:
            raise InputError(
                f"{table.name}: the machines' order is ambiguous, as there are no timestamps and "
                "the parts' rows differ in their order. Set order, such as "
                f"{[log.machines[m] for m in used[:8]]}"
            )
        numbered = sorted(range(len(log.machines)), key=lambda m: _natural(log.machines[m]))
        log.step = np.argsort(numbered)[log.machine].astype(float)
        return [m for m in numbered if m in used]
    return list(used[sequence].tolist())


def _out_of_order(positions: Floats) -> Mask:
    return np.asarray((positions < np.fmax.accumulate(positions, axis=1)).any(axis=1))


def _relabel(log: Operations, stations: list[list[int]]) -> None:
    """Number the stations from 0. A machine in none of them becomes -1."""
    numbers = np.full(len(log.machines), -1)
    for number, members in enumerate(stations):
        numbers[members] = number
    log.machine = numbers[log.machine]
    log.machines = [" / ".join(sorted(log.machines[m] for m in members)) for members in stations]


def _merge_alternatives(table: DataTable, log: Operations) -> None:
    """Neighbours of which each part visits just one are the parallel machines of one station."""
    visited = _by_visit(log, np.add, np.ones(len(log.part)), 0) > 0
    visited = visited[visited.any(axis=1)]
    stations, first = [], 0
    while first < len(log.machines):
        counts, members = visited[:, first].astype(int), [first]
        for other in range(first + 1, len(log.machines)):
            counts = counts + visited[:, other]
            if (counts > 1).mean() > 0.02 or visited[:, other].mean() < 0.02:
                break
            if (counts > 0).mean() >= 0.8 > visited[:, first].mean():
                members = list(range(first, other + 1))
        stations.append(members)
        first = members[-1] + 1
    _relabel(log, stations)
    for name, members in zip(log.machines, stations, strict=True):
        if len(members) > 1:
            log.alternatives[name] = len(members)
            table.notes.append(
                f"took {name} for one station, as a part visits only one (set order)"
            )


def _part_order(table: DataTable, log: Operations, visited: Mask) -> Codes:
    """The parts in the order of their first start, or else of their rows or their names."""
    rows = np.flatnonzero(visited.any(axis=1))
    if log.start is not None:
        starts = _by_visit(log, np.fmin, log.start, np.nan)[rows]
        # A part that is first seen further on goes by its place among the parts there.
        for j in range(starts.shape[1] - 2, -1, -1):
            if (unseen := np.isnan(starts[:, j])).any():
                waits = starts[:, j + 1] - starts[:, j]
                lag = np.nanmedian(waits) if not np.isnan(waits).all() else 0
                starts[unseen, j] = starts[unseen, j + 1] - lag
        return rows[np.lexsort((starts[:, -1], starts[:, 0]))]
    appearances = _by_visit(log, np.fmin, np.arange(len(log.part), dtype=float), np.nan)[rows]
    rows = rows[order := np.argsort(np.fmin.reduce(appearances, axis=1))]
    if not log.parts or not _out_of_order(appearances[order].T).any():
        return rows
    table.notes.append("put the parts in the order of their names, as the rows are in no order")
    parts = log.parts
    return np.array(sorted(rows.tolist(), key=lambda part: _natural(parts(part))))


def _fully_logged(table: DataTable, log: Operations, rows: Codes, visited: Mask) -> Codes:
    """Without the parts that were already in the line when the log began, or still at its end."""
    main = visited[rows][:, visited[rows].mean(axis=0) >= 0.5]
    whole = np.flatnonzero(main.all(axis=1))
    if not main.size or not len(whole):
        return rows
    place, steps = np.arange(len(rows)), np.diff(main.astype(np.int8), axis=1)
    cut = (place < whole[0]) & (steps >= 0).all(axis=1)
    cut |= (place > whole[-1]) & (steps <= 0).all(axis=1)
    _note(table, log, rows, cut, "cut off by the log's start or end", "left out")
    return np.delete(rows, cut)


def _note_deviations(
    table: DataTable, log: Operations, rows: Codes, visits: Floats, observed: Observations
) -> None:
    skips, repeats = visits[rows].min(axis=1) == 0, visits[rows].max(axis=1) > 1
    _note(table, log, rows, skips, "skipping a machine", "given a time of 0 there")
    _note(table, log, rows, repeats, "repeating a machine", "given the sum of those times")
    stray = _out_of_order(_positions(log)[rows])
    verdict = ", so this may be no flow line" * bool(stray.sum() > 0.3 * len(rows))
    _note(
        table, log, rows, stray, "visiting the machines in another order", f"put in line{verdict}"
    )
    if observed.starts is not None and observed.ends is not None:
        done = np.fmax.accumulate(observed.ends[rows], axis=1)[:, :-1]
        early = (observed.starts[rows][:, 1:] < done - 1e-6).any(axis=1) & ~repeats & ~stray
        _note(table, log, rows, early, "overlapping on two machines", "given both times in full")


def _note(
    table: DataTable, log: Operations, rows: Codes, which: Mask, what: str, done: str
) -> None:
    if (count := int(which.sum())) and log.parts:
        named = ", ".join(log.parts(row) for row in rows[which][:3]) + ", ..." * (count > 3)
        table.notes.append(f"{count:,} of {len(rows):,} parts {what} ({named}): {done}")


def _servers(table: DataTable, log: Operations) -> dict[str, int]:
    """How many parts each station regularly works on at once."""
    assert log.start is not None
    found = {}
    for m, name in enumerate(log.machines):
        start, duration = log.start[log.machine == m], log.duration[log.machine == m]
        # Clocks that differ a little make operations overlap a little.
        margin = np.minimum(0.1 * np.median(duration), 0.5 * duration)
        begin, end = np.sort(start + 1e-6), np.sort(start + duration + 1e-6 - margin)
        running = np.searchsorted(begin, begin, "right") - np.searchsorted(end, begin, "right")
        count = int(np.quantile(running, 1 - _PARALLEL, method="lower"))
        if name in log.alternatives:
            continue
        overlap = f"operations overlap at {name}" if name else "operations overlap"
        if count > 1 and (running > 1).sum() > 2:
            found[name] = count
            table.notes.append(f"{overlap}: taken for {count} parallel machines (set servers)")
        else:
            overlaps = int((np.sort(start)[1:] < np.sort(start + duration)[:-1] - 1e-6).sum())
            if overlaps:
                table.notes.append(
                    f"{overlaps:,} of {len(start):,} {overlap}: run one after another (set servers)"
                )
    return found
