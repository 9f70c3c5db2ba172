"""The command `speedcs line simulate`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import click

from speedcs import InputError
from speedcs.plugin import cli
from speedcs_components.flowline import report
from speedcs_components.flowline.commands.flags import (
    FILE,
    blocking_flag,
    line_argument,
    pop_given,
    read_line,
    run_flags,
    split_numbers,
    table_flags,
)

if TYPE_CHECKING:
    from speedcs_components.flowline import Line, Result


@click.command()
@line_argument
@click.option(
    "--method",
    type=click.Choice(["graph", "lp", "decomposed", "simpy"]),
    default="graph",
    show_default=True,
    help="How to find the events. All give the same.",
)
@cli.shared_option("--replications", "Independent runs, for confidence intervals.", default=1)
@cli.shared_option("--confidence", "The level of the intervals.", default=0.95, show_default=True)
@run_flags
@click.option("--buffers", metavar="C,C,...", help="The capacities, in place of the file's.")
@click.option("--pallets", type=int, help="A loop's pallets, in place of the file's.")
@click.option(
    "--servers", metavar="N,N,...", help="Each station's machines, in place of the file's."
)
@blocking_flag
@click.option("--resample", is_flag=True, help="Draw the times at random from the measured ones.")
@click.option("--events", type=FILE, metavar="FILE", help="Write the event times as CSV.")
@click.option("--export", type=FILE, metavar="FILE", help="Write the LP, as .lp or .mps.")
@click.option("--batch", type=int, help="decomposed: a fixed batch length, in place of the test.")
@click.option("--b0", type=int, help="decomposed: the first batch length tested.  [default: 100]")
@click.option("--delta", type=int, help="decomposed: the step between lengths.  [default: 100]")
@click.option("--r", type=int, help="decomposed: batches timed at each length.  [default: 50]")
@click.option("--gamma", type=float, help="decomposed: the test's confidence.  [default: 0.95]")
@report.option
@table_flags
@cli.json_option
def simulate(source: str, as_json: bool, **flags: Any) -> None:
    """Simulate a line, for its throughput, flow time and bottleneck.

    LINE is a line file, or the name of a shipped line such as matta-1. `speedcs line list` shows
    them all.
    """
    from speedcs_components import flowline

    line = read_line(source, flags)
    if flags["resample"] and line.times is None:
        raise InputError(f"--resample draws from measured times, but {source} has none")
    if flags["buffers"] is not None:
        flags["buffers"] = split_numbers(flags["buffers"])
    if flags["servers"] is not None:
        if len(counts := split_numbers(flags["servers"])) != line.stages:
            raise InputError(f"--servers needs a number for each of {', '.join(line.names)}")
        flags["servers"] = dict(zip(line.names, counts, strict=True))
    changes = pop_given(
        flags, "parts", "warmup", "seed", "buffers", "pallets", "blocking", "servers"
    )
    measured = line.times.file if line.times else None
    line = (line.resampled() if flags["resample"] else line).replace(**changes)
    batch, test = flags["batch"], pop_given(flags, "b0", "delta", "r", "gamma")
    if test and batch is not None:
        raise InputError(f"--batch fixes the batch length, so --{next(iter(test))} has no use")
    outputs = [file for file in (flags["export"], flags["events"]) if file]
    for file in outputs:
        for read in filter(os.path.exists, [source, measured or source]):
            if os.path.exists(file) and file.samefile(read):
                raise InputError(f"{file} describes the line. Choose another name")
    draw = report.prepare("simulation", source, line, flags)
    if flags["export"]:
        flowline.export_lp(line, flags["export"])
    with cli.progress("Simulating") as update:
        result = flowline.simulate(
            line,
            batch=flowline.BatchTest(**test) if test else batch,
            progress=lambda share: update(share, f"{line.parts:,} parts"),
            **pop_given(flags, "method", "replications", "confidence", "events"),
        )
    if as_json:
        cli.print_json(result.as_dict())
    else:
        _show(line, result)
    for note in line.idle_servers():
        cli.notice(note)
    for file in outputs:
        cli.notice(f"Wrote {file}")
    draw(result)


def _show(line: Line, result: Result) -> None:
    from speedcs_components.flowline.simulation.results import buffer_table

    kind = f"Closed loop with {line.pallets or 'time buffers for'} pallets" if line.closed else ""
    batches = f" in batches of {result.batch}" if result.batch else ""
    cli.say(
        f"{kind or 'Open line'}, {line.blocking} blocking, {line.parts:,} parts, "
        f"warm-up {line.warmup:,}, method {result.method}{batches}\n"
    )
    _show_totals(result)
    cli.say()
    _show_machines(line, result)
    if result.occupancy:
        cli.say()
        cli.print_table(*buffer_table(line, result))
    if line.stretches:
        cli.say()
    for first, last, cards in line.stretches:
        cli.say(f"WIP limit from {line.names[first]} to {line.names[last]}: {cards}")
    cli.say(f"\nBottleneck: {result.bottleneck}")
    # In a long run that keeps up with its arrivals, they alone set the throughput.
    if not line.saturated and result.bottleneck != "arrivals" and line.parts - line.warmup >= 1000:
        cli.say("The line falls behind its arrivals, so flow time grows with the run's length.")


def _show_totals(result: Result) -> None:
    labels = {"throughput": "throughput", "makespan": "makespan", "flow_time": "flow time"}
    labels["wip"] = "work in process"
    if result.queue is not None:
        labels["queue"] = f"parts at or before {result.machines[0]}"
    if not result.replications:
        rows = [[label, getattr(result, key)] for key, label in labels.items()]
        cli.print_table(["measure", "value"], rows)
        return
    level, intervals = f"{result.confidence * 100:g}%", map(result.interval, labels)
    cli.print_table(
        ["measure", f"mean of {len(result.replications)}", f"{level} low", f"{level} high"],
        [[text, i.mean, i.low, i.high] for text, i in zip(labels.values(), intervals, strict=True)],
    )


def _show_machines(line: Line, result: Result) -> None:
    from speedcs_components.flowline.simulation.results import shown_states

    states, parallel = shown_states(any(result.down)), "servers" in line.features
    rows = [
        [
            name,
            *[line.server_counts[j]] * parallel,
            *(round(100 * getattr(result, state)[j], 1) for state in states),
            round(result.sensitivity[j] / result.throughput, 3),
        ]
        for j, name in enumerate(result.machines)
    ]
    columns = [
        "machine",
        *["servers"] * parallel,
        *(f"{state} %" for state in states),
        "% throughput per % speed",
    ]
    cli.print_table(columns, rows)
