"""Splits scenarios into blocks, and solves the blocks on several workers."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np

from speedcs import InputError
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.problem import TwoStageProblem, distinct_rows
from speedcs_components.stochastic.recourse.block import (
    Cuts,
    ScenarioBlock,
    SecondsLeft,
    first_stage_costs,
    second_stage,
)
from speedcs_components.stochastic.reformulation import with_scaled_costs
from speedcs_components.stochastic.settings import Settings

#: About this many groups of scenarios get a cut each. More need fewer iterations, but a larger
#: master problem.
_GROUPS = 200
#: A block's scenarios: enough to repay its first solve, and few enough to spread over a cluster.
_SMALLEST_BLOCK, _LARGEST_BLOCK, _USUAL_BLOCKS = 12, 500, 24


class Workers(Protocol):
    def call(self, method: str, plan: Array, seconds_left: SecondsLeft) -> list[Any]:
        """Call a method of every block, and return the answers in the blocks' order."""

    def close(self) -> None: ...


class _Threads:
    """HiGHS releases Python's global lock while it solves."""

    def __init__(self, blocks: list[ScenarioBlock], count: int) -> None:
        self._blocks, self._pool = blocks, ThreadPoolExecutor(count, "scenarios")
        self._closed = False

    def call(self, method: str, plan: Array, seconds_left: SecondsLeft) -> list[Any]:
        def left() -> float:
            return 0.0 if self._closed else seconds_left()

        return list(self._pool.map(lambda block: getattr(block, method)(plan, left), self._blocks))

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)


class Recourse:
    """The second stage of all scenarios. How they are split depends only on their number."""

    def __init__(self, problem: TwoStageProblem, settings: Settings) -> None:
        self._seconds_left, self._offset = settings.seconds_left, problem.core.offset
        self._costs, stage, total = first_stage_costs(problem), second_stage(problem), len(problem)
        count = max(min(total // _SMALLEST_BLOCK, _USUAL_BLOCKS), math.ceil(total / _LARGEST_BLOCK))
        blocks, weights = [], []
        for scenarios in np.array_split(np.arange(total), count):
            size = len(scenarios)
            groups = min(size, math.ceil(_GROUPS / count))
            blocks.append(ScenarioBlock(stage.part(scenarios), groups))
            members = np.arange(size) * groups // size
            weights.append(np.bincount(members, problem.probabilities[scenarios]))
        #: The probability of each group.
        self.weights = np.concatenate(weights)
        self._workers: Workers
        if settings.scheduler is None:
            self._workers = _Threads(blocks, settings.workers)
        else:
            if not find_spec("distributed"):
                raise InputError("a scheduler needs Dask. Install speedcs with the extra [cluster]")
            from speedcs_components.stochastic.recourse.cluster import Cluster

            self._workers = Cluster(blocks, settings.scheduler)

    def close(self) -> None:
        self._workers.close()

    def first_stage_cost(self, plan: Array) -> float:
        return math.fsum([self._offset, *(self._costs * plan).tolist()])

    def cuts(self, plan: Array) -> list[Cuts]:
        return self._workers.call("cuts", plan, self._seconds_left)

    def costs(self, plan: Array) -> Array:
        """Each scenario's verified cost of both stages."""
        costs = np.concatenate(self._workers.call("costs", plan, self._seconds_left))
        return np.asarray(costs + self.first_stage_cost(plan))


def plan_costs(problem: TwoStageProblem, plan: Array, settings: Settings) -> Array:
    """The cost of a plan in each scenario. Equal scenarios are solved once."""
    firsts, copies = distinct_rows(problem.values)
    problem, unit = with_scaled_costs(problem.part(firsts))
    with closing(Recourse(problem, settings)) as recourse:
        return np.asarray(recourse.costs(plan)[copies] * unit)
