"""How a two-stage problem is solved, and the result."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from speedcs.plugin import suggest
from speedcs_components.lp.solver import Answer, Highs, Options, SparseProblem, solve_verified
from speedcs_components.lp.solver.conflict import explain
from speedcs_components.lp.solver.sparse import Array

DECOMPOSITIONS = ("none", "l-shaped")


@dataclass(frozen=True)
class Settings:
    """The method, the workers and the callbacks of a solve, and when its time limit began."""

    decomposition: str | None = None
    options: Options = field(default_factory=lambda: Options(ranging=False))
    workers: int = 1
    #: The address of a Dask scheduler, or a Dask client or cluster.
    scheduler: Any = None
    progress: Callable[[str], None] = lambda text: None
    warn: Callable[[str], None] = lambda text: None
    #: The factor that turns a cost into the user's objective. It is negative for a maximisation.
    sign: float = 1.0
    began: float = field(default_factory=time.monotonic)

    def errors(self) -> list[str]:
        errors = self.options.errors()
        if self.decomposition not in (None, *DECOMPOSITIONS):
            hint = suggest(str(self.decomposition), DECOMPOSITIONS)
            errors.append(f"there is no decomposition {self.decomposition!r}. {hint}")
        if type(self.workers) is not int or self.workers < 1:
            errors.append(f"workers is a whole number, 1 or more, not {self.workers!r}")
        return errors

    def seconds_left(self) -> float:
        return (self.options.time_limit or math.inf) - (time.monotonic() - self.began)

    def solve(self, problem: SparseProblem) -> Answer:
        """The verified answer to one deterministic problem, within what is left of the time."""
        if (left := self.seconds_left()) <= 0:
            return Answer("time_limit")
        options = replace(self.options, time_limit=left if left < math.inf else None)
        with closing(Highs(options)) as highs:
            answer = solve_verified(problem, highs, options)
            if answer.status == "infeasible" and options.explain:
                answer.message = explain(problem, highs, options.time_limit)[1]
        if answer.status == "optimal" and answer.objective is not None:
            answer.bound = answer.objective - problem.mixed * options.gap * abs(answer.objective)
        for warning in answer.warnings:
            self.warn(warning)
        return answer

    def auxiliary(self, **options: Any) -> "Settings":
        """The settings for an auxiliary problem, whose infeasibility needs no explanation."""
        return replace(self, options=replace(self.options, explain=False, **options))


@dataclass(frozen=True)
class Solution:
    """A result for a problem in standard form. After a time limit, the plan is the best found."""

    status: str
    plan: Array | None = None
    objective: float = math.inf
    #: No plan has a lower objective.
    bound: float = -math.inf
    iterations: int = 0
    message: str = ""
    decomposition: str = "none"
