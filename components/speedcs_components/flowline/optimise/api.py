"""The functions that choose buffers and pallets."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.checks import as_list, number, whole
from speedcs_components.flowline.model.files import Source, as_line
from speedcs_components.flowline.optimise.answers import Extra, answer
from speedcs_components.flowline.optimise.box import UNLIMITED, Box, box_of
from speedcs_components.flowline.optimise.branch_bound.curve import buffer_curve, pallet_curve
from speedcs_components.flowline.optimise.budget import TIME_LIMIT, Progress, SearchBudget
from speedcs_components.flowline.optimise.cutting_planes.lags import INITIAL_LAGS, lags_for
from speedcs_components.flowline.optimise.problem import (
    DECOMPOSITION,
    TIME_BUFFER_METHODS,
    Problem,
    Weights,
    without_buffers,
    without_pallets,
)
from speedcs_components.flowline.optimise.results import BufferResult, PalletResult
from speedcs_components.flowline.simulation.methods.run import refuse_large_lp

_METHODS = ("exact", "milp", *TIME_BUFFER_METHODS)
_FIRST_SCENARIOS = 20  # of stochastic decomposition, before its stopping rule is first tested


def optimise_buffers(
    line: Source,
    *,
    throughput: float | None = None,
    budget: float | None = None,
    margin: float | None = None,
    method: str = "exact",
    costs: float | Sequence[float] = 1.0,
    wip_cost: float = 0.0,
    pallet_cost: float | None = None,
    min_capacity: int | Sequence[int] = 1,
    max_capacity: float | Sequence[float] | None = None,
    weights: Weights = "constant",
    narrow: bool = False,
    hints: bool = False,
    curve: bool = False,
    scenarios: int | None = None,
    chance: float | None = None,
    replications: int = 1,
    fresh: int = 10,
    confidence: float = 0.95,
    relative_tolerance: float = 0.001,
    time_limit: float | None = TIME_LIMIT,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BufferResult:
    """Choose a line's buffers, and a closed loop's pallets with them.

    Give exactly one of `throughput`, `budget` and `margin`.

    Args:
        line: A line, a line file or the name of a shipped line.
        throughput: Find the cheapest buffers that reach this throughput.
        budget: Find the fastest buffers that cost at most this.
        margin: Find the most profitable buffers, if each part earns this. All costs are then per
            unit of time.
        method: exact, milp, time-buffer, time-buffer-lp or stochastic-decomposition.
        costs: The cost of a place, in all buffers or in each.
        wip_cost: With a margin, the cost of each part in the line.
        pallet_cost: The cost of a pallet. A closed loop needs it.
        min_capacity: The smallest capacity, of all buffers or of each.
        max_capacity: The largest capacity likewise. None and `math.inf` are no limit.
        weights: How a time buffer's price grows with its lag.
        narrow: Confine the MILP to the box of the bounding procedure.
        hints: Also solve the MILP's LP relaxation.
        curve: Also find the most throughput for each budget.
        scenarios: The sample paths that one answer must suit. The default is one, or for
            stochastic decomposition as many as its stopping rule needs.
        chance: The share of the scenarios to suit, in place of their mean.
        replications: Repeat the optimisation on so many independent sets of paths.
        fresh: Further paths that try each answer. 0 also skips the long-run recommendation.
        confidence: The level of all intervals and statistical decisions.
        relative_tolerance: The share of throughput or revenue that a statistical decision may lose.
        time_limit: Seconds until the search on the sample paths stops, or None.
        workers: The number of threads. The default is one for each core.
        progress: A callback that receives status messages.

    Returns:
        The optimum for the sample paths, and in `recommended` the design for the long run.

    Raises:
        InputError: If the line or an argument is invalid, or the method cannot handle them.
        RunError: If HiGHS fails, or finds nothing within the time limit.
    """
    line = without_buffers(as_line(line), pallets_too=pallet_cost is not None)
    box = box_of(line, costs, min_capacity, max_capacity)
    if pallet_cost is not None:
        box = box.with_pallets(line.most_pallets, number(pallet_cost, "pallet cost"))
    sequential = scenarios is None and method == DECOMPOSITION
    with SearchBudget(time_limit, workers, progress) as search_budget:
        problem = Problem(
            line=line,
            limits=box,
            search_budget=search_budget,
            target=throughput,
            budget=budget,
            margin=margin,
            wip_cost=wip_cost,
            method=method,
            weights=weights,
            narrow=narrow,
            scenarios=(_FIRST_SCENARIOS if sequential else 1) if scenarios is None else scenarios,
            sequential=sequential,
            chance=chance,
            replications=replications,
            fresh=fresh,
            confidence=confidence,
            tolerance=relative_tolerance,
        ).checked((*_METHODS, DECOMPOSITION))
        if hints:  # better now than after the search
            _check_hints(problem)
        extras: list[Extra] = [_buffer_curve] * curve + [_hints] * hints
        return answer(problem, BufferResult, extras)


def optimise_pallets(
    line: Source,
    *,
    throughput: float | None = None,
    margin: float | None = None,
    method: str = "exact",
    pallet_cost: float | Sequence[float] = 1.0,
    wip_cost: float = 0.0,
    max_pallets: int | None = None,
    minimise: Literal["s", "b"] = "s",
    penalty: float | None = None,
    curve: bool = False,
    scenarios: int = 1,
    chance: float | None = None,
    replications: int = 1,
    fresh: int = 10,
    confidence: float = 0.95,
    relative_tolerance: float = 0.001,
    time_limit: float | None = TIME_LIMIT,
    workers: int | None = None,
    progress: Progress | None = None,
) -> PalletResult:
    """Choose the pallets of a closed loop whose buffers are given.

    Give either `throughput` or `margin`. The arguments that are not listed here are those of
    `optimise_buffers`.

    Args:
        line: A line, a line file or the name of a shipped line.
        throughput: Find the cheapest number of pallets that reaches this throughput.
        margin: Find the most profitable number, if each part earns this.
        method: exact, milp, time-buffer or time-buffer-lp.
        pallet_cost: The cost of a pallet. In a list, entry k is the cost of each of k pallets, and
            no more than its length are tried.
        max_pallets: The most to try. The default is all that the loop can carry.
        minimise: The time buffers s estimate the fewest pallets, and b the most that still reach
            the target.
        penalty: A price for each unit of mean lateness, in place of the time-buffer LP's
            constraint on the throughput. This makes the two-stage programme.
        curve: Also simulate each number of pallets.

    Returns:
        The optimum for the sample paths, and in `recommended` the number for the long run.

    Raises:
        InputError: If the line or an argument is invalid, or the method cannot handle them.
        RunError: If HiGHS fails, or finds nothing within the time limit.
    """
    line = without_pallets(as_line(line))
    given = (
        [pallet_cost] if np.isscalar(pallet_cost) else as_list(pallet_cost, "pallet cost", "[3]")
    )
    if not (prices := [number(price, "pallet cost") for price in given]):
        raise InputError("pallet cost: give one value, or one for each number of pallets")
    totals = tuple(k * price for k, price in enumerate(prices, 1)) if len(prices) > 1 else ()
    limit = math.inf if max_pallets is None else whole(max_pallets, "max pallets", least=1)
    most = int(min(line.most_pallets, limit, len(totals) or UNLIMITED, UNLIMITED))
    with SearchBudget(time_limit, workers, progress) as search_budget:
        problem = Problem(
            line=line,
            limits=Box(np.array([1]), np.array([most]), np.array(prices[:1]), pallets=True),
            search_budget=search_budget,
            target=throughput,
            margin=margin,
            wip_cost=wip_cost,
            pallet_totals=totals[: int(min(line.most_pallets, len(totals)))],
            method=method,
            minimise=minimise,
            penalty=penalty,
            scenarios=scenarios,
            chance=chance,
            replications=replications,
            fresh=fresh,
            confidence=confidence,
            tolerance=relative_tolerance,
        ).checked(_METHODS)
        return answer(problem, PalletResult, [_pallet_curve] * curve)


def _buffer_curve(problem: Problem, result: BufferResult) -> dict[str, Any]:
    return {"curve": buffer_curve(problem, result.cost)}


def _pallet_curve(problem: Problem, result: PalletResult) -> dict[str, Any]:
    return {"curve": pallet_curve(problem, result.pallets)}


def _for_hints(problem: Problem, buffers: Sequence[int] = (1,)) -> Problem:
    """The relaxation needs a largest size for each buffer."""
    most = np.maximum(problem.box.low + INITIAL_LAGS - 1, max(buffers))
    high = np.where(problem.limits.high == UNLIMITED, most, problem.box.high)
    return problem.with_changes(limits=problem.box.up_to(high))


def _check_hints(problem: Problem) -> None:
    if problem.line.closed:
        raise InputError("hints need an open line")
    problem.line.require_serial("the LP for the hints")
    lags = lags_for(_for_hints(problem))
    advice = "The hints need that LP, so leave them out or use fewer parts"
    refuse_large_lp(lags.base.extended(lags.arcs), problem.line.parts * problem.scenarios, advice)


def _hints(problem: Problem, result: BufferResult) -> dict[str, Any]:
    from speedcs_components.flowline.optimise.cutting_planes.formulations import milp_for

    if result.status == "unreachable":
        return {}
    max_span = problem.scenario_set.span_for(problem.target or result.throughput)
    return {"hints": milp_for(_for_hints(problem, result.buffers)).hints(max_span)}
