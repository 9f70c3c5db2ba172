"""The simulation LP of a whole sample path, solved as a longest path."""

from typing import NamedTuple

import numpy as np

from speedcs import InputError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation import kernels
from speedcs_components.flowline.simulation.graph import EventGraph, Ints
from speedcs_components.flowline.simulation.parallel import ParallelStream


class CriticalPath(NamedTuple):
    """A longest path: its length, and how often it takes each of the graph's arcs.

    Minus `uses[a]` is a subgradient of `length` with respect to the slack of arc a.
    """

    length: float
    uses: Ints
    #: The part whose arrival starts the path, or -1 if the end of the warm-up does.
    arrival: int


def event_times(graph: EventGraph, path: SamplePath) -> Floats:
    """The earliest events `y[part, column]`, which are the optimum of the simulation LP."""
    _check_stages(graph, path)
    graph = graph.within(len(path))
    if graph.parallel:
        return ParallelStream(graph, len(path)).feed(path).y
    y = np.empty((len(path), graph.columns))
    if graph.acyclic:
        steps = len(path) + int(graph.plan.delay.max())
        kernels.forward(graph.plan, path.times, path.releases, y.ravel(), 0, steps, -1)
        return y
    # Time buffers from an LP's optimum close cycles of length zero, give or take rounding.
    tolerance = 1e-9 * float(path.times.mean()) + 1e-15 * (path.times.sum() + path.releases[-1])
    part = kernels.relax(graph.plan, path.times, path.releases, y.ravel(), tolerance)
    if part >= 0:
        raise InputError(
            f"time_buffers: the loop would deadlock at part {part + 1}, as s and b together leave "
            "less time than its work takes. Give larger ones, or only one of the two"
        )
    return y


def critical_path(
    graph: EventGraph, path: SamplePath, warmup: int = 0, marks: Floats | None = None
) -> CriticalPath:
    """The longest path to the last event, from the warm-up's last event or else from time zero.

    Its length is the least `y[N] - y[warmup]` that the constraints allow, so it is a lower bound
    on what `event_times` gives, and equal to it when there is no warm-up. `marks` is an array of
    zeros with the shape of the times, and gets a 1 for each time on the path.
    """
    graph.require_linear("a longest path")
    _check_stages(graph, path)
    if not graph.acyclic:
        raise InputError("a loop with both s and b has cycles, so one pass cannot find its path")
    plan, y = graph.plan, np.empty(len(path) * graph.columns)
    releases = np.full(len(path), -np.inf) if warmup else path.releases
    steps = len(path) + int(plan.delay.max())
    kernels.forward(plan, path.times, releases, y, 0, steps, warmup * graph.columns - 1)
    uses = np.zeros(len(graph.arcs), dtype=np.int64)
    marks = np.empty((0, 0)) if marks is None else marks
    arrival = kernels.trace(plan, path.times, releases, y, uses, marks)
    return CriticalPath(float(y[-1]), uses, arrival)


def _check_stages(graph: EventGraph, path: SamplePath) -> None:
    if path.times.shape[1] != graph.stages:
        raise InputError(f"the path has {path.times.shape[1]} machines, the line {graph.stages}")
