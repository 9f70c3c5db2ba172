"""The L-shaped method, with the trust region of Linderoth and Wright."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np

from speedcs_components.lp.cutting_planes import NumericalError
from speedcs_components.lp.solver import violation
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.lshaped.master import Master
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.recourse.block import OutOfTime
from speedcs_components.stochastic.recourse.workers import Recourse
from speedcs_components.stochastic.reformulation import mean, recession, without_costs
from speedcs_components.stochastic.settings import Settings, Solution

#: The relative gap that counts as none, and the one that is accepted when no cut can close it.
_EXACT, _STALLED = 1e-9, 1e-7
#: The start plan comes from one scenario in six, if that leaves enough, solved to a looser gap.
_SUBSAMPLE_RATIO, _SMALLEST_SUBSAMPLE, _START_GAP = 6, 16, 1e-6
_IDLE_SOLVES = 8
_NUMERICAL_TROUBLE = "The L-shaped method met numerical trouble. Try the decomposition 'none'"


class _NoOptimum(Exception):
    """The search ends with a status other than "optimal"."""


def solve_l_shaped(
    problem: TwoStageProblem, settings: Settings, start: Array | None = None
) -> Solution:
    """Solve a problem in standard form whose second stage is continuous."""
    if start is None:
        start = _start_plan(problem, settings)
    with closing(Recourse(problem, settings)) as recourse:
        return _Search(problem, settings, recourse, start).run(verify=True)


def _start_plan(problem: TwoStageProblem, settings: Settings) -> Array:
    """The best plan for fewer scenarios, which is cheap to find and saves most iterations."""
    problem = replace(problem, core=problem.core.relaxation())
    if (count := len(problem) // _SUBSAMPLE_RATIO) < _SMALLEST_SUBSAMPLE:
        values = settings.auxiliary().solve(problem.mean_value().scenario(0)).values
        return np.zeros(len(problem.first)) if values is None else values[problem.first]
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    chosen = np.searchsorted(np.cumsum(problem.probabilities)[:-1], shares)
    fewer = problem.with_scenarios(problem.values[chosen]).distinct()
    start, rough = _start_plan(fewer, settings), settings.auxiliary(gap=_START_GAP)
    with closing(Recourse(fewer, rough)) as recourse:
        plan = _Search(fewer, rough, recourse, start).run(verify=False).plan
    return start if plan is None else plan


class _Search:
    """One run of the method. The trust region is a box of `_radius` times `_sizes`."""

    def __init__(
        self, problem: TwoStageProblem, settings: Settings, recourse: Recourse, start: Array
    ) -> None:
        self._problem, self._settings, self._recourse = problem, settings, recourse
        self._master = Master(problem, recourse.weights)
        self._mixed = self._master.stage.mixed
        #: The trust region's centre and its cost. It need not be an integer plan.
        self._centre, self._centre_cost = start, math.inf
        sizes = np.abs(start)
        self._sizes = np.maximum(sizes, sizes.mean() if sizes.any() else 1.0)
        self._radius, self._bad_steps = 0.1, 0
        self._best = Solution("time_limit", decomposition="l-shaped")
        self._iterations, self._new_cuts, self._may_be_unbounded = 0, 0, True

    def run(self, verify: bool) -> Solution:
        status, message = "optimal", ""
        try:
            self._solve_relaxation()
            if self._mixed:
                self._solve_with_integers()
            if verify:
                self._verify()
        except OutOfTime:
            status = "time_limit"
            self._update_bound()
        except NumericalError:
            status, message = "unknown", _NUMERICAL_TROUBLE
        except _NoOptimum as ended:
            status, message = (
                ended.args[0],
                _NUMERICAL_TROUBLE if ended.args[0] == "unknown" else "",
            )
        best = replace(self._best, status=status, message=message, iterations=self._iterations)
        if status in ("infeasible", "unbounded"):
            return replace(best, plan=None, objective=math.inf)
        return replace(best, bound=min(best.bound, best.objective))

    def _tolerance(self, cost: float, least: float = _EXACT) -> float:
        return max(self._settings.options.gap, least) * abs(cost) + least

    def _solve_relaxation(self) -> None:
        master = self._master
        if not violation(master.stage.relaxation(), self._centre):
            self._centre_cost = self._evaluate(self._centre)
        while True:
            if (status := master.solve_near(self._centre, self._radius * self._sizes)) != "optimal":
                if status == "infeasible" and master.solve_near(self._centre) == "infeasible":
                    raise _NoOptimum("infeasible" if self._centre_cost == math.inf else "unknown")
                self._grow_region(4)
                continue
            plan, predicted = master.plan, self._centre_cost - master.value
            feasible, least = self._centre_cost < math.inf, _EXACT
            if not feasible or predicted > self._tolerance(self._centre_cost):
                if self._step(plan, self._evaluate(plan), predicted) or self._new_cuts:
                    continue
                least = _STALLED
            self._update_bound()
            gap = self._centre_cost - self._best.bound
            if feasible and gap <= self._tolerance(self._centre_cost, least):
                return
            if not feasible or predicted > self._tolerance(self._centre_cost, least):
                raise _NoOptimum("unknown")
            self._grow_region(4)

    def _step(self, plan: Array, cost: float, predicted: float) -> bool:
        """Move the centre if the plan is better, adjust the radius, and say whether it moved."""
        if cost == math.inf:
            return False
        if self._centre_cost == math.inf:
            self._centre, self._centre_cost = plan, cost
            return True
        gain = (self._centre_cost - cost) / predicted
        length = float(np.abs((plan - self._centre) / self._sizes).max(initial=0.0))
        if gain >= 1e-4:
            self._centre, self._centre_cost, self._bad_steps = plan, cost, 0
            self._master.forget(_IDLE_SOLVES)
            if gain >= 0.5 and length >= 0.99 * self._radius:
                self._grow_region(2)
            return True
        self._bad_steps += gain < 0
        if gain < -3 or (gain < -1 and self._bad_steps >= 3):
            self._radius, self._bad_steps = min(self._radius, length) / min(-gain, 4), 0
        return False

    def _grow_region(self, factor: float) -> None:
        self._radius *= factor
        if self._radius > 1e3 and self._may_be_unbounded and self._centre_cost < math.inf:
            self._may_be_unbounded = False
            self._check_bounded()
        if self._radius * self._sizes.min(initial=1.0) > 1e18:
            raise _NoOptimum("unknown")

    def _check_bounded(self) -> None:
        stage = self._master.stage
        if np.isfinite([stage.lb, stage.ub]).all():
            return
        ray = self._solve_auxiliary(recession(self._problem), np.zeros(len(stage.cost)))
        if ray.objective < -1e-8:
            self._end_as_unbounded()

    def _end_as_unbounded(self) -> None:
        """Given a direction of unbounded cost, the problem is unbounded unless it is infeasible."""
        feasible = (
            self._solve_auxiliary(without_costs(self._problem), self._centre).status == "optimal"
        )
        raise _NoOptimum("unbounded" if feasible else "infeasible")

    def _solve_auxiliary(self, problem: TwoStageProblem, start: Array) -> Solution:
        found = solve_l_shaped(problem, self._settings.auxiliary(gap=0.0), start)
        if found.status == "time_limit":
            raise OutOfTime
        if found.status not in ("optimal", "infeasible"):
            raise _NoOptimum("unknown")
        return found

    def _evaluate(self, plan: Array) -> float:
        """The plan's cost, which is infinite if a scenario is infeasible. Adds the cuts."""
        self._iterations += 1
        best = self._best
        known = (
            f", best {best.objective * self._settings.sign:.8g}" if best.plan is not None else ""
        )
        self._settings.progress(f"{len(self._problem):,} scenarios, step {self._iterations}{known}")
        blocks = self._recourse.cuts(plan)
        if infeasible := [cuts for cuts in blocks if cuts.status == "infeasible"]:
            add = self._master.add_feasibility_cut
            self._new_cuts = sum(add(plan, cuts.values[0], cuts.slopes[0]) for cuts in infeasible)
            return math.inf
        if "unbounded" in (statuses := {cuts.status for cuts in blocks}):
            self._end_as_unbounded()
        if "unknown" in statuses:
            raise _NoOptimum("unknown")
        costs = np.concatenate([cuts.values for cuts in blocks])
        slopes = np.concatenate([cuts.slopes for cuts in blocks])
        self._new_cuts = self._master.add_optimality_cuts(plan, costs, slopes)
        cost = math.fsum([self._recourse.first_stage_cost(plan), *costs.tolist()])
        if cost < best.objective and self._is_integer_feasible(plan):
            self._best = replace(best, plan=plan, objective=cost)
        return cost

    def _is_integer_feasible(self, plan: Array) -> bool:
        stage = self._master.stage
        whole = (plan == np.round(plan))[stage.integer].all()
        return bool(whole) and not (self._mixed and violation(stage, plan))

    def _update_bound(self) -> None:
        if self._master.solve_near(self._centre) == "optimal":
            self._raise_bound(self._master.value)

    def _raise_bound(self, bound: float | None) -> None:
        if bound is not None and bound > self._best.bound:
            self._best = replace(self._best, bound=bound)

    def _gap_is_closed(self, least: float = _EXACT) -> bool:
        best = self._best
        gap = best.objective - best.bound
        return best.plan is not None and gap <= self._tolerance(best.objective, least)

    def _solve_with_integers(self) -> None:
        """The relaxation's cuts make the integer master bounded, and close to the true problem."""
        exact = self._settings.auxiliary(gap=self._settings.options.gap / 2)
        while not self._gap_is_closed():
            answer = exact.solve(self._master.with_integers())
            self._raise_bound(answer.bound)
            if answer.status == "time_limit":
                raise OutOfTime
            if answer.status != "optimal" or answer.values is None:
                none = answer.status == "infeasible" and self._best.plan is None
                raise _NoOptimum("infeasible" if none else "unknown")
            if self._gap_is_closed():
                return
            self._evaluate(answer.values[: len(self._centre)])
            if not self._new_cuts:  # the master knew this plan's cost, to within its tolerance
                if self._best.objective - self._best.bound > 1e-5 and not self._gap_is_closed(
                    _STALLED
                ):
                    raise _NoOptimum("unknown")
                return

    def _verify(self) -> None:
        """Check the plan and every scenario's solution against the problem's own numbers."""
        best = self._best
        assert best.plan is not None
        cost = mean(self._recourse.costs(best.plan), self._problem.probabilities)
        wrong = abs(cost - best.objective) > self._tolerance(best.objective, 1e-6)
        if wrong or violation(self._master.stage, best.plan):
            self._best = replace(best, plan=None, objective=math.inf)
            raise _NoOptimum("unknown")
