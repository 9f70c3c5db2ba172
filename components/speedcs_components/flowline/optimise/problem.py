"""The one object that describes an optimisation, and that every method receives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs.plugin.statistics import check_confidence
from speedcs_components.flowline.model.checks import number, whole
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.box import UNLIMITED, Box, at_most
from speedcs_components.flowline.optimise.budget import SearchBudget
from speedcs_components.flowline.optimise.scenarios import Scenarios
from speedcs_components.flowline.simulation.graph import Ints

Weights = Literal["constant", "linear", "quadratic"]

TIME_BUFFER_METHODS = ("time-buffer", "time-buffer-lp")
DECOMPOSITION = "stochastic-decomposition"


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What to choose, for which goal, on which sample paths and by which method.

    Most fields are the arguments of `optimise_buffers` and `optimise_pallets`.
    """

    #: The line without what is to be chosen.
    line: Line
    #: The user's limits and costs.
    limits: Box
    search_budget: SearchBudget
    # Exactly one goal is given.
    target: float | None = None
    budget: float | None = None
    margin: float | None = None
    wip_cost: float = 0.0
    #: The total cost of 1, 2, 3, ... pallets, if it is not proportional to their number.
    pallet_totals: tuple[float, ...] = ()
    method: str = "exact"
    weights: Weights = "constant"
    narrow: bool = False
    minimise: Literal["s", "b"] = "s"
    penalty: float | None = None
    scenarios: int = 1
    #: Whether a statistical test may add further scenarios.
    sequential: bool = False
    #: The replication that is the first scenario.
    first: int = 0
    chance: float | None = None
    replications: int = 1
    fresh: int = 0
    confidence: float = 0.95
    tolerance: float = 0.001

    @cached_property
    def scenario_set(self) -> Scenarios:
        """The sample paths."""
        return Scenarios(self.line, self.scenarios, self.chance, self.first)

    @cached_property
    def box(self) -> Box:
        """The limits, without the sizes that the run is too short to tell apart."""
        return self.limits.up_to(self.line.parts + self.line.closed)

    @property
    def max_span(self) -> float:
        """The longest span that reaches the target."""
        assert self.target is not None
        return self.scenario_set.span_for(self.target)

    @property
    def pallets_only(self) -> bool:
        return self.limits.pallets and len(self.limits.low) == 1

    def with_changes(self, **changes: Any) -> "Problem":
        """A copy with some fields changed. It shares the sample paths if they stay the same."""
        copy = replace(self, **changes)
        paths = ("line", "scenarios", "chance", "first")
        if all(getattr(copy, key) is getattr(self, key) for key in paths):
            vars(copy)["scenario_set"] = self.scenario_set
        return copy

    def unlimited(self) -> "Problem | None":
        """The problem without the user's upper limits, if there are any."""
        high = np.full_like(self.limits.high, UNLIMITED)
        if self.limits.pallets:
            high[-1] = len(self.pallet_totals) or min(self.line.most_pallets, UNLIMITED)
        wider = self.with_changes(
            limits=self.limits._replace(high=np.maximum(high, self.limits.high))
        )
        return wider if (wider.box.high > self.box.high).any() else None

    def cost(self, design: Ints) -> float:
        return self.pallet_totals[design[0] - 1] if self.pallet_totals else self.box.cost(design)

    def revenue(self, spans: Any) -> Floats:
        """The margin earned per unit of time, for each span."""
        with np.errstate(divide="ignore"):
            earned = (self.margin or 0.0) * (self.line.parts - self.line.warmup)
            return earned / np.asarray(spans, np.float64)

    def sizes(self, design: Ints) -> dict[str, Any]:
        """A design as the fields `buffers` and `pallets` of a line or a result."""
        values = tuple(design.tolist())
        if not self.limits.pallets:
            return {"buffers": values}
        return {"pallets": values[-1]} | ({"buffers": values[:-1]} if values[:-1] else {})

    def line_for(self, design: Ints) -> Line:
        return self.line.replace(**self.sizes(design))

    def checked(self, methods: Sequence[str]) -> "Problem":
        """The problem with clean numbers. Raises `InputError` if its options do not fit."""
        goals = {"target": "throughput", "budget": "budget", "margin": "margin"}
        clean: dict[str, Any] = {
            field: number(value, key, strict=field != "budget")
            for field, key in goals.items()
            if (value := getattr(self, field)) is not None
        }
        if len(clean) != 1:
            budget = "" if self.pallets_only else ", a budget to keep"
            raise InputError(f"give either a throughput to reach{budget} or a margin to earn")
        for key in ("scenarios", "replications"):
            clean[key] = whole(getattr(self, key), key, least=1)
        clean["fresh"] = whole(self.fresh, "fresh")
        if clean["fresh"] == 1:
            raise InputError("fresh: an interval needs 2 or more replications. Give 0 for none")
        check_confidence(number(self.confidence, "confidence"))
        if not 0 < number(self.tolerance, "the relative tolerance") < 1:
            raise InputError(f"the relative tolerance lies between 0 and 1, not {self.tolerance}")
        if number(self.wip_cost, "wip cost") and self.margin is None:
            raise InputError("a wip cost is a part of the profit, so it needs a margin")
        if self.chance is not None and self.margin is not None:
            raise InputError("a chance needs a throughput or a budget. Profit is a mean")
        if self.penalty is not None and not 1e-9 <= number(self.penalty, "penalty") <= 1e6:
            raise InputError(f"penalty must be above 0, from 1e-9 to 1e6, not {self.penalty:g}")
        self._check_costs()
        self._check_method(methods)
        return replace(self, **clean)

    def _check_costs(self) -> None:
        costs = [cost for cost in self.pallet_totals or self.limits.costs.tolist() if cost]
        if len(costs) < len(self.pallet_totals or self.limits.costs):
            if self.margin is None:
                raise InputError("a cost must be above 0, unless profit is maximised")
            unbounded = (self.limits.costs == 0) & (self.limits.high == UNLIMITED)
            # Buffers that are chosen with the pallets limit them.
            unbounded[-1] &= self.pallets_only or not self.limits.pallets
            if unbounded.any() and not self.wip_cost:
                raise InputError(
                    "what is free and unlimited has no best size. Give it a cost or an upper "
                    "limit, or give a wip cost"
                )
        if costs and not 1e-100 < min(costs) <= max(costs) < min(1e100, 1e6 * min(costs)):
            raise InputError(
                "costs must lie between 1e-100 and 1e100, and within a million of each other"
            )
        least = self.limits.cost(self.limits.low)
        if self.budget is not None and at_most(self.budget) < least:
            raise InputError(
                f"the budget {self.budget:g} is below {least:g}, which the smallest buffers"
                f"{' and one pallet' * self.limits.pallets} cost. A capacity counts the place on "
                "the next machine, so it is at least 1"
            )

    def _check_method(self, known: Sequence[str]) -> None:
        method, timed = self.method, (*TIME_BUFFER_METHODS, DECOMPOSITION)
        if method not in known:
            raise InputError(f"there is no method {method!r}. {suggest(str(method), known)}")
        needs: Mapping[str, tuple[object, Sequence[str]]] = {
            "chance": (self.chance is not None, ("exact", "milp")),
            "narrow": (self.narrow, ("milp",)),
            "weights": (self.weights != "constant" and not self.narrow, timed),
            "minimise": (self.minimise != "s", TIME_BUFFER_METHODS),
            "penalty": (self.penalty is not None, TIME_BUFFER_METHODS),
            "margin": (self.margin is not None, ("exact",)),
            "a list of pallet costs": (self.pallet_totals, ("exact", "milp")),
            "choosing buffers and pallets together": (
                self.limits.pallets and not self.pallets_only,
                ("exact",),
            ),
        }
        for option, (given, methods) in needs.items():
            if given and method not in methods:
                raise InputError(f"{option} needs the method {' or '.join(methods)}, not {method}")
        if self.narrow and self.target is None:
            raise InputError("narrow needs a throughput, as the bounding procedure does")
        if method == DECOMPOSITION and self.budget is None:
            raise InputError(f"{method} needs a budget. For a throughput, use time-buffer or exact")
        if method != "exact":
            self.line.require_serial(f"the method {method}")


def without_buffers(line: Line, *, pallets_too: bool = False) -> Line:
    """The line without its own buffers, which are to be chosen. A loop keeps unlimited ones."""
    if line.closed and not pallets_too:
        raise InputError(
            "the line is a closed loop, whose buffers and pallets are chosen together: give "
            "`line buffers` a --pallet-cost. Or choose only its pallets, with `line pallets`"
        )
    if pallets_too and not line.closed:
        raise InputError("the line is open, so it has no pallets. Leave out the pallet cost")
    if line.stages == 1:
        raise InputError("the line has one machine, so it has no buffer to choose")
    buffers = [np.inf] * line.stages if line.closed else None
    return line.replace(buffers=buffers, pallets=None, time_buffers=None)


def without_pallets(line: Line) -> Line:
    """The loop without its own pallets, which are to be chosen."""
    if not line.closed:
        raise InputError(
            f"the line is open, and pallets are chosen for closed loops. Give it {line.stages} "
            "buffers, one after each machine"
        )
    if line.most_pallets < 1:
        raise InputError("the loop has one place, so even one pallet would deadlock")
    return line.replace(pallets=None, time_buffers=None)
