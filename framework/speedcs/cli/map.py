"""`speedcs map`: what a map does to a message."""

from pathlib import Path

import click

from speedcs.cli.terminal import json_option, print_json, say


@click.command("map")
@click.argument("map_file", metavar="MAP.xml", type=click.Path(path_type=Path))
@click.argument("message_file", metavar="MESSAGE.xml", type=click.Path(path_type=Path))
@json_option
def command(map_file: Path, message_file: Path, as_json: bool) -> None:
    """Show what a map does to a message."""
    from speedcs.data.maps import load_map
    from speedcs.data.text import read_bytes
    from speedcs.data.xml import from_xml, to_xml
    from speedcs.errors import InputError

    convert = load_map(map_file)
    message = from_xml(read_bytes(message_file), str(message_file))
    try:
        mapped = convert(message)
    except InputError as error:
        raise InputError(f"{message_file} does not fit {error}") from None
    if as_json:
        print_json({"message": mapped})
    else:
        say(to_xml(mapped, pretty=True))
