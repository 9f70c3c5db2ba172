"""The command `speedcs line list`."""

import click

from speedcs.cli import terminal


@click.command("list")
@terminal.json_option
def shipped(as_json: bool) -> None:
    """List the shipped lines, whose names can stand for a line file."""
    from speedcs_components.flowline.files import load_line, shipped_lines

    files = shipped_lines()
    rows = [[name, load_line(file).description, str(file)] for name, file in files.items()]
    if as_json:
        keys = ("name", "description", "path")
        terminal.print_json({"lines": [dict(zip(keys, row, strict=True)) for row in rows]})
    else:
        terminal.print_table(["name", "description"], [row[:2] for row in rows])
        terminal.say(f"\nTheir files are in {next(iter(files.values())).parent}")
