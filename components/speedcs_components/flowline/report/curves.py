"""Throughput against buffers or pallets."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from speedcs.report import COLOURS, INK, Page, colour, label, legend, whole_ticks
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.simulation.api import simulate
from speedcs_components.flowline.simulation.results import Result, around_bottleneck

_MAX_POINTS, _MAX_BUFFERS = 24, len(COLOURS)
#: The operations that all the runs behind one figure may take together: a few seconds' work.
_OPERATIONS = 60_000_000


def buffer_name(line: Line, j: int) -> str:
    return f"{label(line.names[j], 15)} to {label(line.names[line.successors[j]], 15)}"


def add_curve(
    page: Page,
    against: str,
    points: Sequence[tuple[float, float]],
    chosen: tuple[float, float],
    target: float | None,
    caption: str,
    name: str = "this line",
) -> None:
    figure = page.figure(f"Throughput against {against}", caption)
    axes, (xs, ys) = figure.subplots(), zip(*points, strict=True)
    keys = {"throughput": axes.plot(xs, ys, "o-")[0], name: _circle(axes, *chosen)}
    if all(x == int(x) for x in xs):
        whole_ticks(axes.xaxis)
    _finish(figure, axes, keys, against, target)


def add_pallet_curve(page: Page, line: Line) -> None:
    assert line.pallets and line.buffers
    most = min(line.most_pallets, max(3 * line.pallets, 10 * line.stages))
    counts = _grid(int(most), line.pallets)
    short, caption = _shortened(line, len(counts))
    curve = {count: simulate(short.replace(pallets=count)).throughput for count in counts}
    chosen = line.pallets, curve[line.pallets]
    add_curve(page, "pallets", list(curve.items()), chosen, None, caption)


def add_buffer_curves(page: Page, line: Line, result: Result, target: float | None) -> None:
    """One buffer changes at a time, which shows where a place more or less matters."""
    assert line.buffers
    shown = around_bottleneck(result, len(line.buffers), _MAX_BUFFERS)
    # A buffer that could hold every part is as good as one with no limit.
    own = {j: int(line.buffers[j]) for j in shown if line.buffers[j] < line.parts}
    most = max([10, *(2 * capacity for capacity in own.values())]) if own else 20
    short, caption = _shortened(line, len(shown) * min(most, _MAX_POINTS))
    caption = f"One buffer changes, and the others stay. {caption}"
    if len(shown) < len(line.buffers):
        caption += f" These are the {len(shown)} buffers around the bottleneck."
    figure = page.figure("Throughput against each buffer", caption)
    axes, keys, ring = figure.subplots(), {}, None
    for number, j in enumerate(shown):
        curve = {}
        for capacity in _grid(most, own.get(j, 1)):
            buffers = [*line.buffers[:j], capacity, *line.buffers[j + 1 :]]
            curve[capacity] = simulate(short.replace(buffers=buffers)).throughput
        (drawn,) = axes.plot(list(curve), list(curve.values()), ".-", color=colour(number))
        keys[f"{j + 1}: {buffer_name(line, j)}"] = drawn
        if j in own:
            ring = _circle(axes, own[j], curve[own[j]])
    keys["this line"] = ring or axes.axhline(simulate(short).throughput, color=INK, linewidth=1)
    whole_ticks(axes.xaxis)
    _finish(figure, axes, keys, "capacity", target)


def _grid(most: int, own: int) -> list[int]:
    """Whole numbers up to `most`, closer together where they are small and the curve is steep."""
    if most <= _MAX_POINTS:
        return list(range(1, most + 1))
    return sorted({own, *(round(x * x) for x in np.linspace(1, math.sqrt(most), _MAX_POINTS))})


def _shortened(line: Line, runs: int) -> tuple[Line, str]:
    parts = max(2000, _OPERATIONS // (runs * line.stages))
    if parts >= line.parts:
        return line, "Each point is a run on the line's own sample path."
    warmup = min(line.warmup, parts // 5)
    caption = f"Each point is a run on the first {parts:,} parts, with a warm-up of {warmup:,}."
    return line.replace(parts=parts, warmup=warmup), caption


def _circle(axes: Any, x: float, y: float) -> Any:
    return axes.plot(x, y, "o", markersize=11, fillstyle="none", color=INK, mew=1.5, zorder=4)[0]


def _finish(
    figure: Any, axes: Any, keys: dict[str, Any], against: str, target: float | None
) -> None:
    if target is not None:
        keys[f"target {target:g}"] = axes.axhline(target, color=INK, linestyle="--", linewidth=1)
    axes.set(xlabel=against, ylabel="throughput")
    legend(figure, list(keys.values()), list(keys))
