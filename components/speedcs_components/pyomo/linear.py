"""A Pyomo model's present numbers as an LP's data.

Pyomo's own interfaces pass on NaN and huge coefficients, and HiGHS then answers another question.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from speedcs import InputError
from speedcs_components.lp.problem import INTEGER, Change, Problem, checked

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
#: The most variables of a quadratic objective whose curvature is checked before each solve.
_MOST_CURVED = 300


class Snapshot:
    """The model's linear part, with every number checked."""

    def __init__(self, model: Any) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives. Keep one")
        if not self.variables:
            raise InputError("the model has no variables")
        self.objective = objectives[0] if objectives else None
        #: What the model has that an LP has not, and whether that is just a quadratic objective.
        self.beyond = [
            f"has a {kind.__name__}"
            for kind in model.collect_ctypes(active=True)
            if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD
        ]
        self.quadratic = False
        self._columns = {id(variable): c for c, variable in enumerate(self.variables)}
        self.problem = problem = Problem(
            [variable.name for variable in self.variables],
            [constraint.name for constraint in self.constraints],
            ["range"] * len(self.constraints),
        )
        place = ""
        try:
            for column, variable in enumerate(self.variables):
                place = problem.columns[column]
                self._add_variable(column, variable)
            for row, constraint in enumerate(self.constraints):
                place = problem.rows[row]
                self._add_constraint(row, constraint)
            if self.objective is not None:
                place = self.objective.name
                self._add_objective(self.objective)
        except ValueError as error:  # also Pyomo's, for a Param with no value yet
            raise InputError(f"in {place}: {' '.join(str(error).split())}") from None

    def _add_variable(self, column: int, variable: Any) -> None:
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        self.problem.lb[column], self.problem.ub[column] = _limits(lower, upper, 0.0)
        if variable.fixed or variable.is_continuous():
            return
        self.problem.types[column] = INTEGER
        if not variable.is_integer():
            self.beyond.append(f"has a discrete domain for {variable.name}")

    def _add_constraint(self, row: int, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = generate_standard_repn(body, quadratic=False)
        if not form.is_linear():
            self.beyond.append(f"is not linear in {constraint.name}")
        limits = _limits(lower, upper, float(form.constant))
        self.problem.row_lower[row], self.problem.row_upper[row] = limits
        for column, value in self._terms(form):
            self.problem.matrix[column][row] = value

    def _add_objective(self, objective: Any) -> None:
        form = generate_standard_repn(objective.expr, quadratic=True)
        if form.nonlinear_expr is not None:
            self.beyond.append(f"is not linear or quadratic in {objective.name}")
        self.quadratic = sum(abs(checked(float(value))) for value in form.quadratic_coefs) > 0
        self.problem.maximise = objective.sense == pyo.maximize
        if self.quadratic and _curves_wrongly(form, self.problem.maximise):
            shape = "concave" if self.problem.maximise else "convex"
            self.beyond.append(f"is quadratic but not {shape} in {objective.name}")
        self.problem.offset = checked(float(form.constant))
        for column, value in self._terms(form):
            self.problem.cost[column] = value

    def _terms(self, form: Any) -> Iterator[tuple[int, float]]:
        for variable, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            if id(variable) not in self._columns:
                raise InputError(f"the variable {variable.name} belongs to another model")
            yield self._columns[id(variable)], checked(float(value))


def _curves_wrongly(form: Any, maximise: bool) -> bool:
    """HiGHS gives up on such an objective without a reason. A large one is left to it."""
    places: dict[int, int] = {}
    pairs = [[places.setdefault(id(v), len(places)) for v in pair] for pair in form.quadratic_vars]
    if len(places) > _MOST_CURVED:
        return False
    matrix = np.zeros((len(places), len(places)))
    for (row, column), value in zip(pairs, form.quadratic_coefs, strict=True):
        matrix[row, column] += -value if maximise else value
    curvatures = np.linalg.eigvalsh(matrix + matrix.T)
    return bool(curvatures[0] < -1e-7 * np.abs(curvatures).max())


def _limits(lower: Any, upper: Any, constant: float) -> tuple[float, float]:
    return (
        -math.inf if lower is None else checked(float(lower) - constant, -1),
        math.inf if upper is None else checked(float(upper) - constant, 1),
    )


def changes(old: Problem, new: Problem) -> list[Change] | None:
    """What turns one problem into the other, or None if they differ in more than numbers."""
    if any(getattr(old, p) != getattr(new, p) for p in ("columns", "rows", "types", "maximise")):
        return None
    found = []
    for part in ("cost", "lb", "ub", "row_lower", "row_upper"):
        values = getattr(new, part)
        for at in np.flatnonzero(getattr(old, part) != values).tolist():
            row, column = (at, -1) if part.startswith("row") else (-1, at)
            found.append(Change(part, row, column, float(values[at])))
    for column, (before, after) in enumerate(zip(old.matrix, new.matrix, strict=True)):
        for row in sorted(before | after) if before != after else ():
            if (value := after.get(row, 0.0)) != before.get(row, 0.0):
                found.append(Change("matrix", row, column, value))
    return found
