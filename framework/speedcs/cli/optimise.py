"""`speedcs optimise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from speedcs.cli import options
from speedcs.cli.terminal import (
    json_option,
    notice,
    print_json,
    print_table,
    prints_to_stderr,
    say,
)
from speedcs.errors import InputError
from speedcs.formatting import command_line

if TYPE_CHECKING:
    from speedcs.experiments.storage.store import Store

_ASKED = ("budget", "tolerance", "confidence", "seed", "until")


@click.command("optimise")
@click.argument("target", metavar="COUPLING")
@click.option(
    "--choose",
    multiple=True,
    metavar="COMPONENT.PARAM=A..B",
    help="A parameter and its values: 20..80 or 1.6..6.0 or 0.1..0.5:0.1 or a,b,c.",
)
@click.option("--where", multiple=True, metavar="CONDITION", help="Such as 'it.s <= it.S'.")
@click.option("--minimise", "--minimize", multiple=True, metavar="MEASURE", help="The objective.")
@click.option("--maximise", "--maximize", multiple=True, metavar="MEASURE", help="The objective.")
@click.option(
    "--require", multiple=True, metavar="LIMIT", help="A limit on a mean, such as 'wait <= 0.5'."
)
@click.option(
    "--budget", type=int, help="The most runs in all. Default 1000, or 100000 with --tolerance."
)
@click.option(
    "--tolerance",
    type=float,
    metavar="D",
    help="Try every point, until the choice is within D of the best.",
)
@options.shared_option("--confidence", "The level of every claim. Default 0.95.")
@options.shared_option("--seed", "The seed of the search and of its runs.")
@options.shared_option("--until", "The last simulated time of each run.")
@options.assignments
@options.execution_options
@json_option
def command(target: str, out: str | None, as_json: bool, **flags: Any) -> None:
    """Find the parameters that give the best mean of a measure.

    COUPLING is as for `run`, or a study file. The same command continues a search that was
    interrupted. Each study has a default folder of its own. `optimize` is the same command.
    """
    from speedcs.cli.batches import read_execution, showing_progress
    from speedcs.coupling.format.settings import parse_assignments
    from speedcs.experiments.factors import split_factors
    from speedcs.optimisation.runner import run_study
    from speedcs.optimisation.study import read_study

    asked = {name: flags.pop(name) for name in _ASKED}
    asked |= {name: list(flags.pop(name)) or None for name in ("where", "require")}
    for sense in ("minimise", "maximise"):
        if len(names := flags.pop(sense)) > 1:
            raise InputError("give one objective. Limit other measures with --require")
        asked[sense] = names[0] if names else None
    asked["choose"] = split_factors(flags.pop("choose"), "--choose")
    asked["set"] = parse_assignments(flags.pop("assignments"))
    with prints_to_stderr():
        execution = read_execution(flags)
        study = read_study(target, asked, execution.run_options())
        folder = Path(out or study.folder_name())
        with showing_progress(execution, study.plan.metadata["name"], folder) as watched:
            store = run_study(study, folder, watched)
    _print(store, as_json)


def _print(store: "Store", as_json: bool) -> None:
    from speedcs.optimisation import wording

    study, answer, seed = (store.metadata[key] for key in ("study", "answer", "seed"))
    if as_json:
        head = {"status": "found" if answer["best"] else "none found", "folder": str(store.folder)}
        asked = {key: study[key] for key in ("objective", "sense", *_ASKED[:3])}
        found = {key: value for key, value in answer.items() if key not in ("progress", "effects")}
        print_json(head | found | asked | {"seed": seed})
    else:
        print_table(*wording.choice_table(study, answer))
        say()
        for line in wording.findings(study, answer):
            say(line)
        say()
        if answer["runners_up"] and len(study["choose"]) <= 6:
            print_table(*wording.runners_up_table(study, answer), "Runners-up")
            say()
        say(f"Runs: {answer['runs']:,}, seed {seed}. They are in {store.folder / 'runs.csv'}.")
        say(f"For pictures: {command_line('speedcs', 'report', store.folder)}")
    for warning in answer["warnings"]:
        notice(warning)
