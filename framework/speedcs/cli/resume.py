"""`speedcs resume`."""

from pathlib import Path
from typing import Any

import click

from speedcs.cli import options
from speedcs.cli.terminal import json_option, prints_to_stderr, progress


@click.command("resume")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@options.run_options
@json_option
def command(folder: Path, as_json: bool, **flags: Any) -> None:
    """Continue a recorded run that was killed or interrupted."""
    from speedcs.cli.results import print_result
    from speedcs.runs.api import resume
    from speedcs.runs.recording.reader import Record

    metadata = Record(folder).metadata
    with prints_to_stderr(), progress(metadata["name"]) as update:
        result = resume(folder, **options.given(flags), progress=update)
    print_result(result, metadata["show"], as_json)
