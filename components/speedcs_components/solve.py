"""`speedcs solve`: one problem from a file, with no coupling."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from speedcs.plugin import raise_errors
from speedcs.plugin.cli import json_option, notice, print_json, print_table, say, shared_option

if TYPE_CHECKING:
    from speedcs_components.lp.solver import Options

_MEANINGS = {
    "infeasible": "No values meet all the constraints and bounds.",
    "unbounded": "The objective can improve without limit. A bound or constraint may be missing.",
    "infeasible_or_unbounded": "There is no optimum, and the solver could not tell why.",
    "time_limit": "The time ran out before an optimum was proved.",
    "unknown": "No optimum could be verified. Scale the problem, or try another --method.",
}


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--method",
    type=click.Choice(["simplex", "interior-point"]),
    default="simplex",
    show_default=True,
    help="The LP algorithm.",
)
@shared_option("--time-limit", "Stop after this long, with the best solution so far.")
@click.option("--gap", default=0.0, help="Accept an integer solution this close, as in 0.01.")
@click.option("--ranging", is_flag=True, help="Also give cost and right-hand-side ranges.")
@click.option(
    "--decomposition",
    type=click.Choice(["none", "l-shaped"]),
    help="SMPS: the extensive form, or the L-shaped method. Default: chosen by size.",
)
@shared_option("--scenarios", "SMPS: solve a sample of N scenarios.")
@shared_option("--seed", "SMPS: the seed of the samples. Default 1.")
@shared_option(
    "--fresh", "SMPS: new scenarios to test the plan on. 0 skips the bounds. Default 5000."
)
@shared_option("--replications", "SMPS: samples for the other bound. Default 10.")
@shared_option("--confidence", "SMPS: the level of the bounds. Default 0.95.")
@shared_option("--workers", "SMPS: scenarios at one time. Default: one for each core.")
@shared_option("--scheduler", "SMPS: use this Dask scheduler's workers.")
@json_option
def solve(
    file: Path,
    method: str,
    time_limit: float | None,
    gap: float,
    ranging: bool,
    as_json: bool,
    **stochastic: Any,
) -> None:
    """Solve an LP, MIP, convex QP or two-stage programme.

    FILE is an MPS, LP or XML file, or an SMPS core file with its time and stoch files beside it.
    """
    from speedcs_components.lp.solver import Options
    from speedcs_components.stochastic.command import is_smps, solve_smps

    options = Options(method, time_limit, gap, ranging)
    raise_errors(options.errors())
    flags = {name: value for name, value in stochastic.items() if value is not None}
    if is_smps(file, flags):
        result, notes = solve_smps(file, options, flags)
    else:
        result, notes = _solve_deterministic(file, options), []
    if as_json:
        print_json(result)
    else:
        _show(result, notes)


def _solve_deterministic(file: Path, options: "Options") -> dict[str, Any]:
    from speedcs_components.lp.formats.files import read_problem
    from speedcs_components.lp.solver import Solver

    problem = read_problem(file, str(file))
    for warning in problem.warnings:
        notice(f"Warning: {warning}")
    with closing(Solver(problem, options)) as solver:
        result = solver.solve()
    for warning in solver.warnings:
        notice(f"Warning: {warning}")
    if options.ranging and result["status"] == "optimal" and result["ranging"] is None:
        notice("There is no ranging: it needs an LP with constraints and no integer variables.")
    return result


def _show(result: dict[str, Any], notes: list[str]) -> None:
    say(f"Status: {result['status']}")
    if result["status"] in _MEANINGS:
        say(_MEANINGS[result["status"]])
    if "message" in result:
        say(result["message"])
    for note in notes:
        say(note)
    if best := result["incumbent"]:
        bound = "" if best["bound"] is None else f", with the bound {best['bound']:.10g}"
        gap = "" if best["gap"] is None else f" and a gap of {best['gap']:.2%}"
        say(f"Best found: {best['objective']:.10g}{bound}{gap}")
        _table("variable", {"value": best["variables"]}, None, "")
    if result["status"] == "optimal":
        say(f"Objective: {result['objective']:.10g}")
        ranging = result.get("ranging") or {}
        columns = {"value": result["variables"], "reduced cost": result.get("reduced_costs")}
        _table("variable", columns, ranging.get("objective"), "cost")
        rows = {"activity": result.get("activities"), "dual": result.get("duals")}
        _table("row", rows, ranging.get("rhs"), "rhs")


def _table(title: str, columns: dict[str, Any], ranges: Any, ranged: str) -> None:
    columns = {head: values for head, values in columns.items() if values}
    for end, word in enumerate(("from", "to") if ranges else ()):
        columns[f"{ranged} {word}"] = {name: span[end] for name, span in ranges.items()}
    if columns:
        names = next(iter(columns.values()))
        say()
        print_table([title, *columns], [[n, *[c[n] for c in columns.values()]] for n in names])
