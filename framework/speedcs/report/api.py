"""Choosing the report that suits a results folder."""

import logging
from pathlib import Path

from speedcs.errors import InputError
from speedcs.runs.options import FilePath
from speedcs.runs.recording import EXPERIMENT_FILE, RUN_FILE

log = logging.getLogger("speedcs")


def write_report(
    folder: FilePath, out: FilePath | None = None, *, model_plots: bool = True
) -> Path:
    """Draw the run, experiment or optimisation in a folder, finished or not.

    Args:
        folder: The `out` folder that holds the results.
        out: The file to write. The default is report.html in the folder.
        model_plots: Whether to import a run's models, so that they can add their own plots.

    Returns:
        The report's path.

    Raises:
        InputError: If the folder holds no results, or the file cannot be written.
    """
    from speedcs.experiments.storage import store
    from speedcs.report.experiment import experiment_report
    from speedcs.report.optimisation import optimisation_report
    from speedcs.report.run.sections import run_report
    from speedcs.runs.recording import reader as record

    folder, named = Path(folder), None
    if folder.name in (EXPERIMENT_FILE, RUN_FILE, *store.TABLES) and folder.is_file():
        folder, named = folder.parent, folder.name
    file = folder / "report.html" if out is None else Path(out)
    run = folder / RUN_FILE
    if named != RUN_FILE and (folder / EXPERIMENT_FILE).is_file():
        if run.is_file():
            log.warning("This is the experiment. For the run in the same folder, name %s", run)
        runs = store.Store(folder)
        write = optimisation_report if "study" in runs.metadata else experiment_report
        write(runs, file)
    elif run.is_file():
        run_report(record.Record(folder), file, model_plots)
    else:
        problem = "holds no run or experiment" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder} {problem}. `speedcs run COUPLING --out DIR` and "
            "`speedcs experiment COUPLING --out DIR` make one"
        )
    return file
