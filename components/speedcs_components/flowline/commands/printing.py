"""The optimisers' results as tables for people."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from speedcs.plugin import cli

if TYPE_CHECKING:
    from speedcs_components.flowline import Interval, Line
    from speedcs_components.flowline.optimise import BufferBounds, BufferResult, PalletResult
    from speedcs_components.flowline.optimise.results import Answer


def _buffers(_: Line, result: BufferResult) -> None:
    _lead(f"Least cost for {_target(result)}", result, result.budget)
    columns: dict[str, Sequence[Any]] = {"buffer": result.line.buffer_names}
    columns["capacity"] = result.buffers
    if result.time_buffers:
        columns["time buffers"] = _totals(result.time_buffers)
    if result.hints:
        columns["hint"] = [float(f"{hint:.3g}") for hint in result.hints]
    _table(list(columns), list(zip(*columns.values(), strict=True)))
    first: list[list[Any]] = [["pallets", result.pallets], ["cost", result.cost]]
    _measures(result, first, [["alpha", result.alpha]])
    _spread(result.replications, ["buffers", *["pallets"] * (result.pallets is not None)])
    if result.curve:
        points = [[p.budget, p.throughput, _listed(p.buffers), *p[3:]] for p in result.curve]
        _table(result.curve[0]._fields, points)
    _conclude(result.message)


def _pallets(_: Line, result: PalletResult) -> None:
    _lead(f"Pallets for {_target(result)}", result)
    _measures(result, [["pallets", result.pallets], ["cost", result.cost]], [])
    _spread(result.replications, ["pallets"])
    if result.curve:
        _table(["pallets", "throughput"], result.curve)
    _conclude(result.message)


def _bounds(line: Line, result: BufferBounds) -> None:
    cli.say(f"Bounds for a throughput of {result.target:g}, {_run(line)}\n")
    if result.lower and result.upper and result.time_buffers:
        columns = line.buffer_names, result.lower, result.upper, _totals(result.time_buffers)
        _table(["buffer", "lower", "upper", "time buffers"], list(zip(*columns, strict=True)))
        rows = [
            ["lower bounds", result.lower_throughput, _interval(result.lower_fresh)],
            ["time buffers", result.throughput, None],
            ["upper bounds", result.upper_throughput, _interval(result.upper_fresh)],
        ]
        width = 3 if result.lower_fresh else 2
        _table(["with", "throughput", "on fresh replications"][:width], [r[:width] for r in rows])
    _conclude(result.message)


TABLES: dict[str, Callable[[Line, Any], None]] = {
    "buffers": _buffers,
    "pallets": _pallets,
    "bounds": _bounds,
}


def _lead(goal: str, result: Answer, budget: float | None = None) -> None:
    """The heading and the recommendation, which come before the sample path's optimum."""
    if budget is not None:
        goal = f"Most throughput for a budget of {budget:g}"
    elif result.margin is not None:
        goal = f"Most profit at a margin of {result.margin:g}"
    cli.say(f"{goal}, {result.line.blocking} blocking\n")
    if found := result.recommended:
        cli.say("Recommended for the long run\n")
        if found.buffers:
            names = result.line.buffer_names
            _table(["buffer", "capacity"], list(zip(names, found.buffers, strict=True)))
        interval = f"{found.low:.6g} to {found.high:.6g}, {found.confidence * 100:g}%"
        rows: list[list[Any]] = [["pallets", found.pallets], ["cost", found.cost]]
        rows += [["profit", _interval(found.profit)]]
        rows += [["throughput", f"{found.throughput:.6g} ({interval})"]]
        _table(["measure", "value"], [row for row in rows if row[1] is not None])
    if result.long_run:
        _conclude(result.long_run)
        cli.say()
    line, count = result.line, len(result.scenario_throughputs)
    paths = "this sample path" if count == 1 else f"these {count} scenarios"
    cli.say(f"For {paths}: {line.parts:,} parts, warm-up {line.warmup:,}, method {result.method}\n")


def _target(result: Answer) -> str:
    return f"a throughput of {result.target or 0:.7g}"


def _run(line: Line) -> str:
    return f"{line.blocking} blocking, {line.parts:,} parts, warm-up {line.warmup:,}"


def _measures(result: Answer, first: list[list[Any]], last: list[list[Any]]) -> None:
    count, label = len(result.scenario_throughputs), "throughput"
    if result.chance is not None:
        label += f" in {result.chance * 100:g}% of {count} scenarios"
    elif count > 1:
        label += f" over {count} scenarios"
    kind = "resampled" if result.resampled else "fresh"
    rows = [
        *first,
        ["profit", result.profit],
        ["work in process", result.wip],
        [label, result.throughput],
        [f"on {len(result.fresh_throughputs)} {kind} replications", _interval(result.fresh)],
        ["LP objective", result.objective],
        *last,
        ["proven", result.proven],
    ]
    _table(["measure", "value"], [row for row in rows if row[1] is not None])


def _spread(runs: Sequence[Answer], keys: list[str]) -> None:
    """How many replications gave each design. Equal designs have the same fresh interval."""
    designs = [tuple(getattr(run, key) for key in keys) for run in runs]
    rows = [
        [
            *(_listed(value) if isinstance(value, tuple) else value for value in design),
            count,
            _interval(runs[designs.index(design)].fresh),
        ]
        for design, count in Counter(designs).most_common()
    ]
    if rows:
        _table([*keys, f"of {len(runs)} replications", "fresh throughput"], rows)


def _interval(interval: Interval | None) -> str | None:
    if interval is None:
        return None
    return f"{interval.mean:.6g} ± {interval.half_width:.2g} ({interval.confidence * 100:g}%)"


def _totals(time_buffers: Sequence[Sequence[float]]) -> list[float]:
    return [sum(s for s in chain if s < float("inf")) for chain in time_buffers]


def _listed(buffers: Sequence[int]) -> str:
    return ", ".join(map(str, buffers))


def _table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    cli.print_table(columns, rows)
    cli.say()


def _conclude(message: str) -> None:
    cli.say(textwrap.fill(message, 100, break_on_hyphens=False))
