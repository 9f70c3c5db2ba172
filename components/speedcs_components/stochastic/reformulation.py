"""Rewrites a two-stage problem in the standard form, and derives auxiliary problems."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from speedcs.plugin import is_number
from speedcs_components.lp.problem import VECTORS
from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem
from speedcs_components.stochastic.problem import Entry, TwoStageProblem


def standard_form(problem: TwoStageProblem) -> TwoStageProblem:
    """A minimisation with no random constant and no random first-stage bound.

    The problem's columns keep their places.
    """
    core, entries, first = problem.core, list(problem.entries), set(problem.first.tolist())
    for place, (part, _, column) in enumerate(entries):
        if part == "offset":
            entries[place] = Entry("cost", column=len(core.cost))
            core = _with_column(replace(core, offset=0.0), "the constant", 0.0, 1.0, 1.0)
        elif part in ("lb", "ub") and column in first:  # it must hold in every scenario
            entries[place] = Entry(
                "row_lower" if part == "lb" else "row_upper", len(core.row_lower)
            )
            lb = -math.inf if part == "lb" else core.lb[column]
            core = core.with_bounds(column, lb, math.inf if part == "ub" else core.ub[column])
            terms = (np.arange(len(core.cost)) == column).astype(float)
            core = _with_row(core, f"the bound of {core.column_name(column)}", terms, -math.inf)
    values = problem.values * [core.sign if entry.part == "cost" else 1.0 for entry in entries]
    core = replace(core, maximise=False, cost=core.sign * core.cost, offset=core.sign * core.offset)
    return replace(problem, core=core, entries=entries, values=values)


@dataclass(frozen=True)
class Risk:
    """The objective (1 - weight) * mean + weight * CVaR, for the worst share 1 - level."""

    weight: float = 0.0
    level: float = 0.95

    def errors(self) -> list[str]:
        errors = []
        if not (is_number(self.weight) and 0 <= self.weight <= 1):
            errors.append(f"cvar_weight lies from 0 to 1, not {self.weight!r}")
        if not (is_number(self.level) and 0 <= self.level < 1):
            errors.append(f"cvar_level lies from 0 to below 1, such as 0.95, not {self.level!r}")
        return errors

    def cvar(self, costs: Array, probabilities: Array) -> float:
        """The mean of the highest costs, which together have the probability 1 - level."""
        order, tail = np.argsort(-costs), 1 - self.level
        shares = np.diff(np.minimum(np.cumsum(probabilities[order]), tail), prepend=0.0)
        return mean(costs[order], shares / tail)

    def value(self, costs: Array, probabilities: Array) -> float:
        parts = np.array([mean(costs, probabilities), self.cvar(costs, probabilities)])
        return mean(parts, np.array([1 - self.weight, self.weight]))

    def as_expectation(self, problem: TwoStageProblem) -> TwoStageProblem:
        """A problem in standard form whose least expected cost is the optimum of this objective.

        This is Rockafellar and Uryasev's form: CVaR is the least, over a threshold t, of
        t + mean(max(0, cost - t)) / (1 - level). The threshold is a first-stage decision.
        """
        if not self.weight:
            return problem
        core, weight, (places, columns) = problem.core, self.weight, problem.random["cost"]
        threshold, row = len(core.cost), len(core.row_lower)
        terms = np.append(-core.cost, (1.0, 1.0))
        core = replace(core, cost=core.cost * (1 - weight))
        core = _with_column(core, "the value at risk", weight, -math.inf, math.inf)
        core = _with_column(core, "the excess cost", weight / (1 - self.level), 0.0, math.inf)
        entries = [Entry("matrix", row, column) for column in columns.tolist()]
        values = np.hstack((problem.values, -problem.values[:, places]))
        values[:, places] *= 1 - weight
        core, first = _with_row(core, "CVaR", terms, 0.0), np.append(problem.first, threshold)
        entries = problem.entries + entries
        return replace(problem, core=core, first=first, entries=entries, values=values)


def mean(values: Array, probabilities: Array) -> float:
    """The expected cost. An infinite value counts only if it can happen."""
    possible = probabilities > 0
    if (values[possible] == math.inf).any():
        return math.inf
    return math.fsum((values[possible] * probabilities[possible]).tolist())


def with_scaled_costs(problem: TwoStageProblem) -> tuple[TwoStageProblem, float]:
    """The problem in a unit of cost that suits HiGHS's absolute tolerances, and that unit."""
    core, places = problem.core, problem.random["cost"][0]
    sizes = np.abs(np.append(core.cost, problem.values[:, places]))
    sizes = sizes[sizes > 0]
    if not len(sizes) or (sizes.max() >= 1 and sizes.min() <= 1e3):
        return problem, 1.0
    # Dividing by a power of two causes no rounding.
    unit = 2.0 ** math.floor(math.log2(sizes.max() if sizes.max() < 1 else sizes.min()))
    values = problem.values.copy()
    values[:, places] /= unit
    core = replace(core, cost=core.cost / unit, offset=core.offset / unit)
    return replace(problem, core=core, values=values), unit


def without_costs(problem: TwoStageProblem) -> TwoStageProblem:
    """A problem that has an optimum exactly if this one is feasible."""
    values = problem.values.copy()
    values[:, problem.random["cost"][0]] = 0.0
    return replace(problem, core=problem.core.without_objective(), values=values)


def recession(problem: TwoStageProblem) -> TwoStageProblem:
    """A problem whose optimum is negative exactly if this one's cost can fall without limit.

    Its solutions are the directions in which every solution of this one can move without limit.
    """
    core, values, first = problem.core.relaxation(), problem.values.copy(), problem.first
    limits: dict[str, Any] = {}
    for part in VECTORS[1:]:
        limits[part] = np.where(np.isfinite(getattr(core, part)), 0.0, getattr(core, part))
        random = values[:, problem.random[part][0]]
        values[:, problem.random[part][0]] = np.where(np.isfinite(random), 0.0, random)
    core = replace(core, offset=0.0, **limits)
    core = core.with_bounds(first, np.maximum(core.lb[first], -1), np.minimum(core.ub[first], 1))
    return replace(problem, core=core, values=values).distinct()


def _with_column(
    core: SparseProblem, name: str, cost: float, lb: float, ub: float
) -> SparseProblem:
    count, earlier = len(core.cost), core.column_name
    return replace(
        core,
        cost=np.append(core.cost, cost),
        lb=np.append(core.lb, lb),
        ub=np.append(core.ub, ub),
        types=np.append(core.types, 0),
        column_name=lambda column: earlier(column) if column < count else name,
    )


def _with_row(core: SparseProblem, name: str, terms: Array, lower: float) -> SparseProblem:
    count, earlier, columns = len(core.row_lower), core.row_name, np.flatnonzero(terms)
    added = np.full(len(columns), count), columns, terms[columns]
    return replace(
        core,
        row_lower=np.append(core.row_lower, lower),
        row_upper=np.append(core.row_upper, math.inf),
        matrix=Entries.by_column(*map(np.append, core.matrix, added)),
        row_name=lambda row: earlier(row) if row < count else name,
    )
