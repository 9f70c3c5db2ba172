"""`speedcs experiment`."""

from pathlib import Path
from typing import Any

import click

from speedcs.cli import options
from speedcs.cli.terminal import json_option, prints_to_stderr

_ASKED = ("replications", "max_replications", "hypercube", "confidence", "seed", "until")


@click.command("experiment")
@click.argument("target", metavar="COUPLING")
@click.option(
    "--vary",
    multiple=True,
    metavar="COMPONENT.PARAM=A,B",
    help="A factor and its values: a,b,c or 1..5 or 0.1..0.5:0.1.",
)
@click.option("--hypercube", type=int, metavar="N", help="A Latin hypercube of N settings.")
@click.option("--design", metavar="FILE", help="A table with a row for each setting.")
@options.shared_option("--replications", "Runs of each setting. Default 10.")
@click.option(
    "--precision",
    multiple=True,
    metavar="MEASURE=WIDTH",
    help="Replicate until the measure is known to ± WIDTH, such as 0.5 or 1%.",
)
@click.option("--max-replications", type=int, help="Where --precision gives up. Default 1000.")
@options.shared_option("--confidence", "The level of the intervals. Default 0.95.")
@options.shared_option("--seed", "The seed that those of the replications come from.")
@options.shared_option("--until", "The last simulated time of each run.")
@options.assignments
@options.execution_options
@options.table_options
@json_option
def command(target: str, out: str | None, as_json: bool, **flags: Any) -> None:
    """Run a coupling many times, across settings and replications.

    COUPLING is as for `run`, or an experiment file such as product-mix/study. The same command
    continues an experiment that was interrupted. The default folder is NAME-results.
    """
    from speedcs.cli.batches import read_execution, showing_progress
    from speedcs.cli.summaries import print_experiment
    from speedcs.coupling.format.settings import parse_assignments
    from speedcs.errors import InputError
    from speedcs.experiments.api import run_plan
    from speedcs.experiments.design.plan import make_plan
    from speedcs.experiments.design.request import read_request
    from speedcs.experiments.design.table import DESIGN_KEYS
    from speedcs.experiments.factors import parse_vary

    for text in flags["precision"]:
        if "=" not in text:
            raise InputError(f"--precision {text}: write measure=width, such as profit=1%")
    asked = {name: flags.pop(name) for name in (*_ASKED, *DESIGN_KEYS)}
    asked["vary"] = parse_vary(flags.pop("vary"))
    asked["set"] = parse_assignments(flags.pop("assignments"))
    asked["precision"] = parse_assignments(flags.pop("precision"), "--precision")
    with prints_to_stderr():
        execution = read_execution(flags)
        plan = make_plan(read_request(target, asked), execution.run_options())
        folder = Path(out or f"{plan.metadata['name']}-results")
        with showing_progress(execution, plan.metadata["name"], folder) as watched:
            store, summary = run_plan(plan, folder, watched)
    print_experiment(store, summary, as_json)
