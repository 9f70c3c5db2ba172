"""The method `exact` for pallets alone. Throughput rises and falls, so each count is simulated."""

import math
from collections.abc import Iterator

import numpy as np

from speedcs_components.flowline.optimise.box import at_most, below
from speedcs_components.flowline.optimise.branch_bound.search import SearchResult
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.simulation.graph import Ints

#: The counts that a curve, an LP or a search with no target covers, where more would fit.
DEFAULT_MAX_PALLETS = 1000
_AT_ONCE = 4  # counts that are simulated together, so that threads have work


class PalletSearch:
    """Enumerates the numbers of pallets. It has the interface of `ExactSearch`."""

    def __init__(self, spans: SpanEvaluator) -> None:
        self.spans, self._problem, box = spans, spans.problem, spans.box
        self._most = int(box.high[0])
        #: No count has a shorter span.
        self._least = float(spans.lower_bounds(box.low[None], box.high[None])[0])

    def cheapest(self, max_span: float) -> SearchResult:
        """The cheapest count with a span of at most `max_span`."""
        if self._least > at_most(max_span):
            return SearchResult(None, math.inf, True)
        for counts in self.batches(self._most):
            for count in counts[self.spans.of(counts) <= at_most(max_span)]:
                return SearchResult(count, self._problem.cost(count), True)
        return SearchResult(None, None, not self.spans.search_budget.spent)

    def fastest(self, _: float) -> SearchResult:
        """The cheapest count with the least span."""
        counts = np.concatenate(list(self.batches(min(self._most, DEFAULT_MAX_PALLETS))))
        spans, whole = self.spans.of(counts), len(counts) == self._most
        best = counts[np.argmax(spans <= at_most(spans.min()))]
        return SearchResult(best, float(spans.min()) if whole else self._least, whole)

    def most_profitable(self) -> SearchResult:
        """The count with the least loss, which is minus the profit."""
        problem, best, loss = self._problem, self.spans.box.low, math.inf
        revenue, left = float(problem.revenue(self._least)), self._most
        for counts in self.batches(self._most):
            if problem.cost(counts[0]) - revenue >= loss:
                return SearchResult(best, loss, True)
            losses, left = self.spans.losses(counts), left - len(counts)
            if losses.min() < below(loss):
                best, loss = counts[np.argmin(losses)], float(losses.min())
        return SearchResult(best, None if left else loss, not left)

    def batches(self, most: int) -> Iterator[Ints]:
        """The counts up to `most` as designs, cheapest first, until the search budget is spent."""
        totals = self._problem.pallet_totals[:most] or np.arange(most)
        counts = np.argsort(totals, kind="stable")[:, None] + 1
        for at in range(0, most, _AT_ONCE):
            if at and self.spans.search_budget.spent:
                return
            self.spans.search_budget.status = f"trying {counts[at, 0]} pallets"
            yield counts[at : at + _AT_ONCE]
