"""What the commands `experiment` and `optimise` share: both do many runs in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from speedcs.cli.options import given
from speedcs.cli.terminal import notice, progress
from speedcs.experiments.options import ExecutionOptions


def read_execution(flags: dict[str, Any]) -> ExecutionOptions:
    """The options from the flags that `execution_options` added, without `--out`."""
    if flags.pop("in_process"):
        flags["registry"] = None
    return ExecutionOptions(**given(flags))


@contextmanager
def showing_progress(
    options: ExecutionOptions, name: str, folder: Path
) -> Iterator[ExecutionOptions]:
    """Yield the options with a progress bar. After Ctrl-C, say how to continue."""
    try:
        with progress(name) as update:
            yield replace(options, progress=update)
    except KeyboardInterrupt:
        notice(f"The finished runs are saved in {folder}, and the same command continues.")
        raise
