"""`run` and `resume`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from speedcs.coupling.format.settings import given_settings
from speedcs.coupling.runnable import Runnable, read_model
from speedcs.devs.model import Coupled
from speedcs.runs.afresh import starting_afresh
from speedcs.runs.execution import Execution
from speedcs.runs.options import FilePath, Options, Placements, Progress, check_keywords
from speedcs.runs.result import Result

if TYPE_CHECKING:
    from speedcs.coupling.format.spec import Coupling


class RunKeywords(TypedDict, total=False):
    """The fields of `Options`."""

    in_process: bool
    registry: str | None
    keys: FilePath | None
    on: Placements
    python: Placements
    wait: float
    patience: float
    retries: int
    checkpoint: float | None
    step_limit: float | None
    trace: FilePath | None
    profile: bool
    realtime: float | None
    progress: Progress | None


def run(
    model: Runnable,
    until: float | None = None,
    seed: int | None = None,
    *,
    resolution: float | None = None,
    max_rounds: int | None = None,
    params: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Run a model, or a coupling given as a file, a folder or an installed name.

    The run ends after the events at `until`, when all models are passive, or when one stops it.
    The arguments replace a file's own settings.

    Args:
        model: What to run.
        until: The last simulated time.
        seed: The seed of all random numbers.
        resolution: Round event times to multiples of this.
        max_rounds: The most rounds at one instant.
        params: Maps "component.param" to a value.
        out: A folder to record the run in, so that it can be resumed.
        **options: The flags of `speedcs run`. For example, `on={"plant": "node1"}` starts the host
            "plant" on that machine with ssh, and `on="slurm"` uses the current allocation.

    Returns:
        The end time and the outputs.

    Raises:
        InputError: If a file, a parameter or an argument is wrong.
        RunError: If a model fails, or a host cannot be started or is lost for good.
    """
    check_keywords(options, RunKeywords, run)
    settings = {"until": until, "seed": seed, "resolution": resolution, "max_rounds": max_rounds}
    return execute(read_model(model, params), settings, Options(**options), out)


def resume(folder: FilePath, **options: Unpack[RunKeywords]) -> Result:
    """Continue a recorded run that was killed or interrupted.

    Args:
        folder: The `out` folder of that run.
        **options: The flags of `speedcs resume`. Those that are left out keep their earlier values.

    Returns:
        The result of the whole run, including the part that was already recorded.

    Raises:
        InputError: If the folder holds no run that can be resumed.
        RunError: If the run fails, or does not repeat what the record holds.
    """
    from speedcs.runs.recorded_runs import resume_recorded

    check_keywords(options, RunKeywords, resume)
    return resume_recorded(Path(folder), options)


def execute(
    model: "Coupled | Coupling",
    settings: Mapping[str, Any],
    options: Options,
    out: FilePath | None = None,
) -> Result:
    """Run what is already read. A setting of None is left to the file, or to its default."""
    given = settings_of(model, settings)
    with starting_afresh(model):
        if out is not None:
            from speedcs.runs.recorded_runs import run_recorded

            return run_recorded(model, given, options, Path(out))
        with Execution(given, options) as execution:
            execution.build(model)
            return execution.run()


def settings_of(model: "Coupled | Coupling", settings: Mapping[str, Any]) -> dict[str, Any]:
    """A file's own settings, replaced by those that are not None."""
    given = given_settings(settings)
    return given if isinstance(model, Coupled) else model.settings | given
