"""`speedcs map`: what a map does to a message."""

import json
from pathlib import Path
from typing import Any

import click

from speedcs.cli.terminal import json_option, print_json, say
from speedcs.errors import InputError


@click.command("map")
@click.argument("map_file", metavar="MAP.xml", type=click.Path(path_type=Path))
@click.argument("message_file", metavar="MESSAGE.xml", type=click.Path(path_type=Path))
@json_option
def command(map_file: Path, message_file: Path, as_json: bool) -> None:
    """Show what a map does to a message.

    The message is XML, or JSON such as `speedcs solve --json` prints.
    """
    from speedcs.data.maps import load_map
    from speedcs.data.xml import to_xml

    convert = load_map(map_file)
    message = _read_message(message_file)
    try:
        mapped = convert(message)
    except InputError as error:
        raise InputError(f"{message_file} does not fit {error}") from None
    if as_json:
        print_json({"message": mapped})
    else:
        say(to_xml(mapped, pretty=True))


def _read_message(path: Path) -> Any:
    from speedcs.data.text import decode_text, read_bytes, refuse_undecoded
    from speedcs.data.xml import from_xml
    from speedcs.devs.values import copy_value

    data = read_bytes(path)
    text = decode_text(data, str(path))
    if not text.lstrip().startswith(("{", "[")):
        return from_xml(data, str(path))
    for number, line in enumerate(text.split("\n"), 1):
        refuse_undecoded(line, f"{path}, line {number}")
    try:
        return copy_value(json.loads(text))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON message: {error}") from None
