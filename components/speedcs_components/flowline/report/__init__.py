"""The reports that the `line` commands write with --report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from speedcs.report import Page

option = click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the result as one HTML file.",
)


def new_page(file: Path | None, source: str, what: str, description: str) -> Page | None:
    """Call this before the work, so that a wrong file name costs none of it."""
    if file is None:
        return None
    from speedcs.report import Page

    return Page(file, f"{Path(source).stem}: {what}", description)
