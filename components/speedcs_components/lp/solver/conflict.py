"""Finds a small set of rows and bounds that makes a problem infeasible."""

import time
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from speedcs import RunError
from speedcs.plugin import listed
from speedcs_components.lp.solver.answer import Backend, Options
from speedcs_components.lp.solver.highs import Highs
from speedcs_components.lp.solver.sparse import Array, SparseProblem
from speedcs_components.lp.solver.verified import solve_verified

#: The search is limited by counts and not by time, so a repeated run finds the same conflict.
_MAX_LP_SOLVES, _MAX_OTHER_SOLVES, _MAX_NODES = 300, 80, 200
_MAX_SHOWN = 12


def explain(
    problem: SparseProblem, backend: Backend, time_limit: float | None
) -> tuple[dict[str, Any] | None, str]:
    """Explain why a problem is infeasible.

    Args:
        problem: The infeasible problem.
        backend: Its solver, which is needed only if the linear rows can all be met.
        time_limit: Seconds for the search.

    Returns:
        The conflict as a dict of `rows`, `lower_bounds` and `upper_bounds`, or None if none was
        found, and the same in words.
    """
    problem = problem.without_objective()
    options = Options(ranging=False, settings={"mip_max_nodes": _MAX_NODES})
    with closing(Highs(options)) as highs:
        relaxation = problem.relaxation()
        attempts: list[tuple[SparseProblem, Backend]] = [(relaxation, highs)]
        if problem.mixed:
            linear = replace(relaxation, types=problem.types, lb=problem.lb, ub=problem.ub)
            attempts.append((linear, highs))
        if problem.nonlinear:
            attempts.append((problem, backend))
        deadline = time.monotonic() + (time_limit or np.inf)
        for variant, solver in attempts:
            search = _DeletionFilter(variant, solver, deadline)
            ray = highs.infeasibility_ray(variant, time_limit) if variant is relaxation else None
            if ray is not None and search.try_without(_unused_by(ray, variant)):
                search.reduce(one_by_one=True)
            elif search.try_without(np.zeros(0, int)):
                search.reduce(one_by_one=False)
            else:
                continue
            return _described(variant, search.kept, search.minimal)
    return None, "No small set of conflicting constraints was found"


class _DeletionFilter:
    """Removes rows and bounds, many at a time at first, while the rest stays infeasible."""

    def __init__(self, problem: SparseProblem, backend: Backend, deadline: float) -> None:
        self._problem, self._backend, self._deadline = problem, backend, deadline
        self._solves = _MAX_OTHER_SOLVES if problem.mixed or problem.nonlinear else _MAX_LP_SOLVES
        # The bounds of these columns are part of their type, so they always hold.
        self._implicit_bounds = problem.semi | (
            problem.integer & (problem.lb == 0) & (problem.ub == 1)
        )
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        bounded = [
            np.isfinite(bounds) & ~self._implicit_bounds for bounds in (problem.lb, problem.ub)
        ]
        #: Whether each row, each lower bound and each upper bound is in the conflict.
        self.kept = np.concatenate([limited, *bounded])
        self.minimal = True

    def try_without(self, items: Array) -> bool:
        """Remove these items if the problem is infeasible without them."""
        problem, kept = self._problem, self.kept.copy()
        kept[items] = False
        rows, lower, upper = _parts(problem, kept)
        variant = replace(
            problem.without_rows(~rows),
            lb=np.where(lower | self._implicit_bounds, problem.lb, -np.inf),
            ub=np.where(upper | self._implicit_bounds, problem.ub, np.inf),
        )
        self._solves -= 1
        seconds = self._deadline - time.monotonic()
        status = "time_limit"
        if self._solves >= 0 and seconds > 0:
            options = Options(time_limit=seconds if np.isfinite(seconds) else None)
            with suppress(RunError):  # a solver that fails here leaves the items in the conflict
                status = solve_verified(variant, self._backend, options).status
        self.minimal &= status in ("optimal", "infeasible")
        if status == "infeasible":
            self.kept = kept
        return status == "infeasible"

    def reduce(self, one_by_one: bool) -> None:
        """Remove rows and then bounds. Single steps are faster if few can be removed."""
        problem, count = self._problem, len(self._problem.row_lower)
        if one_by_one:
            for item in np.flatnonzero(self.kept):
                self._remove(np.array([item]))
            return
        self._remove(np.flatnonzero(self.kept[:count]))
        if not problem.nonlinear:
            used = (problem.column_sums(self.kept[problem.matrix.rows]) > 0) | (
                problem.ub < problem.lb + 1
            )
            self.kept[count:] &= np.tile(used, 2)
        self._remove(count + np.flatnonzero(self.kept[count:]))

    def _remove(self, items: Array) -> None:
        if len(items) and self._solves > 0 and not self.try_without(items) and len(items) > 1:
            for part in np.array_split(items, len(items) if len(items) <= 4 else 2):
                self._remove(part)
        self.minimal &= self._solves > 0


def _unused_by(ray: Array, problem: SparseProblem) -> Array:
    """The rows and bounds that play no part in a Farkas proof of infeasibility."""
    terms = problem.matrix.values * ray[problem.matrix.rows]
    combined, noise = problem.column_sums(terms), 1e-9 * problem.column_sums(np.abs(terms))
    return np.flatnonzero(np.concatenate([ray == 0, combined >= -noise, combined <= noise]))


def _parts(problem: SparseProblem, kept: Array) -> list[Array]:
    return np.split(kept, [len(problem.row_lower), len(problem.row_lower) + len(problem.cost)])


def _described(problem: SparseProblem, kept: Array, minimal: bool) -> tuple[dict[str, Any], str]:
    rows, lower, upper = (np.flatnonzero(part).tolist() for part in _parts(problem, kept))
    name = problem.column_name
    conflict: dict[str, Any] = {
        "rows": [problem.row_name(row) for row in rows],
        "lower_bounds": {name(column): float(problem.lb[column]) + 0.0 for column in lower},
        "upper_bounds": {name(column): float(problem.ub[column]) + 0.0 for column in upper},
    }
    bounds = [f"{key} >= {value:.10g}" for key, value in conflict["lower_bounds"].items()]
    bounds += [f"{key} <= {value:.10g}" for key, value in conflict["upper_bounds"].items()]
    involved = problem.column_sums(kept[problem.matrix.rows]) > 0
    involved[lower + upper] = True
    groups = {"constraint": conflict["rows"], "bound": bounds}
    for title, columns in (("integer", problem.integer), ("semi-continuous", problem.semi)):
        groups[f"{title} variable"] = [name(c) for c in np.flatnonzero(involved & columns).tolist()]
    parts = [f"the {titled_list(title, names)}" for title, names in groups.items() if names]
    text = f"These conflict: {'; '.join(parts)}"
    return conflict, text if minimal else f"{text}. A smaller set may do so too"


def titled_list(title: str, names: list[str]) -> str:
    """The title in the singular or plural, and the first of the names."""
    return f"{title}{'s' * (len(names) > 1)} {listed(names, _MAX_SHOWN)}"
