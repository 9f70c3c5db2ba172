"""The method `exact`: local search, then bounds from sublines, then the proof.

The line is cut into ever fewer sublines. Each is solved alone for the least that it must cost, and
those costs prune the next search. Long lines also get the bound of `windows`. All bounds need
events that more capacity never delays, so other lines get only the local search.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from speedcs_components.flowline.optimise.box import at_most, below
from speedcs_components.flowline.optimise.branch_bound.local_search import (
    climb_for_profit,
    climb_to,
    climb_within,
    improve,
)
from speedcs_components.flowline.optimise.branch_bound.search import (
    Goal,
    SearchResult,
    SublineCosts,
    least_costs_before,
    search,
)
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.optimise.branch_bound.windows import WindowBound
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.simulation.graph import Ints

Sublines = list[tuple[int, int]]

_CLIMB_SHARE, _WINDOW_SHARE = 0.5, 0.8  # of the remaining time
_TIE_PASSES = 2000
_LONG_LINE = 10  # buffers; from here on the search alone is slow, so better bounds pay
_SHORT_SUBLINE = 6  # buffers; such sublines are solved before the windows are tried
#: The work for a search whose bounds are too weak to expect a proof: a few seconds.
_WEAK_SEARCH_EVENTS = 2_000_000_000


class ExactSearch:
    """Solves problems on one set of scenarios. Later ones reuse the earlier ones' simulations."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._box, self._search_budget = problem, problem.box, problem.search_budget
        self.spans = SpanEvaluator(problem)

    def cheapest(self, max_span: float) -> SearchResult:
        """The least cost with a span of at most `max_span`. The bound is a cost."""
        box, search_budget, max_span = self._box, self._search_budget, at_most(max_span)
        if self.spans.lower_bounds(box.low[None], box.high[None])[0] > max_span:
            return SearchResult(None, math.inf, True)
        search_budget.status = "improving a first allocation"
        with search_budget.limited(share=_CLIMB_SHARE):
            best = climb_to(self.spans, max_span)
        goal = Goal("cost", max_span=max_span)
        if not self._problem.line.monotone:
            return SearchResult(best, None, not search_budget.spent)
        if best is None:  # only the end of the warm-up or the pallets can favour another design
            with search_budget.limited(events=_WEAK_SEARCH_EVENTS):
                best, bound, finished = search(self.spans, goal, None, {})
            if best is None:
                return SearchResult(None, bound, finished)
        least = box.cost(box.low)
        best, subline_costs, bound = self._bounds(
            goal._replace(budget=at_most(box.cost(best))), best, least
        )
        search_budget.status = f"proving the cost {box.cost(best):g}"
        best, bound, finished = self._prove(goal, best, subline_costs, bound)
        # Of equally cheap allocations, users want the fastest. That needs no long proof.
        budget = at_most(box.cost(best))
        best = improve(self.spans, best, budget)
        with search_budget.limited(events=_TIE_PASSES * self.spans.events):
            return SearchResult(
                search(self.spans, Goal("span", budget), best, subline_costs)[0], bound, finished
            )

    def fastest(self, budget: float) -> SearchResult:
        """The least span at a cost of at most `budget`. The bound is a span."""
        box, search_budget, budget = self._box, self._search_budget, at_most(budget)
        search_budget.status = "improving a first allocation"
        with search_budget.limited(share=_CLIMB_SHARE):
            best = climb_within(self.spans, budget)
        if not self._problem.line.monotone:
            return SearchResult(self._cheapest_tie(best), None, not search_budget.spent)
        bound = float(self.spans.lower_bounds(box.low[None], box.within(budget).high[None])[0])
        if bound >= below(span := self.spans.one(best)):
            return SearchResult(self._cheapest_tie(best), span, True)
        best, subline_costs, bound = self._bounds(Goal("span", budget, span), best, bound)
        search_budget.status = (
            f"proving the throughput {self._problem.scenario_set.throughput(span):.6g}"
        )
        best, bound, finished = self._prove(Goal("span", budget), best, subline_costs, bound)
        return SearchResult(self._cheapest_tie(best), bound, finished)

    def most_profitable(self) -> SearchResult:
        """The least loss, which is minus the profit. The bound is a loss."""
        problem, search_budget = self._problem, self._search_budget
        search_budget.status = "improving a first allocation"
        with search_budget.limited(share=_CLIMB_SHARE):
            best = climb_for_profit(self.spans)
        if not problem.line.monotone or not self._box.costs.all():
            return SearchResult(best, None, not search_budget.spent)
        search_budget.status = f"proving the profit {-self.spans.losses(best[None])[0]:.6g}"
        # The bounds know nothing of work in process, or of a loop with parallel machines.
        weak = problem.wip_cost or (problem.line.closed and "servers" in problem.line.features)
        with search_budget.limited(events=_WEAK_SEARCH_EVENTS if weak else math.inf):
            found, bound, finished = search(self.spans, Goal("loss"), best, {})
        return SearchResult(
            found, bound if bound > -math.inf else None, finished or not search_budget.spent
        )

    def _bounds(self, goal: Goal, best: Ints, bound: float) -> tuple[Ints, SublineCosts, float]:
        """Improve `best` and `bound`, and find the least cost of each subline for the goal."""
        box, search_budget, long = self._box, self._search_budget, len(best) >= _LONG_LINE
        subline_costs: SublineCosts = {}
        windows = long and self._problem.chance is None
        for sublines in self._partitions():
            if windows and (len(sublines) == 2 or len(best) > _SHORT_SUBLINE * len(sublines)):
                with search_budget.limited(share=_WINDOW_SHARE):
                    (best, bound), windows = (
                        self._by_windows(goal, best, subline_costs, bound),
                        False,
                    )
            if bound >= below(self._value(goal, best)):
                break
            search_budget.status = f"bounding with {len(sublines)} sublines"
            subline_costs = self._subline_costs(sublines, goal, subline_costs)
            if goal.minimise == "cost":
                bound = max(
                    bound, float(least_costs_before(box.low[None], box.costs, subline_costs)[0, -1])
                )
            elif long and search_budget.seconds_left < math.inf:
                bound = self._span_bound(sublines, goal, bound, subline_costs)
        return best, subline_costs, bound

    def _value(self, goal: Goal, design: Ints) -> float:
        return self._box.cost(design) if goal.minimise == "cost" else self.spans.one(design)

    def _by_windows(
        self, goal: Goal, best: Ints, subline_costs: SublineCosts, bound: float
    ) -> tuple[Ints, float]:
        """Bisect between `bound` and the best for the highest bound that `WindowBound` proves."""
        cost, search_budget = goal.minimise == "cost", self._search_budget
        top = self._value(goal, best)
        step = float(self._box.costs.min()) if cost else 0.002 * top
        while top > bound and not search_budget.spent:
            middle = top if top - bound < 2 * step else self._rounded(goal, (bound + top) / 2)
            if cost:
                search_budget.status = f"ruling out costs below {middle:g}"
                budget = at_most(middle - step) if self._whole_costs else middle
                trial, guide = goal._replace(budget=budget), climb_within(self.spans, budget)
            else:
                search_budget.status = (
                    f"ruling out a throughput of {self._problem.scenario_set.throughput(middle):g}"
                )
                trial, guide = goal._replace(max_span=middle), best
            if (left := WindowBound(self.spans, trial, subline_costs).candidates(guide)) is None:
                top = middle - step
            elif len(left := left[self.spans.of(left) <= trial.max_span]):
                best = min(left, key=partial(self._value, goal))
                return best, self._value(goal, best)
            else:
                bound = middle
        return best, bound

    def _prove(
        self, goal: Goal, best: Ints, subline_costs: SublineCosts, bound: float
    ) -> tuple[Ints, float, bool]:
        """Search the whole line, given a `bound` on the goal.

        A depth-first search raises its bound only as it ends. So under a time limit it first rules
        out the values far below the best, which takes a small part of the time of the proof.
        """
        cost = goal.minimise == "cost"
        value = partial(self._value, goal)
        if bound >= below(value(best)):
            return best, value(best), True
        near = 2.5 * self._box.costs.min() if cost else 0.01 * value(best)
        while (
            self._search_budget.seconds_left < math.inf
            and (gap := 0.4 * (value(best) - bound)) > near
        ):
            limit = value(best) - gap
            lower = goal._replace(budget=limit) if cost else goal._replace(max_span=limit)
            found, least, finished = search(self.spans, lower, None, subline_costs, best)
            best, bound = best if found is None else found, max(bound, min(least, limit))
            if found is not None or not finished:
                return best, self._rounded(goal, bound), finished
        found, least, finished = search(self.spans, goal, best, subline_costs)
        return best if found is None else found, self._rounded(goal, max(bound, least)), finished

    @property
    def _whole_costs(self) -> bool:
        """Whether all costs are multiples of the smallest, so that every total is."""
        return not (self._box.costs % self._box.costs.min()).any()

    def _rounded(self, goal: Goal, bound: float) -> float:
        unit, whole = float(self._box.costs.min()), goal.minimise == "cost" and self._whole_costs
        return unit * math.ceil(bound / unit - 1e-6) if whole else bound

    def _cheapest_tie(self, best: Ints) -> Ints:
        """A cheap allocation that is as fast as `best`."""
        span = self.spans.one(best)
        smaller = (best - np.eye(len(best), dtype=np.int64))[best > self._box.low]
        if not (self.spans.of(smaller) <= at_most(span)).any():
            return best
        with self._search_budget.extra_work(_TIE_PASSES * self.spans.events // 4):
            trimmed = climb_to(self.spans, at_most(span), best)
        with self._search_budget.limited(events=_TIE_PASSES * self.spans.events):
            cheaper = None if self._search_budget.spent else self.cheapest(span).best
        return min((d for d in (best, trimmed, cheaper) if d is not None), key=self._box.cost)

    def _partitions(self) -> Iterator[Sublines]:
        """The line in ever longer sublines, up to halves. Short lines need none."""
        count = len(self._box.low)
        for pieces in sorted({-(-count // width) for width in range(1, count)}, reverse=True):
            if count > 3 and self.spans.serial and not self._search_budget.spent:
                yield list(pairwise(count * piece // pieces for piece in range(pieces + 1)))

    def _subline_costs(self, sublines: Sublines, goal: Goal, known: SublineCosts) -> SublineCosts:
        """Add the least that each subline must cost for the line to keep the goal's limits."""
        subline_costs, goal = dict(known), goal._replace(minimise="cost")
        for begin, end in sublines:
            if self._search_budget.spent:
                break
            spans = self.spans.subline(begin, end, goal.budget)
            inner = {
                (first - begin, last - begin): cost
                for (first, last), cost in subline_costs.items()
                if begin <= first and last <= end
            }
            least = search(spans, goal, climb_to(spans, goal.max_span), inner)[1]
            # Any cost beyond the budget says the same, and infinity would spoil the sums.
            subline_costs[begin, end] = min(least, 2 * goal.budget)
        return subline_costs

    def _span_bound(self, sublines: Sublines, goal: Goal, low: float, known: SublineCosts) -> float:
        """Bisect for a span above `low` that the sublines cannot all keep within the budget."""
        high = goal.max_span
        for _ in range(4):
            middle = (low + high) / 2
            subline_costs = self._subline_costs(sublines, goal._replace(max_span=middle), known)
            if (
                least_costs_before(self._box.low[None], self._box.costs, subline_costs)[0, -1]
                > goal.budget
            ):
                low = middle
            else:
                high, known = middle, subline_costs
        return low
