"""`experiment`."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar, Unpack

from speedcs.coupling.runnable import Runnable
from speedcs.data.tables.options import TABLE_KEYS, TableKeywords
from speedcs.experiments.analysis import precision as precisions
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.design.plan import Plan, check_same_plan, make_plan
from speedcs.experiments.design.request import read_request
from speedcs.experiments.options import ExecutionKeywords, ExecutionOptions
from speedcs.experiments.result import ExperimentResult
from speedcs.experiments.runner import ExperimentRunner
from speedcs.experiments.storage.store import ExperimentWriter, Store
from speedcs.runs.options import FilePath, check_keywords

log = logging.getLogger("speedcs")

_Result = TypeVar("_Result")


class _Keywords(ExecutionKeywords, TableKeywords, total=False):
    pass


def experiment(
    coupling: Runnable,
    vary: Mapping[str, Any] | None = None,
    replications: int | None = None,
    seed: int | None = None,
    *,
    hypercube: int | None = None,
    design: Any = None,
    precision: Mapping[str, float | str] | None = None,
    max_replications: int | None = None,
    confidence: float | None = None,
    params: Mapping[str, Any] | None = None,
    measures: Mapping[str, Any] | None = None,
    until: float | None = None,
    out: FilePath | None = None,
    **options: Unpack[_Keywords],
) -> ExperimentResult:
    """Run a model many times, across settings of its parameters and across seeds.

    Args:
        coupling: Whatever `run` takes, or an experiment file.
        vary: For each "component.param", a list of values or a range {"from": a, "to": b}.
        replications: The runs of each setting. The default is 10.
        seed: The seed that those of the replications are derived from.
        hypercube: Take this many settings as a Latin hypercube, in place of the full grid.
        design: A table file or a DataFrame, with a row for each setting and a column for each
            "component.param". The overrides of tables, such as `sheet`, are keywords too.
        precision: For each measure, the half-width to reach: a number, or a share like "1%".
        max_replications: Where `precision` gives up. The default is 1000.
        confidence: The level of the intervals. The default is 0.95.
        params: Values of "component.param" for all runs.
        measures: What to keep of each run, by name. Each is an output's name, a dict such as
            {"of": "wait", "quantile": 0.95}, or a function of the run's `Result`.
        until: The last simulated time of each run.
        out: A folder for the results. A second call with it does only the missing runs.
        **options: The other flags of `speedcs experiment`, such as `workers`. `scheduler` may also
            be a Dask client or cluster, and `progress(share, text)` receives status messages.

    Returns:
        The runs and their statistics. A failed run does not raise: see `failed` and `runs`.

    Raises:
        InputError: If an argument or file is wrong, or `out` holds something else.
        RunError: If the results cannot be saved, or the workers cannot be reached.
    """
    check_keywords(options, _Keywords, experiment)
    keywords: dict[str, Any] = dict(options)
    table = {key: keywords.pop(key, None) for key in TABLE_KEYS}
    given = {"vary": vary, "set": params, "measures": measures, "precision": precision}
    given["design"] = design
    counts = {"replications": replications, "max_replications": max_replications}
    others = {"hypercube": hypercube, "confidence": confidence, "seed": seed, "until": until}
    execution = ExecutionOptions(**keywords)
    request = read_request(coupling, given | counts | others | table)
    plan = make_plan(request, execution.run_options())
    return in_folder(out, lambda folder: ExperimentResult(*run_plan(plan, folder, execution)))


def in_folder(out: FilePath | None, work: Callable[[Path], _Result]) -> _Result:
    """Call `work` with `out`, or with a temporary folder that lasts as long as its result."""
    if out is not None:
        return work(Path(out))
    folder = tempfile.mkdtemp(prefix="speedcs-")
    try:
        result = work(Path(folder))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def run_plan(plan: Plan, folder: Path, options: ExecutionOptions) -> tuple[Store, Summary]:
    """Do the runs that the folder lacks, and log what makes the results doubtful."""
    with closing(ExperimentWriter(folder, plan.metadata)) as writer:
        check_same_plan(plan, writer.store)
        before = writer.store.count()
        summary = ExperimentRunner(plan, writer, options).run()
    if "script" not in writer.store.metadata and writer.store.count() > before:
        log.warning(
            "An earlier release of speedcs began this experiment. If its models draw from random "
            "or numpy.random, or their results have been corrected since, old and new runs are not "
            "alike: repeat it in a new folder."
        )
    for warning in summary.warnings:
        log.warning("%s", warning)
    if summary.measures:
        precisions.check_names(plan.request.precision, summary.measures)
    return writer.store, summary
