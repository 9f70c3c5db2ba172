"""A Pyomo model's current numbers as an LP's data.

Pyomo's own interfaces pass on NaN and huge coefficients, and the solver then solves another model.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import SumExpression

from speedcs import InputError
from speedcs_components.lp.problem import INTEGER, Problem, checked
from speedcs_components.lp.solver.sparse import Array, Nonlinear, SparseProblem
from speedcs_components.pyomo.shared import standard_repn

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
#: From this size on, adding a big M to a row's limit rounds that limit noticeably.
_ROUNDS_LIMITS = 1e8


class Snapshot:
    """The model as a `Problem`, with every number checked. Fixed variables are constants.

    Raises:
        InputError: If a number is missing, NaN or too large, or there are several objectives.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.variables = list(model.component_data_objects(pyo.Var))
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"the model has {len(objectives)} active objectives. Keep one")
        self.objective = objectives[0] if objectives else None
        #: The features that `problem` cannot hold. Each completes the sentence "The model ...".
        self.unsupported = [
            f"has a {kind.__name__}"
            for kind in model.collect_ctypes(active=True)
            if issubclass(kind, ActiveComponent) and kind not in _UNDERSTOOD
        ]
        #: Whether it has something that neither `problem` nor `sparse` holds, such as an SOS.
        self.has_special_constraints = bool(self.unsupported)
        #: The nonlinear terms by row, and the objective's under None.
        self._nonlinear: dict[int | None, list[Any]] = {}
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

    @property
    def quadratic(self) -> bool:
        """Whether the objective has quadratic terms."""
        return any(self.problem.hessian.values())

    def sparse(self) -> SparseProblem:
        """The problem as arrays, with functions for its nonlinear terms."""
        sparse = SparseProblem.of(self.problem)
        if not self._nonlinear:
            return sparse
        rows = np.array([row in self._nonlinear for row in range(len(self.constraints))], bool)
        objective = self._objective_terms if None in self._nonlinear else None
        return replace(sparse, nonlinear=Nonlinear(rows, self._row_terms, objective))

    def _add_variable(self, column: int, variable: Any) -> None:
        lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
        self.problem.lb[column], self.problem.ub[column] = _limits(lower, upper, 0.0)
        if variable.fixed or variable.is_continuous():
            return
        self.problem.types[column] = INTEGER
        if not variable.is_integer():
            self.unsupported.append(f"has a discrete domain for {variable.name}")
            self.has_special_constraints = True

    def _add_constraint(self, row: int, constraint: Any) -> None:
        problem = self.problem
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = standard_repn(body, quadratic=False)
        problem.row_lower[row], problem.row_upper[row] = _limits(lower, upper, float(form.constant))
        terms = dict(self._terms(form))
        for column, value in terms.items():
            problem.matrix[column][row] = value
        if not form.is_linear():
            self.unsupported.append(f"is not linear in {constraint.name}")
            self._nonlinear[row] = _addends(form.nonlinear_expr)
        elif abs(form.constant) >= _ROUNDS_LIMITS and (lower is None) != (upper is None):
            # In 0.1 + M * (1 - y), the model's own expression still has the 0.1 where y is 1.
            limit, sign = (upper, 1) if lower is None else (lower, -1)
            point = dict.fromkeys(terms, 0.0)
            for column, value in terms.items():
                tight = (problem.ub if sign * value > 0 else problem.lb)[column]
                if problem.types[column] and abs(value) >= _ROUNDS_LIMITS and math.isfinite(tight):
                    point[column] = float(tight)
            with temporary_values([self.variables[column] for column in point], point.values()):
                exact = limit - pyo.value(body)
            shift = sum(terms[column] * value for column, value in point.items())
            problem.remainders[row] = exact - (limit - form.constant - shift)

    def _add_objective(self, objective: Any) -> None:
        form = standard_repn(objective.expr, quadratic=True)
        if form.nonlinear_expr is not None:
            self.unsupported.append(f"is not linear or quadratic in {objective.name}")
            self._nonlinear[None] = [form.nonlinear_expr]
        self.problem.maximise = objective.sense == pyo.maximize
        self.problem.offset = checked(float(form.constant))
        for column, value in self._terms(form):
            self.problem.cost[column] = value
        for pair, value in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            first, second = map(self._column, pair)
            self.problem.add_product(first, second, checked(float(value)))

    def _terms(self, form: Any) -> Iterator[tuple[int, float]]:
        for variable, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            yield self._column(variable), checked(float(value))

    def _column(self, variable: Any) -> int:
        if id(variable) not in self._columns:
            raise InputError(f"the variable {variable.name} belongs to another model")
        return self._columns[id(variable)]

    def _row_terms(self, x: Array) -> tuple[Array, Array]:
        sums, sizes = np.zeros((2, len(self.constraints)))
        with temporary_values(self.variables, x.tolist()):
            for row, terms in self._nonlinear.items():
                if row is not None:
                    values = [_evaluated(term) for term in terms]
                    sums[row], sizes[row] = sum(values), sum(map(abs, values))
        return sums, sizes

    def _objective_terms(self, x: Array) -> float:
        with temporary_values(self.variables, x.tolist()):
            return _evaluated(self._nonlinear[None][0])


@contextmanager
def temporary_values(variables: list[Any], values: Iterable[Any]) -> Iterator[None]:
    """Set the variables' values temporarily."""
    before = [variable.value for variable in variables]
    try:
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)


def _addends(expression: Any) -> list[Any]:
    if not isinstance(expression, SumExpression):
        return [expression]
    return [term for part in expression.args for term in _addends(part)]


def _evaluated(expression: Any) -> float:
    """The value, or NaN where there is none, as for the logarithm of -1."""
    try:
        return float(expression() if callable(expression) else expression)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _limits(lower: Any, upper: Any, constant: float) -> tuple[float, float]:
    return (
        -math.inf if lower is None else checked(float(lower) - constant, -1),
        math.inf if upper is None else checked(float(upper) - constant, 1),
    )
