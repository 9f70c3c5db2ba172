"""Solves a two-stage problem by a suitable method, and computes the VSS and the EVPI."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from speedcs import InputError
from speedcs_components.lp.solver import Answer
from speedcs_components.lp.solver.session import plan_keys
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.extensive import solve_extensive
from speedcs_components.stochastic.lshaped.method import solve_l_shaped
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.recourse.block import solve_each
from speedcs_components.stochastic.recourse.workers import plan_costs
from speedcs_components.stochastic.reformulation import Risk, with_scaled_costs
from speedcs_components.stochastic.settings import Settings, Solution

#: An extensive form with more non-zero coefficients than this is decomposed by default.
_LARGE = 100_000
_FEWEST_DECOMPOSED = 10


def solve(
    problem: TwoStageProblem,
    settings: Settings,
    risk: Risk | None = None,
    start: Array | None = None,
) -> Solution:
    """Solve a problem in standard form. `start` is a plan that is likely to be good."""
    count = len(problem.first)  # CVaR adds a first-stage column, which is no part of the plan
    problem, unit = with_scaled_costs(problem.distinct())
    problem = (risk or Risk()).as_expectation(problem)
    settings = replace(settings, sign=settings.sign * unit)
    method = settings.decomposition or _default_decomposition(problem)
    if method == "l-shaped" and problem.has_integer_recourse:
        name = problem.core.column_name(
            int(problem.second[problem.core.types[problem.second] > 0][0])
        )
        raise InputError(
            f"the L-shaped method needs a continuous second stage, but {name} is an integer "
            "there. Use the decomposition 'none'"
        )
    if method == "none" or not len(problem.first):
        solution = solve_extensive(problem, settings)
    else:
        solution = solve_l_shaped(problem, settings, start)
        if solution.status == "unknown" and settings.decomposition is None:
            settings.warn(
                "the L-shaped method met numerical trouble, so the extensive form is solved"
            )
            solution = solve_extensive(problem, settings)
    plan = None if solution.plan is None else solution.plan[:count]
    return replace(
        solution, plan=plan, objective=solution.objective * unit, bound=solution.bound * unit
    )


def _default_decomposition(problem: TwoStageProblem) -> str:
    large = len(problem) >= _FEWEST_DECOMPOSED and len(problem) * len(problem.pattern.rows) > _LARGE
    return "l-shaped" if large and not problem.has_integer_recourse else "none"


def solution_message(
    problem: TwoStageProblem, solution: Solution, settings: Settings
) -> dict[str, Any]:
    """The solution as a message, in the user's names and in the sense of the user's objective."""
    result: dict[str, Any] = {"status": solution.status, "objective": None, "variables": {}}
    result |= {"incumbent": None, "iterations": solution.iterations}
    result["decomposition"] = solution.decomposition
    if solution.plan is not None:
        names = [problem.core.column_name(column) for column in problem.first.tolist()]
        objective, bound = settings.sign * solution.objective, settings.sign * solution.bound
        answer = Answer(solution.status, solution.plan, objective, bound)
        result |= plan_keys(names, answer, settings.options)
    if solution.message:
        result["message"] = f"{solution.message}."
    return result


def stochastic_solution_value(
    problem: TwoStageProblem, objective: float, settings: Settings, risk: Risk
) -> float | None:
    """How much more the mean-value plan costs, or None if there is no such plan."""
    answer = settings.auxiliary().solve(problem.mean_value().scenario(0))
    if answer.status != "optimal" or answer.values is None:
        return None
    costs = plan_costs(problem, answer.values[problem.first], settings)
    return _difference(risk.value(costs, problem.probabilities), objective)


def perfect_information_value(
    problem: TwoStageProblem, objective: float, settings: Settings, risk: Risk
) -> float:
    """How much less it would cost to know the scenario before the first stage."""
    problem = problem.distinct()
    costs = np.array([cost for cost, _ in solve_each(problem, None, settings.seconds_left)])
    return _difference(objective, risk.value(costs, problem.probabilities))


def _difference(larger: float, smaller: float) -> float:
    return 0.0 if math.isclose(larger, smaller, rel_tol=1e-9, abs_tol=1e-9) else larger - smaller
