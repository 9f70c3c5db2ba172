"""Alfieri and Matta's bounding procedure: from optimal time buffers to a box of capacities."""

from collections.abc import Sequence

import numpy as np

from speedcs import InputError
from speedcs.plugin.statistics import confidence_interval
from speedcs_components.flowline.model.checks import number
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.files import Source, as_line
from speedcs_components.flowline.optimise.box import box_of
from speedcs_components.flowline.optimise.budget import TIME_LIMIT, Progress, SearchBudget
from speedcs_components.flowline.optimise.cutting_planes.approximate import (
    for_target,
    solver_for,
    with_enough_lags,
)
from speedcs_components.flowline.optimise.problem import (
    TIME_BUFFER_METHODS,
    Problem,
    Weights,
    without_buffers,
)
from speedcs_components.flowline.optimise.results import (
    BufferBounds,
    TimeBuffers,
    reaches,
    rounds_up_to,
)
from speedcs_components.flowline.optimise.scenarios import fresh_throughputs
from speedcs_components.flowline.simulation.critical_path import event_times
from speedcs_components.flowline.simulation.graph import Arc, Ints, buffer_arc, event_graph


def bound_buffers(
    line: Source,
    *,
    throughput: float,
    method: str = "time-buffer",
    costs: float | Sequence[float] = 1.0,
    max_capacity: float | Sequence[float] | None = None,
    weights: Weights = "constant",
    scale: float = 1.0,
    scenarios: int = 1,
    fresh: int = 10,
    confidence: float = 0.95,
    time_limit: float | None = TIME_LIMIT,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BufferBounds:
    """Find lower and upper capacities for a target throughput.

    With no warm-up, the throughput at the lower bounds is at most that of the optimal time buffers
    times `scale`, and at the upper bounds at least that. The box need not hold the optimum. The
    arguments that are not listed here are those of `optimise_buffers`.

    Args:
        line: A serial open line, its file or its shipped name.
        throughput: The target.
        method: time-buffer or time-buffer-lp.
        max_capacity: The number of lags, which an upper bound may exceed. The default is as many
            as the optimum uses.
        scale: A factor for the optimal time buffers.

    Returns:
        The bounds, or the status `unreachable`.

    Raises:
        InputError: If the line or an argument is invalid.
        RunError: If HiGHS fails, or the whole LP is not solved within the time limit.
    """
    if (line := as_line(line)).closed:
        raise InputError(
            "the line is a closed loop, and the bounding procedure needs an open line. "
            "`line buffers` with a --pallet-cost chooses a loop's buffers"
        )
    line, scale = without_buffers(line), number(scale, "scale")
    with SearchBudget(time_limit, workers, progress) as search_budget:
        problem = Problem(
            line=line,
            limits=box_of(line, costs, 1, max_capacity),
            search_budget=search_budget,
            target=throughput,
            method=method,
            weights=weights,
            scenarios=scenarios,
            fresh=fresh,
            confidence=confidence,
        ).checked(TIME_BUFFER_METHODS)
        scenario_set, target = problem.scenario_set, float(throughput)
        unlimited = line.replace(buffers=[np.inf] * (line.stages - 1))
        best = scenario_set.throughput(scenario_set.simulate([unlimited], search_budget).mean())
        if rounds_up_to(best, target):
            problem = problem.with_changes(target=(target := best))
        solution = with_enough_lags(problem, lambda narrowed: for_target(solver_for(narrowed)))
        if solution is None or solution.time_buffers is None:
            text = f"The target {target:.15g} is unreachable. Unlimited buffers give {best:.7g}."
            return BufferBounds(
                status="unreachable", target=target, message=text, best_throughput=best
            )
        slacks = tuple(tuple(s * scale for s in chain) for chain in solution.time_buffers)
        lower, upper = (tuple(c.tolist()) for c in enclosing(problem, slacks))
        ends = [line.replace(buffers=lower), line.replace(buffers=upper)]
        timed = line.replace(time_buffers=slacks)
        low, high, middle = map(
            scenario_set.throughput,
            scenario_set.simulate([*ends, timed], search_budget).mean(axis=1),
        )
        trials = fresh_throughputs(ends, len(scenario_set), problem.fresh, search_budget)
    intervals = [confidence_interval(values, confidence) for values in trials]
    notes = ["The cheapest allocation may lie outside these bounds."]
    if not reaches(high, target):
        notes.append(f"The upper bounds miss the target {target:g}: they reach {high:.6g}.")
    if (solution.sizes == problem.limits.high).any():
        notes.append("The limit --max-capacity binds: a time buffer is positive at its last lag.")
    if not solution.finished:
        notes.append("The LP stopped at its time limit, so its time buffers are not optimal.")
    return BufferBounds(
        status="bounded",
        target=target,
        message=" ".join(notes),
        best_throughput=best,
        lower=lower,
        upper=upper,
        lower_throughput=low,
        throughput=middle,
        upper_throughput=high,
        lower_fresh=intervals[0] if fresh else None,
        upper_fresh=intervals[1] if fresh else None,
        objective=solution.objective,
        time_buffers=slacks,
        finished=solution.finished,
    )


def enclosing(problem: Problem, slacks: TimeBuffers) -> tuple[Ints, Ints]:
    """Capacities whose events are no earlier than the time buffers', and some whose are no later.

    The earliest events of a graph are at most any others that obey it. So an upper bound is a
    capacity that the time buffers' events obey, and the lower bounds' events obey the time buffers.
    That alone would raise the lower bound of a buffer that tight ones upstream keep empty, so it
    must keep the paper's inequality (19) too.
    """
    line, paths = problem.line, problem.scenario_set.paths
    arcs = [
        buffer_arc(j, k, line.blocking, slack)
        for j, chain in enumerate(slacks)
        for k, (slack, before) in enumerate(zip(chain, (np.inf, *chain), strict=False), 1)
        if slack < before  # or else the lag before implies it
    ]
    graph = event_graph(line).extended(arcs)
    upper, limit = np.ones(line.stages - 1, np.int64), np.full(line.stages - 1, line.parts)
    for path in paths:
        y = event_times(graph, path)
        # The events that wait for room: starts before service, and departures after it.
        waits = y - path.times * (line.blocking == "before-service")
        for j, chain in enumerate(slacks):
            while not _obeyed([buffer_arc(j, int(upper[j]), line.blocking)], y, path.times):
                upper[j] += 1
            capacity = 1
            while capacity < min(limit[j], len(chain)) and _within(
                capacity + 1, chain, waits[:, j]
            ):
                capacity += 1
            limit[j] = capacity

    def obeys(capacities: Ints) -> bool:
        exact = event_graph(line.replace(buffers=capacities.tolist()))
        return all(_obeyed(arcs, event_times(exact, p), p.times) for p in paths)

    lower, rising = np.ones_like(upper), list(np.eye(len(upper), dtype=np.int64))
    while rising and not problem.search_budget.spent:
        step = rising.pop(0)
        if (lower + step <= np.minimum(limit, upper)).all() and obeys(lower + step):
            lower += step
            rising.append(step)
    return lower, upper


def _obeyed(arcs: Sequence[Arc], y: Floats, times: Floats) -> bool:
    def holds(arc: Arc) -> bool:
        least = y[: -arc.lag, arc.source] - arc.slack + arc.work * times[arc.lag :, arc.target]
        return bool((y[arc.lag :, arc.target] >= least * (1 - 1e-14)).all())

    return all(map(holds, arcs))


def _within(capacity: int, slacks: Sequence[float], waits: Floats) -> bool:
    """Inequality (19): part i + capacity always follows part i + k within the time buffer k."""
    gaps = (waits[capacity:] - waits[k : k - capacity] for k in range(1, capacity))
    return all((gap <= slack).all() for gap, slack in zip(gaps, slacks, strict=False))
