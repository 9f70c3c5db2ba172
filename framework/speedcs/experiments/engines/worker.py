"""A process that carries out runs, one after another. Both engines use it.

So a model's crash costs only that process, and looks the same on a cluster as on a laptop.
"""

import json
import math
from collections import deque
from collections.abc import Callable
from itertools import islice
from time import monotonic
from typing import Any

from speedcs.errors import RunError
from speedcs.experiments.engines.worker_main import READY
from speedcs.experiments.job import Outcome, Task
from speedcs.launcher import Child, Ended, describe_status

#: A run that loses its process this often is to blame for it.
ATTEMPTS = 3
#: The most tasks, and about the most seconds of work, that wait in a process.
MAX_AHEAD, _AHEAD = 32, 0.01
_TARGET = "speedcs.experiments.engines.worker_main:main"
# Runs fill the cores already. Dask sets the same, and a sum's last digit can depend on it.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Cancelled(Exception):
    """Nobody waits for the run any more."""


def _encoded(task: Task) -> bytes:
    return f"{task.seed} {json.dumps(task.factors)}".encode()


class Worker:
    """Starts its process when it is first needed, and again after a crash.

    While runs are short, several are sent ahead, so that the process never waits for the next.
    """

    def __init__(self, job: bytes, time_limit: float | None) -> None:
        self._job, self._time_limit = job, time_limit or math.inf
        self._process: Child | None = None
        #: The tasks without a result. The process is working on the first.
        self.pending: deque[Task] = deque()
        #: How many of them the process has been sent.
        self._sent = 0
        #: How many of them go one at a time, to find the run that crashed or hung.
        self._singly = 0
        self._answers: deque[list[Any]] = deque()
        self._ready = False
        self._finished, self._slowest = 0, 0.0

    def has_room(self) -> bool:
        """Few tasks are sent ahead at first, since a later setting may be much slower."""
        ahead = len(self.pending)
        return ahead <= min(MAX_AHEAD, self._finished // 8) and ahead * self._slowest < _AHEAD

    def submit(self, task: Task) -> None:
        self.pending.append(task)

    def result(self, cancelled: Callable[[], bool]) -> tuple[Task, Outcome]:
        """Wait for the first pending task."""
        attempts = 0
        while True:
            try:
                outcome = self._await(self._process or self._start(), cancelled)
                break
            except (Ended, TimeoutError) as error:
                ending, several = describe_status(self.close()), self._sent > 1
                if several:  # answers come in groups, so any of those runs may be to blame
                    self._singly = len(self.pending)
                elif isinstance(error, TimeoutError):
                    outcome = Outcome(
                        {}, f"the run took more than its limit of {self._time_limit:g} s"
                    )
                    break
                elif (attempts := attempts + 1) == ATTEMPTS:
                    outcome = Outcome(
                        {}, f"the run's process {ending}, in each of {ATTEMPTS} attempts"
                    )
                    break
        self._sent, self._singly = self._sent - 1, max(0, self._singly - 1)
        return self.pending.popleft(), outcome

    def _start(self) -> Child:
        try:
            self._process, self._ready = Child(_TARGET, "a worker", env=_ONE_THREAD), False
        except RunError as error:
            raise RunError(f"{error}. Try fewer --workers") from None
        self._process.send(self._job)
        self._sent = 0
        return self._process

    def _await(self, process: Child, cancelled: Callable[[], bool]) -> Outcome:
        wanted = 1 if self._singly else len(self.pending)
        if 2 * self._sent <= wanted:  # in groups, since each message wakes a thread
            process.send(b"\n".join(map(_encoded, islice(self.pending, self._sent, wanted))))
            self._sent = wanted
        began = monotonic()
        while not self._answers:
            answer = process.receive(0.1)
            if answer == READY:
                self._ready, began = True, monotonic()
            elif answer:
                self._answers += json.loads(answer)
            elif cancelled():
                self.close()
                self.pending.clear()
                raise Cancelled
            elif self._ready and monotonic() > began + self._time_limit:
                raise TimeoutError
        *outcome, seconds = self._answers.popleft()
        self._finished += 1
        self._slowest = max(seconds, 0.9 * self._slowest)
        return Outcome(*outcome)

    def close(self) -> int:
        """End the process and all that it started, and return its exit status."""
        process, self._process = self._process, None
        return process.close(grace=0.5) if process else 0  # it removes its temporary files
