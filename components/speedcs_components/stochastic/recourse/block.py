"""Solves the second stage of a block of scenarios, for a given plan."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from speedcs import RunError
from speedcs_components.lp.solver import Highs, Options, solve_verified, violation
from speedcs_components.lp.solver.highs import limit_iterations, load
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.reformulation import without_costs

SecondsLeft = Callable[[], float]
# Devex pricing needs no set-up after a change of basis.
_WARM = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
_DECIDED = ("kOptimal", "kInfeasible", "kUnbounded")


class OutOfTime(Exception):
    """The time limit passed before all scenarios were solved."""


def first_stage_costs(problem: TwoStageProblem) -> Array:
    """The costs of the plan that are the same in every scenario."""
    costs = problem.core.cost.copy()
    costs[problem.random["cost"][1]] = 0.0
    return np.asarray(costs[problem.first])


def second_stage(problem: TwoStageProblem) -> TwoStageProblem:
    """The rows and costs that are left once the first stage's own are taken out.

    The first stage's columns stay, to be fixed at a plan. Their reduced costs are then the
    slopes of a cut, whichever numbers are random.
    """
    core, kept = problem.core, problem.second_rows
    cost, types = core.cost.copy(), core.types.copy()
    cost[problem.first] -= first_stage_costs(problem)
    types[problem.first] = 0
    stage = replace(core.only_rows(kept), cost=cost, types=types, offset=0.0)
    places = {row: place for place, row in enumerate(kept.tolist())} | {-1: -1}
    entries = [entry._replace(row=places[entry.row]) for entry in problem.entries]
    return replace(problem, core=stage, entries=entries)


def solve_each(
    problem: TwoStageProblem, plan: Array | None, seconds_left: SecondsLeft
) -> Iterator[tuple[float, Array | None]]:
    """Each scenario's least cost and its solution, verified. With no plan, each has its own.

    The cost is infinite in an infeasible scenario, and minus that in an unbounded one.
    """
    with closing(Highs(Options(ranging=False))) as highs:
        for number in range(len(problem)):
            if (left := seconds_left()) <= 0:
                raise OutOfTime
            scenario = problem.scenario(number)
            if plan is not None:
                scenario = scenario.with_bounds(problem.first, plan, plan)
            options = Options(time_limit=left if left < math.inf else None)
            answer = solve_verified(scenario, highs, options)
            if answer.status == "optimal" and answer.objective is not None:
                yield answer.objective, answer.values
            elif answer.status in ("infeasible", "unbounded"):
                yield math.inf if answer.status == "infeasible" else -math.inf, None
            elif answer.status == "time_limit":
                raise OutOfTime
            else:
                reason = answer.message or answer.status
                raise RunError(f"scenario {problem.labels[number]} could not be solved: {reason}")


class _ScenarioLp:
    """One HiGHS instance whose random numbers are set to one scenario after another."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.highs = highs = load(problem.core, _WARM)
        limit_iterations(highs)
        self._problem, self._first = problem, problem.first.tolist()
        places, indices = problem.random["matrix"]
        self._coefficients = np.array([places, *problem.pattern.where(indices)[:2]]).T.tolist()
        self._vectors = []
        for setter, parts in (
            (highs.changeRowsBounds, ("row_lower", "row_upper")),
            (highs.changeColsBounds, ("lb", "ub")),
            (highs.changeColsCost, ("cost",)),
        ):
            indices = np.unique(np.concatenate([problem.random[part][1] for part in parts]))
            if len(indices):
                tables = [np.ascontiguousarray(problem.table(part)[:, indices]) for part in parts]
                self._vectors.append((setter, indices.astype(np.int32), tables))

    def fix(self, plan: Array) -> None:
        self.highs.changeColsBounds(len(plan), np.array(self._first, np.int32), plan, plan)

    def solve(self, scenario: int, basis: Any = None) -> str:
        """Returns the name of HiGHS's status."""
        highs = self.highs
        for setter, indices, tables in self._vectors:
            setter(len(indices), indices, *[table[scenario] for table in tables])
        for place, row, column in self._coefficients:
            highs.changeCoeff(row, column, self._problem.values[scenario, place])
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        if (status := highs.getModelStatus().name) not in _DECIDED:
            highs.clearSolver()  # changed coefficients can make a basis singular
            highs.run()
            status = highs.getModelStatus().name
        return str(status)

    def cost_and_slope(self) -> tuple[float, Array]:
        duals = self.highs.getSolution().col_dual
        return self.highs.getObjectiveValue(), np.array([duals[c] for c in self._first])


class Cuts(NamedTuple):
    """A block's optimality cuts at a plan, or one feasibility cut."""

    #: "optimal", or else the status of a scenario that has no optimum.
    status: str
    #: Each group's share of the expected cost, or an infeasible scenario's total violation.
    values: Array
    slopes: Array


class ScenarioBlock:
    """Some scenarios of a second stage. Each one starts from its own last basis.

    A block's answers depend only on the calls that it has had, and so not on where it runs.
    """

    def __init__(self, problem: TwoStageProblem, groups: int) -> None:
        self._problem, self._groups = problem, groups
        self._bases: list[Any] = [None] * len(problem)

    @cached_property
    def _lp(self) -> _ScenarioLp:
        return _ScenarioLp(self._problem)

    @cached_property
    def _elastic(self) -> _ScenarioLp:
        """The second stage that minimises the total violation of its rows."""
        lp, count = _ScenarioLp(without_costs(self._problem)), 2 * len(self._problem.core.row_lower)
        starts, signs = np.arange(count, dtype=np.int32), np.tile([1.0, -1.0], count // 2)
        bounds = np.zeros(count), np.full(count, math.inf)
        lp.highs.addCols(count, np.ones(count), *bounds, count, starts, starts // 2, signs)
        return lp

    def _solve_all(self, plan: Array, seconds_left: SecondsLeft) -> Iterator[str]:
        lp = self._lp
        lp.fix(plan)
        for scenario, basis in enumerate(self._bases):
            if seconds_left() <= 0:
                raise OutOfTime
            if (status := lp.solve(scenario, basis)) == "kOptimal":
                self._bases[scenario] = lp.highs.getBasis()
            yield status

    def cuts(self, plan: Array, seconds_left: SecondsLeft) -> Cuts:
        problem = self._problem
        costs, slopes = np.zeros(self._groups), np.zeros((self._groups, len(plan)))
        for scenario, status in enumerate(self._solve_all(plan, seconds_left)):
            if status != "kOptimal":
                return self._without_optimum(scenario, plan, status)
            cost, slope = self._lp.cost_and_slope()
            group, weight = scenario * self._groups // len(problem), problem.probabilities[scenario]
            costs[group] += weight * cost
            slopes[group] += weight * slope
        return Cuts("optimal", costs, slopes)

    def _without_optimum(self, scenario: int, plan: Array, status: str) -> Cuts:
        self._elastic.fix(plan)
        if (elastic := self._elastic.solve(scenario)) == "kOptimal":
            amount, slope = self._elastic.cost_and_slope()
        else:  # with slack in every row, only limits that cross each other leave no solution
            amount, slope = float(elastic == "kInfeasible"), np.zeros(len(plan))
        verdict = "unbounded" if "Unbounded" in status and elastic == "kOptimal" else "unknown"
        return Cuts("infeasible" if amount > 1e-8 else verdict, np.array([amount]), slope[None])

    def costs(self, plan: Array, seconds_left: SecondsLeft) -> Array:
        """Each scenario's verified cost, as `solve_each` gives it."""
        problem = self._problem
        costs = np.full(len(problem), math.nan)
        if not problem.has_integer_recourse:
            for scenario, status in enumerate(self._solve_all(plan, seconds_left)):
                values = self._lp.highs.getSolution().col_value
                if status == "kOptimal" and not violation(problem.scenario(scenario), values):
                    costs[scenario] = self._lp.highs.getObjectiveValue()
        if len(left := np.flatnonzero(np.isnan(costs))):
            costs[left] = [cost for cost, _ in solve_each(problem.part(left), plan, seconds_left)]
        return costs
