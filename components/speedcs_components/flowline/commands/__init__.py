"""The command `speedcs line`."""

import click


@click.group()
def line() -> None:
    """Simulate flow lines, and choose their buffers and pallets."""
