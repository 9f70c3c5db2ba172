"""The papers' optimisation models in Pyomo. They are the reference for the fast methods.

Each adds first-stage variables to the simulation LP of `programme`, which is repeated for each
scenario. So with several, these are the extensive forms. Times are in the scenarios' unit.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from speedcs import InputError, RunError
from speedcs_components.flowline.model.sample_paths import trusted_path
from speedcs_components.flowline.optimise.box import at_most
from speedcs_components.flowline.optimise.branch_bound.search import SearchResult
from speedcs_components.flowline.optimise.budget import SearchBudget
from speedcs_components.flowline.optimise.cutting_planes.cuts import Solution
from speedcs_components.flowline.optimise.cutting_planes.lags import lags_for
from speedcs_components.flowline.optimise.cutting_planes.master import LpObjective
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.scenarios import Scenarios
from speedcs_components.flowline.simulation.critical_path import event_times
from speedcs_components.flowline.simulation.graph import Arc, EventGraph, buffer_arc, event_graph
from speedcs_components.flowline.simulation.methods.programme import build_model, solve_model, span
from speedcs_components.flowline.simulation.methods.run import refuse_large_lp
from speedcs_components.lp.solver import Answer

_LATEST_ARRIVAL = 1e6  # in the scenarios' unit; beyond it, rounding exceeds the MILP's tolerance


class Size(NamedTuple):
    """One size of a buffer or loop."""

    arcs: Sequence[Arc]
    cost: float


class Milp:
    """The buffer MILP or the pallet IP. `z[j, k]` is 1 if choice j takes the size k.

    The arcs of the sizes not taken have a slack of `big_m`, which switches them off.
    """

    def __init__(
        self, problem: Problem, size_options: Sequence[dict[int, Size]], big_m: float
    ) -> None:
        scenarios, search_budget = problem.scenario_set, problem.search_budget
        latest = max(float(path.releases[-1]) for path in scenarios.paths)
        if latest > _LATEST_ARRIVAL * scenarios.unit:
            raise InputError(
                f"an arrival at {latest:g} is too large beside the processing times for the MILP. "
                "Count arrivals from the start of the observation, or use the method exact"
            )
        self._scenarios, self._size_options, self._search_budget = (
            scenarios,
            size_options,
            search_budget,
        )
        self._cheapest = min(problem.pallet_totals or problem.box.costs.tolist())
        model = self.model = pyo.ConcreteModel("allocation")
        options = [(j, k) for j, menu in enumerate(size_options) for k in menu]
        z = model.z = pyo.Var(options, domain=pyo.Binary)
        model.one_size = pyo.Constraint(
            range(len(size_options)), rule=lambda _, j: sum(z[j, k] for k in size_options[j]) == 1
        )
        self._cost = sum(size_options[j][k].cost / self._cheapest * z[j, k] for j, k in options)
        big_m /= scenarios.unit
        slacks = {arc: big_m * (1 - z[j, k]) for j, k in options for arc in size_options[j][k].arcs}
        spans = _simulations(model, scenarios, event_graph(scenarios.line), slacks)
        model.span = pyo.Var(domain=pyo.NonNegativeReals)
        if scenarios.needed is None:
            model.mean = pyo.Constraint(expr=sum(spans) <= len(spans) * model.span)
            return
        # The chance constraint: `late` scenarios need not keep the span.
        late = model.late = pyo.Var(range(len(spans)), domain=pyo.Binary)
        horizon = scenarios.horizon / scenarios.unit
        model.kept = pyo.Constraint(
            range(len(spans)), rule=lambda _, w: spans[w] <= model.span + horizon * late[w]
        )
        model.chance = pyo.Constraint(expr=sum(late.values()) <= len(spans) - scenarios.needed)

    def cheapest(self, max_span: float) -> SearchResult:
        """The least cost with a span of at most `max_span`. The bound is a cost."""
        self._set_objective(max_span)
        return self._found(self._solve(), self._cheapest)

    def fastest(self, budget: float) -> SearchResult:
        """The least span at a cost of at most `budget`. The bound is a span."""
        most = min(at_most(budget) / self._cheapest, 1e14)
        self.model.budget = pyo.Constraint(expr=self._cost <= most)
        self.model.least = pyo.Objective(expr=self.model.span)
        found = self._found(self._solve(), self._scenarios.unit)
        if found.best is None:
            raise RunError("HiGHS found no allocation within the budget. Use the method exact")
        return found

    def hints(self, max_span: float) -> tuple[float, ...] | None:
        """The weight that the LP relaxation moves away from each smallest size."""
        self._set_objective(max_span)
        self.model.z.domain = pyo.UnitInterval
        if hasattr(self.model, "late"):
            self.model.late.domain = pyo.UnitInterval
        if self._solve().status != "optimal":
            return None
        z = self.model.z
        return tuple(max(0.0, 1 - z[j, min(m)].value) for j, m in enumerate(self._size_options))

    def _set_objective(self, max_span: float) -> None:
        self.model.span.setub(at_most(max_span) / self._scenarios.unit)
        self.model.least = pyo.Objective(expr=self._cost)

    def _solve(self) -> Answer:
        # The usual tolerance, times a big M, would loosen the arcs that are switched on.
        return _solve(self.model, self._search_budget, mip_feasibility_tolerance=1e-8)

    def _found(self, solved: Answer, scale: float) -> SearchResult:
        if solved.status == "infeasible":
            return SearchResult(None, math.inf, True)
        if solved.objective is None:
            raise RunError(_out_of_time("an allocation", "exact"))
        z = self.model.z
        sizes = [max((z[j, k].value, k) for k in m)[1] for j, m in enumerate(self._size_options)]
        finished = solved.status == "optimal"
        bound = solved.objective if finished else max(solved.bound or 0.0, 0.0)
        return SearchResult(np.array(sizes, dtype=np.int64), bound * scale, finished)


def milp_for(problem: Problem) -> Milp:
    """The buffer MILP or the pallet IP, with a variable for each size in the problem's box."""
    line, box, scenarios = problem.line, problem.box, problem.scenario_set
    ranges = [range(low, high + 1) for low, high in zip(box.low, box.high, strict=True)]
    if line.closed:
        fixed, menu = set(event_graph(line).arcs), {}
        for k in ranges[0]:
            arcs = [arc for arc in event_graph(line.replace(pallets=k)).arcs if arc not in fixed]
            menu[k] = Size(arcs, problem.cost(np.array([k])))
        # More pallets can delay an event, so the big M is the time that no run can outlast.
        return Milp(problem, [menu], scenarios.horizon)
    size_options = [
        {k: Size([buffer_arc(j, k, line.blocking)], k * cost) for k in sizes}
        for j, (sizes, cost) in enumerate(zip(ranges, box.costs.tolist(), strict=True))
    ]
    # No event is later than with the smallest buffers, or earlier than with the largest. So no
    # part ever starts longer before it has room than these two runs allow.
    tight, roomy = (event_graph(problem.line_for(corner)) for corner in (box.low, box.high))
    big_m = scenarios.unit
    for path in scenarios.paths:
        latest, starts = event_times(tight, path), event_times(roomy, path) - path.times
        big_m = max(big_m, float((latest[:-1, 1:] - starts[1:, :-1]).max(initial=0)))
    return Milp(problem, size_options, big_m)


class WholeLp:
    """The time-buffer LP with all its events, open or closed, for any `LpObjective`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lags = problem, lags_for(problem)

    def solve(self, objective: LpObjective) -> Solution:
        unit, lags, cheapest = (
            self.problem.scenario_set.unit,
            self.lags,
            float(self.lags.prices.min()),
        )
        model = pyo.ConcreteModel("time buffers")
        s = model.s = pyo.Var(range(len(lags.arcs)), domain=pyo.NonNegativeReals)
        slacks = dict(zip(lags.arcs, s.values(), strict=True))
        spans = _simulations(model, self.problem.scenario_set, lags.base, slacks)
        price = sum(p / cheapest * s[k] for k, p in enumerate(lags.prices.tolist()))
        late = model.late = pyo.Var(range(len(spans)), domain=pyo.NonNegativeReals)
        if objective.penalty:
            model.lateness = pyo.Constraint(
                range(len(spans)), rule=lambda _, w: late[w] >= spans[w] - objective.due / unit
            )
        if objective.max_span < math.inf:
            model.target = pyo.Constraint(expr=sum(spans) <= len(spans) * objective.max_span / unit)
        if objective.alpha < math.inf:
            model.alpha = pyo.Constraint(expr=price <= objective.alpha / cheapest / unit)
        scale = objective.price * cheapest or 1.0
        penalty = objective.penalty / scale / len(spans) * sum(late.values())
        model.least = pyo.Objective(expr=float(objective.price > 0) * price + penalty)
        solved = _solve(model, self.problem.search_budget)
        if solved.status == "time_limit":
            raise RunError(_out_of_time("the LP's optimum", "time-buffer"))
        if solved.objective is None:
            raise RunError(f"HiGHS found the time-buffer LP {solved.status}")
        values = np.array([variable.value or 0.0 for variable in s.values()])
        values = np.where(values > 1e-7, values * unit, 0.0)
        return Solution(values, solved.objective * scale * unit, True)


def _simulations(
    model: Any, scenarios: Scenarios, base: EventGraph, slacks: Mapping[Arc, Any]
) -> list[Any]:
    """Give the model a block of events for each scenario, and return their spans."""
    line, unit, graph = scenarios.line, scenarios.unit, base.extended(slacks)
    advice = "Use fewer parts, scenarios or sizes, or the method exact or time-buffer"
    refuse_large_lp(graph, line.parts * len(scenarios), advice)
    model.scenario = pyo.Block(range(len(scenarios)))
    for block, path in zip(model.scenario.values(), scenarios.paths, strict=True):
        scaled = trusted_path(path.times / unit, path.releases / unit, None)
        build_model(graph, scaled, lambda arc: slacks.get(arc, 0.0), block)
    return [span(block, line.warmup) for block in model.scenario.values()]


def _solve(model: Any, search_budget: SearchBudget, **settings: float) -> Answer:
    """Solve within the time that the search has left."""
    search_budget.report("solving with HiGHS")
    limit = (
        None if search_budget.seconds_left == math.inf else max(search_budget.seconds_left, 0.01)
    )
    return solve_model(model, limit, **settings)


def _out_of_time(wanted: str, faster: str) -> str:
    return f"HiGHS reached the time limit before {wanted}. Raise it, or use the method {faster}"
