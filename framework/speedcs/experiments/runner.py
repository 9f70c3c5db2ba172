"""Carries out a plan: decides which runs are missing, round by round, and writes the tables."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from time import monotonic

from speedcs.errors import InputError, SpeedcsError
from speedcs.experiments.analysis import csv_export, precision
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.batches import BatchRunner
from speedcs.experiments.design.plan import Plan
from speedcs.experiments.design.sampling import replication_seed
from speedcs.experiments.job import Task
from speedcs.experiments.options import ExecutionOptions
from speedcs.experiments.storage.store import TABLES, ExperimentWriter

#: The most extra runs that look for an effect of one factor outside a grid.
_PROBES = 10


class ExperimentRunner:
    def __init__(self, plan: Plan, writer: ExperimentWriter, options: ExecutionOptions) -> None:
        self._plan, self._writer, self._store = plan, writer, writer.store
        self._retry_failed = options.retry_failed
        self._batches = BatchRunner(plan, writer, options)
        self._refresh_at = 0.0

    def run(self) -> Summary:
        replications = self._first_round()
        try:
            summary = self._replicate(replications)
            request = self._plan.request
            if (request.hypercube or request.design) and self._plan.unchecked:
                self._writer.note(inert=list(filter(self._is_inert, self._plan.unchecked)))
        except BaseException:
            with suppress(SpeedcsError, OSError):  # the first error is the one to show
                if self._batches.done:
                    self._write(Summary(self._store))
            raise
        finally:
            self._batches.close()
        self._write(summary)
        return summary

    def _first_round(self) -> int:
        request, store = self._plan.request, self._store
        last = store.last_replication()
        if request.precision:
            # An interrupted round is finished first, as it would have been.
            reached = store.metadata["replications"] if store.metadata["precision"] else last
            most = request.max_replications
            return max(2, last, min(most, max(request.replications, reached)))
        if last > request.replications:
            raise InputError(
                f"{store.folder} holds a different experiment, with runs up to replication {last}. "
                "Ask for that many or more, or choose another folder with --out"
            )
        return request.replications

    def _replicate(self, replications: int) -> Summary:
        request, first = self._plan.request, 1
        self._writer.note(confidence=request.confidence, precision=request.precision, precise=None)
        while True:
            self._writer.note(replications=replications)
            total = replications * len(self._plan.settings)
            for _ in self._batches.run(self._missing(first, replications), total):
                self._refresh()
            summary = Summary(self._store)
            if not request.precision:
                return summary
            worst, complete = precision.shortfall(request.precision, summary)
            if worst <= 1 or replications >= request.max_replications:
                meaningful = not (summary.identical or summary.without_spread)
                self._writer.note(precise=worst <= 1 and complete and meaningful)
                return summary
            first = replications + 1
            replications = precision.next_round(replications, worst, request.max_replications)

    def _missing(self, first: int, last: int) -> Iterator[Task]:
        """One replication at a time, so that an unfinished experiment has every setting."""
        stored, with_failed = self._store.last_replication(), not self._retry_failed
        for replication in range(first, last + 1):
            seed = replication_seed(self._plan.seed, replication)
            done = self._writer.settled(replication, with_failed) if replication <= stored else ()
            for number, factors in enumerate(self._plan.settings):
                if number not in done:
                    yield Task(number, replication, seed, factors)

    def _is_inert(self, factor: str) -> bool:
        """Outside a grid, no two settings need differ in one factor alone, so runs are repeated."""
        settings, compared = self._plan.settings, False
        for row in islice(self._store.rows("replication, setting", "error IS NULL"), _PROBES):
            other = settings[(row.setting + len(settings) // 2) % len(settings)][factor]
            if other != settings[row.setting][factor] and row.measures:
                task = Task(*row[:3], settings[row.setting] | {factor: other})
                ((_, outcome),) = chain.from_iterable(self._batches.perform([task]))
                if repr(outcome.measures) != repr(row.measures):
                    return False
                compared = True
        return compared

    def _refresh(self) -> None:
        """Keep runs.csv up to date, with at most a hundredth of the time."""
        if (began := monotonic()) > self._refresh_at:
            with suppress(OSError):  # a spreadsheet may hold it open, and the last write reports
                csv_export.write_runs(self._store)
                for name in TABLES[1:]:  # they would no longer agree with it
                    (self._store.folder / name).unlink(missing_ok=True)
            self._refresh_at = monotonic() + max(0.5, 100 * (monotonic() - began))

    def _write(self, summary: Summary) -> None:
        with self._writer.writing():
            csv_export.write_runs(self._store)
            csv_export.write_summary(self._store.folder, summary)
