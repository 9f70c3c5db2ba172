"""Solves a Pyomo model repeatedly, and never leaves stale values in it."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from speedcs import InputError
from speedcs_components.lp.solver import Highs, Options, SparseProblem
from speedcs_components.lp.solver.conflict import titled_list
from speedcs_components.lp.solver.highs import unsupported
from speedcs_components.lp.solver.session import solve_by_name
from speedcs_components.pyomo.known_solvers import family
from speedcs_components.pyomo.linear import Snapshot
from speedcs_components.pyomo.named_solver import NamedSolver
from speedcs_components.pyomo.values import value_of

KEYS = ("status", "objective", "variables", "duals", "reduced_costs", "incumbent")
#: The keys that only a solution without an optimum has.
EXPLANATIONS = ("message", "conflict")


class Optimiser:
    """Solves a model with HiGHS, or with a solver that Pyomo calls.

    Between solves it keeps `highs.basis`, and the variables' values as start values.

    Raises:
        InputError: If the solver is missing, or does not accept the options.
    """

    def __init__(self, model: Any, options: Options, solver: str | None) -> None:
        self.model, self._options, self._solver = model, options, solver
        if solver is None and options.settings:
            raise InputError('solver_options needs a solver, such as solver = "highs"')
        # Pyomo's interfaces to HiGHS swap the process's file descriptors, which breaks threads.
        direct = solver is None or family(solver) == "highs"
        self.highs = Highs(options if direct else Options(ranging=False))
        self._named = NamedSolver(solver, options, self.highs) if solver and not direct else None
        #: Warnings about the last solve.
        self.warnings: list[str] = []
        #: The start values from before a solve that found no plan.
        self._starts = ComponentMap()
        self._shape: tuple[Any, ...] = ()

    def close(self) -> None:
        """Interrupt any solve, and free the solver."""
        self.highs.close()

    def solve(self) -> dict[str, Any]:
        """The verified solution, whose values are also put into the model."""
        snapshot = Snapshot(self.model)
        names, problem = snapshot.problem, snapshot.sparse()
        if self._shape != (shape := (names.columns, names.rows, names.types, names.maximise)):
            self._shape, self.highs.basis = shape, None
        for variable in snapshot.variables if self._starts else ():
            if variable.value is None:
                variable.set_value(self._starts.get(variable), skip_validation=True)
        self._prepare(snapshot, problem)
        solution, self.warnings = solve_by_name(
            names, problem, self._named or self.highs, self._options
        )
        self._load(snapshot, solution)
        if conflict := solution.get("conflict"):
            solution["message"] += _conflict_parameters(snapshot, conflict)
        return {key: solution[key] for key in (*KEYS, *EXPLANATIONS) if key in solution}

    def variables(self) -> list[Any]:
        """The variables that a solution lists."""
        return list(self.model.component_data_objects(pyo.Var))

    def value_of(self, part: Any) -> Any:
        """What the port of a variable or expression sends after a solve."""
        return value_of(part)

    def _prepare(self, snapshot: Snapshot, problem: SparseProblem) -> None:
        if self._named:
            self._named.prepare(snapshot, problem)
            return
        reason = next(iter(snapshot.unsupported), None)
        if reason is None and (reason := unsupported(problem.without_fixed_integers())):
            reason += f" in {snapshot.objective.name}" if snapshot.objective is not None else ""
        if reason:
            example = "gurobi" if problem.mixed or "SOS" in reason else "ipopt"
            raise InputError(
                f"HiGHS cannot solve this model, which {reason}. "
                f'Name another solver in the class, as in solver = "{example}"'
            )

    def _load(self, snapshot: Snapshot, solution: dict[str, Any]) -> None:
        names, values = snapshot.problem, solution["variables"]
        self._starts = ComponentMap(() if values else ((v, v.value) for v in snapshot.variables))
        for name, variable in zip(names.columns, snapshot.variables, strict=True):
            if variable.fixed:
                solution["reduced_costs"].pop(name, None)
            else:
                variable.set_value(values.get(name), skip_validation=True)
        has_duals = bool(solution["duals"]) and (self._solver or snapshot.quadratic)
        if has_duals and self.model.component("dual") is None:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._fill_suffix("dual", snapshot.constraints, solution["duals"])
        self._fill_suffix("rc", snapshot.variables, solution["reduced_costs"])

    def _fill_suffix(self, name: str, parts: list[Any], values: dict[str, float]) -> None:
        """Fill the model's suffix of this name, if it has one, as Pyomo's own interfaces do."""
        suffix = self.model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update((part, values[part.name]) for part in parts if part.name in values)


def _conflict_parameters(snapshot: Snapshot, conflict: dict[str, Any]) -> str:
    """A sentence on the mutable parameters and fixed variables that a conflict involves."""
    names, rows = snapshot.problem, set(conflict["rows"])
    constraints = zip(names.rows, snapshot.constraints, strict=True)
    expressions = [constraint.expr for name, constraint in constraints if name in rows]
    for name, variable in zip(names.columns, snapshot.variables, strict=True):
        expressions += [variable.lower] if name in conflict["lower_bounds"] else []
        expressions += [variable.upper] if name in conflict["upper_bounds"] else []
    groups = {
        "parameter": [p for part in expressions for p in identify_mutable_parameters(part)],
        "fixed variable": [v for part in expressions for v in identify_variables(part) if v.fixed],
    }
    parts = [
        f"the {titled_list(title, list({f'{p.name} = {p.value:.10g}': None for p in found}))}"
        for title, found in groups.items()
        if found
    ]
    return f" They use {' and '.join(parts)}." if parts else ""
