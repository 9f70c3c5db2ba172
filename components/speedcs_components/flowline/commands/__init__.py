"""The command `speedcs line`."""

import click

from speedcs_components.flowline.commands.simulate import simulate


@click.group()
def line() -> None:
    """Simulate flow lines, and choose their buffers and pallets."""


line.add_command(simulate)
