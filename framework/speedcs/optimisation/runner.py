"""Carries out a study with the workers and the store of experiments.

The methods are deterministic. So an interrupted study is continued by starting it again, and
answering from the store for as long as the store has the runs that it asks for.
"""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from speedcs.errors import InputError, RunError, SpeedcsError, suggest
from speedcs.experiments.analysis.csv_export import brief, write_runs
from speedcs.experiments.analysis.diagnostics import identical_replications, inert_factors
from speedcs.experiments.batches import BatchRunner
from speedcs.experiments.design.plan import check_same_plan, repeat_command
from speedcs.experiments.design.sampling import replication_seed
from speedcs.experiments.job import Task
from speedcs.experiments.options import ExecutionOptions
from speedcs.experiments.storage.store import ExperimentWriter, Row, Store
from speedcs.experiments.value_paths import as_float
from speedcs.optimisation.methods.answer import Answer
from speedcs.optimisation.methods.solve import solve
from speedcs.optimisation.problem.space import Point
from speedcs.optimisation.study import Study, identity


def run_study(study: Study, folder: Path, options: ExecutionOptions) -> Store:
    """Do the runs that the folder lacks, and return the store, with "answer" in its metadata.

    Raises:
        InputError: If the folder holds something else, or a measure is not a number.
        RunError: If every point failed, or the runs cannot be done or saved.
    """
    with closing(ExperimentWriter(folder, study.plan.metadata)) as writer:
        _check_same_study(study, writer.store)
        writer.note(study=study.plan.metadata["study"])
        with closing(_Runs(study, writer, options)) as runs:
            try:
                answer = solve(study.problem, runs.evaluate, runs.note_progress)
            except BaseException:
                with suppress(SpeedcsError, OSError):  # the first error is the one to show
                    if writer.store.count():
                        write_runs(writer.store)
                raise
        runs.explain(answer)
        writer.note(answer={key: value for key, value in asdict(answer).items() if key != "point"})
        with writer.writing():
            write_runs(writer.store)
    if answer.best is None and answer.closest is None:
        row = runs.first_failure()
        raise RunError(
            f"every point that was tried had failed runs. The first: {row.error}\n\n"
            f"To repeat it alone: {repeat_command(writer.store.metadata, row)}\n"
            "To try the failed runs again, add --retry-failed."
        )
    return writer.store


def _check_same_study(study: Study, store: Store) -> None:
    metadata = study.plan.metadata
    advice = "It is never overwritten: choose another folder with --out"
    if "study" not in store.metadata:
        raise InputError(f"{store.folder} holds an experiment. {advice}")
    now, then = (identity(one["study"] or metadata["study"]) for one in (metadata, store.metadata))
    if keys := [key for key in now if json.dumps(now[key]) != json.dumps(then.get(key))]:
        raise InputError(
            f"{store.folder} holds a study that differs in {', '.join(keys)}. {advice}"
        )
    check_same_plan(
        replace(study.plan, metadata=metadata | {"design": store.metadata["design"]}), store
    )


class _Runs:
    """The `evaluate` callback of the methods. It answers from the store, or else by running."""

    def __init__(self, study: Study, writer: ExperimentWriter, options: ExecutionOptions) -> None:
        self._study, self._problem, self._writer = study, study.problem, writer
        if study.problem.tolerance and (show := options.progress):  # its end is not known
            total = f" of {study.problem.budget:,}"
            options = replace(options, progress=lambda _, text: show(None, text.replace(total, "")))
        self._batches = BatchRunner(study.plan, writer, options)
        self._design: list[list[Any]] = list(writer.store.metadata["design"])
        self._settings = {json.dumps(row): k for k, row in enumerate(self._design) if k}
        #: The problem's measures, by setting and replication.
        self._values: dict[tuple[int, int], list[float]] = {}
        #: The first failed run of each setting.
        self._failures: dict[int, Row] = {}
        #: The kinds of value that each measure has had.
        self._columns: dict[str, set[type]] = {}
        self._repeats: set[str] = set()
        self._points_differ = False
        for row in writer.store.rows("replication, setting"):
            if row.error is None or not options.retry_failed:
                self._keep(row)

    def evaluate(self, points: Sequence[Point | None], replications: range) -> list[Any]:
        space = self._problem.space
        chosen = [{} if point is None else space.values(point) for point in points]
        settings = list(map(self._setting, chosen))
        if len(self._design) > len(self._writer.store.metadata["design"]):
            self._writer.note(design=list(self._design))
        tasks = [
            Task(setting, k, replication_seed(self._problem.seed, k), values)
            for k in replications
            for setting, values in zip(settings, chosen, strict=True)
            if (setting, k) not in self._values
        ]
        for task, outcome in self._batches.run(tasks, self._problem.budget):
            self._keep(Row(*task[:3], *outcome[:2]))
        self._check_measures()
        table = [[self._values[setting, k] for k in replications] for setting in settings]
        self._points_differ |= any(repr(row) != repr(table[0]) for row in table)
        return table

    def _setting(self, values: Mapping[str, Any]) -> int:
        if not values:
            return 0
        row = list(values.values())
        number = self._settings.setdefault(json.dumps(row), len(self._design))
        if number == len(self._design):
            self._design.append(row)
        return number

    def _keep(self, row: Row) -> None:
        names = self._problem.measures
        values = [as_float(row.measures.get(name)) for name in names]
        self._values[row.setting, row.replication] = values
        for name, value in row.measures.items():
            self._columns.setdefault(name, set()).add(type(value))
            if name.endswith(".count") and as_float(value) > 1:
                self._repeats.add(name.removesuffix(".count"))
        if lacking := [name for name, x in zip(names, values, strict=True) if math.isnan(x)]:
            row = row._replace(error=row.error or f"the run gave no finite {lacking[0]!r}")
            first = self._failures.setdefault(row.setting, row)
            self._failures[row.setting] = min(first, row, key=lambda one: one.replication)

    def _check_measures(self) -> None:
        """The keys inside an output's values are not known before the first runs."""
        numeric = [name for name, kinds in self._columns.items() if str not in kinds]
        for name in self._problem.measures if self._columns else ():
            if name not in self._columns or self._columns[name] == {str}:
                if "answer" not in self._writer.store.metadata:
                    self._writer.note(study=None)  # the corrected study may use this folder
                raise InputError(f"no run gave a number for {name!r}. {suggest(name, numeric)}")

    def note_progress(self, progress: list[dict[str, Any]]) -> None:
        if self._batches.done:
            self._writer.note(progress=progress)

    def first_failure(self) -> Row:
        return self._failures[min(self._failures)]

    def explain(self, answer: Answer) -> None:
        """Add the cause of each failure, and the reasons to doubt the answer."""
        store, problem, warn = self._writer.store, self._problem, answer.warnings.append
        for failure in answer.failures:
            row = self._failures[self._setting(failure["values"])]
            failure |= {"error": brief(row.error), "repeat": repeat_command(store.metadata, row)}
        answer.warnings += store.metadata.get("logged", [])
        if 0 in self._failures:
            warn(f"The first failure of the present settings: {brief(self._failures[0].error)}")
        for name in problem.measures if not self._study.plan.job.measures else ():
            output = name.partition(".")[0]
            if output in self._repeats and name != f"{output}.count":
                warn(
                    f"{name} is the last of several values of that output. For their mean, "
                    f'declare a measure such as {{ of = "{name}", take = "mean" }}.'
                )
        if identical_replications(store):
            warn(
                "Every seed gave the same result. If the model is random, it probably fixes its "
                "own seed, and the answer holds for that seed only. Draw from self.rng."
            )
        if len(self._design) > 2 and self._columns and not self._points_differ:
            warn("Every point gave the same result. Does the model use the chosen parameters?")
        elif unchecked := self._study.plan.unchecked:
            for name in sorted(set(unchecked) & set(inert_factors(store))):
                warn(f"{name} changed no measure where it was changed alone. Is it misspelt?")

    def close(self) -> None:
        self._batches.close()
