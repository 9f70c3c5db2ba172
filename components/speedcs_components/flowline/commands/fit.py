"""The command `speedcs line fit`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from speedcs import InputError
from speedcs.plugin import cli
from speedcs_components.flowline import report
from speedcs_components.flowline.commands.flags import (
    FILE,
    pop_table_options,
    split_numbers,
    table_flags,
)

if TYPE_CHECKING:
    from speedcs_components.flowline import LineFit


@click.command()
@click.argument("file", type=FILE)
@click.option("--out", type=FILE, metavar="FILE", help="The line file. Default NAME.toml.")
@click.option("--buffers", metavar="C,C,...", help="The real line's capacities, if known.")
@report.option
@table_flags
@cli.json_option
def fit(file: Path, out: Path | None, buffers: str | None, as_json: bool, **flags: Any) -> None:
    """Write a line file from measured times or an event log.

    FILE is a CSV file or a workbook. Each machine gets a distribution, and its rare long stops
    become breakdowns. With timestamps, the model's throughput is set beside the observed one.
    """
    from speedcs.report import Page
    from speedcs_components.flowline.fit.api import check_line_file, fit_line

    target = out or Path(f"{file.stem}.toml")
    check_line_file(target)
    page = flags["report"] and Page(flags["report"], f"{file.stem}: fit")
    capacities: Any = None if buffers is None else split_numbers(buffers)
    result = fit_line(file, buffers=capacities, **pop_table_options(flags))
    if not out and target.is_file() and target.read_text("utf-8", "replace") != result.to_toml():
        raise InputError(f"{target} exists. Replace it with --out {target}, or name another file")
    result.save(target)
    if as_json:
        cli.print_json({"file": str(target), **result.as_dict()})
    else:
        _show(result, target)
    cli.notice(f"Wrote {target}")
    if page:
        from speedcs_components.flowline.report.fits import add_fit

        with page:
            add_fit(page, result)
        cli.notice(f"Wrote {flags['report']}")


def _show(result: LineFit, file: Path) -> None:
    from speedcs_components.flowline.fit import summary

    line = result.line
    cli.say(f"{line.description}\n")
    cli.print_table(summary.COLUMNS, summary.rows(result))
    if sentences := summary.throughput_sentences(result):
        cli.say("\n" + "\n".join(sentences))
    slowest = max(machine.mean / machine.servers for machine in line.machines)
    slowest = max(slowest, line.arrivals.mean if line.arrivals else 0)
    if line.stages > 1 and slowest and not line.closed:
        cli.say(
            f"\nWith no limit on buffers, the throughput is {summary.rate(result, 1 / slowest)}. "
            f"To reach 95% of that:\n  speedcs line buffers {shlex.quote(str(file))} "
            f"--throughput {0.95 / slowest:.3g}"
        )
