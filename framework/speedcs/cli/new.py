"""`speedcs new`."""

from pathlib import Path

import click

from speedcs.cli.terminal import json_option, print_json, prints_to_stderr, say


@click.command("new")
@click.argument("name")
@click.option(
    "--kind",
    type=click.Choice(["devs", "simpy", "pyomo", "function"], case_sensitive=False),
    default="devs",
    show_default=True,
    help="How its model is written.",
)
@json_option
def command(name: str, kind: str, as_json: bool) -> None:
    """Start a plug-in package in the folder NAME.

    It holds a model and a coupling, both installed as NAME, and their tests.
    """
    from speedcs.scaffold.package import write_plugin

    with prints_to_stderr():
        plugin = write_plugin(name, kind, Path())
    files = [path.as_posix() for path in plugin.files]
    if as_json:
        print_json({"name": name, "kind": kind} | plugin._asdict() | {"files": files})
        return
    steps = [f"cd {name}", 'pip install -e ".[test]"', f"speedcs run {name}"]
    say("\n  ".join(["Wrote", *files]))
    say("\n  ".join(["\nNext:", *steps, f"speedcs check {name}", "pytest"]))
