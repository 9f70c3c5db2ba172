"""What an optimiser needs to know of one line on one sample path."""

import math
from typing import NamedTuple

from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.model.sample_paths import SamplePath
from speedcs_components.flowline.simulation.critical_path import event_times
from speedcs_components.flowline.simulation.graph import event_graph
from speedcs_components.flowline.simulation.measures import Measures
from speedcs_components.flowline.simulation.parallel import stream_for


class Performance(NamedTuple):
    """The warm-up's last exit (or 0), the last exit, the time between them, and its averages."""

    opened: float
    closed: float
    span: float
    throughput: float
    wip: float


def evaluate(line: Line, path: SamplePath, wip: bool = False) -> Performance:
    """Simulate a line of any kind on a whole sample path.

    Args:
        line: The line, with its buffers and pallets.
        path: Its times. They do not depend on the buffers or pallets.
        wip: Also find the work in process, which is otherwise NaN.

    Returns:
        The same figures as `simulate` gives.
    """
    graph, level = event_graph(line).within(len(path)), math.nan
    if wip:
        stream = stream_for(graph, len(path))
        window = stream.feed(path, None if graph.acyclic else event_times(graph, path))
        measures = Measures(line, stream, sensitivities=False)
        measures.add(window)
        exits, level = window.y[:, graph.exit], measures.result("graph").wip
    else:
        exits = event_times(graph, path)[:, graph.exit]
    opened, closed = float(exits[line.warmup - 1]) if line.warmup else 0.0, float(exits[-1])
    span = closed - opened
    throughput = (len(path) - line.warmup) / span if span > 0 else math.inf
    return Performance(opened, closed, span, throughput, level)
