"""Runs the method that a problem names."""

from dataclasses import replace

import numpy as np

from speedcs_components.flowline.optimise.bounds import enclosing
from speedcs_components.flowline.optimise.box import UNLIMITED, at_most, below
from speedcs_components.flowline.optimise.branch_bound.counts import (
    DEFAULT_MAX_PALLETS,
    PalletSearch,
)
from speedcs_components.flowline.optimise.branch_bound.exact import ExactSearch
from speedcs_components.flowline.optimise.branch_bound.local_search import climb, climb_to
from speedcs_components.flowline.optimise.branch_bound.search import SearchResult
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.optimise.cutting_planes.approximate import (
    bisect_alpha,
    for_target,
    solver_for,
    with_enough_lags,
)
from speedcs_components.flowline.optimise.cutting_planes.stochastic import decompose
from speedcs_components.flowline.optimise.problem import DECOMPOSITION, Problem
from speedcs_components.flowline.optimise.results import Choice, describe
from speedcs_components.flowline.simulation.graph import Ints

# The work for a side question: the fastest design when none meets the target, or a limit's effect.
_SIDE_EVENTS, _SIDE_PASSES = 200_000_000, 500


def choose(problem: Problem) -> Choice:
    """The method's design. If it finds none for a target, the fastest design."""
    exact = PalletSearch(SpanEvaluator(problem)) if problem.pallets_only else ExactSearch(problem)
    if problem.margin is not None:
        return _choice_of(exact.most_profitable())
    if problem.budget is not None:
        return replace(_fastest(problem, problem.budget, exact), fastest=True)
    spans, max_span, choice = exact.spans, at_most(problem.max_span), None
    if problem.method in ("exact", "milp"):
        found = exact.cheapest(problem.max_span) if problem.method == "exact" else _milp(problem)
        choice, unreachable = None if found.best is None else _choice_of(found), found.finished
        unreachable &= problem.line.monotone or problem.pallets_only
    else:
        choice = with_enough_lags(problem, lambda narrowed: for_target(solver_for(narrowed)))
        unreachable = True
    if choice and min(spans.one(choice.sizes), spans.one(problem.box.high)) <= max_span:
        return choice
    # A relaxation can have a solution for a target that no real design reaches.
    with problem.search_budget.limited(events=max(_SIDE_EVENTS, _SIDE_PASSES * spans.events)):
        fastest = _choice_of(exact.fastest(problem.box.cost(problem.box.high)))
    unreachable = (unreachable and not choice) or (fastest.bound or 0.0) > max_span
    if choice and not unreachable:
        return choice
    if choice:
        fastest = replace(fastest, objective=choice.objective, time_buffers=choice.time_buffers)
    finished = unreachable or not problem.search_budget.spent
    return replace(fastest, fastest=True, unreachable=unreachable, finished=finished)


def _fastest(problem: Problem, budget: float, exact: ExactSearch | PalletSearch) -> Choice:
    if problem.method == "exact":
        return _choice_of(exact.fastest(budget))
    if problem.method == "milp":
        from speedcs_components.flowline.optimise.cutting_planes.formulations import milp_for

        affordable = problem.with_changes(limits=problem.box.within(budget))
        return _choice_of(milp_for(affordable).fastest(budget))
    if problem.method == DECOMPOSITION:
        choice = with_enough_lags(problem, decompose)
    else:
        choice = with_enough_lags(problem, lambda narrowed: bisect_alpha(solver_for(narrowed)))
    assert choice is not None
    return choice


def _milp(problem: Problem) -> SearchResult:
    """The MILP has a variable for each size, so it gets only the sizes that can be optimal."""
    from speedcs_components.flowline.optimise.cutting_planes.formulations import milp_for

    box, max_span = problem.box, problem.max_span
    if problem.pallets_only:
        most = box.high if problem.pallet_totals else DEFAULT_MAX_PALLETS
        found = milp_for(problem.with_changes(limits=box.up_to(most))).cheapest(max_span)
        return found if found.best is not None else SearchResult(None, None, bool(box.high <= most))
    if (problem.limits.high == UNLIMITED).any():
        if (enough := climb_to(SpanEvaluator(problem), at_most(max_span))) is None:
            return SearchResult(None, None, False)
        box = box.within(box.cost(enough))
    if problem.narrow:
        timed = with_enough_lags(problem, lambda narrowed: for_target(solver_for(narrowed)))
        if timed and timed.time_buffers:
            low, high = box.clip(enclosing(problem, timed.time_buffers))
            narrow = problem.with_changes(limits=box._replace(low=low, high=high))
            found = milp_for(narrow).cheapest(max_span)
            if found.best is not None:  # or else the narrow box has cut off every answer
                return found._replace(bound=None)
    return milp_for(problem.with_changes(limits=box)).cheapest(max_span)


def _choice_of(found: SearchResult) -> Choice:
    assert found.best is not None
    return Choice(found.best, found.finished, found.bound)


def good_design(spans: SpanEvaluator, max_span: float, start: Ints) -> Ints | None:
    """A good design for the problem's goal, quickly. Only a target uses `max_span`."""
    if not spans.problem.pallets_only:
        return climb(spans, max_span, start)
    counts = PalletSearch(spans)
    return (counts.most_profitable() if spans.problem.margin else counts.cheapest(max_span)).best


def binding_limit(problem: Problem, design: Ints) -> str:
    """A sentence that names the user's upper limit, if a design beyond it beats this one."""
    if (wider := problem.unlimited()) is None or (problem.margin and not wider.box.costs.all()):
        return _limit_reached(problem, design) if wider else ""
    spans, max_span = SpanEvaluator(wider), at_most(problem.max_span) if problem.target else 0.0
    with problem.search_budget.extra_work(max(_SIDE_EVENTS, _SIDE_PASSES * spans.events)):
        other = good_design(spans, max_span, design)
        if other is None or (other <= problem.box.high).all():
            return ""
        both = np.array([design, other])
        if problem.margin is not None:
            own, better = spans.losses(both)
            gain = f"earn {-better:.6g}"
        elif problem.budget is not None:
            own, better = spans.of(both)
            gain = f"reach {problem.scenario_set.throughput(better):.6g}"
        else:
            own = problem.cost(design) if spans.one(design) <= max_span else np.inf
            gain = f"reach the target at a cost of {(better := problem.cost(other)):g}"
    sizes = describe(**problem.sizes(other))
    return f"{_flag(problem)} binds: without it, {sizes} {gain}." if better < below(own) else ""


def _limit_reached(problem: Problem, design: Ints) -> str:
    """Say whether a limit is reached. Buffers that cost nothing have no optimum without it."""
    full = (design == problem.limits.high)[: problem.line.stages]
    return f"{_flag(problem)} binds." if full.any() else ""


def _flag(problem: Problem) -> str:
    return f"The limit --max-{'pallets' if problem.pallets_only else 'capacity'}"
