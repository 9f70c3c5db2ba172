"""Branch and bound over boxes of designs.

Every goal asks for a design within a budget and a longest span, and each new incumbent tightens one
of the two. A box is first cut down to what the budget leaves for each entry. Then one pass bounds
its span, and it is pruned or split in two. Boxes are taken in batches whose size does not depend on
the number of threads, so neither does the answer.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.box import Box, below
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.simulation.graph import Ints

#: For each subline (begin, end), a lower bound on the cost of its buffers, with `end` excluded.
SublineCosts = Mapping[tuple[int, int], float]

_BATCH_EVENTS = 200_000_000


class Goal(NamedTuple):
    """What to minimise, and within which limits. A loss is minus the profit."""

    minimise: Literal["cost", "span", "loss"]
    budget: float = math.inf
    max_span: float = math.inf


class SearchResult(NamedTuple):
    """The best design, if any, and a cost, span or loss that none beats, if one is known."""

    best: Ints | None
    bound: float | None
    finished: bool


class _Boxes(NamedTuple):
    low: Ints
    high: Ints
    span: Floats

    def take(self, rows: Any) -> "_Boxes":
        return _Boxes(self.low[rows], self.high[rows], self.span[rows])


def search(
    spans: SpanEvaluator,
    goal: Goal,
    best: Ints | None,
    subline_costs: SublineCosts,
    guide: Ints | None = None,
) -> tuple[Ints | None, float, bool]:
    """Improve on `best` while boxes and search budget remain.

    Returns the best design, a bound, and whether the search finished. The bound holds for the
    designs within the goal's limits, and is infinite if there are none.
    Until there is a best design, the branching follows the proportions of `guide`.
    """
    box, problem, (minimise, budget, max_span) = spans.box, spans.problem, goal
    with_wip = minimise == "loss" and problem.wip_cost > 0

    def values(designs: Ints, span: Floats) -> Floats:
        """A lower bound for boxes with these smallest corners, and the value for single designs."""
        if minimise == "span":
            return span
        costs = least_costs_before(designs, box.costs, subline_costs)[:, -1]
        return costs if minimise == "cost" else costs - problem.revenue(span)

    def exact(designs: Ints, span: Floats) -> Floats:
        return spans.losses(designs) if with_wip else values(designs, span)

    value = math.inf if best is None else float(exact(best[None], spans.of(best[None]))[0])
    batch = int(np.clip(_BATCH_EVENTS // max(1, spans.events), 16, 1024))
    stack = _Boxes(box.low[None], box.high[None], np.zeros(1))
    while len(stack.span) and not spans.search_budget.spent:
        boxes, stack = stack.take(slice(-batch, None)), stack.take(slice(-batch))
        if minimise == "cost":
            budget = min(budget, below(value))
        elif minimise == "span":
            max_span = min(max_span, below(value))
        boxes = boxes.take(boxes.span <= max_span)
        room = below(value) + problem.revenue(boxes.span) if minimise == "loss" else budget
        boxes = _reduced(boxes, box.costs, np.broadcast_to(room, boxes.span.shape), subline_costs)
        boxes = _Boxes(boxes.low, boxes.high, spans.lower_bounds(boxes.low, boxes.high))
        boxes = boxes.take((boxes.span <= max_span) & (boxes.span < math.inf))
        if minimise == "loss":
            boxes = boxes.take(values(boxes.low, boxes.span) < below(value))
        single = (boxes.low == boxes.high).all(axis=1)
        known = single | (spans.monotone and not with_wip)
        if len(finds := np.flatnonzero(known & (boxes.high @ box.costs <= budget))):
            found = exact(boxes.high[finds], boxes.span[finds])
            if found.min() < value:
                best, value = boxes.high[finds[np.argmin(found)]], float(found.min())
        halves = _halves(boxes.take(~single), box, guide if best is None else best)
        stack = _Boxes._make(map(np.concatenate, zip(stack, halves, strict=True)))
    bound = min(value, float(values(stack.low, stack.span).min(initial=math.inf)))
    return best, bound, not len(stack.span) or bound >= below(value)


def least_costs_before(low: Ints, costs: Floats, subline_costs: SublineCosts) -> Floats:
    """For each row of `low`, the least cost of its first 0, 1, 2, ... buffers.

    It is the most expensive way to cover them with sublines that do not overlap.
    """
    least = np.zeros((len(low), len(costs) + 1))
    least[:, 1:] = np.cumsum(low * costs, axis=1)
    for (begin, end), cost in sorted(subline_costs.items(), key=lambda item: item[0][1]):
        least[:, end:] += np.maximum(least[:, begin] + cost - least[:, end], 0)[:, None]
    return least


def least_costs_outside(
    low: Ints, costs: Floats, subline_costs: SublineCosts
) -> tuple[Floats, Floats]:
    """For each row of `low`, the least cost before each place on the line, and from there on."""
    count = len(costs)
    mirrored = {(count - end, count - begin): cost for (begin, end), cost in subline_costs.items()}
    after = least_costs_before(low[:, ::-1], costs[::-1], mirrored)[:, ::-1]
    return least_costs_before(low, costs, subline_costs), after


def _reduced(boxes: _Boxes, costs: Floats, budgets: Floats, subline_costs: SublineCosts) -> _Boxes:
    """Give each entry at most what the others leave of the box's budget, and drop empty boxes."""
    before, after = least_costs_outside(boxes.low, costs, subline_costs)
    room = np.floor((budgets[:, None] - before[:, :-1] - after[:, 1:]) / costs)
    high = np.clip(room, 0, boxes.high).astype(np.int64)
    keep = (high >= boxes.low).all(axis=1) & (before[:, -1] <= budgets)
    return _Boxes(boxes.low, high, boxes.span).take(keep)


def _halves(boxes: _Boxes, box: Box, best: Ints | None) -> _Boxes:
    """Split each box in two. The most promising come last, where the search goes on.

    A buffer of capacity c loses throughput roughly as 1 / c, so widths and midpoints are measured
    on that scale. This takes a quarter of the passes that plain bisection does.
    """
    low, high, span = boxes.take(np.argsort(-boxes.span, kind="stable"))
    widths = box.costs * (1 if best is None else best**2) * (1 / low - 1 / high)
    if box.pallets:  # the bounds are weak until the pallets are fixed
        widths[low[:, -1] < high[:, -1], -1] = math.inf
    rows, entry = np.arange(len(low)), np.argmax(widths, axis=1)
    least, most = low[rows, entry], high[rows, entry]
    cut = 2 * least * most // (least + most)
    low, high, span = low.repeat(2, axis=0), high.repeat(2, axis=0), span.repeat(2)
    high[2 * rows, entry], low[2 * rows + 1, entry] = cut, cut + 1
    return _Boxes(low, high, span)
