"""A bound for long lines, from sublines that follow the critical path.

A fixed subline misses that the critical path wanders to wherever the line is slow at the moment.
So the critical path of one allocation is cut into windows, each within a few neighbouring buffers.
For any other allocation, the longest paths between the same ends join into a path through the
line. Their sum is thus a lower bound on the span, which is called a cut here. It is a sum of terms
in a few neighbouring capacities each, so dynamic programming minimises it over all allocations. A
small LP finds the mixture of cuts, and the price of the budget, that make this minimum largest.

Capacities of a subline that cannot be completed to a fast enough allocation are dropped. As they
get fewer the sublines grow, which makes the next cuts tighter, until few allocations are left.
"""

import copy
import math
from typing import Any

import numpy as np

from speedcs_components.flowline.model.compiler import compiled
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.branch_bound.passes import window_lengths
from speedcs_components.flowline.optimise.branch_bound.search import (
    Goal,
    SublineCosts,
    least_costs_outside,
)
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.simulation.graph import Ints

_MAX_CHOICES = 8000  # for a subline, on average
_NARROWEST, _WIDEST = 3, 8  # buffers in a subline
_MAX_EVENTS = 3_000_000_000  # to simulate the allocations that are left
_MAX_WINDOW_PARTS = 1000  # parts in a window
_LP_ROUNDS = 12  # for each cut
_PATIENCE = 5  # cuts without progress


class WindowBound:
    """Narrows down the allocations that keep both the budget and the longest span of a goal."""

    def __init__(self, spans: SpanEvaluator, goal: Goal, subline_costs: SublineCosts) -> None:
        self._problem, self._goal, box = spans.problem, goal, spans.box
        self._costs, self._count = box.costs, len(box.low)
        self._before, self._after = least_costs_outside(box.low[None], box.costs, subline_costs)
        most = [min(box.high[j], self._spare(j, j + 1) / box.costs[j]) for j in range(self._count)]
        #: For each subline, the capacities that it may still have.
        self._choices = [
            np.arange(low, int(high) + 1)[:, None] for low, high in zip(box.low, most, strict=True)
        ]
        #: For each subline, what each cut adds up for each choice.
        self._cuts = [np.empty((0, len(rows))) for rows in self._choices]
        #: Allocations that were best under some weights, as a row of each subline's choices.
        self._tried: list[Ints] = []
        #: For each subline and the next, a number for the capacities that they share.
        self._ends: list[tuple[Ints, Ints]] = []

    def candidates(self, guide: Ints) -> Ints | None:
        """Add cuts until the allocations that may keep the goal are few enough to list.

        Returns None if the cuts stop making progress before that. `guide` is a good allocation at
        about the goal's budget.
        """
        max_span, rng, centre = self._goal.max_span, np.random.default_rng(0), guide.astype(float)
        record, idle = -math.inf, 0
        while not self._problem.search_budget.spent and idle < _PATIENCE:
            while self._has_choices() and self._width < _WIDEST and self._widen():
                record, idle = -math.inf, 0
            if not self._has_choices() or self._width < _NARROWEST:
                break
            self._link()
            self._add_cut(guide)
            span, mixture = -math.inf, centre
            for _ in range(_LP_ROUNDS):
                weights, price, ceiling, mixture = self._mix(centre)
                span = max(span, self._eliminate(weights, price))
                if span > max_span or not self._has_choices():
                    return np.empty((0, self._count), np.int64)
                if span > ceiling - 1e-4 * max_span:
                    break
            widest = self._width >= min(_WIDEST, self._count)
            if widest and (listed := copy.copy(self)._listed(weights, price)) is not None:
                return listed
            progress = span > 0.9 * record + 0.1 * max_span
            record, idle = (span, 0) if progress else (record, idle + 1)
            # The next guide lies between the first and the weak spot, rounded at random.
            totals = np.floor(np.cumsum(centre + mixture) / 2 + rng.random())
            guide = np.maximum(np.diff(totals, prepend=0), 1).astype(np.int64)
        return None if self._has_choices() else np.empty((0, self._count), np.int64)

    def _listed(self, weights: Floats, price: float) -> Ints | None:
        """Widen the sublines to the whole line, unless they get too many."""
        while self._has_choices() and self._width < self._count:
            if not self._widen():
                return None
            self._link()
            if self._has_choices():
                self._eliminate(weights, price)
        if not self._has_choices():
            return np.empty((0, self._count), np.int64)
        few = len(self._choices[0]) * self._problem.scenario_set.events <= _MAX_EVENTS
        return self._choices[0] if few else None

    @property
    def _width(self) -> int:
        return int(self._choices[0].shape[1])

    def _spare(self, begin: int, end: int) -> float:
        """What the rest of the line leaves of the budget for a subline."""
        return float(self._goal.budget - self._before[0, begin] - self._after[0, end])

    def _has_choices(self) -> bool:
        return all(map(len, self._choices))

    def _link(self) -> None:
        """Number the capacities that each subline shares with the next, alike in both."""
        self._ends = []
        for left, right in zip(self._choices, self._choices[1:], strict=False):
            shared = np.vstack((left[:, 1:], right[:, :-1]))
            codes = np.zeros(len(shared), np.int64)
            for column in shared.T:
                codes = np.unique(
                    codes * (column.max(initial=0) + 1) + column, return_inverse=True
                )[1]
            self._ends.append((codes[: len(left)], codes[len(left) :]))

    def _widen(self) -> bool:
        """Join neighbouring sublines into ones with a buffer more, unless they get too many."""
        self._link()
        width, pairs, room = self._width + 1, [], _MAX_CHOICES * len(self._ends)
        if width > self._count:
            return False
        for first, (left, right) in enumerate(self._ends):
            order = np.argsort(right, kind="stable")
            begin = np.searchsorted(right[order], left)
            counts = np.searchsorted(right[order], left, "right") - begin
            if counts.sum() > 50 * _MAX_CHOICES:
                return False
            one = np.repeat(np.arange(len(left)), counts)
            other = order[np.arange(len(one)) + np.repeat(begin - counts.cumsum() + counts, counts)]
            rows = np.column_stack((self._choices[first][one], self._choices[first + 1][other, -1]))
            kept = rows @ self._costs[first : first + width] <= self._spare(first, first + width)
            pairs.append((rows[kept], one[kept], other[kept]))
            if (room := room - int(kept.sum())) < 0:
                return False
        last = self._cuts[-1][:, pairs[-1][2]]
        self._choices = [rows for rows, _, _ in pairs]
        self._cuts = [cuts[:, one] for cuts, (_, one, _) in zip(self._cuts, pairs, strict=False)]
        self._cuts[-1] += last
        self._tried = []
        return True

    def _add_cut(self, guide: Ints) -> None:
        problem, width, choices = self._problem, self._width, self._choices
        line, reach = problem.line, np.zeros((self._count + 1, width + 1), np.int64)
        for j in range(self._count):  # the most parts that going up from machine j + m to j takes
            first = min(j, len(choices) - 1)
            sums = choices[first][:, j - first :].cumsum(axis=1).max(axis=0)
            reach[j, 1 : 1 + len(sums)] = sums
        work, cut = line.blocking == "before-service", [np.zeros(len(rows)) for rows in choices]
        for path in problem.scenario_set.paths:
            windows = _windows(_critical_path(path.times, guide, work, line.warmup), reach)
            windows = windows[np.argsort(windows[:, 2] - windows[:, 0], kind="stable")]

            def add(first: int, times: Floats = path.times, windows: Ints = windows) -> None:
                own = windows[windows[:, 4] == first]
                # A cut without some of its terms is still valid.
                if not problem.search_budget.spent:
                    window_lengths(times, own, first, choices[first], work, cut[first])

            passes = sum(map(len, choices)) * (width + 1) // len(choices) // line.stages
            problem.search_budget.run(add, range(len(cut)), passes, passes * path.times.size)
            cut[0] += 0.0 if line.warmup else path.releases[0] + path.times[0, 0]
        self._cuts = [
            np.vstack((old, new / len(problem.scenario_set)))
            for old, new in zip(self._cuts, cut, strict=True)
        ]

    def _allocation(self, rows: Ints) -> Ints:
        firsts = [choices[row, 0] for choices, row in zip(self._choices, rows, strict=True)]
        return np.append(firsts, self._choices[-1][rows[-1], 1:])

    def _mix(self, centre: Floats) -> tuple[Floats, float, float, Floats]:
        """The best weights and price against the allocations tried, and the bound that they give.

        The dual solution mixes those allocations, and shows where the cuts are weakest.
        """
        from scipy.optimize import linprog

        (_, budget, max_span), count = self._goal, len(self._cuts[0])
        unit = max_span / budget
        if not self._tried:
            return np.full(count, 1 / count), 0.3 * unit, math.inf, centre
        tried = np.array(self._tried)
        designs = np.array([self._allocation(rows) for rows in tried])
        values = np.sum([cuts[:, at] for cuts, at in zip(self._cuts, tried.T, strict=True)], axis=0)
        gains = np.column_stack((values.T / max_span - 1, designs @ self._costs / budget - 1))
        solved: Any = linprog(
            np.append(np.zeros(count + 1), -1),
            A_ub=np.column_stack((-100 * gains, np.ones(len(tried)))),
            b_ub=np.zeros(len(tried)),
            A_eq=[np.append(np.ones(count), [0, 0])],
            b_eq=[1],
            bounds=[*[(0, None)] * count, (1e-4, 2), (None, None)],
        )
        if solved.status:  # any weights give a valid bound
            return np.full(count, 1 / count), 0.3 * unit, -math.inf, centre
        weights = np.maximum(solved.x[:count], 0)
        mixture = 1 / (-solved.ineqlin.marginals @ (1 / designs))
        ceiling = max_span * (1 + solved.x[-1] / 100)
        return weights / weights.sum(), solved.x[count] * unit, ceiling, mixture

    def _eliminate(self, weights: Floats, price: float) -> float:
        """The least span within the budget that these weights allow.

        Choices that exceed the longest span with every completion are dropped for good.
        """
        _, budget, max_span = self._goal
        terms = [
            weights @ cuts + price * self._costs[first] * choices[:, 0]
            for first, (cuts, choices) in enumerate(zip(self._cuts, self._choices, strict=True))
        ]
        terms[-1] += price * (self._choices[-1][:, 1:] @ self._costs[len(terms) :] - budget)
        ahead, behind = [terms[0]], [terms[-1]]
        for term, (left, right) in zip(terms[1:], self._ends, strict=True):
            ahead.append(term + _least_by(left, ahead[-1], right))
        for term, (left, right) in zip(terms[-2::-1], self._ends[::-1], strict=True):
            behind.insert(0, term + _least_by(right, behind[0], left))
        rows = [int(np.argmin(behind[0]))]
        for onward, (left, right) in zip(behind[1:], self._ends, strict=True):
            rows.append(int(np.argmin(np.where(right == left[rows[-1]], onward, math.inf))))
        limit = max_span * (1 + 1e-9)  # the windows are added up in another order than a pass does
        kept = [a + b - t <= limit for a, b, t in zip(ahead, behind, terms, strict=True)]
        tried = np.array([*self._tried, rows])
        tried = tried[np.all([keep[at] for keep, at in zip(kept, tried.T, strict=True)], axis=0)]
        places = [keep.cumsum()[at] - 1 for keep, at in zip(kept, tried.T, strict=True)]
        self._tried = list(np.transpose(places))
        self._choices = [choices[keep] for choices, keep in zip(self._choices, kept, strict=True)]
        self._cuts = [cuts[:, keep] for cuts, keep in zip(self._cuts, kept, strict=True)]
        self._ends = [
            (left[one], right[other])
            for (left, right), one, other in zip(self._ends, kept, kept[1:], strict=False)
        ]
        return float(behind[0].min()) * (1 - 1e-9)


def _least_by(groups: Ints, values: Floats, wanted: Ints) -> Floats:
    """The least value in each wanted group."""
    least = np.full(max(groups.max(), wanted.max()) + 1, math.inf)
    np.minimum.at(least, groups, values)
    return least[wanted]


@compiled
def _critical_path(times: Floats, capacities: Ints, work: bool, warmup: int) -> Ints:
    """The part and machine of each event on a longest path from the warm-up's end to the run's."""
    parts, stages = times.shape
    y, step = np.full(times.shape, -np.inf), np.zeros(times.shape, np.int8)
    top, start = (warmup - 1, stages - 1) if warmup else (0, 0)
    y[top, start] = 0.0
    for i in range(top, parts):
        for j in range(start + 1 if i == top else 0, stages):
            own, came = y[i - 1, j] if i else -np.inf, y[i, j - 1] if j else -np.inf
            best, way = max(own, came) + times[i, j], 0 if own >= came else 1
            if j < stages - 1 and i >= capacities[j]:
                room = y[i - capacities[j], j + 1] + work * times[i, j]
                best, way = max(best, room), 2 if room > best else way
            y[i, j], step[i, j] = best, way
    events, at = np.empty((2 * parts + stages, 2), np.int64), 2 * parts + stages - 1
    i, j = parts - 1, stages - 1
    while True:
        events[at, 0], events[at, 1] = i, j
        if i == top and j == start:
            return events[at:]
        way, at = step[i, j], at - 1
        i, j = (i - 1, j) if way == 0 else (i, j - 1) if way == 1 else (i - capacities[j], j + 1)


@compiled
def _windows(events: Ints, reach: Ints) -> Ints:
    """Cut a path into windows: the part and machine of their start and end, and their subline.

    An end upstream of the start must be `reach` parts later, so that every choice has a path to
    it. If no event of the subline is, the window ends beside the path.
    """
    stages, width = reach.shape[0], reach.shape[1] - 1
    windows, count = np.empty((len(events) + stages, 5), np.int64), 0
    at, part, machine = 0, events[0, 0], events[0, 1]
    while part < events[-1, 0] or machine < stages - 1:
        low = high = machine
        end, next_machine, first = -1, 0, 0
        for later in range(min(at + 1, len(events) - 1), len(events)):
            low, high = min(low, events[later, 1]), max(high, events[later, 1])
            if end >= 0 and (high - low > width or events[later, 0] - part > _MAX_WINDOW_PARTS):
                break
            j = min(max(events[later, 1], machine - width), machine + width)
            if j >= machine or events[later, 0] - part >= reach[j, machine - j]:
                end, next_machine = later, j
                first = low if high - low <= width else min(j, machine)
        for place, value in enumerate((part, machine, events[end, 0], next_machine)):
            windows[count, place] = value
        windows[count, 4] = min(first, stages - 1 - width)
        at, part, machine, count = end, events[end, 0], next_machine, count + 1
    return windows[:count]
