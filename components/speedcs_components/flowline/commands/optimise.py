"""The commands `speedcs line buffers`, `line bounds` and `line pallets`."""

from collections.abc import Callable
from typing import Any

import click

from speedcs.plugin import cli
from speedcs_components.flowline import optimise, report
from speedcs_components.flowline.commands import printing
from speedcs_components.flowline.commands.flags import (
    Decorator,
    Numbers,
    blocking_flag,
    combined,
    line_argument,
    pop_given,
    read_line,
    run_flags,
    table_flags,
)

_TIME_BUFFERS = ["time-buffer", "time-buffer-lp"]


def _flag(name: str, kind: Any, help: str, default: object = None, **more: Any) -> Decorator:
    """A flag that is None unless it is given, so that the Python function's default holds."""
    text = help if default is None else f"{help}  [default: {default}]"
    return click.option(name, type=kind, help=text, **more)


def _shared(name: str, help: str, default: object) -> Decorator:
    return cli.shared_option(name, f"{help}  [default: {default}]")


def _target(required: bool) -> Decorator:
    return _flag("--throughput", float, "The throughput to reach.", required=required, metavar="X")


def _method(*names: str) -> Decorator:
    return _flag("--method", click.Choice(names), "How to solve it.", names[0])


_costs = _flag("--costs", Numbers(), "The cost of a place, in all buffers or in each.", 1)
_weights = _flag(
    "--weights",
    click.Choice(["constant", "linear", "quadratic"]),
    "How a time buffer's price grows with its lag.",
    "constant",
)
_scenarios = cli.shared_option("--scenarios", "Optimise one answer for N sample paths.")
_profit = combined(
    _flag("--margin", float, "Maximise profit, if each part earns this.", metavar="M"),
    _flag("--wip-cost", float, "With --margin: the cost of each part in the line.", 0),
)
_many_paths = combined(
    _scenarios,
    _flag("--chance", float, "Hold in this share of scenarios, not on average.", metavar="P"),
    _shared("--replications", "Optimise N times, on independent paths.", 1),
    _flag("--relative-tolerance", float, "The share that a statistical decision may lose.", 0.001),
)
_run = combined(
    _shared("--fresh", "New paths to test the answer on. 0 also skips the recommendation.", 10),
    _shared("--confidence", "The level of all intervals and decisions.", 0.95),
    _shared("--time-limit", "Stop after this long, with the best design so far. inf is none.", 300),
    _shared("--workers", "Threads to use.", "one per core, up to 16"),
    run_flags,
    report.option,
    table_flags,
    cli.json_option,
)


@click.command()
@line_argument
@_target(required=False)
@_flag("--budget", float, "The most that the buffers may cost.", metavar="B")
@_profit
@_method("exact", "milp", *_TIME_BUFFERS, "stochastic-decomposition")
@_costs
@_flag("--pallet-cost", float, "A loop's cost of a pallet. Its pallets are chosen too.")
@_flag("--min-capacity", Numbers(), "The smallest capacity, of all buffers or of each.", 1)
@_flag("--max-capacity", Numbers(), "The largest capacity, of all buffers or of each.", "no limit")
@_weights
@blocking_flag
@click.option("--narrow", is_flag=True, help="milp: search only the box of `line bounds`.")
@click.option("--hints", is_flag=True, help="Add the hints of the MILP's LP relaxation.")
@click.option("--curve", is_flag=True, help="Add the curve of throughput against total buffer.")
@_many_paths
@_run
def buffers(source: str, **flags: Any) -> None:
    """Choose buffers for a throughput, a budget or the most profit.

    LINE is a line file, or the name of a shipped line such as matta-1.
    """
    result = _answer("buffers", optimise.optimise_buffers, source, flags)
    if flags["hints"] and result.hints is None:
        cli.notice("There are no hints: the relaxation is infeasible, or ran out of time.")


@click.command()
@line_argument
@_target(required=True)
@_method(*_TIME_BUFFERS)
@_costs
@_flag("--max-capacity", Numbers(), "The lags, of all buffers or of each.", "as many as are used")
@_weights
@blocking_flag
@_flag("--scale", float, "Multiply the optimal time buffers by this first.", 1)
@_scenarios
@_run
def bounds(source: str, **flags: Any) -> None:
    """Bound each buffer's capacity, from the optimal time buffers.

    LINE is a line file, or the name of a shipped line such as bounding-1.
    """
    _answer("bounds", optimise.bound_buffers, source, flags)


@click.command()
@line_argument
@_target(required=False)
@_profit
@_method("exact", "milp", *_TIME_BUFFERS)
@_flag("--pallet-cost", Numbers(), "The cost of a pallet, or of each when there are 1, 2, ...", 1)
@_flag("--max-pallets", int, "The most pallets to try.", "all that fit", metavar="N")
@_flag(
    "--minimise",
    click.Choice(["s", "b"]),
    "time-buffer: s estimates the fewest pallets, b the most.",
    "s",
)
@_flag("--penalty", float, "time-buffer: price lateness, as the two-stage programme does.")
@click.option("--curve", is_flag=True, help="Add the curve of throughput against pallets.")
@_many_paths
@_run
def pallets(source: str, **flags: Any) -> None:
    """Choose a loop's pallets for a throughput or the most profit.

    LINE is a line file, or the name of a shipped line such as loop-1.
    """
    _answer("pallets", optimise.optimise_pallets, source, flags)


def _answer(kind: str, solve: Callable[..., Any], source: str, flags: dict[str, Any]) -> Any:
    """Solve, print and draw. The flags that are not taken out here are `solve`'s keywords."""
    as_json = flags.pop("as_json")
    changes = pop_given(flags, "parts", "warmup", "seed", "blocking")
    line = read_line(source, flags).replace(**changes)
    draw = report.prepare(kind, source, line, flags)
    with cli.progress("Optimising") as update:
        result = solve(line, progress=lambda text: update(None, text), **cli.given(flags))
    if as_json:
        cli.print_json(result.as_dict())
    else:
        printing.TABLES[kind](line, result)
    draw(result)
    return result
