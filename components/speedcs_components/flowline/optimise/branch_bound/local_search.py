"""Good designs by local search. They start the branch and bound, and prove nothing."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.box import at_most, below
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.simulation.graph import Ints


def climb(spans: SpanEvaluator, max_span: float, start: Ints) -> Ints | None:
    """A good design for the problem's goal, from `start`. Only a target uses `max_span`."""
    problem = spans.problem
    if problem.margin is not None:
        return climb_for_profit(spans, start)
    if problem.budget is not None:
        budget = at_most(problem.budget)
        near, other = improve(spans, start, budget), climb_within(spans, budget)
        return other if spans.one(other) < below(spans.one(near)) else near
    point = climb_to(spans, max_span, start)
    return None if point is None else improve(spans, point, at_most(spans.box.cost(point)))


def climb_within(spans: SpanEvaluator, budget: float) -> Ints:
    """A fast design that costs at most `budget`."""
    box = spans.box
    levels = range(1, int(box.high.max()) + 1)
    level = bisect_left(levels, True, key=lambda c: box.cost(box.level(c)) > budget)
    point = box.level(level) if level else box.low
    for step in _steps(point):
        point = improve(spans, point, budget, step)
    return point


def climb_to(spans: SpanEvaluator, max_span: float, start: Ints | None = None) -> Ints | None:
    """A cheap design whose span is at most `max_span`, if `start` or equal buffers have one."""
    box, point = spans.box, start
    if point is None or spans.one(point) > max_span:
        level = _first(lambda c: spans.one(box.level(c)) <= max_span, int(box.high.max()))
        if level is None:
            return None
        point = box.level(level)
    for step in _steps(point):
        while not spans.search_budget.spent:
            smaller, loss = _moves(spans, point, -step)
            if not np.isfinite(loss).any():
                break
            fits = np.where(spans.of(smaller) <= max_span, loss, np.inf)
            trial = smaller[np.argmin(fits if np.isfinite(fits).any() else loss)]
            if spans.one(trial) > max_span:
                trial = improve(spans, trial, below(box.cost(point)), step)
            if spans.one(trial) > max_span:
                break
            point = trial
    return point


def climb_for_profit(spans: SpanEvaluator, start: Ints | None = None) -> Ints:
    """A design whose neighbours are no more profitable."""
    box = spans.box

    def loss(design: Ints) -> float:
        return float(spans.losses(design[None])[0])

    most = int(box.high.max())
    level = _first(lambda c: loss(box.level(2 * c)) >= loss(box.level(c)), most) or most
    point = min(box.low if start is None else start, box.level(level), key=loss)
    for step in _steps(point):
        while not spans.search_budget.spent:
            trials = neighbours(spans, point, step)
            if (losses := spans.losses(trials)).min() >= below(loss(point)):
                break
            point = trials[np.argmin(losses)]
    return point


def neighbours(spans: SpanEvaluator, point: Ints, step: int = 1) -> Ints:
    """Designs near `point` that may earn more: one entry changed, all, or a promising pair."""
    count = len(point)
    moves = step * np.vstack((np.eye(count, dtype=np.int64), -np.eye(count, dtype=np.int64)))
    moved = spans.box.clip(point + moves)
    losses = np.where((moved != point).any(axis=1), spans.losses(moved), np.inf)
    one, other = np.triu_indices(2 * count, 1)
    one, other = one[other - one != count], other[other - one != count]
    ranked = np.argsort(losses[one] + losses[other], kind="stable")[: 4 * count]
    pairs = point + moves[one[ranked]] + moves[other[ranked]]
    return spans.box.clip(np.vstack((moved, pairs, point + step, point - step)))


def improve(spans: SpanEvaluator, point: Ints, budget: float, step: int = 1) -> Ints:
    """Add places while the budget lasts, then move them, for as long as the span falls."""
    while not spans.search_budget.spent:
        larger, change = _moves(spans, point, step)
        change = np.where(larger @ spans.box.costs <= budget, change, np.inf)
        if change.min() < 0:
            point = larger[np.argmin(change)]
            continue
        trials = swaps(spans, point, budget, step)
        found = spans.of(trials)
        if not len(trials) or found.min() >= below(spans.one(point)):
            break
        point = trials[np.argmin(found)]
    return point


def swaps(spans: SpanEvaluator, point: Ints, budget: float, step: int = 1) -> Ints:
    """Designs within the budget that move places from one entry of `point` to another.

    Pairs are ranked by the sum of their single moves, and only the most promising are kept.
    """
    box, (larger, gain) = spans.box, _moves(spans, point, step)
    promise = gain[:, None] + _moves(spans, point, -step)[1]
    np.fill_diagonal(promise, np.inf)
    ranked = np.argsort(promise, axis=None, kind="stable")[: 2 * len(point)]
    gains, gives = np.divmod(ranked[np.isfinite(promise.flat[ranked])], len(point))
    trials = larger[gains]
    excess = np.ceil((trials @ box.costs - budget) / box.costs[gives])
    trials[np.arange(len(trials)), gives] -= np.maximum(excess, 1).astype(np.int64)
    return np.asarray(trials[(trials >= box.low).all(axis=1)])


def _moves(spans: SpanEvaluator, point: Ints, step: int) -> tuple[Ints, Floats]:
    """The point with each entry changed by `step`, and the change in span per unit of cost."""
    moved = spans.box.clip(point + step * np.eye(len(point), dtype=np.int64))
    price, change = np.abs(moved - point) @ spans.box.costs, np.full(len(point), math.inf)
    return moved, np.divide(spans.of(moved) - spans.one(point), price, out=change, where=price > 0)


def _first(passes: Callable[[int], bool], most: int) -> int | None:
    """The first number up to `most` that passes a test, by doubling and then bisection."""
    low, high = 1, 1
    while not passes(high):
        if high >= most:
            return None
        low, high = high + 1, min(2 * high, most)
    return low + bisect_left(range(low, high), True, key=passes)


def _steps(point: Ints) -> list[int]:
    return [1 << power for power in reversed(range(max(1, int(point.max()).bit_length() - 2)))]
