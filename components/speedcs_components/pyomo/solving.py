"""Solves a Pyomo model again and again, and never leaves stale values in it."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from speedcs import InputError, RunError
from speedcs_components.lp.solver import Options, Solver
from speedcs_components.pyomo.linear import Snapshot, changes

KEYS = ("status", "objective", "variables", "duals", "reduced_costs", "incumbent")
_STATUSES = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "optimal"),
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible_or_unbounded",
    "maxTimeLimit": "time_limit",
}
_FAILURES = ("error", "solverFailure", "internalSolverError", "licensingProblems", "invalidProblem")


class Optimiser:
    """Linear models go to the LP component's solver, and others through Pyomo's interfaces."""

    def __init__(
        self, model: Any, options: Options, solver: str | None, settings: Mapping[str, Any]
    ) -> None:
        self.model, self._options, self._name, self._settings = model, options, solver, settings
        self._direct: Solver | None = None
        if solver is None and settings:
            raise InputError('solver_options needs a solver, such as solver = "highs"')
        if solver is not None and options.gap:
            raise InputError(f"with solver = {solver!r}, give the gap in solver_options")
        if solver is not None and not (
            solver in pyo.SolverFactory
            and pyo.SolverFactory(solver).available(exception_flag=False)
        ):
            raise InputError(f"Pyomo finds no solver {solver!r} on this machine")

    def close(self) -> None:
        if self._direct:
            self._direct.close()
            self._direct = None

    def solve(self) -> dict[str, Any]:
        snapshot = Snapshot(self.model)
        if self._name is None and snapshot.quadratic and any(snapshot.problem.types):
            snapshot.beyond.append("has integer variables and a quadratic objective")
        if self._name is None and snapshot.beyond:
            raise InputError(
                f"HiGHS cannot solve this model, which {snapshot.beyond[0]}. "
                'Name another solver in the class, as in solver = "ipopt"'
            )
        indirect = self._name is not None or snapshot.quadratic
        solution = self._through_pyomo(snapshot) if indirect else self._directly(snapshot)
        for name, variable in zip(snapshot.problem.columns, snapshot.variables, strict=True):
            if variable.fixed:
                solution["reduced_costs"].pop(name, None)
            else:
                variable.set_value(solution["variables"].get(name), skip_validation=True)
        if not indirect:
            self._fill("dual", snapshot.constraints, solution["duals"])
            self._fill("rc", snapshot.variables, solution["reduced_costs"])
        return solution

    def _fill(self, name: str, parts: list[Any], values: dict[str, float]) -> None:
        """Give a suffix that the model declares what Pyomo's own interfaces would."""
        suffix = self.model.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
            suffix.clear()
            suffix.update((part, values[part.name]) for part in parts if part.name in values)

    def _directly(self, snapshot: Snapshot) -> dict[str, Any]:
        problem = snapshot.problem
        if self._direct and (found := changes(self._direct.problem, problem)) is not None:
            self._direct.change(found, problem.offset)
        else:
            self.close()
            self._direct = Solver(problem, self._options)
        result = self._direct.solve()
        return {key: result[key] for key in KEYS}

    def _through_pyomo(self, snapshot: Snapshot) -> dict[str, Any]:
        model, problem, name = self.model, snapshot.problem, self._name or "highs"
        if not any(problem.types) and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        limit = {"timelimit": self._options.time_limit} if self._options.time_limit else {}
        solver = pyo.SolverFactory(name)  # a new one, since HiGHS's time limit counts all solves
        solver.options.update(self._settings)
        results = solver.solve(model, load_solutions=False, **limit)
        condition = results.solver.termination_condition.name
        if condition in _FAILURES:
            raise RunError(f"the solver {name} failed ({condition}): {results.solver.message}")
        solution: dict[str, Any] = {key: {} for key in KEYS}
        solution.update(status=_STATUSES.get(condition, "unknown"), objective=None, incumbent=None)
        if solution["status"] == "optimal":
            model.solutions.load_from(results)
            objective = snapshot.objective
            solution["objective"] = 0.0 if objective is None else float(pyo.value(objective))
            solution["variables"] = {v.name: v.value for v in snapshot.variables}
            if not any(problem.types) and isinstance(duals := model.dual, pyo.Suffix):
                solution["duals"] = {c.name: duals[c] for c in snapshot.constraints if c in duals}
        return solution
