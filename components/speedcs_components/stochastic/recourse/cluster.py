"""Keeps blocks of scenarios on the workers of a Dask cluster."""

import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import KilledWorker, wait

from speedcs import RunError
from speedcs.plugin.cluster import connect
from speedcs_components.lp.solver.sparse import Array
from speedcs_components.stochastic.recourse.block import OutOfTime, ScenarioBlock, SecondsLeft

Call = tuple[str, Array]
_CONNECT_SECONDS, _WORKER_WAIT_SECONDS, _POLL_SECONDS = 15.0, 60.0, 2.0
#: On a worker: its blocks by name, each with the number of calls that it has had.
_worker_blocks: dict[str, tuple[ScenarioBlock, int]] = {}


class Cluster:
    """A block stays on one worker. If that is lost, another repeats the block's calls."""

    def __init__(self, blocks: list[ScenarioBlock], scheduler: Any) -> None:
        self._client = connect(scheduler, _CONNECT_SECONDS)
        self._borrowed, self._name = self._client is scheduler, f"speedcs-{uuid4().hex}"
        self._blocks = [cloudpickle.dumps(block) for block in blocks]
        self._places: dict[int, str] = {}
        self._calls: list[Call] = []

    def call(self, method: str, plan: Array, seconds_left: SecondsLeft) -> list[Any]:
        self._calls.append((method, plan))
        try:
            return self._gather(seconds_left)
        except (CancelledError, OSError) as error:
            raise RunError(f"the Dask scheduler was lost: {error}") from error

    def _gather(self, seconds_left: SecondsLeft) -> list[Any]:
        futures: dict[int, Any] = {}
        answers: dict[int, Any] = {}
        while len(answers) < len(self._blocks):
            workers = self._live_workers(seconds_left)
            for number in range(len(self._blocks)):
                moved = self._places.get(number) not in workers
                if number not in answers and (moved or number not in futures):
                    futures[number] = self._submit(number, workers, moved, seconds_left())
            with suppress(TimeoutError):
                wait(list(futures.values()), timeout=_POLL_SECONDS)
            for number in [number for number, future in futures.items() if future.done()]:
                # A result can be lost with its worker, and a restarted worker has no block.
                with suppress(KilledWorker, TimeoutError):
                    if (answer := futures.pop(number).result(_POLL_SECONDS)) is not None:
                        answers[number] = answer
                if number not in answers:
                    del self._places[number]
        return [answers[number] for number in range(len(self._blocks))]

    def _submit(self, number: int, workers: list[str], moved: bool, seconds: float) -> Any:
        if moved:
            self._places[number] = workers[number % len(workers)]
        block, calls = (self._blocks[number], self._calls) if moved else (None, self._calls[-1:])
        task = _Task(f"{self._name}-{number}", block, calls, len(self._calls), seconds)
        key, place = f"speedcs-{uuid4().hex}", self._places[number]
        return self._client.submit(task, key=key, workers=[place], pure=False)

    def _live_workers(self, seconds_left: SecondsLeft) -> list[str]:
        deadline = time.monotonic() + _WORKER_WAIT_SECONDS
        while not (workers := sorted(self._client.nthreads())) or seconds_left() <= 0:
            if seconds_left() <= 0:
                raise OutOfTime
            if time.monotonic() > deadline:
                raise RunError(
                    f"the Dask scheduler has had no worker for {_WORKER_WAIT_SECONDS:g} s"
                )
            time.sleep(0.2)
        return workers

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(OSError):  # a lost scheduler has been reported
                self._client.run(_release, self._name, on_error="ignore")
        if not self._borrowed:
            with suppress(OSError):
                self._client.close(timeout=5)


class _Task:
    def __init__(
        self, name: str, block: bytes | None, calls: list[Call], total: int, seconds: float
    ) -> None:
        self._name, self._block, self._calls = name, block, list(calls)
        self._total, self._seconds = total, seconds

    def __call__(self) -> Any:
        """The answer to the last call, or None if this worker's block is not up to date."""
        deadline = time.monotonic() + self._seconds
        block, done = _worker_blocks.pop(self._name, (None, 0))
        if self._block is not None:
            block, done = cloudpickle.loads(self._block), 0
        if block is None or done + len(self._calls) != self._total:
            return None
        # HiGHS fixes its thread count for each calling thread, which other tasks may have done.
        with ThreadPoolExecutor(1) as thread:
            for method, plan in self._calls:
                call = getattr(block, method)
                answer = thread.submit(call, plan, lambda: deadline - time.monotonic()).result()
        _worker_blocks[self._name] = block, self._total
        return answer


def _release(name: str) -> None:
    for key in [key for key in list(_worker_blocks) if key.startswith(name)]:
        del _worker_blocks[key]
