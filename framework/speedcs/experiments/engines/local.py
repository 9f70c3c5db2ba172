"""The engine that runs on this machine's cores."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import sleep

from speedcs.cores import usable_cores
from speedcs.experiments.engines.worker import MAX_AHEAD, Cancelled, Worker
from speedcs.experiments.job import Outcome, Task

_GATHER = 0.003


class LocalEngine:
    """A thread for each worker process feeds it tasks."""

    def __init__(self, job: bytes, time_limit: float | None, workers: int | None) -> None:
        self._job, self._time_limit, self._max_workers = job, time_limit, workers or usable_cores()
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._done: SimpleQueue[tuple[Task, Outcome] | Exception] = SimpleQueue()
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []
        self._busy = 0

    def has_room(self) -> bool:
        return self._busy < 2 * MAX_AHEAD * self._max_workers

    def submit(self, task: Task) -> None:
        self._tasks.put(task)
        self._busy += 1
        if len(self._threads) < min(self._max_workers, self._busy):
            thread = threading.Thread(target=self._serve, name="worker", daemon=True)
            thread.start()
            self._threads.append(thread)

    def collect(self, seconds: float) -> Iterator[tuple[Task, Outcome]]:
        with suppress(Empty):
            answer = self._done.get(timeout=seconds)
            if self._busy > MAX_AHEAD * self._max_workers:
                sleep(_GATHER)  # the workers have enough to do, and results share a transaction
            while not isinstance(answer, Exception):
                self._busy -= 1
                yield answer
                answer = self._done.get_nowait()
            raise answer

    def _serve(self) -> None:
        worker = Worker(self._job, self._time_limit)
        try:
            while not self._closing.is_set():
                with suppress(Empty):
                    while worker.has_room():
                        if (task := self._tasks.get(block=not worker.pending)) is None:
                            return
                        worker.submit(task)
                self._done.put(worker.result(self._closing.is_set))
        except Cancelled:
            pass
        except Exception as error:
            self._done.put(error)
        finally:
            worker.close()

    def close(self) -> None:
        self._closing.set()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join()
