"""Simulate a line, list its events, or export its LP."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from speedcs import InputError
from speedcs.plugin.statistics import check_confidence
from speedcs_components.flowline.model.checks import whole
from speedcs_components.flowline.model.files import Source, as_line
from speedcs_components.flowline.simulation.events import (
    EventCollector,
    Events,
    atomic_write,
    event_writer,
    joined,
)
from speedcs_components.flowline.simulation.graph import event_graph
from speedcs_components.flowline.simulation.measures import Measures
from speedcs_components.flowline.simulation.methods.decomposition import BatchTest
from speedcs_components.flowline.simulation.methods.run import Method, Run, refuse_large_lp
from speedcs_components.flowline.simulation.results import Result, combined

File = str | os.PathLike[str]


def simulate(
    line: Source,
    method: Method = "graph",
    *,
    replications: int = 1,
    first_replication: int = 0,
    confidence: float = 0.95,
    batch: int | BatchTest | None = None,
    events: File | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Simulate a line.

    Args:
        line: A line, a line file or the name of a shipped line.
        method: How to find the events. All give the same.
        replications: The number of independent runs.
        first_replication: The number of the first run. Replication 0 is the line's own sample
            path, so 1 gives only fresh ones.
        confidence: The level of the result's intervals.
        batch: The batch length of `decomposed`, or the test that chooses it.
        events: A CSV file for the first replication's events.
        progress: A callback that receives the share of the work that is done.

    Returns:
        The performance after the warm-up, as the mean of the replications.

    Raises:
        InputError: If the line is invalid or incomplete, or the method cannot handle it.
        RunError: If HiGHS fails to solve an LP.
    """
    line = as_line(line)
    count = whole(replications, "replications", least=1)
    check_confidence(confidence)
    last = whole(first_replication, "first_replication") + count - 1
    if line.times is not None:
        line.sampler(last)  # refuses replications before any work is done
    results = []
    for done in range(count):
        wanted = events is not None and not done
        run = Run(line, method, first_replication + done, batch, identify=wanted)
        measures = Measures(line, run.stream)
        collector = EventCollector(line, run.stream.graph)
        with event_writer(Path(events or ""), line) if wanted else nullcontext() as write:
            for window in run:
                measures.add(window)
                if write and (complete := collector.add(window)):
                    write(complete)
                if progress:
                    progress((done + run.stream.fed / line.parts) / count)
        results.append(measures.result(method, run.batch))
    return combined(results, confidence)


def list_events(
    line: Source,
    method: Method = "graph",
    *,
    first: int = 0,
    count: int | None = None,
    replication: int = 0,
    batch: int | BatchTest | None = None,
) -> Events:
    """List the events of some parts. The run stops when it has them, and keeps no others.

    Args:
        line: A line, a line file or the name of a shipped line.
        method: As for `simulate`.
        first: The number of parts to skip.
        count: The number of parts to list. The default is all the rest.
        replication: The number of the sample path.
        batch: As for `simulate`.

    Returns:
        Each part's times on each machine.

    Raises:
        InputError: As `simulate` does, or if the run has no part after the `first` ones.
    """
    line = as_line(line)
    first = whole(first, "first")
    if first >= line.parts:
        raise InputError(f"first ({first}) must be less than the {line.parts} parts of the run")
    last = line.parts if count is None else first + whole(count, "count", least=1)
    run, pieces = Run(line, method, replication, batch, identify=True), []
    collector = EventCollector(line, run.stream.graph)
    for window in run:
        if (piece := collector.add(window, first)) and piece.first + len(piece) > first:
            pieces.append(piece)
            if piece.first + len(piece) >= last:
                break
    return joined(pieces, first, last)


def export_lp(line: Source, file: File, *, replication: int = 0) -> None:
    """Save a line's simulation LP.

    Args:
        line: A line, a line file or the name of a shipped line.
        file: Where to save it. The ending .lp or .mps chooses the format.
        replication: The number of the sample path.

    Raises:
        InputError: If the line has parallel machines, the LP is too large, or the file cannot be
            written.
    """
    line = as_line(line)
    line.check_complete()
    if Path(file).suffix.casefold() not in (".lp", ".mps"):
        raise InputError(f"{file}: a model's file name ends in .lp or .mps")
    graph = event_graph(line)
    refuse_large_lp(graph, line.parts, "Export fewer parts. The method graph needs no LP file")
    from speedcs_components.flowline.simulation.methods.programme import (
        simulation_model,
        write_model,
    )

    with atomic_write(Path(file), line) as draft:
        write_model(simulation_model(graph, line.sample(replication)), draft)
