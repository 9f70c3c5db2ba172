"""The distribution of a problem's random numbers, which is listed or sampled."""

import math
from dataclasses import dataclass

import numpy as np

from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.problem import TwoStageProblem

#: The most scenarios that are made from the combinations of independent outcomes.
MAX_LISTED = 100_000
#: The most random numbers in all scenarios together: 1.6 GB.
MAX_NUMBERS = 200_000_000


@dataclass(frozen=True, eq=False)
class Discrete:
    """Numbers that vary together. The table has a row for each outcome."""

    table: Array
    probabilities: Array

    def quantiles(self, shares: Array) -> Array:
        return self.table[np.searchsorted(np.cumsum(self.probabilities)[:-1], shares, "right")]


@dataclass(frozen=True)
class Continuous:
    """`shift` plus `scale` times a standard normal or uniform number."""

    normal: bool
    shift: float
    scale: float

    def quantiles(self, shares: Array) -> Array:
        from scipy.special import ndtri

        standard = ndtri(np.clip(shares, 1e-16, 1 - 1e-16)) if self.normal else shares
        return np.asarray(self.shift + self.scale * standard)[:, None]


Factor = Discrete | Continuous


@dataclass(frozen=True, eq=False)
class Distribution:
    """Independent factors. An entry is a multiple of one of their numbers, plus a shift."""

    problem: TwoStageProblem
    factors: list[Factor]
    sources: Array
    multiples: Array
    shifts: Array

    @property
    def count(self) -> int | float:
        """The number of scenarios, which is infinite with a continuous factor."""
        counts = [len(f.table) for f in self.factors if isinstance(f, Discrete)]
        return math.prod(counts) if len(counts) == len(self.factors) else math.inf

    @property
    def can_be_listed(self) -> bool:
        if len(self.factors) == 1:
            return self.count < math.inf
        return self.count <= min(MAX_LISTED, MAX_NUMBERS / max(1, len(self.sources)))

    def listed(self) -> TwoStageProblem:
        """The problem with every scenario."""
        scenarios = np.arange(int(self.count))
        parts, probabilities = [], np.ones(len(scenarios))
        for factor in self.factors:
            assert isinstance(factor, Discrete)
            scenarios, outcomes = np.divmod(scenarios, len(factor.table))
            parts.append(factor.table[outcomes])
            probabilities *= factor.probabilities[outcomes]
        return self._problem(parts, probabilities)

    def sample(
        self, count: int, rng: np.random.Generator, *, stratified: bool = False
    ) -> TwoStageProblem:
        """The problem with equally likely scenarios: independent ones, or a Latin hypercube."""
        parts = []
        for factor in self.factors:
            shares = rng.random(count)
            if stratified:
                shares = (rng.permutation(count) + shares) / count
            parts.append(factor.quantiles(shares))
        return self._problem(parts, None)

    def _problem(self, parts: list[Array], probabilities: Array | None) -> TwoStageProblem:
        values = np.hstack(parts)[:, self.sources] * self.multiples + self.shifts
        return self.problem.with_scenarios(np.ascontiguousarray(values), probabilities)
