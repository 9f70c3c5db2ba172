"""The command `speedcs line`."""

import atexit
import gc

import click

from speedcs_components.flowline.commands.fit import fit
from speedcs_components.flowline.commands.optimise import bounds, buffers, pallets
from speedcs_components.flowline.commands.shipped import shipped
from speedcs_components.flowline.commands.simulate import simulate


@click.group()
def line() -> None:
    """Fit, simulate and optimise flow lines."""
    # Importing Numba creates so many objects that garbage collection, during the import and again
    # at exit, would take a third of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


for command in (shipped, fit, simulate, buffers, bounds, pallets):
    line.add_command(command)
