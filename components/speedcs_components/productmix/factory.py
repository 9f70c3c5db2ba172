"""A flow shop that makes a plan, and reports how long the jobs spent at each machine."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import simpy
from simpy.core import Environment

from speedcs import InputError, Table
from speedcs.plugin import describe, is_number, raise_errors, suggest
from speedcs.plugin.layouts import Arithmetic, record_layout, table_layout
from speedcs_components.productmix.keys import RESERVED, hours_key
from speedcs_components.simpy import SimPyModel

Process = Generator[simpy.Event, Any, None]
_DEFAULT_INTERARRIVAL = (15.0, 25.0)
_ROUND = Arithmetic(rounding="nearest")


@dataclass(kw_only=True, eq=False, repr=False)
class Factory(SimPyModel):
    """Simulates each production plan, and reports the average times at the machines.

    Each plan starts in an empty factory.

    Args:
        machines: The machines' names, in the order in which jobs visit them.
        times: Each product's mean minutes on each machine. A job skips a machine with 0.
        deviation: A processing time is uniform within this share of its mean.
        release: One stream of jobs in shuffled order, or a stream for each product.
        interarrival: The least and the most minutes between the jobs of a stream. The default is
            15 and 25.
        max_jobs: A larger plan is an error.

    Raises:
        InputError: With every parameter that is invalid.
    """

    inputs = ("plan",)
    outputs = ("released", "avgTime", "report")

    machines: list[str]
    times: dict[str, Any]
    deviation: float = 0.1
    release: Literal["single", "per-product"] = "single"
    interarrival: list[float] | None = None
    max_jobs: int = 1_000_000

    def __post_init__(self) -> None:
        self._gap_range = _DEFAULT_INTERARRIVAL if self.interarrival is None else self.interarrival
        raise_errors(list(self._parameter_errors()))
        self._machines, self._products = list(self.machines), list(self.times)
        self._means = np.array(list(self.times.values()), float)
        self._routes = [list(range(len(self._machines)))] * len(self._products)
        # The labels of the products and machines in `avgTime`.
        self._product_ids: Sequence[int | str] = range(1, len(self._products) + 1)
        self._machine_ids: Sequence[int | str] = range(1, len(self._machines) + 1)

    def _parameter_errors(self) -> Iterator[str]:
        yield from _name_errors(self.machines, self.times)
        yield from _time_errors(self.machines, self.times)
        if not 0 <= self.deviation <= 1:
            yield f"deviation is a share from 0 to 1 (0.1 is ±10%), not {self.deviation}"
        if self.release not in (rules := ("single", "per-product")):
            yield f"release cannot be {self.release!r}. {suggest(self.release, rules)}"
        gaps = self._gap_range
        if len(gaps) != 2 or not all(map(_is_time, gaps)) or gaps[0] > gaps[1]:
            yield f"interarrival is [least, most] minutes, 0 or more, not {gaps}"
        if self.max_jobs < 1:
            yield f"max_jobs is 1 or more, not {self.max_jobs}"

    def port_layouts(self) -> dict[str, Any]:
        products, machines = self._product_ids, self._machine_ids
        return {
            "plan": record_layout(self._products),
            "released": record_layout(self._products),
            "avgTime": table_layout("avgTime", {"productid": products, "machineid": machines}),
        }

    def process(self, env: Environment) -> Process:
        while True:
            message = self._amounts_in((yield self.receive("plan")))
            if isinstance(message, dict) and isinstance(message.get("status"), str):
                # No times go back, so the LP is not asked the same question again.
                self.send("report", {"status": message["status"]})
                continue
            plan = self._rounded_plan(message)
            self.send("released", plan)
            yield from self._run_plan(env, plan)

    def _amounts_in(self, message: Any) -> Any:
        """The amounts, or the LP's status, in a message on `plan`. Subclasses override this."""
        return message

    def _rounded_plan(self, message: Any) -> dict[str, int]:
        """A whole number for every product."""
        if not isinstance(message, dict):
            raise InputError(f"a plan is a dict of products' amounts, not {describe(message)}")
        plan = dict.fromkeys(self._products, 0)
        for name, amount in message.items():
            if name not in plan:
                raise InputError(f"the factory makes no {name!r}. {suggest(name, plan)}")
            if not is_number(amount) or not -0.5 < amount < math.inf:
                raise InputError(f"cannot make {amount!r} of {name}: an amount is 0 or more")
            plan[name] = _ROUND(amount)
        if (jobs := sum(plan.values())) > self.max_jobs:
            raise InputError(
                f"the plan has {jobs} jobs. Bound the products, or raise max_jobs "
                f"from {self.max_jobs}"
            )
        return plan

    def _simulate(
        self, env: Environment, counts: list[int], rng: np.random.Generator
    ) -> Generator[simpy.Event, Any, tuple[Any, Any, Any]]:
        """Simulate the jobs. Returns each one's product, and its minutes of work and of waiting."""
        kinds = np.repeat(np.arange(len(counts)), counts)
        if self.release == "single":
            rng.shuffle(kinds)
            streams = [np.arange(len(kinds))]
        else:
            streams = np.split(np.arange(len(kinds)), np.cumsum(counts)[:-1])
        spread = rng.uniform(-1, 1, (len(kinds), len(self._machines)))
        work = self._means[kinds] * (1 + self.deviation * spread)
        gaps = rng.uniform(self._gap_range[0], self._gap_range[1], len(kinds))
        shop = _Shop(
            env, work.tolist(), [self._routes[kind] for kind in kinds], len(self._machines)
        )
        for stream in streams:
            env.process(shop.release(stream.tolist(), gaps[stream].tolist()))
        if len(kinds):
            yield shop.finished
        return kinds, work, np.array(shop.waits).reshape(work.shape)

    def _run_plan(self, env: Environment, plan: dict[str, int]) -> Process:
        """Simulate a plan, and send its `avgTime` and `report`."""
        counts, began = list(plan.values()), env.now
        kinds, work, waits = yield from self._simulate(env, counts, self.rng)
        spent = work + waits
        times, observed = Table("avgTime"), {}
        for product, name in enumerate(self._products):
            if counts[product]:
                means = spent[kinds == product].mean(axis=0).tolist()
                observed[name] = dict(zip(self._machines, means, strict=True))
                for machine, mean in zip(self._machine_ids, means, strict=True):
                    times.add(mean, productid=self._product_ids[product], machineid=machine)
        busy = dict(zip(self._machines, work.sum(axis=0).tolist(), strict=True))
        self.send("avgTime", times)
        report = {"status": "made", "plan": plan, "observed": observed, "busy": busy}
        self.send("report", report | {"makespan": env.now - began})


class _Shop:
    """Machines, each with a first-come-first-served queue of any length."""

    def __init__(
        self, env: Environment, work: list[list[float]], routes: list[list[int]], machines: int
    ) -> None:
        self.routes = [iter(route) for route in routes]
        self.env, self.work, self.left = env, work, len(work)
        self.waits = [[0.0] * machines for _ in work]
        self.queues = [simpy.Store(env) for _ in range(machines)]
        self.finished = env.event()
        for machine in range(machines):
            env.process(self.serve(machine))

    def release(self, jobs: list[int], gaps: list[float]) -> Process:
        for job, gap in zip(jobs, gaps, strict=True):
            yield self.env.timeout(gap)
            self.move(job)

    def serve(self, machine: int) -> Process:
        while True:
            job, arrived = yield self.queues[machine].get()
            self.waits[job][machine] = self.env.now - arrived
            yield self.env.timeout(self.work[job][machine])
            self.move(job)

    def move(self, job: int) -> None:
        """Queue a job at the next machine that has work for it."""
        for machine in self.routes[job]:
            if self.work[job][machine]:
                self.queues[machine].put((job, self.env.now))
                return
        self.left -= 1
        if not self.left:
            self.finished.succeed()


def _is_time(value: Any) -> bool:
    return is_number(value) and 0 <= value < 1e15


def _name_errors(machines: list[str], times: dict[str, Any]) -> Iterator[str]:
    if not all(isinstance(name, str) for name in machines):
        yield f'machines is a list of names in quotes, such as ["1", "2"], not {machines!r}'
    elif not machines or len(set(machines)) < len(machines):
        yield f"machines is a list of one or more different names, not {machines!r}"
    if not times:
        yield "times needs a product, as in times = { Bolts = [5, 7] }"
    for name in times:
        if name in (*RESERVED, *map(hours_key, machines)):
            yield f"a product cannot be called {name!r}, which is a column of the results"


def _time_errors(machines: list[str], times: dict[str, Any]) -> Iterator[str]:
    for name, row in times.items():
        if not isinstance(row, (list, tuple, np.ndarray)) or len(row) != len(machines):
            yield f"times.{name} needs {len(machines)} times, one for each machine, not {row!r}"
        elif not all(map(_is_time, row)):
            yield f"times.{name} needs finite numbers of minutes, 0 or more, not {row!r}"
