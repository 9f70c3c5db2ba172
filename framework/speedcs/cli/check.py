"""`speedcs check`."""

import os
import textwrap
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from speedcs.cli import options
from speedcs.cli.terminal import json_option, print_json, prints_to_stderr, say
from speedcs.errors import InputError, suggest
from speedcs.formatting import counted

if TYPE_CHECKING:
    from speedcs.testing.verdict import Verdict


@click.command("check")
@click.argument("target")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="PARAM=VALUE",
    help="Set a model's parameter, or a coupling's COMPONENT.PARAM.",
)
@click.option(
    "--input",
    "inputs",
    multiple=True,
    metavar="PORT[@TIME]=VALUE",
    help="Send the model a value, or the XML in @FILE. Times default to 1, 2, 3, ... Repeatable.",
)
@click.option("--try-models", is_flag=True, help="Run a coupling, and try its models in place.")
@options.shared_option("--until", "Try up to this time. Default: about 5,000 events.")
@options.shared_option("--seed", "The seed of all random numbers.")
@click.option("--in-process", is_flag=True, help="Start no host.")
@click.option("--host", metavar="NAME", help="Try the model on this running host.")
@options.registry(None, "The registry of --host, or of a coupling's hosts.")
@options.keys
@options.wait(None, "How long to wait for the registry and hosts to appear. Default 15.")
@options.shared_option("--step-limit", "Fail a step that is slower. Default 60.", default=60.0)
@json_option
def command(
    target: str,
    assignments: tuple[str, ...],
    inputs: tuple[str, ...],
    try_models: bool,
    host: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Check a coupling without running it, or try a model.

    TARGET is a coupling's file, folder or name, an installed model, or module:Class. The exit
    status is 1 if a model fails a check, and 2 if a coupling has errors.
    """
    from speedcs.coupling.format.reader import read_coupling
    from speedcs.coupling.format.settings import parse_assignments
    from speedcs.runs.options import Options
    from speedcs.testing import checks
    from speedcs.testing.samples import parse_samples

    context = click.get_current_context()
    settings = {name: flags.pop(name) for name in ("until", "seed")}
    params, verdict = parse_assignments(assignments), None
    with prints_to_stderr():
        if host or _is_model(target, try_models):
            if not host and context.get_parameter_source("registry") is ParameterSource.ENVIRONMENT:
                flags["registry"] = None
            kind, samples = "model", parse_samples(inputs) if inputs else None
            chosen = Options(**options.given(flags))
            verdict = checks.try_model(target, params, samples, host, settings, chosen)
        elif inputs:
            raise InputError(f"--input is for a model, and {target} is a coupling")
        else:
            kind, coupling = "coupling", read_coupling(target, params)
            if try_models:
                verdict = checks.try_coupling(coupling, settings, Options(**options.given(flags)))
            else:
                found = checks.validate(coupling, settings, Options(**options.given(flags)))
    failed = bool(verdict and verdict.failed)
    head = {"target": target, "kind": kind, "status": "failed" if failed else "passed"}
    if verdict and as_json:
        findings = [finding._asdict() for finding in verdict.findings]
        print_json(head | {"checks": findings, "notes": verdict.notes})
    elif verdict:
        _print_verdict(target, verdict)
    elif as_json:
        print_json(head | found)
    else:
        sizes = [counted(found[f"{noun}s"], noun) for noun in ("component", "link")]
        hosts = f", on the hosts {', '.join(found['hosts'])}" if found["hosts"] else ""
        say(f"The coupling {target} has no errors: {' and '.join(sizes)}{hosts}.")
        say("It was not run. --try-models also tries its models.")
    context.exit(int(failed))


def _is_model(target: str, try_models: bool) -> bool:
    """A plug-in's model and coupling may share a name. It then means the model."""
    from speedcs.coupling.discovery.entry_points import (
        COUPLING_FILE,
        model_entries,
        shipped_couplings,
    )

    if target.endswith(".py"):
        stem = os.path.basename(target).removesuffix(".py")
        raise InputError(f"name the model in {target}, as in {stem}:MyModel, from its folder")
    if os.path.isfile(target) or os.path.isfile(os.path.join(target, COUPLING_FILE)):
        return False
    couplings = [one.name for one in shipped_couplings()[0]]
    if target.lower().endswith(".toml") or (try_models and target in couplings):
        return False
    if ":" in target or target in model_entries():
        return True
    if target in couplings or os.path.isdir(target):
        return False
    raise InputError(
        f"there is no coupling or model {target!r}. "
        f"{suggest(target, [*model_entries(), *couplings])} "
        'A model of your own is written "module:Class"'
    )


def _print_verdict(target: str, verdict: "Verdict") -> None:
    for check, result, detail in verdict.findings:
        word = result.upper() if result == "failed" else result
        say(f"{check:<10}{word:<9}{textwrap.indent(detail, ' ' * 19).lstrip()}")
    say()
    for note in verdict.notes:
        say(note)
    names = ", ".join(finding.check for finding in verdict.failed)
    skipped = sum(finding.result == "skipped" for finding in verdict.findings)
    rest = f", with {skipped} of {len(verdict.findings)} checks skipped" if skipped else ""
    say(f"{target} failed: {names}." if names else f"{target} passed{rest}.")
