"""HiGHS as a backend. The only state that it keeps between solves is `Highs.basis`."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.lp.solver.answer import METHODS, Answer, Options
from speedcs_components.lp.solver.sparse import Array, Entries, SparseProblem

#: HiGHS drops coefficients up to this size, and allows no smaller setting.
DROPPED = 1e-12
_STATUSES = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kTimeLimit": "time_limit",
}
_STRICT = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-9,
    "qp_regularization_value": 1e-12,
}
_BASIS_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
_ERROR = highspy.HighsStatus.kError
#: An LP with at most this many rows, columns and entries ends too soon to need interrupting.
_SMALL = 2000
#: The class without callbacks, which is quicker to make and needs no garbage collector to free.
_BARE = highspy.Highs.__base__


class Highs:
    """Solves LPs, MIPs and convex QPs.

    Raises:
        InputError: If HiGHS does not accept one of `options.settings`.
    """

    huge_m = 1e7

    def __init__(self, options: Options) -> None:
        self._options = options
        #: The status of each column and each row after the last LP. The next one starts there.
        self.basis: tuple[list[int], list[int]] | None = None
        self._cancelled: list[bool] = []
        # HiGHS fixes its thread count once for each calling thread. With a thread of our own,
        # other users of HiGHS in the process do not matter, and Ctrl-C reaches the main one.
        self._thread = ThreadPoolExecutor(1, "highs")
        if options.settings:
            _configured(options.settings)

    def close(self) -> None:
        """Interrupt any solve, and end the thread."""
        self._cancelled.append(True)
        self._thread.shutdown()

    def solve(self, problem: SparseProblem, seconds: float | None, strict: bool) -> Answer:
        """See `Backend`. Raises InputError for a quadratic problem that HiGHS cannot solve."""
        if reason := unsupported(problem):
            raise InputError(f"HiGHS cannot solve this problem, which {reason}")
        if not len(problem.cost):
            holds = (problem.row_lower <= 0).all() and (problem.row_upper >= 0).all()
            return Answer("optimal", np.zeros(0)) if holds else Answer("infeasible")
        answer: Answer = self._in_thread(self._solve, problem, seconds, strict)
        return answer

    def infeasibility_ray(self, problem: SparseProblem, seconds: float | None) -> Array | None:
        """Multipliers of the rows that prove an LP infeasible, if HiGHS finds them."""

        def find() -> Array | None:
            highs = self._load(problem, seconds, {"presolve": "off"})
            highs.run()
            _, found, ray = highs.getDualRay()
            return np.array(ray) if found else None

        ray: Array | None = self._in_thread(find)
        return ray

    def _in_thread(self, function: Any, *arguments: Any) -> Any:
        pending = self._thread.submit(function, *arguments)
        try:
            return pending.result()
        except BaseException:
            self.close()
            raise

    def _solve(self, problem: SparseProblem, seconds: float | None, strict: bool) -> Answer:
        highs = self._load(problem, seconds, _STRICT if strict else {})
        simplex = problem.linear and not problem.mixed
        sizes = [len(problem.cost), len(problem.row_lower)]
        warm = simplex and self.basis is not None and list(map(len, self.basis)) == sizes
        if warm and self.basis:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (
                [_BASIS_STATUSES[status] for status in part] for part in self.basis
            )
            basis.valid, basis.alien = True, False
            highs.setBasis(basis)
        if simplex and (warm or strict) and "simplex_iteration_limit" not in self._options.settings:
            limit_iterations(highs)
        highs.run()
        status = _STATUSES.get(highs.getModelStatus().name, "unknown")
        if simplex:
            basis = highs.getBasis()
            usable = basis.valid and status != "unknown"
            columns, rows = ([s.value for s in p] for p in (basis.col_status, basis.row_status))
            self.basis = (columns, rows) if usable else None
        if status in ("unknown", "unbounded") and warm and not self._cancelled:
            self.basis = None
            return self._solve(problem, seconds, strict)  # an update can make a basis singular
        return self._answer(highs, problem, status)

    def _load(self, problem: SparseProblem, seconds: float | None, extra: dict[str, Any]) -> Any:
        options, count = self._options, len(problem.cost)
        settings: dict[str, Any] = {"time_limit": math.inf if seconds is None else float(seconds)}
        if problem.mixed:
            settings["mip_rel_gap"] = float(options.gap)
            if options.method != "simplex":
                settings["mip_lp_solver"] = METHODS[options.method]
        elif problem.linear:
            settings["solver"] = METHODS[options.method]
        else:  # the active-set method can cycle
            settings["qp_iteration_limit"] = 100_000 + 100 * (count + len(problem.row_lower))
        settings |= {**options.settings, **extra}
        size = count + len(problem.row_lower) + len(problem.matrix.values)
        if settings.get("solver") == "simplex" and not problem.mixed and size <= _SMALL:
            return load(problem, settings, _BARE)
        highs, cancelled = load(problem, settings), self._cancelled
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(lambda event: cancelled and event.interrupt())
        return highs

    def _answer(self, highs: Any, problem: SparseProblem, status: str) -> Answer:
        info, solution = highs.getInfo(), highs.getSolution()
        counts = info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count
        answer = Answer(status, iterations=sum(max(count, 0) for count in counts))
        if status == "unknown":
            reason = highs.modelStatusToString(highs.getModelStatus())
            answer.message = f'HiGHS stopped with the status "{reason}"'
        stopped = status in ("time_limit", "unknown") and info.primal_solution_status == 2
        if status == "optimal" or stopped:
            answer.values = np.array(solution.col_value)
            answer.objective = info.objective_function_value
            answer.activities = np.array(solution.row_value)
        if problem.mixed:
            answer.bound = info.mip_dual_bound
        elif status == "optimal" and solution.dual_valid:
            answer.duals, answer.exact_duals = np.array(solution.row_dual), True
            answer.reduced_costs = np.array(solution.col_dual)
            if self._options.ranging and problem.linear:
                answer.ranges = _ranges(highs, problem, np.asarray(answer.activities))
        return answer


def load(problem: SparseProblem, settings: Mapping[str, Any], kind: Any = highspy.Highs) -> Any:
    """A new, silent `highspy.Highs` with this problem and these options."""
    highs, count = _configured(settings, kind), len(problem.cost)
    sense = highspy.ObjSense.kMaximize if problem.maximise else highspy.ObjSense.kMinimize
    matrix, hessian = problem.matrix, problem.hessian
    status = highs.passModel(
        *(count, len(problem.row_lower), len(matrix.values), len(hessian.values)),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.HessianFormat.kTriangular)),
        *(int(sense), problem.offset, problem.cost, problem.lb, problem.ub),
        *(problem.row_lower, problem.row_upper),
        *_compressed(matrix, count),
        *_compressed(hessian, count),
        problem.types.astype(np.int32),
    )
    if status == _ERROR:
        raise InputError("HiGHS does not accept this problem")
    return highs


def limit_iterations(highs: Any, sweeps: int = 100) -> None:
    """Stop the simplex method after this many iterations for each row and column.

    From an old basis, or at a tight tolerance, it can cycle for ever. Unlike a time limit, this
    one gives the same result on every machine.
    """
    limit = sweeps * (100 + highs.getNumRow() + highs.getNumCol())
    highs.setOptionValue("simplex_iteration_limit", min(limit, highspy.kHighsIInf))


def unsupported(problem: SparseProblem) -> str | None:
    """Why HiGHS cannot solve a problem with a quadratic objective, as the end of a sentence."""
    if not len(problem.hessian.values):
        return None
    if problem.mixed:
        return "has integer variables and a quadratic objective"
    if not _convex(problem.hessian, problem.sign):
        return f"is quadratic but not {'concave' if problem.maximise else 'convex'}"
    return None


def _convex(hessian: Entries, sign: float) -> bool:
    """HiGHS checks only the diagonal, and may call a saddle point optimal."""
    rows, columns, values = hessian
    if (rows == columns).all():
        return bool((sign * values > 0).all())
    from scipy import sparse
    from scipy.sparse.linalg import splu

    used, places = np.unique([rows, columns], return_inverse=True)
    lower = sparse.csc_array((sign * values, tuple(places.reshape(2, -1))), (len(used),) * 2)
    full = lower + sparse.tril(lower, -1).T
    # With a small shift, a semidefinite matrix has only positive pivots on its diagonal.
    full = sparse.csc_array(full + sparse.diags_array(1e-7 * abs(full).sum(axis=0)))
    try:
        factors = splu(full, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of 0
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _configured(settings: Mapping[str, Any], kind: Any = highspy.Highs) -> Any:
    highs = kind()
    # One thread gives the same answer on every machine.
    defaults = {"output_flag": False, "small_matrix_value": DROPPED, "threads": 1}
    for name, value in {**defaults, **settings}.items():
        if highs.setOptionValue(name, value) != _ERROR:
            continue
        if highs.getOptionType(name)[0] == _ERROR:
            known = [option for option in dir(highspy.HighsOptions) if option[0] != "_"]
            raise InputError(f"HiGHS has no option {name!r}. {suggest(name, known)}")
        if highs.setOptionValue(name, str(value)) == _ERROR:
            raise InputError(f"the HiGHS option {name} cannot be {value!r}")
    return highs


def _compressed(entries: Entries, count: int) -> tuple[Array, Array, Array]:
    starts = entries.columns.searchsorted(np.arange(count + 1))
    return starts.astype(np.int32), entries.rows.astype(np.int32), entries.values


def _ranges(highs: Any, problem: SparseProblem, used: Array) -> tuple[Array, Array] | None:
    """How far each cost and right-hand side can move before the basis changes."""
    status, found = highs.getRanging()
    if status == _ERROR or not found.valid:
        return None
    # HiGHS's list of costs goes on with an entry for each row.
    costs = np.array([found.col_cost_dn.value_, found.col_cost_up.value_]).T[: len(problem.cost)]
    sides = np.array([found.row_bound_dn.value_, found.row_bound_up.value_]).T
    for row, state in enumerate(highs.getBasis().row_status):
        if state == highspy.HighsBasisStatus.kBasic:
            # HiGHS ranges a slack row's activity. Its limit can move as far as that activity.
            lower, upper, at = problem.row_lower[row], problem.row_upper[row], used[row]
            span = (at, math.inf) if upper - at <= at - lower else (-math.inf, at)
            sides[row] = (at, at) if lower == upper else span
    return costs, sides
