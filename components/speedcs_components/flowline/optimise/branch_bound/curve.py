"""The curves of throughput against total cost, and against pallets."""

import numpy as np

from speedcs_components.flowline.optimise.branch_bound.counts import (
    DEFAULT_MAX_PALLETS,
    PalletSearch,
)
from speedcs_components.flowline.optimise.branch_bound.exact import ExactSearch
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.optimise.results import BufferPoint, LoopPoint, PalletPoint

_MAX_POINTS = 40
# A point is worth a fraction of a second, or on a long line a short local search.
_POINT_EVENTS, _POINT_PASSES = 300_000_000, 300


def buffer_curve(problem: Problem, cost: float) -> tuple[BufferPoint | LoopPoint, ...]:
    """The fastest design for budgets from the least possible to about twice `cost`."""
    box, search_budget, exact = problem.box, problem.search_budget, ExactSearch(problem)
    if not box.costs.all():  # throughput against cost means nothing when places are free
        return ()
    least, step = box.cost(box.low), float(box.costs.min())
    most = min(box.cost(box.high), max(2 * cost, least + 10 * step))
    step *= max(1.0, np.ceil((most - least) / step / _MAX_POINTS))
    budgets = np.unique(np.append(np.arange(least, most, step), [most, cost])).tolist()
    events = max(_POINT_EVENTS, _POINT_PASSES * exact.spans.events)
    points: list[BufferPoint | LoopPoint] = []
    for done, budget in enumerate(budgets):
        with search_budget.limited(share=1 / (len(budgets) - done), events=events):
            best, bound, finished = exact.fastest(budget)
        assert best is not None
        throughput = problem.scenario_set.throughput(exact.spans.one(best))
        proven = finished and bound is not None
        if points and throughput < points[-1].throughput:
            points.append(points[-1]._replace(budget=budget, proven=proven))
        else:
            kind = LoopPoint if box.pallets else BufferPoint
            points.append(kind(budget, throughput, proven=proven, **problem.sizes(best)))
    return tuple(points)


def pallet_curve(problem: Problem, chosen: int) -> tuple[PalletPoint, ...]:
    """The throughput with each number of pallets that fits."""
    spans = SpanEvaluator(problem)
    most = min(int(problem.box.high[0]), max(DEFAULT_MAX_PALLETS, chosen))
    return tuple(
        sorted(
            PalletPoint(int(count), problem.scenario_set.throughput(span))
            for counts in PalletSearch(spans).batches(most)
            for count, span in zip(counts[:, 0], spans.of(counts), strict=True)
        )
    )
