"""A factory that supplies scenarios, and compares the plan for them with that of the loop."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from simpy.core import Environment

from speedcs import InputError, RunError
from speedcs.plugin.statistics import confidence_interval
from speedcs_components.productmix.factory import Factory, Process

#: The keys that share a row of `comparison` with the products' names.
_COLUMNS = ("plan", "profit", "low", "high", "worst", "overtime_hours")


@dataclass(kw_only=True, eq=False, repr=False)
class TrialFactory(Factory):
    """A `Factory` that also simulates weeks as scenarios, and compares two plans in fresh weeks.

    It sends the scenarios first, and then serves the product-mix loop. Once it has the loop's
    `summary` and the planner's `proposal`, it compares their plans and stops the run. Its
    other arguments are those of `Factory`.

    Args:
        trial: The units of each product in a week that gives a scenario.
        scenarios: The number of such weeks.
        replications: The fresh weeks in which each plan is made.

    Raises:
        InputError: With every parameter that is invalid.
    """

    inputs = (*Factory.inputs, "proposal", "summary")  # type: ignore[assignment]
    outputs = (*Factory.outputs, "scenarios", "comparison", "advantage", "verdict")  # type: ignore[assignment]

    trial: int = 140
    scenarios: int = 30
    replications: int = 30

    _loop_ended = False

    def _parameter_errors(self) -> Iterator[str]:
        yield from super()._parameter_errors()
        for name, least in (("trial", 1), ("scenarios", 1), ("replications", 2)):
            if (count := getattr(self, name)) < least:
                yield f"{name} is {least} or more, not {count}"
        if (jobs := self.trial * len(self.times)) > self.max_jobs:
            yield f"a trial week has {jobs} jobs. Lower trial, or raise max_jobs"
        for name in self.times:
            if name in _COLUMNS:
                yield f"a product cannot be called {name!r}, which is a column of the comparison"

    def process(self, env: Environment) -> Process:
        scenarios, counts = [], [self.trial] * len(self._products)
        for _ in range(self.scenarios):
            kinds, work, _ = yield from self._simulate(env, counts, self.rng)
            minutes = {
                product: dict(zip(self._machines, work[kinds == kind].mean(axis=0), strict=True))
                for kind, product in enumerate(self._products)
            }
            scenarios.append({"minutes": minutes})
        self.send("scenarios", scenarios)
        env.process(super().process(env))
        summary = yield self.receive("summary")
        self._loop_ended = True
        if summary["planned_profit"] is None:
            raise RunError(f"the loop has no plan to compare: the LP is {summary['status']}")
        proposal = yield self.receive("proposal")
        if unmatched := set(proposal["plan"]) ^ set(self._products):
            raise InputError(
                f"only one of the planner and the factory has the product {min(unmatched)}"
            )
        plans = {"stochastic": proposal["plan"], "loop": {p: summary[p] for p in self._products}}
        yield from self._compare(env, plans, proposal)
        self.stop()

    def _amounts_in(self, message: Any) -> Any:
        return {"status": "ended"} if self._loop_ended else message

    def _compare(
        self, env: Environment, plans: dict[str, Any], proposal: dict[str, Any]
    ) -> Process:
        seeds, profits = self.rng.integers(2**63, size=self.replications), []
        for name, amounts in plans.items():
            plan, weeks = self._rounded_plan(amounts), []
            for seed in seeds:
                weeks.append((yield from self._week(env, plan, proposal, int(seed))))
            profit, overtime = np.array(weeks).T
            profits.append(profit)
            interval = confidence_interval(profit)
            row = {"profit": interval.mean, "low": interval.low, "high": interval.high}
            row |= {"worst": profit.min(), "overtime_hours": overtime.mean()}
            self.send(
                "comparison", {"plan": name, **plan, **{k: round(v, 2) for k, v in row.items()}}
            )
        gain = confidence_interval(profits[0] - profits[1])
        self.send("advantage", {"mean": gain.mean, "low": gain.low, "high": gain.high})
        verdict = "Neither plan is clearly better"
        if gain.low > 0 or gain.high < 0:
            verdict = (
                "The stochastic plan is better" if gain.low > 0 else "The loop's plan is better"
            )
        self.send(
            "verdict",
            f"{verdict}: the difference is {gain.mean:+.2f} a week "
            f"({gain.low:.2f} to {gain.high:.2f}, with 95% confidence).",
        )

    def _week(
        self, env: Environment, plan: dict[str, int], proposal: dict[str, Any], seed: int
    ) -> Generator[simpy.Event, Any, tuple[float, float]]:
        """Simulate a plan once. Returns its profit and overtime hours, at the planner's prices."""
        _, work, _ = yield from self._simulate(
            env, list(plan.values()), np.random.default_rng(seed)
        )
        used = work.sum(axis=0) / 60
        hours, prices = (
            np.array([proposal[key][m] for m in self._machines]) for key in ("hours", "prices")
        )
        extra = np.maximum(used - hours, 0)
        earned = sum(proposal["profits"][product] * amount for product, amount in plan.items())
        return earned - prices @ (used + (proposal["overtime"] - 1) * extra), extra.sum()
