"""The page of each `line` command."""

from collections.abc import Callable
from typing import Any

from speedcs.plugin.statistics import Interval
from speedcs.report import COLOURS, Page, value_text, whole_ticks
from speedcs_components.flowline.model.line import Line
from speedcs_components.flowline.optimise.results import (
    Answer,
    BufferBounds,
    BufferResult,
    PalletResult,
)
from speedcs_components.flowline.report import curves
from speedcs_components.flowline.report.machines import add_gantt, add_states
from speedcs_components.flowline.simulation.api import simulate
from speedcs_components.flowline.simulation.results import Result, buffer_table

_OPTIMUM = "the sample path's optimum"


def _simulation(page: Page, line: Line, result: Result) -> None:
    totals = {"throughput": result.throughput, "flow time": result.flow_time}
    totals |= {"work in process": result.wip, "makespan": result.makespan}
    page.facts({**totals, "bottleneck": result.bottleneck})
    if result.replications:
        page.text(
            f"These are means of {len(result.replications)} replications. The throughput is "
            f"{_interval(result.interval())}. The Gantt chart and the curves are of the first."
        )
    _add_machines(page, line, result)
    if line.buffers and line.time_buffers is None:
        page.heading("Throughput")
        if line.closed:
            curves.add_pallet_curve(page, line)
        else:
            curves.add_buffer_curves(page, line, result, None)
    _add_line(page, line, result)


def _buffers(page: Page, _: Line, answer: BufferResult) -> None:
    facts = {"buffers": ", ".join(map(str, answer.buffers)), "pallets": answer.pallets}
    line = _add_answer(page, answer, facts | {"cost": answer.cost, "budget": answer.budget})
    result = simulate(line)
    page.heading("Throughput")
    if answer.curve:
        points = [(point.budget, point.throughput) for point in answer.curve]
        proven = all(point.proven for point in answer.curve)
        caption = f"Each point is the fastest allocation{' found' * (not proven)} for its cost."
        here, against = (answer.cost, answer.throughput), "total cost"
        against = against if line.closed else "total buffer cost"
        curves.add_curve(page, against, points, here, answer.target, caption, _OPTIMUM)
        with page.folded("The allocations"):
            rows = [[p.budget, p.throughput, list(p.buffers), *p[3:]] for p in answer.curve]
            page.table("", answer.curve[0]._fields, rows)
    if line.closed:
        curves.add_pallet_curve(page, line)
    else:
        curves.add_buffer_curves(page, line, result, answer.target)
    _add_machines(page, line, result)
    _add_line(page, line, result)


def _pallets(page: Page, _: Line, answer: PalletResult) -> None:
    line = _add_answer(page, answer, {"pallets": answer.pallets, "cost": answer.cost})
    result = simulate(line)
    if answer.curve:
        page.heading("Throughput")
        here, caption = (answer.pallets, answer.throughput), "On the paths that were optimised."
        curves.add_curve(page, "pallets", answer.curve, here, answer.target, caption, _OPTIMUM)
    _add_machines(page, line, result)
    _add_line(page, line, result)


def _bounds(page: Page, line: Line, bounds: BufferBounds) -> None:
    facts = {"target": bounds.target, "throughput at the lower bounds": bounds.lower_throughput}
    facts["at the upper bounds"] = bounds.upper_throughput
    page.facts(_given(facts | {"with unlimited buffers": bounds.best_throughput}))
    page.text(bounds.message, warning=bounds.status == "unreachable")
    if not bounds.lower or not bounds.upper:
        return
    page.heading("Bounds")
    _add_ranges(page, line, bounds.lower, bounds.upper)
    page.text("The rest of this page shows the line at its upper bounds.")
    line = line.replace(buffers=bounds.upper, time_buffers=None)
    result = simulate(line)
    page.heading("Throughput")
    curves.add_buffer_curves(page, line, result, bounds.target)
    _add_machines(page, line, result)
    _add_line(page, line, result)


PAGES: dict[str, Callable[[Page, Line, Any], None]] = {
    "simulation": _simulation,
    "buffers": _buffers,
    "pallets": _pallets,
    "bounds": _bounds,
}


def _add_ranges(page: Page, line: Line, lower: tuple[int, ...], upper: tuple[int, ...]) -> None:
    figure = page.figure("The capacity of each buffer", height=0.9 + 0.27 * len(lower))
    axes, rows = figure.subplots(), range(len(lower))
    for row in rows:
        axes.plot([lower[row], upper[row]], [row, row], "o-", c=COLOURS[0], lw=3, markersize=7)
    names = [f"{curves.buffer_name(line, j)}: {lower[j]}–{upper[j]}" for j in rows]
    axes.set_yticks(rows, names)
    axes.set(xlim=(0, max(upper) + 1), ylim=(len(lower) - 0.4, -0.6), xlabel="capacity")
    whole_ticks(axes.xaxis)


def _add_answer(page: Page, answer: Answer, choice: dict[str, Any]) -> Line:
    """Add the recommendation and the sample path's optimum, and return the line to draw."""
    if found := answer.recommended:
        facts: dict[str, Any] = {
            "recommended buffers": found.buffers and ", ".join(map(str, found.buffers)),
            "recommended pallets": found.pallets,
            "recommended cost": found.cost,
            "long-run profit": found.profit and _interval(found.profit),
            "long-run throughput": f"{found.low:.6g} to {found.high:.6g}",
        }
        page.facts(_given(facts))
    if answer.long_run:
        page.text(answer.long_run, warning=found is None)
        page.heading("The optimum of the sample path")
    facts = {"profit": answer.profit, "throughput": answer.throughput, "target": answer.target}
    page.facts(_given(choice | facts | {"margin": answer.margin, "method": answer.method}))
    page.text(answer.message, warning=answer.meets_target is False or answer.limit_binds)
    if answer.fresh:
        count = len(answer.fresh_throughputs)
        page.text(f"On {count} fresh replications, the throughput is {_interval(answer.fresh)}.")
    if found:
        page.text('From here on, "this line" and the machines are those of the recommendation.')
    return found.line if found else answer.line


def _add_machines(page: Page, line: Line, result: Result) -> None:
    page.heading("Machines")
    add_states(page, result)
    add_gantt(page, line, result)


def _add_line(page: Page, line: Line, result: Result) -> None:
    page.heading("The line")
    kind = "A closed loop" if line.closed else "An open line"
    pallets = f" with {line.pallets} pallets" if line.pallets else ""
    times = f"seed {line.seed}" if line.times is None else "measured times"
    page.text(
        f"{kind}{pallets}, {line.blocking} blocking, {line.parts:,} parts, "
        f"warm-up {line.warmup:,}, {times}."
    )
    stations = zip(line.names, line.server_counts, strict=True)
    notes = [f"{name} has {count} parallel machines." for name, count in stations if count > 1]
    for first, last, cards in line.stretches:
        notes.append(f"At most {cards} parts from {line.names[first]} to {line.names[last]}.")
    if notes:
        page.text(" ".join(notes))
    for note in line.idle_servers():
        page.text(f"{note}.", warning=True)
    if result.occupancy:
        page.table("", *buffer_table(line, result))


def _interval(interval: Interval) -> str:
    mean, half = value_text(interval.mean), f"{interval.half_width:.3g}"
    return f"{mean} ± {half} ({interval.confidence * 100:g}% confidence)"


def _given(facts: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in facts.items() if value is not None}
