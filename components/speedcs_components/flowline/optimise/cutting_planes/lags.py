"""Time buffers as variables: their arcs, their prices, and the rule that rounds them."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from speedcs import InputError
from speedcs.plugin import suggest
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.optimise.problem import Problem
from speedcs_components.flowline.simulation.graph import (
    Arc,
    EventGraph,
    Ints,
    buffer_arc,
    event_graph,
    handover_arc,
    pallet_arc,
)

_POWERS = {"constant": 0, "linear": 1, "quadratic": 2}
_MAX_LAGS = 5000
#: The lags that a buffer with no limit gets at first.
INITIAL_LAGS = 20


@dataclass(frozen=True)
class Lags:
    """The arcs whose slack is to be chosen, on top of the `base` graph.

    They form chains, one for each buffer or one for a loop. Along a chain each arc is implied by
    the one before, unless it has less slack. `sizes` are the capacities or pallets they stand for.
    """

    base: EventGraph
    arcs: tuple[Arc, ...]
    sizes: Ints
    prices: Floats
    chains: tuple[slice, ...]

    def binding(self, slacks: Floats) -> tuple[EventGraph, list[int]]:
        """The graph with these slacks, less the implied arcs, and the numbers of those it has."""
        implied = np.concatenate(([False], slacks[1:] >= slacks[:-1]))
        implied[[chain.start for chain in self.chains]] = False
        kept: list[int] = np.flatnonzero(~implied).tolist()
        return self.base.extended(self.arcs[a]._replace(slack=slacks[a]) for a in kept), kept

    def rounded(self, slacks: Floats) -> Ints:
        """The papers' rule: in each chain, the size of the last arc whose slack is positive."""
        last = [int(np.flatnonzero(slacks[chain] > 0).max(initial=0)) for chain in self.chains]
        return self.sizes[np.add(last, [chain.start for chain in self.chains])]

    def by_size(self, slacks: Floats) -> tuple[tuple[float, ...], ...]:
        """Each chain as a line's `time_buffers` have it. Sizes that have no arc are unlimited."""
        lists = []
        for chain in self.chains:
            values = np.full(self.sizes[chain].max(), np.inf)
            values[self.sizes[chain] - 1] = slacks[chain]
            lists.append(tuple(values.tolist()))
        return tuple(lists)


def lags_for(problem: Problem) -> Lags:
    """An open line's time buffers s[j, k] for each capacity k of the box, or a loop's s or b."""
    line, box, weights = problem.line, problem.box, problem.weights
    sizes = [range(low, high + 1) for low, high in zip(box.low, box.high, strict=True)]
    if sum(map(len, sizes)) > _MAX_LAGS:
        raise InputError(
            f"this needs {sum(map(len, sizes)):,} time buffers, and the LP takes at most "
            f"{_MAX_LAGS:,}. Give lower limits, or use the method exact"
        )
    if not line.closed:
        chains = [[(buffer_arc(j, k, line.blocking), k) for k in ks] for j, ks in enumerate(sizes)]
    elif line.buffers and line.buffers[-1] == 1:
        raise InputError(
            "a loop's time buffers need a last buffer of 2 or more. Use the method exact or milp"
        )
    elif problem.minimise == "s":  # the other family costs nothing, so its arcs drop out
        chains = [[(pallet_arc(line.stages, k), k) for k in sizes[0]]]
    elif problem.minimise == "b":
        chains = [[(handover_arc(line.stages, k), k) for k in reversed(sizes[0])]]
    else:
        raise InputError(f"a loop's time buffers are s and b, not {problem.minimise!r}")
    if weights not in _POWERS:
        raise InputError(f"there are no weights {weights!r}. {suggest(str(weights), _POWERS)}")
    lengths = [len(chain) for chain in chains]
    arcs, numbers = zip(*(pair for chain in chains for pair in chain), strict=True)
    costs = np.repeat(np.ones(1) if line.closed else box.costs, lengths)
    prices = costs * np.array(numbers, np.float64) ** _POWERS[weights]
    slices = tuple(slice(*ends) for ends in pairwise(accumulate(lengths, initial=0)))
    return Lags(event_graph(line), arcs, np.array(numbers, np.int64), prices, slices)
