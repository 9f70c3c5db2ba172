"""What a line's machines do: the shares of their time, and a Gantt chart."""

from typing import Any

import numpy as np

from speedcs.report import Page, label, legend
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.simulation.api import list_events
from speedcs_components.flowline.simulation.results import Result, around_bottleneck, shown_states

_STATE_COLOURS = {"busy": "#0072b2", "down": "#6a3d9a", "blocked": "#e69f00", "starved": "#d9dee3"}
_MAX_NAMES, _GANTT_MACHINES, _GANTT_PARTS, _MAX_BARS = 40, 20, 25, 300
_GANTT_SERVERS = 6


def add_states(page: Page, result: Result) -> None:
    """Draw the shares of each machine's time."""
    count = len(result.machines)
    caption = f"Shares of the time after the warm-up. The bottleneck is {result.bottleneck}."
    figure = page.figure("Machine states", caption, height=_height(count))
    axes, left, bars = figure.subplots(), np.zeros(count), {}
    states = shown_states(any(result.down))
    for state in states:
        shares = 100 * np.array(getattr(result, state))
        bars[state] = axes.barh(range(count), shares, 0.72, left, color=_STATE_COLOURS[state])
        left += shares
        if count <= _MAX_NAMES:
            texts = [f"{share:.0f}%" if share >= 4 else "" for share in shares]
            ink = "white" if state in ("busy", "down") else "black"
            axes.bar_label(bars[state], texts, label_type="center", color=ink)
    _name_rows(axes, result.machines)
    axes.set(xlim=(0, 100), xlabel="% of the time")
    legend(figure, list(bars.values()), states)
    with page.folded("The numbers"):
        rows = [
            [name, *(round(100 * getattr(result, state)[j], 2) for state in states)]
            for j, name in enumerate(result.machines)
        ]
        page.table("", ["machine", *(f"{state} %" for state in states)], rows)


def add_gantt(page: Page, line: Line, result: Result) -> None:
    """Draw the first moments after the warm-up, with a row for each machine."""
    from matplotlib.patches import Patch

    # While the chart's parts leave the last machine, much later ones are on the first.
    count = min(line.parts - line.warmup, max(1000, 500_000 // line.stages))
    events = list_events(line, first=line.warmup, count=count)
    shown = around_bottleneck(result, line.stages, _GANTT_MACHINES)
    counts, servers = line.server_counts, events.server
    lanes = [(j, server) for j in shown for server in range(min(counts[j], _GANTT_SERVERS))]
    begin = events.free[0, shown[-1]]
    end = np.sort(events.leave[:, shown[-1]])[min(_GANTT_PARTS, len(events)) - 1]
    if not end > begin:
        return
    caption = f"The first moments{' after the warm-up' * bool(line.warmup)}, with parts' numbers."
    if events.repair.any():
        caption += " A part's repairs are drawn as one, at the end of its work."
    if events.leave[-1, shown[0]] < begin:
        caption += " An empty row is a machine that ran far ahead of these parts."
    if len(shown) < line.stages:
        caption += f" These are the {len(shown)} machines around the bottleneck."
    if any(counts[j] > _GANTT_SERVERS for j in shown):
        caption += f" Only the first {_GANTT_SERVERS} machines of a station are shown."
    if servers is not None and line.warmup:
        caption += " White gaps belong to parts of the warm-up."
    figure = page.figure("Gantt chart", caption, height=_height(len(lanes)))
    axes = figure.subplots()
    for row, (j, server) in enumerate(lanes):
        inside = np.flatnonzero((events.leave[:, j] > begin) & (events.free[:, j] < end))
        if servers is not None:
            inside = inside[servers[inside, j] == server]
            inside = inside[np.argsort(events.start[inside, j])]
        parts = inside[:_MAX_BARS]
        if len(inside) > len(parts):  # a much faster machine shortens the excerpt
            end = events.leave[parts[-1], j]
        free, ready, start, finish, leave = (
            getattr(events, name)[parts, j]
            for name in ("free", "ready", "start", "finish", "leave")
        )
        worked = finish - events.repair[parts, j]
        edges = np.clip([free, ready, start, worked, finish, leave], begin, end)
        for k, state in enumerate(("starved", "blocked", "busy", "down", "blocked")):
            spans = [(a, b - a) for a, b in zip(edges[k], edges[k + 1], strict=True) if b > a]
            axes.broken_barh(
                spans, (row - 0.36, 0.72), fc=_STATE_COLOURS[state], ec="white", lw=0.6
            )
        for part, a, b in zip(parts + events.first + 1, edges[2], edges[3], strict=True):
            if b - a > (end - begin) * 0.0085 * (len(str(part)) + 0.5):
                style: dict[str, Any] = {"ha": "center", "va": "center", "clip_on": True}
                axes.text((a + b) / 2, row, str(part), color="white", size=7.5, **style)
    _name_rows(axes, tuple(line.names[j] + f" #{k + 1}" * (counts[j] > 1) for j, k in lanes))
    axes.set(xlim=(begin, end), xlabel="time")
    states = shown_states(bool(events.repair.any()))
    legend(figure, [Patch(color=_STATE_COLOURS[state]) for state in states], states)


def _height(rows: int) -> float:
    return max(1.4, 0.8 + 0.3 * min(rows, _MAX_NAMES))


def _name_rows(axes: Any, names: tuple[str, ...]) -> None:
    rows = range(0, len(names), -(-len(names) // _MAX_NAMES))
    axes.set_yticks(rows, [label(names[row]) for row in rows])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(False)
