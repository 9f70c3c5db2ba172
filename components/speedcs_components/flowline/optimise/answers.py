"""From a method's choice to the result. Every choice is simulated, and tried on fresh paths."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from speedcs.plugin.statistics import confidence_interval
from speedcs_components.flowline.optimise.box import at_most
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator, mean_wip
from speedcs_components.flowline.optimise.cutting_planes.stochastic import most_scenarios
from speedcs_components.flowline.optimise.long_run import recommend
from speedcs_components.flowline.optimise.methods import binding_limit, choose
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.results import (
    BufferResult,
    Choice,
    PalletResult,
    Status,
    rounds_up_to,
)
from speedcs_components.flowline.optimise.scenarios import fresh_throughputs

_Answer = TypeVar("_Answer", BufferResult, PalletResult)
#: A function that returns further fields of the first replication's result.
Extra = Callable[[Problem, Any], dict[str, Any]]

#: A solver's bound counts as reached within this share.
_SOLVER_TOLERANCE = 1e-7


def answer(problem: Problem, kind: type[_Answer], extras: Sequence[Extra]) -> _Answer:
    """Solve each replication, try the answers on fresh paths, and recommend for the long run.

    The result is the first replication's, and holds them all.
    """
    search_budget, count, answers, designs = problem.search_budget, problem.replications, [], []
    paths = most_scenarios(problem)
    for done in range(count):
        before, added = search_budget.passes, () if done else extras
        with search_budget.limited(share=1 / (count - done)):
            with search_budget.limited(share=0.5 if added else 1.0):
                solved, choice = _solve(replace(problem, first=done * paths))
            result = kind(**_result_fields(solved, choice))
            for extra in added:
                result = replace(result, **extra(solved, result))
        drawn = problem.line.times is not None and (problem.fresh > 0 or paths * count > 1)
        answers.append(replace(result, passes=search_budget.passes - before, resampled=drawn))
        designs.append(choice.sizes)
    long_run: dict[str, Any] = {}
    if problem.fresh:
        lines, level = [one.line for one in answers], problem.confidence
        trials = fresh_throughputs(lines, paths * count, problem.fresh, search_budget)
        answers = [
            replace(one, fresh_throughputs=values, fresh=confidence_interval(values, level))
            for one, values in zip(answers, trials, strict=True)
        ]
        recommended, text = recommend(problem, designs[0])
        long_run = {"recommended": recommended, "long_run": text}
    return replace(answers[0], replications=tuple(answers) if count > 1 else (), **long_run)


def _solve(problem: Problem) -> tuple[Problem, Choice]:
    """The method's choice, and the problem as it was solved in the end."""
    choice = choose(problem)
    if choice.scenarios:
        problem = problem.with_changes(scenarios=choice.scenarios)
    if choice.fastest and problem.target is not None:
        best = problem.scenario_set.throughput(SpanEvaluator(problem).one(choice.sizes))
        if rounds_up_to(best, problem.target):  # as when it was copied from an earlier answer
            note = f"The target {problem.target} is read as {best}, the best throughput unrounded."
            choice = choose(problem := problem.with_changes(target=best))
            choice = replace(choice, notes=(*choice.notes, note))
    return problem, choice


def _result_fields(problem: Problem, choice: Choice) -> dict[str, Any]:
    """The fields of a result. The status rests on this simulation, not on the method's claim."""
    scenarios = problem.scenario_set
    line, cost = problem.line_for(choice.sizes), problem.cost(choice.sizes)
    spans = scenarios.simulate([line], problem.search_budget)[0]
    span, bound = float(scenarios.combined(spans)), choice.bound
    value, scale, fields = span if choice.fastest else cost, 0.0, problem.sizes(choice.sizes)
    if problem.margin is not None:
        wip = float(mean_wip(*SpanEvaluator(problem).with_wip(choice.sizes[None]))[0])
        scale = float(problem.revenue(span))
        value = cost + problem.wip_cost * wip - scale
        fields |= {"profit": -value, "wip": wip}
    status: Status = "feasible"
    if problem.target is not None and span > at_most(problem.max_span):
        status = "unreachable" if choice.unreachable else "missed"
    elif problem.target is not None and choice.fastest:
        bound = None  # the search for the fastest met a target that the first search gave up on
    elif bound is not None and choice.finished:
        status = "optimal" if value <= bound + _SOLVER_TOLERANCE * (scale or bound) else status
    if bound is not None and choice.fastest:
        bound = None if status == "missed" else scenarios.throughput(min(bound, span))
    elif bound is not None and problem.margin is not None:
        bound = -min(bound, value)
    limit = binding_limit(problem, choice.sizes)
    notes = [*choice.notes, limit]
    if status != "optimal" and not problem.line.monotone and not problem.pallets_only:
        notes.append(
            "With these parallel machines more capacity can delay a part, so the search is local "
            "and gives no bound."
        )
    if not problem.pallets_only:
        fields |= {"budget": problem.budget, "alpha": choice.alpha}
        fields |= {"iterations": choice.iterations, "sampling_gap": choice.sampling_gap}
    return fields | {
        "status": status,
        "method": problem.method,
        "line": line,
        "cost": cost,
        "target": problem.target,
        "margin": problem.margin,
        "throughput": scenarios.throughput(span),
        "scenario_throughputs": tuple(map(scenarios.throughput, spans)),
        "chance": scenarios.chance,
        "finished": choice.finished,
        "bound": bound if bound is None or math.isfinite(bound) else None,
        "objective": choice.objective,
        "time_buffers": choice.time_buffers,
        "limit_binds": bool(limit),
        "notes": tuple(filter(None, notes)),
    }
