"""Sample average approximation, with the confidence bounds of Mak, Morton and Wood."""

import math
from dataclasses import dataclass, replace

import numpy as np

from speedcs import InputError, RunError
from speedcs.plugin.statistics import confidence_interval
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.distribution import MAX_NUMBERS, Distribution
from speedcs_components.stochastic.problem import TwoStageProblem
from speedcs_components.stochastic.recourse.block import OutOfTime
from speedcs_components.stochastic.recourse.workers import plan_costs
from speedcs_components.stochastic.reformulation import mean, standard_form
from speedcs_components.stochastic.settings import Settings
from speedcs_components.stochastic.solving import solve

#: Two solvers' values of one optimum can differ by this share.
_SOLVER_ERROR = 1e-8


@dataclass(frozen=True)
class Sampling:
    """The flags of `speedcs solve` for solving a sample of the scenarios."""

    scenarios: int
    seed: int = 1
    fresh: int = 5000
    replications: int = 10
    confidence: float = 0.95

    def errors(self) -> list[str]:
        rules = (
            (self.scenarios >= 1, f"--scenarios is 1 or more, not {self.scenarios}"),
            (self.seed >= 0, f"--seed is 0 or more, not {self.seed}"),
            (self.fresh >= 2 or not self.fresh, f"--fresh is 0, or 2 or more, not {self.fresh}"),
            (self.replications >= 2, f"--replications is 2 or more, not {self.replications}"),
            (0 < self.confidence < 1, f"--confidence lies between 0 and 1, not {self.confidence}"),
        )
        return [message for holds, message in rules if not holds]

    def problem(self, distribution: Distribution) -> TwoStageProblem:
        """The sample that the plan is made for. A Latin hypercube gives a better plan."""
        if max(self.scenarios, self.fresh) * len(distribution.sources) > MAX_NUMBERS:
            most = MAX_NUMBERS // len(distribution.sources)
            raise InputError(f"a sample of this problem can have at most {most:,} scenarios")
        return standard_form(distribution.sample(self.scenarios, self.rng(0), stratified=True))

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])


@dataclass(frozen=True)
class Bounds:
    """Limits on the true least cost, which hold together with the sampling's confidence."""

    lower: float
    upper: float
    #: The plan's expected cost, and the share of scenarios in which it is infeasible.
    estimate: float
    infeasible: float
    #: Whether the plan was tried in every scenario, so that `upper` is certain.
    exact: bool


def bounds(
    distribution: Distribution, plan: Array, sampling: Sampling, settings: Settings
) -> Bounds:
    """Bound the true optimum. Each bound is one end of a two-sided confidence interval."""
    settings.progress("trying the plan in fresh scenarios")
    if exact := distribution.count <= sampling.fresh:
        fresh = standard_form(distribution.listed())
    else:
        fresh = standard_form(distribution.sample(sampling.fresh, sampling.rng(1)))
    costs = plan_costs(fresh, plan, settings)
    upper = estimate = mean(costs, fresh.probabilities)
    if not exact and math.isfinite(estimate):
        upper = confidence_interval(costs, sampling.confidence).high
    optima = [
        _sampled_optimum(distribution, plan, sampling, settings, number)
        for number in range(sampling.replications)
    ]
    if math.inf in optima:  # an infeasible sample proves that the whole problem is infeasible
        lower = upper = math.inf
    else:
        # By chance the two can cross. Sorting them widens the range, which only adds coverage.
        lower, upper = sorted((confidence_interval(optima, sampling.confidence).low, upper))
    infeasible = mean(np.asarray(costs == math.inf, float), fresh.probabilities)
    return Bounds(_widened(lower, -1), _widened(upper, 1), estimate, infeasible, exact)


def _sampled_optimum(
    distribution: Distribution, plan: Array, sampling: Sampling, settings: Settings, number: int
) -> float:
    """The optimum of one more sample. Its expected value is at most the true optimum.

    The scenarios are independent. Stratified samples of a discrete distribution can all be alike,
    and their spread then understates the error.
    """
    sample = standard_form(distribution.sample(sampling.scenarios, sampling.rng(2 + number)))
    title = f"replication {number + 1} of {sampling.replications}"
    report = settings.progress
    settings = replace(settings.auxiliary(), progress=lambda text: report(f"{title}, {text}"))
    report(title)
    solution = solve(sample, settings, start=plan)
    if solution.status == "time_limit":
        raise OutOfTime
    if solution.status == "unknown":
        raise RunError(f"{title} could not be solved: {solution.message}")
    return {"optimal": solution.bound, "infeasible": math.inf}.get(solution.status, -math.inf)


def _widened(value: float, direction: int) -> float:
    return value + direction * _SOLVER_ERROR * abs(value) if math.isfinite(value) else value
