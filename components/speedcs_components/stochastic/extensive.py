"""The extensive form: one problem with a copy of the second stage for each scenario."""

import math
from collections.abc import Callable

import numpy as np

from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.settings import Settings, Solution


def solve_extensive(problem: TwoStageProblem, settings: Settings) -> Solution:
    # Weights near 1 keep the scenarios' costs clear of the solver's tolerances.
    scale = float(len(problem))
    answer = settings.solve(extensive_form(problem, scale))
    return Solution(
        answer.status,
        None if answer.values is None else answer.values[: len(problem.first)],
        math.inf if answer.objective is None else answer.objective / scale,
        -math.inf if answer.bound is None else answer.bound / scale,
        answer.iterations,
        answer.message,
    )


def extensive_form(problem: TwoStageProblem, scale: float = 1.0) -> SparseProblem:
    """The first stage's columns and rows come first. The objective is multiplied by `scale`."""
    core, pattern, count = problem.core, problem.pattern, len(problem)
    columns = _Copies(problem.first, problem.second, problem.labels)
    rows = _Copies(problem.first_rows, problem.second_rows, problem.labels)
    costs = problem.table("cost") * (scale * problem.probabilities[:, None])
    costs[0, problem.first] = costs[:, problem.first].sum(axis=0)
    # Only the first scenario has the first stage's rows.
    kept = np.isin(pattern.rows, problem.second_rows) | (np.arange(count) == 0)[:, None]
    entries = rows.places(pattern.rows), columns.places(pattern.columns), problem.table("matrix")
    return SparseProblem(
        cost=columns.joined(costs),
        lb=columns.joined(problem.table("lb")),
        ub=columns.joined(problem.table("ub")),
        types=columns.joined(np.tile(core.types, (count, 1))),
        row_lower=rows.joined(problem.table("row_lower")),
        row_upper=rows.joined(problem.table("row_upper")),
        matrix=Entries.by_column(*[table[kept] for table in entries]),
        offset=core.offset * scale,
        column_name=columns.namer(core.column_name),
        row_name=rows.namer(core.row_name),
    )


class _Copies:
    """Where the core's columns, or its rows, stand in the extensive form."""

    def __init__(self, first: Array, second: Array, labels: Array) -> None:
        self._first, self._second, self._labels = first, second, labels

    def joined(self, table: Array) -> Array:
        return np.append(table[0, self._first], table[:, self._second])

    def places(self, indices: Array) -> Array:
        """The places of these indices, with a row for each scenario."""
        start = np.argsort(np.append(self._first, self._second))[indices]
        step = (start >= len(self._first)) * len(self._second)
        return np.asarray(start + step * np.arange(len(self._labels))[:, None])

    def namer(self, name: Callable[[int], str]) -> Callable[[int], str]:
        def name_of(place: int) -> str:
            if place < len(self._first):
                return name(int(self._first[place]))
            scenario, index = divmod(place - len(self._first), len(self._second))
            return f"{name(int(self._second[index]))} in scenario {self._labels[scenario]}"

        return name_of
