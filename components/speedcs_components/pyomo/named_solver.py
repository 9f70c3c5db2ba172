"""A solver that Pyomo calls, as a backend whose answers are verified like those of HiGHS."""

import math
import re
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.errors import ApplicationError
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from speedcs import InputError, RunError
from speedcs.plugin import suggest
from speedcs_components.lp.solver import Answer, Highs, Options, SparseProblem, check
from speedcs_components.lp.solver.highs import unsupported
from speedcs_components.pyomo import known_solvers
from speedcs_components.pyomo.linear import Snapshot, temporary_values
from speedcs_components.pyomo.shared import pyomo_lock
from speedcs_components.pyomo.variants import Variant, variant_of

_STATUSES = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), "optimal"),
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "infeasibleOrUnbounded": "infeasible_or_unbounded",
    "maxTimeLimit": "time_limit",
}
#: Statuses that only the solvers' logs show, since Pyomo does not report them.
_LOGGED_STATUSES = {
    r"TIME LIMIT EXCEEDED|Maximum (CPU|wallclock) time exceeded|Stopped on time": "time_limit",
    r"RELATIVE MIP GAP TOLERANCE REACHED": "optimal",
    r"HAS NO \w* ?FEASIBLE|HAS UNBOUNDED|Iterates diverging": "infeasible_or_unbounded",
}
_LOGGED_BOUND = re.compile(r"(?m)^(?:\+ *\d+: .* [<>]=|(?:Lower|Upper) bound:) +(-?\d\S*)")
_FAILURES = ("error", "solverFailure", "internalSolverError", "licensingProblems", "invalidProblem")


class NamedSolver:
    """A backend that calls a solver through Pyomo. Call `prepare` before each model's solves.

    Raises:
        InputError: If the solver is not installed, or cannot take a gap.
    """

    huge_m = 1e5  # GLPK and Gurobi take 1e-5 for 0

    def __init__(self, name: str, options: Options, highs: Highs) -> None:
        self._name, self._options, self._highs = name, options, highs
        self._traits = traits = known_solvers.traits(name)
        if options.gap and traits.integers and not traits.gap_option:
            raise InputError(f"with solver = {name!r}, give the gap in solver_options")
        if name not in pyo.SolverFactory:
            hint = suggest(name, [*known_solvers.NAMES[:5], *pyo.SolverFactory])
            raise InputError(f"Pyomo finds no solver {name!r}. {hint}")
        with self._open_solver({}) as solver:
            if not solver.available(exception_flag=False):
                raise InputError(f"Pyomo finds no solver {name!r} on this machine. {traits.advice}")
            self._time_option = traits.time_option
            if self._time_option == "max_wall_time" and solver.version()[:2] < (3, 14):
                self._time_option = "max_cpu_time"

    def prepare(self, snapshot: Snapshot, problem: SparseProblem) -> None:
        """Take the model to solve. Raises InputError if the solver cannot handle it."""
        self._snapshot, self._root = snapshot, problem
        if (
            not self._traits.integers
            and (integer := problem.without_fixed_integers().integer).any()
        ):
            raise InputError(
                f"{self._name} cannot handle integer variables such as "
                f"{problem.column_name(int(integer.argmax()))}, and would give them fractions. "
                "Fix them, or name a solver for integer models"
            )
        has_sets = any("SOS" in reason for reason in snapshot.unsupported)
        if has_sets and not (self._traits.integers and self._traits.special_ordered_sets):
            raise InputError(
                f"{self._name} cannot handle SOS constraints. Name another solver, as in "
                'solver = "cbc"'
            )
        if not self._traits.nonlinear and not problem.linear:
            reasons = [*snapshot.unsupported, "has a quadratic objective"]
            reason = next(text for text in reasons if "linear" in text or "quadratic" in text)
            raise InputError(
                f"{self._name} cannot solve this model, which {reason}. "
                'Name another solver, as in solver = "ipopt"'
            )

    def solve(self, problem: SparseProblem, seconds: float | None, strict: bool) -> Answer:
        """See `Backend`. Raises RunError if the solver fails."""
        plain = problem.linear and not self._snapshot.has_special_constraints
        if plain and not len(problem.matrix.values):  # some solvers fail on a model with no rows
            return self._highs.solve(problem, seconds, strict)
        if (variant := variant_of(self._snapshot, self._root, problem)) is None:
            return Answer("infeasible")
        with temporary_values(variant.variables, [v.value for v in variant.variables]):
            answer = self._solve(variant, problem, seconds, strict)
        if plain and answer.status in ("infeasible", "unbounded", "infeasible_or_unbounded"):
            return self._status_by_highs(problem, seconds)
        return answer

    def _status_by_highs(self, problem: SparseProblem, seconds: float | None) -> Answer:
        """Solvers and Pyomo confuse infeasible with unbounded, so ask HiGHS about the LP."""
        status = self._highs.solve(problem.relaxation(), seconds, False).status
        if status == "optimal" and not problem.mixed:
            return Answer("unknown", message=f"{self._name} found no optimum, but HiGHS finds one")
        if status == "optimal":
            return Answer("infeasible")
        settled = status == "infeasible" or (status == "unbounded" and not problem.mixed)
        return Answer(status if settled else "infeasible_or_unbounded")

    def _solve(
        self, variant: Variant, problem: SparseProblem, seconds: float | None, strict: bool
    ) -> Answer:
        traits, model = self._traits, variant.model
        convex = not (
            self._snapshot.has_special_constraints or problem.nonlinear or unsupported(problem)
        )
        has_duals = not problem.mixed and (convex or traits.local)
        settings = dict(traits.options)
        if traits.gap_option and problem.mixed:
            settings[traits.gap_option] = self._options.gap
        keywords: dict[str, Any] = {}
        if seconds is not None:
            glpk = self._time_option == "tmlim"
            if self._time_option:
                settings[self._time_option] = math.ceil(seconds) if glpk else seconds
            if not glpk and known_solvers.family(self._name) != "gurobi":
                # Pyomo ends a program that runs longer than this.
                keywords["timelimit"] = 2 * seconds + 5 if self._time_option else seconds
        settings |= {**self._options.settings, **(traits.strict if strict else {})}
        with self._open_solver(settings) as solver, _adapted_for_solver(variant, has_duals):
            try:
                if isinstance(solver, PersistentSolver):
                    solver.set_instance(model)
                results = solver.solve(model, load_solutions=False, **keywords)
            except subprocess.TimeoutExpired:
                return Answer("time_limit")
            except ApplicationError as error:
                raise RunError(f"the solver {self._name} failed: {error}") from None
            answer = self._outcome(results, str(getattr(solver, "_log", "") or ""), problem)
            if len(results.solution) and "infeasible" not in answer.status:
                results.solver.status = pyo.SolverStatus.ok  # or Pyomo prints a warning
                model.solutions.load_from(results)
                self._read(answer, variant, problem, has_duals)
            elif answer.status == "optimal":
                answer = Answer("unknown", message=f"{self._name} gave no values")
            model.solutions.clear()
        return answer

    def _outcome(self, results: Any, log: str, problem: SparseProblem) -> Answer:
        condition = results.solver.termination_condition.name
        logged = [status for words, status in _LOGGED_STATUSES.items() if re.search(words, log)]
        answer = Answer(logged[0] if logged else _STATUSES.get(condition, "unknown"))
        if answer.status == "unknown":
            reason = getattr(results.solver.message, "value", results.solver.message)
            reason = f": {reason}".replace("\\x3a", ":") if isinstance(reason, str) else ""
            if condition in _FAILURES:
                raise RunError(f"the solver {self._name} failed ({condition}){reason}")
            answer.message = f'{self._name} stopped with the status "{condition}"{reason}'.rstrip(
                "."
            )
        if problem.mixed:
            bound = results.problem.upper_bound if problem.maximise else results.problem.lower_bound
            bound = (_LOGGED_BOUND.findall(log) or [bound])[-1]
            answer.bound = float(bound) if isinstance(bound, (str, int, float)) else None
        return answer

    def _read(self, answer: Answer, variant: Variant, problem: SparseProblem, duals: bool) -> None:
        values = np.array([variable.value or 0.0 for variable in variant.variables], float)
        # The solver never sees a variable that nothing uses.
        unused = np.array([variable.stale for variable in variant.variables], bool)
        start = np.clip(check.rounded(problem, values), *variant.bounds)
        answer.values = np.where(unused, start, values)
        answer.objective = math.fsum(problem.objective_terms(answer.values).tolist())
        suffix = variant.model.component("dual")
        if duals and answer.status == "optimal" and isinstance(suffix, pyo.Suffix) and len(suffix):
            answer.duals = np.array([suffix.get(row, 0.0) for row in variant.constraints], float)
            answer.exact_duals = problem.linear and not (
                self._traits.local or self._snapshot.has_special_constraints
            )
            if not problem.nonlinear:
                answer.reduced_costs = check.reduced_costs(problem, answer.values, answer.duals)

    @contextmanager
    def _open_solver(self, settings: dict[str, Any]) -> Iterator[Any]:
        """A new solver object, since some count their time limit over all solves."""
        name, extra = self._name, {}
        if re.fullmatch("(appsi_)?gurobi(_direct|_persistent)?", name) and find_spec("gurobipy"):
            # Only an environment of its own keeps Gurobi from printing its licence.
            name, extra = "gurobi_direct", {"manage_env": True}
        with pyomo_lock, ExitStack() as stack:
            if extra:  # the capture would also swallow what other threads print
                stack.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
                tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
            solver = pyo.SolverFactory(name, **extra)
            if extra:
                stack.enter_context(solver)
            for option, value in {**self._traits.options, **settings}.items():
                solver.options[option] = value
            yield solver


@contextmanager
def _adapted_for_solver(variant: Variant, has_duals: bool) -> Iterator[None]:
    """Make fixed integers continuous, and ask for duals only if there can be any."""
    model = variant.model
    with ExitStack() as stack:
        for variable in variant.variables:
            if variable.fixed and not variable.is_continuous():
                stack.callback(setattr, variable, "domain", variable.domain)
                variable.domain = pyo.Reals
        if has_duals and model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        for suffix in model.component("dual"), model.component("rc"):
            if not has_duals and isinstance(suffix, pyo.Suffix) and suffix.active:
                stack.callback(suffix.activate)
                suffix.deactivate()
        yield
