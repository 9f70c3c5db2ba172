"""Solves a problem until an answer passes the check, or reports why none does."""

import math
import time
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from speedcs import RunError
from speedcs_components.lp.solver import check
from speedcs_components.lp.solver.answer import Answer, Backend, Options
from speedcs_components.lp.solver.big_m import BigM
from speedcs_components.lp.solver.highs import Highs
from speedcs_components.lp.solver.scaling import dropped_warnings, solve_scaled
from speedcs_components.lp.solver.sparse import SparseProblem

#: The most columns with a huge M, or a large semi-continuous bound, that are branched on here.
_MAX_BRANCHED = 12
#: The most subproblems in which the solver's answer may fail the check.
_MAX_FAILURES = 200
#: HiGHS lowers a larger upper bound of a semi-continuous column to this.
_SEMI_LIMIT = 1e5
_FALSE_UNBOUNDED = f"The solver wrongly calls the problem unbounded. {check.RESCALE}"


def solve_verified(problem: SparseProblem, backend: Backend, options: Options) -> Answer:
    """Solve a problem, and verify the answer.

    Args:
        problem: The problem as the user gave it.
        backend: The solver, such as `Highs(options)`. It may be called several times.
        options: The gap, and the time limit, which holds for all those calls together.

    Returns:
        An answer whose values, if any, have whole integers and meet all rows and bounds. Its
        status is "unknown", with a message, if the solver's optimum failed and was not repaired.
    """
    problem = problem.without_fixed_integers()
    search = (_BranchAndBound if problem.mixed else _CheckedSolve)(problem, backend, options)
    answer = search.run()
    answer.iterations = search.iterations
    answer.warnings = dropped_warnings(problem) + search.warnings
    return answer


class _CheckedSolve:
    """For a continuous problem: solve, and if the answer fails, again with tighter tolerances."""

    def __init__(self, problem: SparseProblem, backend: Backend, options: Options) -> None:
        self.problem, self._backend, self._options = problem, backend, options
        self._began = time.monotonic()
        self.iterations = 0
        self.warnings: list[str] = []
        #: The best values that passed the check.
        self._incumbent = Answer("infeasible")
        self._strict = False

    def run(self) -> Answer:
        problem, failed = self.problem, list[Answer]()
        for self._strict in (False, True):
            answer = self._solve(problem, self._seconds_left())
            if answer.status == "unbounded" and self._cannot_be_unbounded(bool(failed)):
                answer = Answer("unknown", message=_FALSE_UNBOUNDED)
            if answer.status == "optimal":
                if not (self._violation(answer) or check.dual_violation(problem, answer, 1e-9)):
                    return self._with_objective(answer)
            elif answer.status == "infeasible_or_unbounded" and not failed:
                return Answer(self._infeasible_or_unbounded(problem))
            elif answer.status != "unknown" and not failed:
                self._update_incumbent(answer)
                return self._incumbent_answer(answer.status, -math.inf, answer.message)
            failed.append(answer)
        if failed[-1].status == "unbounded":
            return failed[-1]
        message = failed[0].message
        for answer in failed:
            self._update_incumbent(answer)
            if answer.status == "optimal":
                # The usual tolerance is enough if the tighter one is out of reach.
                floor = 1e-9 if failed[-1].message == _FALSE_UNBOUNDED else 1e-6
                found = self._violation(answer) or check.dual_violation(problem, answer, floor)
                if not found:
                    return self._with_objective(answer)
                message = _failure(found)
        if failed[-1].status in ("time_limit", "infeasible") and self._incumbent.values is None:
            return Answer(failed[-1].status)
        return self._incumbent_answer("unknown", -math.inf, message)

    def _seconds_left(self) -> float | None:
        """What is left of the time limit."""
        if (limit := self._options.time_limit) is None:
            return None
        return max(limit - (time.monotonic() - self._began), min(limit, 1e-3))

    def _solve(self, problem: SparseProblem, seconds: float | None) -> Answer:
        answer = solve_scaled(self._backend, problem, seconds, self._strict)
        self.iterations += answer.iterations
        return answer

    def _cannot_be_unbounded(self, in_doubt: bool) -> bool:
        """Whether no feasible direction improves the objective without limit."""
        if self.problem.nonlinear or (self.problem.linear and not in_doubt):
            return False
        directions = self.problem.recession()
        with closing(Highs(Options(ranging=False))) as highs:
            best = solve_scaled(highs, directions, self._seconds_left(), strict=True)
        if best.status != "optimal" or best.values is None:
            return False
        terms = directions.sign * directions.cost * best.values
        return bool(terms.sum() >= -check.RELATIVE * np.abs(terms).sum())

    def _infeasible_or_unbounded(self, problem: SparseProblem) -> str:
        """Tell which it is. With no objective, a problem cannot be unbounded."""
        status = "infeasible"
        if problem.nonlinear:
            status = "unknown"
        elif problem.largest_cost:
            rest = replace(self._options, time_limit=self._seconds_left())
            status = solve_verified(problem.without_objective(), self._backend, rest).status
        return {"optimal": "unbounded", "infeasible": status}.get(status, "infeasible_or_unbounded")

    def _violation(
        self, answer: Answer, node: SparseProblem | None = None
    ) -> check.Violation | None:
        assert answer.values is not None
        found = check.primal_violation(node or self.problem, answer.values)
        return found or check.objective_violation(self.problem, answer)

    def _with_objective(self, answer: Answer) -> Answer:
        assert answer.values is not None
        if answer.objective is None:
            answer.objective = math.fsum(self.problem.objective_terms(answer.values).tolist())
        return answer

    def _update_incumbent(self, answer: Answer) -> bool:
        """Keep the values if they are feasible and the best so far. Returns whether feasible."""
        problem = self.problem
        if answer.values is None or check.primal_violation(problem, answer.values):
            return False
        # The objective is that of the rounded values, so that 3089 is not 3088.999999999998.
        found = self._with_objective(Answer("optimal", check.rounded(problem, answer.values)))
        best, new = self._incumbent.objective, found.objective or 0.0
        if best is None or problem.sign * new < problem.sign * best:
            self._incumbent = found
        return True

    def _incumbent_answer(self, status: str, bound: float, message: str) -> Answer:
        """The incumbent with this status. `bound` is for the objective as a minimisation."""
        sign, best = self.problem.sign, self._incumbent.objective
        bound = bound if best is None else min(bound, sign * best)
        return replace(self._incumbent, status=status, bound=sign * bound, message=message)


class _BranchAndBound(_CheckedSolve):
    """For a problem with integers. It takes one solve, unless an M is huge or the check fails."""

    def __init__(self, problem: SparseProblem, backend: Backend, options: Options) -> None:
        super().__init__(problem, backend, options)
        self._big_m = BigM(problem, backend.huge_m)
        #: The open subproblems, each with a bound on its objective as a minimisation.
        self._nodes = [(-math.inf, problem)]
        self._failures = 0
        self._first_violation: check.Violation | None = None
        #: Whether the rows with a huge M are branched on here, and not given to the solver.
        self._relax_huge = True
        #: Whether the incumbent is optimal once each M is cut to a size that the solver handles.
        self._optimal_when_capped = False
        self._large_semis = np.flatnonzero(problem.semi & (problem.ub > _SEMI_LIMIT))
        if len(self._large_semis) > _MAX_BRANCHED:
            self.warnings.append(
                f"the solver ignores values above {_SEMI_LIMIT:g} of semi-continuous variables "
                f"such as {problem.column_name(int(self._large_semis[0]))}. Use larger units"
            )
            self._large_semis = self._large_semis[:0]

    def run(self) -> Answer:
        problem, big_m = self.problem, self._big_m
        if big_m.present and len(big_m.huge(big_m.tightened(problem, None)).values):
            # Any solution gives a cutoff, which bounds the variables that have a cost.
            seconds = self._seconds_left()
            with suppress(RunError):  # GLPK can crash here. A real failure recurs in the search
                self._keep_or_repair(self._solve(big_m.capped(problem), seconds and seconds / 2))
            self._solve_capped_if_many(big_m.tightened(problem, self._incumbent.objective))
        return self._search()

    def _solve_capped_if_many(self, variant: SparseProblem) -> None:
        """If the huge Ms are too many to branch on, find the optimum that does not need them."""
        problem, huge = self.problem, self._big_m.huge(variant)
        spans = (problem.ub - problem.lb)[np.unique(huge.columns)]
        if len(spans) <= _MAX_BRANCHED and (spans <= 1).all():
            return
        at, seconds = int(np.abs(huge.values).argmax()), self._seconds_left()
        self.warnings.append(
            f"{problem.column_name(int(huge.columns[at]))} has so large a coefficient in "
            f"{problem.row_name(int(huge.rows[at]))} that the solver may overlook a better "
            f"solution with very large values. {check.BIG_M_REMEDY}"
        )
        capped = self._big_m.capped(variant, self._backend.huge_m / 2)
        options = replace(self._options, time_limit=seconds and seconds / 2)
        search = _BranchAndBound(capped, self._backend, options)
        self._relax_huge = search._relax_huge = False
        found = search._search()
        self.iterations += search.iterations
        self._optimal_when_capped = self._update_incumbent(found) and found.status == "optimal"

    def _search(self) -> Answer:
        problem = self.problem
        while self._nodes:
            bound, node = self._nodes.pop()
            if not self._can_prune(bound) and (ended := self._explore(node, bound)):
                return ended
        best = self._incumbent
        if best.values is not None and check.primal_violation(problem, best.values, leeway=1e-4):
            # Solvers exploit their tolerance, and would report 99.999999 for 100.
            self._incumbent = Answer("infeasible")
            return (
                self._incumbent if self._update_incumbent(self._with_integers_fixed(best)) else best
            )
        return best

    def _explore(self, node: SparseProblem, bound: float) -> Answer | None:
        """Close a subproblem or split it. Returns the final answer if the search must end."""
        sign, rewritten = self.problem.sign, self._big_m.present or self._strict
        variant = self._big_m.tightened(node, self._incumbent.objective) if rewritten else node
        # Without the rows that still have a huge M, the solver's bound can be trusted.
        huge = self._big_m.huge(variant)
        left_out = huge.where(np.full(len(huge.rows), self._relax_huge))
        if len(left_out.rows):
            variant = variant.without_rows(np.isin(np.arange(len(node.row_lower)), left_out.rows))
        answer = self._solve(variant, self._seconds_left())
        undecided = [
            *left_out.columns.tolist(),
            *self._large_semis[node.semi[self._large_semis]].tolist(),
        ]
        if answer.status == "infeasible":
            return None
        if "unbounded" in answer.status:
            if undecided:
                return self._branch(node, bound, undecided[0], node.lb[undecided[0]])
            if (status := self._infeasible_or_unbounded(node)) == "infeasible":
                return None
            if not self._cannot_be_unbounded(in_doubt=True):
                return Answer(status)
            if self._optimal_when_capped:
                return None
            return self._end_search("unknown", bound, _FALSE_UNBOUNDED)
        if answer.status != "optimal":
            self._keep_or_repair(answer)
            bound = bound if answer.bound is None else max(bound, sign * answer.bound)
            return self._end_search(answer.status, bound, answer.message)
        assert answer.values is not None and answer.objective is not None
        self._update_incumbent(answer)
        if not (found := self._violation(answer, node)):
            self._incumbent.activities = None if rewritten else answer.activities
            return None
        bound, column = sign * answer.objective, found.column
        self._first_violation = self._first_violation or found
        if found.row is not None and found.row in left_out.rows:
            column = int(left_out.columns[left_out.rows == found.row][0])
        if column not in undecided:
            self._failures += 1
            self._update_incumbent(self._with_integers_fixed(answer))
            if self._can_prune(bound):
                return None
            if not self._strict:
                self._strict = True
                return self._explore(node, bound)
        if column is None or self._failures > _MAX_FAILURES:
            return self._end_search("unknown", bound, _failure(self._first_violation))
        return self._branch(node, bound, column, answer.values[column])

    def _solve(self, problem: SparseProblem, seconds: float | None) -> Answer:
        if len(columns := self._large_semis[problem.semi[self._large_semis]]):
            problem = problem.with_bounds(
                columns, np.minimum(problem.lb[columns], 0), problem.ub[columns]
            )
        return super()._solve(problem.without_fixed_integers(), seconds)

    def _branch(
        self, node: SparseProblem, bound: float, column: int, value: float
    ) -> Answer | None:
        """Split the node on a column, so that no subproblem allows the invalid `value`."""
        lower, upper = node.lb[column], node.ub[column]
        if node.semi[column]:
            spans = [(0.0, 0.0), (lower, upper)]
        else:
            whole = float(np.round(value))
            spans = [(whole, whole), (lower, whole - 1), (whole + 1, upper)]
            spans = [(max(low, lower), min(high, upper)) for low, high in spans]
        self._nodes += [(bound, node.with_bounds(column, a, b)) for a, b in spans if a <= b]
        return None

    def _keep_or_repair(self, answer: Answer) -> None:
        """Update the incumbent from the answer, or if that is infeasible from its integers."""
        if not self._update_incumbent(answer):
            self._update_incumbent(self._with_integers_fixed(answer))

    def _with_integers_fixed(self, answer: Answer) -> Answer:
        """The best continuous values for the answer's rounded integers."""
        problem, seconds = self.problem, self._seconds_left()
        if answer.values is None or not np.isfinite(answer.values).all():
            return Answer("unknown")
        whole = np.round(answer.values)[problem.integer]
        fixed = self._big_m.tightened(problem.with_bounds(problem.integer, whole, whole), None)
        # After a timeout, this short solve is the only way to a usable plan.
        return self._solve(fixed, seconds and max(seconds, 1.0))

    def _can_prune(self, bound: float) -> bool:
        best, problem = self._incumbent, self.problem
        if best.values is None or best.objective is None:
            return False
        margin = self._options.gap * abs(best.objective)
        margin = max(margin, check.objective_tolerance(problem, best.values))
        return bound >= problem.sign * best.objective - margin

    def _end_search(self, status: str, bound: float, message: str) -> Answer:
        return self._incumbent_answer(
            status, min([bound, *(other for other, _ in self._nodes)]), message
        )


def _failure(found: check.Violation) -> str:
    return f"The solver's answer failed the check, and could not be repaired: {found.message}"
