"""Turns a deterministic Pyomo model and a list of scenarios into a two-stage problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters

from speedcs import InputError
from speedcs.plugin import describe, is_number, suggest
from speedcs_components.lp.problem import checked, infinite_sign
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.pyomo.linear import Snapshot
from speedcs_components.pyomo.shared import standard_repn
from speedcs_components.pyomo.values import assign, indices_of, mutable_parameter
from speedcs_components.stochastic.problem import Entry, TwoStageProblem, normalised


class Scenarios:
    """The latest scenarios that arrived, and their probabilities."""

    def __init__(self) -> None:
        self.values: list[dict[str, Any]] = []
        self.given: list[float] | None = None

    def receive(self, scenarios: Any) -> None:
        """Take a list of dicts, or a DataFrame's rows. Each may have a key `probability`."""
        if hasattr(scenarios, "columns"):
            scenarios = scenarios.to_dict("records")
        if not isinstance(scenarios, list) or not scenarios:
            raise InputError(
                'the scenarios are a list with a dict for each, as in [{"demand": 3}, '
                f'{{"demand": 5}}], not {describe(scenarios)}'
            )
        for number, scenario in enumerate(scenarios, 1):
            if not isinstance(scenario, Mapping):
                raise InputError(
                    f"scenario {number} must be a dict of parameters' values, as in "
                    f'{{"demand": 3}}, not {describe(scenario)}'
                )
        values = [dict(scenario) for scenario in scenarios]
        inline = [scenario.pop("probability", None) for scenario in values]
        if None in inline and inline.count(None) < len(inline):
            raise InputError(f"scenario {inline.index(None) + 1} has no probability, but others do")
        if self.values:  # probabilities that arrived before the first scenarios are kept
            self.given = None
        self.values = values
        if None not in inline:
            self.set_probabilities(inline)

    def set_probabilities(self, probabilities: Any) -> None:
        listed = probabilities.tolist() if hasattr(probabilities, "tolist") else probabilities
        if not isinstance(listed, list) or not all(map(is_number, listed)):
            raise InputError(f"the probabilities are a list of numbers, not {listed!r:.60}")
        self.given = listed

    def probabilities(self) -> tuple[Array, str | None]:
        """The probabilities, and any warning about them."""
        count = len(self.values)
        if self.given is not None and len(self.given) != count:
            raise InputError(f"there are {len(self.given)} probabilities for {count} scenarios")
        return normalised(self.given or [1 / count] * count, "the scenarios")


def first_stage_variables(model: Any, names: Any) -> list[Any]:
    """The members of the variables with these names. A name may be one member, as in x[1]."""
    names = [names] if isinstance(names, str) else names
    known = {part.name: part for part in model.component_objects(pyo.Var)}
    if not names:
        raise InputError(
            "first_stage lists the variables that are decided before the scenario is known, as in "
            f"first_stage = ({next(iter(known), 'x')!r},)"
        )
    known |= {member.name: member for member in model.component_data_objects(pyo.Var)}
    variables: list[Any] = []
    for name in names:
        if name not in known:
            raise InputError(f"first_stage: the model has no Var {name!r}. {suggest(name, known)}")
        variables += known[name].values() if known[name].is_indexed() else [known[name]]
    return variables


class RandomParameters:
    """The members of a model's parameters that scenarios set, and their values in each."""

    def __init__(self, model: Any, scenarios: Sequence[Mapping[str, Any]]) -> None:
        #: By identity, each member and the model's own value for it.
        self._own: dict[int, tuple[Any, Any]] = {}
        self._rows: list[dict[int, Any]] = []
        for name in {name: None for scenario in scenarios for name in scenario}:
            parameter = mutable_parameter(model, name)
            for index in indices_of(parameter):
                member = parameter[index]
                self._own[id(member)] = member, pyo.value(member, exception=False)
        with self.restored():
            for number, scenario in enumerate(scenarios, 1):
                with _in_scenario(number):
                    self._rows.append(self._row(model, scenario))
        self.varying = {key for key in self._own if len(set(self._column(key))) > 1}

    @staticmethod
    def _row(model: Any, scenario: Mapping[str, Any]) -> dict[int, Any]:
        row: dict[int, Any] = {}
        for name, value in scenario.items():
            parameter, numbers = model.find_component(name), assign(model, name, value)
            row |= {id(parameter[index]): number for index, number in numbers.items()}
        return row

    def _column(self, key: int) -> list[Any]:
        """A member that a scenario leaves out has the model's own value there."""
        member, own = self._own[key]
        column = [row.get(key, own) for row in self._rows]
        if None in column and column.count(None) < len(column):
            number = column.index(None) + 1
            raise InputError(f"scenario {number} has no value for {member.name}, nor has the model")
        return column

    def set(self, scenario: int | None) -> None:
        """Put a scenario's values into the model, or with None its own."""
        row = {} if scenario is None else self._rows[scenario]
        for key, (member, own) in self._own.items():
            if (value := row.get(key, own)) is None:
                member.clear()
            elif value != pyo.value(member, exception=False):
                member.set_value(value)

    @contextmanager
    def restored(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.set(None)

    def used_by(self, expression: Any) -> "frozenset[int]":
        """The members in an expression that differ between scenarios."""
        if not hasattr(expression, "is_expression_type"):
            return frozenset()
        return frozenset(
            self.varying.intersection(map(id, identify_mutable_parameters(expression)))
        )

    def names(self, keys: Any) -> list[str]:
        return sorted({self._own[key][0].parent_component().name for key in keys})


def two_stage_problem(
    model: Any, first_stage: Any, parameters: RandomParameters, probabilities: Array
) -> tuple[TwoStageProblem, Snapshot, list[str]]:
    """The problem, the model's variables in the order of its columns, and warnings."""
    first = {id(variable) for variable in first_stage_variables(model, first_stage)}
    with parameters.restored():
        parameters.set(0)
        snapshot = Snapshot(model)
        if reason := next(
            iter(snapshot.unsupported), snapshot.quadratic and "has a quadratic objective"
        ):
            raise InputError(f"a two-stage model must be linear, but this one {reason}")
        numbers = [
            found for found in _numbers(snapshot, parameters) if parameters.used_by(found[2])
        ]
        values = np.empty((len(probabilities), len(numbers)))
        for scenario, row in enumerate(values):
            parameters.set(scenario)
            with _in_scenario(scenario + 1):
                row[:] = [_evaluated(*number) for number in numbers]
    used = parameters.names({key for _, _, part in numbers for key in parameters.used_by(part)})
    warnings = [
        f"the scenarios differ in {name}, but no constraint, bound or objective depends on it"
        for name in parameters.names(parameters.varying)
        if name not in used
    ]
    columns = np.flatnonzero([id(variable) in first for variable in snapshot.variables])
    entries = [entry for entry, _, _ in numbers]
    return (
        TwoStageProblem(snapshot.sparse(), columns, entries, values, probabilities),
        snapshot,
        warnings,
    )


def _numbers(snapshot: Snapshot, parameters: RandomParameters) -> Iterator[tuple[Entry, Any, Any]]:
    """Each number that may be random: its place, its part of the model, and its expression."""
    columns = {id(variable): column for column, variable in enumerate(snapshot.variables)}

    def terms(part: Any, expression: Any) -> tuple[Any, list[tuple[int, Any]]]:
        form = standard_repn(expression, compute_values=False, quadratic=False)
        if not form.is_linear():
            raise InputError(
                f"a two-stage model must be linear in every scenario: {part.name} is not"
            )
        pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
        return form.constant, [(columns[id(variable)], factor) for variable, factor in pairs]

    for column, variable in enumerate(snapshot.variables):
        if not variable.fixed:
            yield Entry("lb", column=column), variable, variable.lower
            yield Entry("ub", column=column), variable, variable.upper
    for row, constraint in enumerate(snapshot.constraints):
        if parameters.used_by(constraint.expr):
            lower, body, upper = constraint.to_bounded_expression()
            constant, factors = terms(constraint, body)
            for part, limit in (("row_lower", lower), ("row_upper", upper)):
                if limit is not None:
                    yield Entry(part, row), constraint, limit - constant
            yield from ((Entry("matrix", row, c), constraint, factor) for c, factor in factors)
    if (objective := snapshot.objective) is not None and parameters.used_by(objective.expr):
        constant, factors = terms(objective, objective.expr)
        yield Entry("offset"), objective, constant
        yield from ((Entry("cost", column=c), objective, factor) for c, factor in factors)


def _evaluated(entry: Entry, part: Any, expression: Any) -> float:
    try:
        value = expression()
        number = math.nan if isinstance(value, complex) else float(value)
        return checked(number, infinite_sign([entry.part]))
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{part.name}: {error}") from None


@contextmanager
def _in_scenario(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"scenario {number}: {error}") from None
