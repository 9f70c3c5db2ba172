"""The designs that may be chosen, and what they cost.

A design is a vector of whole numbers: the capacities of an open line, the pallets of a loop, or a
loop's capacities followed by its pallets.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from speedcs import InputError
from speedcs.plugin import raise_errors
from speedcs_components.flowline.model.checks import as_list, number, whole
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.scenarios import TOLERANCE
from speedcs_components.flowline.simulation.graph import Ints

#: Stands for no limit. It is more than the parts of any run that fits in memory.
UNLIMITED = 1 << 30

#: One value for all buffers, or one for each.
PerBuffer = float | Sequence[float]


class Box(NamedTuple):
    """The smallest and largest value of each entry of a design, and the cost of one unit."""

    low: Ints
    high: Ints
    costs: Floats
    #: Whether the last entry is a number of pallets.
    pallets: bool = False

    def cost(self, design: Ints) -> float:
        return float(design @ self.costs)

    def part(self, begin: int, end: int) -> "Box":
        return Box(self.low[begin:end], self.high[begin:end], self.costs[begin:end])

    def clip(self, designs: Any) -> Ints:
        return np.asarray(np.clip(designs, self.low, self.high), np.int64)

    def up_to(self, most: Any) -> "Box":
        return self._replace(high=self.clip(most))

    def within(self, budget: float) -> "Box":
        """The smallest box that holds all designs within a budget."""
        return self.up_to(self.low + np.floor((at_most(budget) - self.cost(self.low)) / self.costs))

    def level(self, capacity: int) -> Ints:
        """The design that is nearest to one capacity everywhere. Pallets fill half the places."""
        design = self.clip(capacity)
        if self.pallets:
            design[-1] = design[:-1].sum() // 2
        return self.clip(design)

    def with_pallets(self, most: float, cost: float) -> "Box":
        ends = np.append(self.low, 1), np.append(self.high, int(min(most, UNLIMITED)))
        return Box(*ends, np.append(self.costs, cost), pallets=True)


def at_most(value: float) -> float:
    """`value` plus a tolerance, for a test of x <= value that allows for rounding."""
    return value + abs(value) * TOLERANCE


def below(value: float) -> float:
    """`value` less a tolerance, for a test of x < value that allows for rounding."""
    return value * (1 - math.copysign(TOLERANCE, value))


def box_of(
    line: Line, costs: PerBuffer, min_capacity: PerBuffer, max_capacity: PerBuffer | None
) -> Box:
    """The checked costs and capacity limits of a line's buffers."""
    count = line.stages - 1 + line.closed

    def each(value: Any, key: str) -> Sequence[Any]:
        values = [value] if np.isscalar(value) else as_list(value, key, "[2, 5]")
        if len(values) not in (1, count):
            raise InputError(
                f"{key}: give one value for all buffers, or one for each of the {count}, "
                f"not {len(values)}"
            )
        return list(values) * (count // len(values))

    def capacity(value: Any, key: str) -> int:
        return min(whole(value, key, least=1), UNLIMITED)

    prices = [number(cost, "a cost") for cost in each(costs, "costs")]
    low = [capacity(value, "min capacity") for value in each(min_capacity, "min capacity")]
    limits = each(math.inf if max_capacity is None else max_capacity, "max capacity")
    high = [UNLIMITED if most == math.inf else capacity(most, "max capacity") for most in limits]
    raise_errors(
        [
            f"buffer {j}: its min capacity ({least}) is above its max capacity ({most})"
            for j, (least, most) in enumerate(zip(low, high, strict=True), 1)
            if least > most
        ]
    )
    return Box(np.array(low, np.int64), np.array(high, np.int64), np.array(prices))
