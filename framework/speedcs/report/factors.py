"""Plots of one measure of an experiment: against each factor, or else its distribution."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from speedcs.devs.model import is_number
from speedcs.experiments.analysis.effects import Key
from speedcs.experiments.analysis.summary import Estimate, Summary
from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Store
from speedcs.experiments.value_paths import as_float
from speedcs.report.drawing import COLOURS, INK, colour, is_plottable, panels, whole_ticks
from speedcs.report.page import Page
from speedcs.report.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FACTORS, MAX_POINTS = 12, 300
_MAX_TICKS = 12


def add_factor_plots(
    page: Page, summary: Summary, measure: str, effects: Mapping[Key, Estimate], grid: bool
) -> None:
    """Plot a measure against each factor. A full grid of several factors needs their `effects`."""
    factors = summary.factors[:MAX_FACTORS]
    figure = page.figure("", height=2.9)
    across = 2 if len(factors) == 4 else 3
    plots = panels(figure, len(factors), across, sharey=True)
    for index, axes in enumerate(plots):
        factor = factors[index]
        texts = [level_text(values[index]) for values in summary.values]
        xs = _place_levels(
            axes, {t: v[index] for t, v in zip(texts, summary.values, strict=True)}, grid
        )
        ordered = sorted(xs.values())
        step = (ordered[-1] - ordered[0]) / max(1, len(xs) - 1) or 1.0
        if not grid:
            chosen = range(0, summary.settings, -(-summary.settings // MAX_POINTS))
            _draw_intervals(
                axes, [(xs[texts[s]], summary.mean(s, measure)) for s in chosen], COLOURS[0]
            )
        elif len(summary.factors) == 1:
            points = [(xs[text], summary.mean(s, measure)) for s, text in enumerate(texts)]
            _draw_intervals(axes, points, COLOURS[0], joined=True)
        else:
            if summary.settings <= MAX_POINTS:
                _draw_interactions(
                    axes, summary, measure, index, [xs[text] for text in texts], step
                )
            points = [(x, effects[factor, text, measure]) for text, x in xs.items()]
            _draw_intervals(axes, points, INK, joined=True, linewidth=1.8, marker="s", zorder=3)
        if grid:
            axes.set_xlim(ordered[0] - 0.4 * step, ordered[-1] + 0.4 * step)
        axes.set_xlabel(label(factor))
        if index % across == 0:
            axes.set_ylabel("share of runs" if summary.is_share(measure) else label(measure, 25))
        if summary.is_share(measure):
            axes.set_ylim(-0.04, 1.04)
    figure.set_figheight(-(-len(plots) // across) * (2.4 + max(map(_extra_height, plots))))


def _extra_height(axes: "Axes") -> float:
    """Return the inches that a plot's legend and slanted labels need."""
    legend = axes.get_legend()
    above = legend.get_window_extent().height / axes.figure.dpi if legend else 0.0
    slanted = [len(text.get_text()) for text in axes.get_xticklabels() if text.get_rotation()]
    return above + 0.045 * max(slanted, default=0)


def _draw_interactions(
    axes: "Axes", summary: Summary, measure: str, index: int, xs: list[float], step: float
) -> None:
    """Draw a thin line for each combination of the other factors."""
    lines: dict[tuple[str, ...], list[int]] = {}
    for setting, values in enumerate(summary.values):
        others = (level_text(value) for k, value in enumerate(values) if k != index)
        lines.setdefault(tuple(others), []).append(setting)
    few, handles = len(lines) <= 6, []
    for number, settings in enumerate(lines.values()):
        shift = step * 0.25 * ((number + 0.5) / len(lines) - 0.5)
        points = [(xs[setting] + shift, summary.mean(setting, measure)) for setting in settings]
        line_colour = colour(number) if few else "#9aa5b1"
        handles.append(
            _draw_intervals(axes, points, line_colour, joined=True, linewidth=0.9, markersize=3)
        )
    if few:
        names = [label(", ".join(others), 40) for others in lines]
        others = (name.rpartition(".")[2] for k, name in enumerate(summary.factors) if k != index)
        axes.legend(
            handles,
            names,
            title=label(", ".join(others), 44),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2 if max(map(len, names)) <= 18 else 1,
            alignment="left",
            fontsize=8,
            title_fontsize=8,
            handlelength=1.2,
            columnspacing=1,
        )


def _place_levels(axes: "Axes", levels: dict[str, Any], grid: bool) -> dict[str, float]:
    """Set the ticks, and return each level's x. Numbers are to scale unless that crowds them."""
    numbers = sorted(as_float(v) if is_number(v) else math.nan for v in levels.values())
    numeric = all(map(is_plottable, numbers)) and len(set(numbers)) == len(numbers)
    if numeric and (not grid or len(levels) > _MAX_TICKS):
        if all(type(value) is int for value in levels.values()):
            whole_ticks(axes.xaxis)
        return {text: float(value) for text, value in levels.items()}
    texts = sorted(levels, key=levels.__getitem__) if numeric else list(levels)
    positions = [float(index) for index in range(len(texts))]
    gaps = [b - a for a, b in pairwise(numbers)]
    if numeric and gaps and min(gaps) > sum(gaps) / 14:
        positions = numbers
    every = -(-len(texts) // (2 * _MAX_TICKS))
    names = [label(text, 21) for text in texts[::every]]
    crowded = len(names) * max(map(len, names)) > 34
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(positions[::every], names, **(slant if crowded else {}))
    return dict(zip(texts, positions, strict=True))


def _draw_intervals(
    axes: "Axes",
    points: Sequence[tuple[float, Estimate]],
    line_colour: str,
    joined: bool = False,
    **style: Any,
) -> Any:
    """Draw means with their confidence intervals, and return the line for a legend."""

    def usable(value: float | None) -> float:
        return value if value is not None and is_plottable(value) else math.nan

    points = sorted(points, key=lambda point: point[0])
    xs = [x for x, _ in points]
    means, lows, highs = (
        [usable(getattr(estimate, end)) for _, estimate in points]
        for end in ("mean", "low", "high")
    )
    axes.vlines(xs, lows, highs, line_colour, linewidth=style.get("linewidth", 1.2))
    style = {"marker": "o", "linestyle": "solid" if joined else "none", "linewidth": 1.2} | style
    return axes.plot(xs, means, color=line_colour, **style)[0]


def add_histograms(page: Page, store: Store, summary: Summary, measures: list[str]) -> None:
    """Plot the distribution of each measure, for an experiment without factors."""
    import numpy as np

    runs = [[as_float(row.measures.get(m)) for m in measures] for row in store.rows()]
    caption = "The line is the mean, and the band is its confidence interval."
    figure = page.figure("The runs of each measure", caption, height=2.6)
    columns = np.array(runs).T
    for axes, measure, values in zip(panels(figure, len(measures)), measures, columns, strict=True):
        axes.set(title=label(measure), ylabel="runs")
        values = values[np.abs(values) < 1e150]
        if not len(values):
            continue
        low, high = values.min(), values.max()
        if (values == values.round()).all() and high - low <= 40 and abs(high) < 1e15:
            edges = np.arange(low - 0.5, high + 1)
            whole_ticks(axes.xaxis)
        else:
            pad = max(abs(high) * 1e-9, 1e-200 if high > low else 0.5)
            edges = np.linspace(low - pad, high + pad, min(40, 3 + round(len(values) ** 0.5)))
            axes.locator_params("x", nbins=4)
        axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=COLOURS[5])
        whole_ticks(axes.yaxis)
        _, mean, _, least, most = summary.mean(0, measure)
        if mean is not None and low <= mean <= high:
            axes.axvline(mean, color=INK, linewidth=1.2)
            if least is not None and most is not None and most - least < 1e150:
                axes.axvspan(least, most, color=INK, alpha=0.15, linewidth=0)
