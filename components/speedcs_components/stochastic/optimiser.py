"""Solves a Pyomo model for a list of scenarios, and reads the results that its ports send."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from speedcs_components.lp.solver.sparse import Array
from speedcs_components.pyomo.linear import temporary_values
from speedcs_components.pyomo.solving import Optimiser
from speedcs_components.pyomo.values import nested, value_of
from speedcs_components.stochastic import solving
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.recourse.block import solve_each
from speedcs_components.stochastic.recourse.workers import plan_costs
from speedcs_components.stochastic.reformulation import Risk, mean, standard_form
from speedcs_components.stochastic.scenarios import (
    RandomParameters,
    Scenarios,
    first_stage_variables,
    two_stage_problem,
)
from speedcs_components.stochastic.settings import Settings, Solution

KEYS = ("status", "objective", "variables", "incumbent", "decomposition")
#: These take further solves, so they are found only for a model with such an output port.
ON_REQUEST = ("outcomes", "mean", "cvar", "vss", "evpi")


@dataclass(frozen=True)
class TwoStageSpec:
    """What a `TwoStageModel` asks its optimiser to solve, and which output ports it has."""

    first_stage: Sequence[str]
    scenarios: Scenarios
    risk: Risk
    settings: Settings
    ports: set[str]


@dataclass
class _Decision:
    """The latest plan, and what is needed to evaluate the model's expressions for it."""

    problem: TwoStageProblem
    parameters: RandomParameters
    variables: list[Any]
    plan: Array
    objective: float
    #: Each scenario's solution, once a port has needed them.
    recourse: list[Array | None] | None = None


class TwoStageOptimiser(Optimiser):
    """After a solve, the model's first-stage variables hold the plan, and the others no value."""

    def __init__(self, model: Any, spec: TwoStageSpec) -> None:
        super().__init__(model, spec.settings.options, "highs")
        self._spec = spec
        self._decision: _Decision | None = None
        self._first = {id(v): v for v in first_stage_variables(model, spec.first_stage)}

    def variables(self) -> list[Any]:
        return list(self._first.values())

    def solve(self) -> dict[str, Any]:
        spec = self._spec
        probabilities, warning = spec.scenarios.probabilities()
        parameters = RandomParameters(self.model, spec.scenarios.values)
        original, snapshot, self.warnings = two_stage_problem(
            self.model, spec.first_stage, parameters, probabilities
        )
        self.warnings += [warning] if warning else []
        problem, sign = standard_form(original), original.core.sign
        settings = replace(spec.settings, sign=sign, warn=self._warn, began=time.monotonic())
        solution = solving.solve(problem, settings, spec.risk)
        result = solving.solution_message(problem, solution, settings)
        del result["iterations"]
        for variable in snapshot.variables:
            if not variable.fixed:
                variable.set_value(result["variables"].get(variable.name), skip_validation=True)
        if solution.plan is not None and result["objective"] is not None:
            self._decision = _Decision(
                problem, parameters, snapshot.variables, solution.plan, result["objective"]
            )
            result |= self._requested(
                problem, solution, settings.auxiliary(time_limit=None, gap=0.0)
            )
        return result

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _requested(
        self, problem: TwoStageProblem, solution: Solution, settings: Settings
    ) -> dict[str, Any]:
        """The values of those keys of `ON_REQUEST` that are output ports."""
        assert solution.plan is not None
        risk, wanted = self._spec.risk, self._spec.ports.intersection(ON_REQUEST)
        if not wanted:
            return {}
        costs, weights = plan_costs(problem, solution.plan, settings), problem.probabilities
        found: dict[str, Any] = {
            "outcomes": (settings.sign * costs + 0.0).tolist(),
            "mean": settings.sign * mean(costs, weights) + 0.0,
            "cvar": settings.sign * risk.cvar(costs, weights) + 0.0,
        }
        arguments = problem, risk.value(costs, weights), settings, risk
        if "evpi" in wanted:
            found["evpi"] = solving.perfect_information_value(*arguments)
        if "vss" in wanted:
            found["vss"] = solving.stochastic_solution_value(*arguments)
            if found["vss"] is None:
                self._warn("there is no vss, since the problem with mean values has no optimum")
        return {key: found[key] for key in ON_REQUEST if key in wanted}

    def value_of(self, part: Any) -> Any:
        """One value if it is the same in all scenarios, or else a list with one per scenario."""
        decision = self._decision
        assert decision is not None
        if part.ctype is pyo.Objective and not part.is_indexed() and part.active:
            return decision.objective
        if part.ctype is pyo.Var:
            if planned := {i: v.value for i, v in part.items() if id(v) in self._first}:
                return nested(planned)
        elif not any(self._is_uncertain(member.expr, decision) for member in part.values()):
            with decision.parameters.restored():
                # All scenarios may agree on a value that is not the model's.
                decision.parameters.set(0)
                return value_of(part)
        if decision.recourse is None:
            solved = solve_each(decision.problem, decision.plan, lambda: math.inf)
            decision.recourse = [values for _, values in solved]
        listed, count = [], len(decision.variables)
        with decision.parameters.restored():
            for scenario, values in enumerate(decision.recourse):
                decision.parameters.set(scenario)
                numbers = np.zeros(count) if values is None else values[:count] + 0.0
                with temporary_values(decision.variables, numbers.tolist()):
                    listed.append(None if values is None else value_of(part))
        return listed

    def _is_uncertain(self, expression: Any, decision: _Decision) -> bool:
        free = identify_variables(expression, include_fixed=False)
        second_stage = any(id(variable) not in self._first for variable in free)
        return second_stage or bool(decision.parameters.used_by(expression))
