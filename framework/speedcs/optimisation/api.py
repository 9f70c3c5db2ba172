"""`optimise`."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from speedcs.coupling.runnable import Runnable
from speedcs.experiments.api import in_folder
from speedcs.experiments.options import ExecutionKeywords, ExecutionOptions
from speedcs.optimisation.result import OptimisationResult
from speedcs.optimisation.runner import run_study
from speedcs.optimisation.study import read_study
from speedcs.runs.options import FilePath, check_keywords

log = logging.getLogger("speedcs")


def optimise(
    coupling: Runnable,
    choose: Mapping[str, Any] | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    where: str | Sequence[str] | None = None,
    require: str | Sequence[str] | None = None,
    budget: int | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    measures: Mapping[str, Any] | None = None,
    until: float | None = None,
    out: FilePath | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    **options: Unpack[ExecutionKeywords],
) -> OptimisationResult:
    """Find the parameters that give the best mean of a measure. `optimize` is the same.

    Args:
        coupling: Whatever `run` takes, or a study file.
        choose: For each "component.param", a list of values or a range. A range is a pair such as
            (20, 80) or (1.6, 6.0), a `range`, text such as "20..80", or {"from": a, "to": b}.
        minimise: The measure whose mean is to be least.
        maximise: The measure whose mean is to be greatest.
        where: Conditions on the parameters, such as "it.s <= it.S".
        require: Limits on the means of measures, such as "wait <= 0.5".
        budget: The most runs in all. The default is 1,000, or 100,000 with a tolerance.
        tolerance: Try every point of a small finite set, until the choice is within this of the
            best with the stated confidence.
        confidence: The level of the intervals, requirements and guarantee. The default is 0.95.
        seed: The seed that the search and all its runs are derived from.
        params: Values of "component.param" for all runs.
        measures: More measures by name, as for `experiment`.
        until: The last simulated time of each run.
        out: A folder for the runs. A second call with it continues an interrupted search.
        minimize: The same as `minimise`.
        maximize: The same as `maximise`.
        **options: As for `experiment`, such as `workers` or `scheduler`. None changes the answer.

    Returns:
        The best point, an estimate from fresh seeds, and a comparison with the present settings.

    Raises:
        InputError: If an argument or file is wrong, or `out` holds something else.
        RunError: If every point failed, or the runs cannot be done or saved.
    """
    check_keywords(options, ExecutionKeywords, optimise)
    given = {
        **{"minimise": minimise, "maximise": maximise, "minimize": minimize, "maximize": maximize},
        **{"choose": choose, "where": where, "require": require, "budget": budget},
        **{"tolerance": tolerance, "confidence": confidence, "seed": seed, "until": until},
        **{"set": params, "measures": measures},
    }
    execution = ExecutionOptions(**options)
    study = read_study(coupling, given, execution.run_options())
    objects = study.plan.request.python.values
    result = in_folder(
        out, lambda folder: OptimisationResult(run_study(study, folder, execution), objects)
    )
    for warning in result.warnings:
        log.warning("%s", warning)
    return result


optimize = optimise
