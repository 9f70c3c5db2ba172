"""The papers' approximate methods: solve a time-buffer LP, and round its solution."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Protocol

import numpy as np

from speedcs_components.flowline.optimise.box import UNLIMITED, at_most, below
from speedcs_components.flowline.optimise.branch_bound.counts import DEFAULT_MAX_PALLETS
from speedcs_components.flowline.optimise.cutting_planes.cuts import CuttingPlanes, Solution
from speedcs_components.flowline.optimise.cutting_planes.lags import INITIAL_LAGS, Lags
from speedcs_components.flowline.optimise.cutting_planes.master import LpObjective, within_alpha
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.results import Choice
from speedcs_components.flowline.simulation.critical_path import critical_path

_ALPHA_PRECISION = 1e-3


class Solver(Protocol):
    """The cutting planes, or the whole LP."""

    problem: Problem
    lags: Lags

    def solve(self, objective: LpObjective) -> Solution: ...


def solver_for(problem: Problem) -> Solver:
    problem.search_budget.status = "solving the time-buffer LP"
    if problem.method != "time-buffer-lp":
        return CuttingPlanes(problem)
    from speedcs_components.flowline.optimise.cutting_planes.formulations import WholeLp

    return WholeLp(problem)


def with_enough_lags(problem: Problem, solve: Callable[[Problem], Choice | None]) -> Choice | None:
    """Solve an LP, which needs a last lag. Where the user gave none, it doubles while in use."""
    box, free = problem.box, problem.limits.high == UNLIMITED
    first = DEFAULT_MAX_PALLETS if box.pallets else box.low + INITIAL_LAGS - 1
    high = box.clip(np.where(free | box.pallets, first, box.high))
    while True:
        choice = solve(problem.with_changes(limits=box.up_to(high)))
        if choice is None or not (full := (choice.sizes == high) & (high < box.high)).any():
            return choice
        if problem.search_budget.spent:
            return replace(choice, finished=False)
        if problem.minimise == "b":  # more lags would only ever give more pallets
            return replace(choice, notes=(f"More than {high[0]:,} pallets were not considered.",))
        high = box.clip(np.where(full, 2 * high, high))


def _unlimited_span(solver: Solver) -> float:
    """The least mean span that any time buffers allow."""
    scenarios, base = solver.problem.scenario_set, solver.lags.base
    return float(
        np.mean(
            [critical_path(base, path, scenarios.line.warmup).length for path in scenarios.paths]
        )
    )


def for_target(solver: Solver) -> Choice | None:
    """The cheapest time buffers that reach the target, if any do, and their rounding."""
    problem, max_span = solver.problem, solver.problem.max_span
    if problem.penalty is not None:
        return _rounded(solver, solver.solve(LpObjective(penalty=problem.penalty, due=max_span)))
    if (least := _unlimited_span(solver)) > at_most(max_span):
        return None
    return _rounded(solver, solver.solve(LpObjective(max_span=max(max_span, least))))


def _rounded(solver: Solver, solution: Solution, alpha: float | None = None) -> Choice:
    return Choice(
        solver.lags.rounded(solution.slacks),
        solution.finished,
        objective=solution.objective,
        time_buffers=solver.lags.by_size(solution.slacks),
        alpha=alpha,
    )


def bisect_alpha(solver: Solver, alpha: float | None = None) -> Choice:
    """Matta's bisection: seek the alpha whose rounded time buffers cost the budget.

    Costs move in steps and may skip it, so the most expensive allocation within it is kept.
    """
    problem, budget = solver.problem, solver.problem.budget or 0.0
    box, search_budget, unit = problem.box, problem.search_budget, problem.scenario_set.unit
    least = _unlimited_span(solver) * (1 + 1e-9) + 1e-7 * unit
    smallest = unit * float(solver.lags.prices.min())
    low, high, alpha = 0.0, math.inf, alpha or _guess(solver, budget)
    best: Choice | None = None
    for attempt in count(1):
        search_budget.status = f"solving the time-buffer LP for alpha {alpha:.4g}"
        solution = solver.solve(within_alpha(alpha))
        choice = _rounded(solver, solution, alpha)
        cost = box.cost(choice.sizes)
        if cost > at_most(budget):
            high = alpha
        else:
            low = alpha
            if best is None or (choice.finished and cost >= box.cost(best.sizes)):
                best = choice
            # Either the budget is spent, or more time buffers would change nothing.
            full = cost >= below(min(budget, box.cost(box.high)))
            if full or (high == math.inf and solution.objective <= least):
                break
        if search_budget.spent or high - low <= _ALPHA_PRECISION * max(low, smallest):
            break
        if low and high < math.inf:
            alpha = (low + high) / 2
        else:  # ever bolder steps, until the budget is bracketed
            ratio = _guess(solver, budget) / _guess(solver, cost)
            alpha *= (min(max(ratio, 1.05), 2) if low else max(min(ratio, 0.95), 0.5)) ** attempt
    best = best or Choice(box.low, alpha=0.0)
    return replace(best, finished=not search_budget.spent)


def _guess(solver: Solver, budget: float) -> float:
    """The alpha of equal buffers, if time buffers fall by one part's time from lag to lag."""
    lags, box = solver.lags, solver.problem.box
    level = min(budget / box.costs.sum(), box.high.max())
    part = float(solver.problem.scenario_set.paths[0].times.mean(axis=0).max())
    return part * float(max(lags.prices @ np.maximum(level + 0.5 - lags.sizes, 0), min(box.costs)))
