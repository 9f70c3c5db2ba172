"""The program of a worker. It reads a job and then groups of tasks, and answers each task."""

import gc
import json
import logging
import pickle
from functools import lru_cache
from time import perf_counter

from speedcs.coupling.discovery.finder import forget_modules
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.spec import Coupling
from speedcs.devs.failures import explain
from speedcs.errors import SpeedcsError
from speedcs.experiments.job import MAX_WARNINGS, Job, Outcome, PythonParts
from speedcs.experiments.measures import Measurement
from speedcs.launcher import Parent
from speedcs.runs.execution import Execution
from speedcs.runs.options import Options

#: Sent before the first run, so that a time limit does not count the worker's own start.
READY = b"ready"
#: The most seconds of work whose answers wait to be sent together.
_HOLD = 0.005


class _Warnings(logging.Handler):
    """Keeps each warning once, for the process that the user is watching."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()
        self._new: list[str] = []
        logging.getLogger("speedcs").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._seen) < MAX_WARNINGS and (text := record.getMessage()) not in self._seen:
            self._seen.add(text)
            self._new.append(text)

    def take(self) -> list[str]:
        new, self._new = self._new, []
        return new


class _Runs:
    def __init__(self, job: Job) -> None:
        self._job, self._options = job, Options(**job.options)
        self.files, self.warnings = Files(job.files), _Warnings()
        # A run does not change a coupling that came from a file, so a setting's is read once.
        self._coupling = self._load if job.code else lru_cache(256)(self._load)

    def _load(self, factors: str) -> tuple[Coupling, PythonParts]:
        return self._job.load(json.loads(factors), self.files)

    def perform(self, seed: int, factors: str) -> Outcome:
        forget_modules()  # a counter in a module must not carry over from an earlier run
        job = self._job
        try:
            coupling, parts = self._coupling(factors)
            measurement = Measurement(job.measures, coupling.groups[0].outputs, parts.functions)
            settings = coupling.settings | job.settings | {"seed": seed}
            with Execution(settings, self._options) as execution:
                execution.build(coupling)
                self.warnings.take()  # the check before the first run has shown these
                result = execution.run(sink=measurement.add)
            return Outcome(measurement.finish(result))
        except SpeedcsError as error:
            return Outcome({}, str(error))
        except (Exception, SystemExit) as error:
            return Outcome({}, "\n\n".join(explain(error)))


def main(parent: Parent) -> None:
    runs = _Runs(pickle.loads(parent.next()))  # from the process that started this one
    parent.at_end.append(runs.files.close)
    gc.freeze()
    parent.send(READY)
    while True:
        answers, tasks, held = [], parent.next().decode().splitlines(), 0.0
        for number, task in enumerate(tasks, 1):
            seed, _, factors = task.partition(" ")
            began = perf_counter()
            measures, error = runs.perform(int(seed), factors)[:2]
            seconds = perf_counter() - began
            answers.append([measures, error, runs.warnings.take(), seconds])
            if (held := held + seconds) > _HOLD or number == len(tasks):
                parent.send(json.dumps(answers).encode())
                answers, held = [], 0.0
