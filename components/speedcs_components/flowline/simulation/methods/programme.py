"""The papers' linear programmes, in Pyomo, and their solution by HiGHS.

Parts i and machines j count from 1 here, as in the papers. With t the times, a the arrivals, c the
capacities and p the pallets, the model is

    minimise  sum of y[i,j]
    arrival   y[i,1]   >= a[i] + t[i,1]
    sequence  y[i,j]   >= y[i-1,j] + t[i,j]
    route     y[i,j]   >= y[i,j-1] + t[i,j]
    buffer    y[i,j]   >= y[i-c[j],j+1] + t[i,j]     without t when blocking after service
    card      y[i,f]   >= y[i-k,l] + t[i,f]          k cards from machine f to machine l
    pallet    y[i,1]   >= y[i-p,J+1] + t[i,1]        loops only
    handover  y[i,J+1] >= y[i+p-1,1]                 loops only

With assembly, j-1 is each machine that feeds j, j+1 is the one that j feeds, and the head of every
branch has arrival constraints. A transport time is added to the route constraint. A time buffer
takes its slack off the right-hand side of a buffer, pallet or handover constraint.
"""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo

from speedcs import InputError, RunError
from speedcs_components.flowline.model.distributions import Floats
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation.graph import Arc, EventGraph
from speedcs_components.lp.solver import Answer, Highs, Options, SparseProblem, solve_verified

# HiGHS cannot handle numbers from 1e15 on.
_LARGEST = 1e14


def build_model(
    graph: EventGraph,
    path: SamplePath,
    slack: Callable[[Arc], Any] | None = None,
    block: Any = None,
) -> Any:
    """The variables `y[i, j]` and the constraints of a graph, with no objective.

    Each kind of arc is one constraint, indexed by the target's part and column and the arc's
    position in the graph. `slack(arc)` may give a Pyomo expression in place of the arc's own slack,
    which makes time buffers variable or switches arcs by a big M. `block` is a model or block to
    fill, for example one that holds those variables already.
    """
    graph.require_linear("an LP")
    model = pyo.ConcreteModel("line") if block is None else block
    largest = max(path.times.max(), path.releases[-1], *(abs(arc.slack) for arc in graph.arcs), 0)
    if not largest < _LARGEST:
        raise InputError(f"a time of {largest:g} is too large for HiGHS. Use a larger unit of time")
    parts, t, a = len(path), path.times.tolist(), path.releases.tolist()
    slacks = [arc.slack if slack is None else slack(arc) for arc in graph.arcs]
    y = model.y = pyo.Var(pyo.RangeSet(parts), pyo.RangeSet(graph.columns), bounds=(0, None))

    def arrival(_: Any, i: int, j: int = 1) -> Any:
        return y[i, j] >= a[i - 1] + t[i - 1][j - 1]

    def precedence(_: Any, i: int, j: int, number: int) -> Any:
        arc = graph.arcs[number]
        work = t[i - 1][j - 1] if arc.work else 0.0
        return y[i, j] - y[i - arc.lag, arc.source + 1] >= work - slacks[number]

    heads = [[j + 1 for j in graph.heads]] if len(graph.heads) > 1 else []
    model.arrival = pyo.Constraint(range(1, parts + 1), *heads, rule=arrival)
    for kind in dict.fromkeys(arc.kind for arc in graph.arcs):
        rows = [
            (i, arc.target + 1, number)
            for number, arc in enumerate(graph.arcs)
            if arc.kind == kind
            for i in range(max(1, 1 + arc.lag), min(parts, parts + arc.lag) + 1)
        ]
        if rows:
            model.add_component(kind, pyo.Constraint(rows, rule=precedence))
    return model


def simulation_model(graph: EventGraph, path: SamplePath) -> Any:
    """The LP whose optimum is the simulation."""
    model = build_model(graph, path)
    model.total = pyo.Objective(expr=pyo.quicksum(model.y.values()))
    return model


def span(model: Any, warmup: int = 0) -> Any:
    """The expression `y[N,J] - y[d,J]`, on which throughput depends."""
    parts, last = model.y.index_set().last()
    return model.y[parts, last] - (model.y[warmup, last] if warmup else 0)


def solve_model(model: Any, time_limit: float | None = None, **settings: float) -> Answer:
    """Solve with HiGHS, verify the answer, and load its values, if any, into the variables.

    `settings` are HiGHS's own options. The status is optimal, infeasible or time_limit.
    """
    from speedcs_components.pyomo.linear import Snapshot  # slow to import, and exports need none

    snapshot = Snapshot(model)
    options = Options(time_limit=time_limit, ranging=False, explain=False, settings=settings)
    with closing(Highs(options)) as highs:
        answer = solve_verified(SparseProblem.of(snapshot.problem), highs, options)
    if answer.status not in ("optimal", "infeasible", "time_limit"):
        raise RunError(f"HiGHS found the model {answer.status}. {answer.message}".strip())
    if answer.values is not None:
        for variable, value in zip(snapshot.variables, answer.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
    return answer


def solution(model: Any) -> Floats:
    """The values of `y`, with a row for each part."""
    return np.array([v.value for v in model.y.values()]).reshape(model.y.index_set().last())


def write_model(model: Any, file: Path) -> None:
    """Save a model as LP or MPS, by the file's ending."""
    from pyomo.repn.plugins.lp_writer import LPWriter
    from pyomo.repn.plugins.mps import ProblemWriter_mps

    writer = LPWriter() if file.suffix.casefold() == ".lp" else ProblemWriter_mps()
    writer(model, str(file), lambda _: True, {"symbolic_solver_labels": True})
