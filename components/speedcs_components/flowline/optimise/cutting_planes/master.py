"""The master LP of the time buffers' cutting planes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.cutting_planes.lags import Lags
from speedcs_components.flowline.simulation.graph import Ints
from speedcs_components.lp.cutting_planes import MasterLp

_SPAN_ROW, _PRICE_ROW = 0, 1
_ZERO = 1e-9


class LpObjective(NamedTuple):
    """Which time-buffer LP to solve. With `span` for each scenario's `y[N] - y[d]`, it is

    minimise    price · (prices · s) + penalty · mean(max(0, span - due))
    subject to  mean(span) <= max_span,  prices · s <= alpha
    """

    price: float = 1.0
    penalty: float = 0.0
    due: float = 0.0
    max_span: float = math.inf
    alpha: float = math.inf

    def value(self, cost: float, spans: Floats) -> float:
        return self.price * cost + self.penalty * float(np.maximum(spans - self.due, 0).mean())


def within_alpha(alpha: float) -> LpObjective:
    """The least mean span that time buffers of a total price `alpha` allow."""
    return LpObjective(price=0.0, penalty=1.0, alpha=alpha)


class Relaxed(NamedTuple):
    """The best time buffers and the scenarios' spans, as far as the cuts tell."""

    slacks: Floats
    spans: Floats
    #: What one more unit of the longest span would save.
    span_price: float


class Cut(NamedTuple):
    """A path through a scenario: its span is at least `work - uses · s`."""

    scenario: int
    work: float
    uses: Ints


class Master:
    """Its columns are the time buffers, then a span for each scenario, all in `unit`s of time."""

    def __init__(self, lags: Lags, scenarios: int, unit: float) -> None:
        self._unit, self._count, self._cheapest = unit, len(lags.arcs), float(lags.prices.min())
        self._prices = lags.prices / self._cheapest
        self._spans = np.arange(self._count, self._count + scenarios, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        width = self._count + scenarios
        highs.addVars(width, np.zeros(width), np.full(width, math.inf))
        self._add_row(-math.inf, self._spans.tolist(), np.full(scenarios, 1 / scenarios))
        self._add_row(-math.inf, np.arange(self._count), self._prices)
        for chain in lags.chains:  # some optimum never rises along a chain (Proposition 1)
            for arc in range(chain.start, chain.stop - 1):
                self._add_row(0.0, [arc, arc + 1], [1.0, -1.0])
        self._lp = MasterLp(highs)
        self._room = 3 * width + 50

    def _add_row(
        self, least: float, columns: Sequence[int] | Ints, values: Sequence[float] | Floats
    ) -> None:
        index, entries = np.asarray(columns, np.int32), np.asarray(values, np.float64)
        self._highs.addRow(least, math.inf, len(index), index, entries)

    def set_objective(self, objective: LpObjective, scenarios: int | None = None) -> None:
        """Set the problem. The objective counts only the first `scenarios`, if that is given."""
        highs, total, unit = self._highs, len(self._spans), self._unit
        scale = objective.price * self._cheapest or 1.0
        shares = (np.arange(total) < (scenarios or total)) / (scenarios or total)
        costs = np.concatenate(
            (self._prices * bool(objective.price), objective.penalty / scale * shares)
        )
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        least, most = np.full(total, objective.due / unit), np.full(total, math.inf)
        highs.changeColsBounds(total, self._spans, least, most)
        highs.changeRowBounds(_SPAN_ROW, -math.inf, objective.max_span / unit)
        highs.changeRowBounds(_PRICE_ROW, -math.inf, objective.alpha / self._cheapest / unit)

    def add(self, cut: Cut) -> bool:
        """Add a cut, and say whether it is new."""
        key = cut.scenario, float(f"{cut.work:.13g}"), cut.uses.tobytes()
        used = np.flatnonzero(cut.uses)
        columns, values = [*used, self._spans[cut.scenario]], [*cut.uses[used], 1.0]
        return self._lp.add(key, cut.work / self._unit, columns, values)

    def solve_near(self, centre: Floats, radius: float) -> Relaxed | None:
        """The optimum with each time buffer within `radius` of `centre`, if there is one."""
        lp, ends = self._lp, (np.maximum(centre - radius, 0), centre + radius)
        if lp.solve_within(ends[0] / self._unit, ends[1] / self._unit) != "optimal":
            return None
        values = np.array(lp.solution.col_value)
        values = np.where(values > _ZERO, values * self._unit, 0.0)
        price = -lp.solution.row_dual[_SPAN_ROW] * self._cheapest
        if len(lp.cuts) > self._room:  # the room grows, so nothing cycles
            lp.forget(1, among=len(lp.cuts) // 2)
            self._room += 10
        return Relaxed(values[: self._count], values[self._count :], price)
