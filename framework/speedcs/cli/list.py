"""`speedcs list`."""

import textwrap
from typing import Any

import click

from speedcs.cli.terminal import json_option, notice, print_json, prints_to_stderr, say


@click.command("list")
@json_option
def command(as_json: bool) -> None:
    """List the installed models and couplings."""
    from speedcs.coupling.catalogue import catalogue

    with prints_to_stderr():
        found = catalogue()
    if as_json:
        print_json(found)
    else:
        for kind in ("models", "couplings"):
            click.secho(kind.capitalize(), bold=True)
            for item in found[kind]:
                _print_item(item)
            say()
    for problem in found["problems"]:
        notice(f"Error: {problem}")


def _print_item(item: dict[str, Any]) -> None:
    say(f"\n  {item['name']} ({item['package']})")
    lines = [item["summary"]] if item["summary"] else []
    for key in ("inputs", "outputs", "parameters"):
        if item[key]:
            lines.append(f"{key}: {', '.join(map(_word, item[key]))}")
    if "path" in item:
        lines.append(f"file: {item['path']}")
    for line in lines:
        indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 6}
        say(textwrap.fill(line, 100, break_long_words=False, break_on_hyphens=False, **indents))


def _word(item: Any) -> str:
    if not isinstance(item, dict):
        return str(item)
    return str(item["name"]) if item["required"] else f"{item['name']}={item['default']}"
