"""Hands tasks to an engine, and saves each result as it comes."""

import logging
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import Protocol

from speedcs.devs.model import INFINITY
from speedcs.experiments.analysis.csv_export import brief
from speedcs.experiments.design.plan import Plan
from speedcs.experiments.engines.local import LocalEngine
from speedcs.experiments.job import MAX_WARNINGS, Outcome, Task
from speedcs.experiments.options import ExecutionOptions
from speedcs.experiments.storage.store import ExperimentWriter

log = logging.getLogger("speedcs")

#: Seconds without a result, after which a coupling with no `until` may be one that never ends.
_WARN_AFTER = 10.0


class Engine(Protocol):
    def has_room(self) -> bool: ...
    def submit(self, task: Task) -> None: ...
    def collect(self, seconds: float) -> Iterator[tuple[Task, Outcome]]: ...
    def close(self) -> None: ...


class BatchRunner:
    """The workers start with the first task, and stay up between batches until `close`."""

    def __init__(self, plan: Plan, writer: ExperimentWriter, options: ExecutionOptions) -> None:
        self._plan, self._writer, self._options = plan, writer, options
        self._engine: Engine | None = None
        failed = writer.store.count_failed()
        self._failed = 0 if options.retry_failed else failed
        #: The runs that earlier attempts left.
        self._kept = writer.store.count() - failed + self._failed
        #: The runs of this attempt.
        self.done = 0
        self._warned = False
        self._warn_at = monotonic() + _WARN_AFTER if plan.until is None else INFINITY

    def run(self, tasks: Iterable[Task], total: int) -> Iterator[tuple[Task, Outcome]]:
        """Yield each result once it is saved. `total` counts the folder's runs at the end."""
        for finished in self.perform(tasks):
            self._writer.save(finished)
            self._report(finished, total)
            yield from finished

    def perform(self, tasks: Iterable[Task]) -> Iterator[list[tuple[Task, Outcome]]]:
        """Yield the results that have come, four times a second or more. They are not saved."""
        tasks = iter(tasks)
        waiting, task = 0, next(tasks, None)
        while task or waiting:
            engine = self._engine = self._engine or self._start_engine()
            while task and engine.has_room():
                engine.submit(task)
                waiting, task = waiting + 1, next(tasks, None)
            finished: list[tuple[Task, Outcome]] = []
            try:
                finished.extend(engine.collect(0.25))
            except Exception:
                yield finished  # those that came before the engine failed
                raise
            waiting -= len(finished)
            yield finished

    def _start_engine(self) -> Engine:
        options = self._options
        shared = self._plan.job.encode(), options.time_limit, options.workers
        if options.scheduler is None:
            return LocalEngine(*shared)
        from speedcs.experiments.engines.cluster import ClusterEngine

        return ClusterEngine(*shared, options.scheduler, options.wait, options.worker_wait)

    def _report(self, finished: list[tuple[Task, Outcome]], total: int) -> None:
        errors = [outcome.error for _, outcome in finished if outcome.error is not None]
        self.done, self._failed = self.done + len(finished), self._failed + len(errors)
        known = self._writer.store.metadata.get("logged", [])
        if new := {text for _, outcome in finished for text in outcome.warnings} - {*known}:
            self._writer.note(logged=sorted([*known, *new])[:MAX_WARNINGS])
        if errors and not self._warned:
            self._warned = True
            log.warning("A run failed, and the others go on: %s", brief(errors[0]))
        if not self.done and monotonic() > self._warn_at:
            self._warn_at = INFINITY
            log.warning("No run has ended yet. If the models never stop, give --until.")
        if self._options.progress:
            text = f"{self._kept + self.done:,} of {total:,} runs"
            failed = f", {self._failed:,} failed" if self._failed else ""
            self._options.progress(min(1.0, self.done / max(1, total - self._kept)), text + failed)

    def close(self) -> None:
        if self._engine:
            self._engine.close()
