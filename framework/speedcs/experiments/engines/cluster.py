"""The engine that runs on a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker

from speedcs.errors import InputError, RunError
from speedcs.experiments.engines import cluster_task
from speedcs.experiments.engines.worker import ATTEMPTS
from speedcs.experiments.job import Outcome, Task

log = logging.getLogger("speedcs")

#: A job up to this size travels with each task, which leaves the scheduler free to place it.
_SMALL_JOB = 50_000
#: Enough waiting tasks for a cluster that grows with its backlog.
_BACKLOG = 256
_POLL_EVERY, _ANSWER_WITHIN = 2.0, 120.0
_RESUME_HINT = "The finished runs are saved, and the same command continues"


class ClusterEngine:
    def __init__(
        self,
        job: bytes,
        time_limit: float | None,
        workers: int | None,
        scheduler: Any,
        connect_within: float,
        worker_wait: float,
    ) -> None:
        self._borrowed = isinstance(scheduler, Client)
        self._client = connect(scheduler, connect_within)
        self._address = self._client.scheduler.address
        self._name, self._max_workers, self._worker_wait = uuid4().hex, workers, worker_wait
        held: Any = job
        if len(job) > _SMALL_JOB:
            held = self._client.submit(cluster_task.hold, job, pure=False)
        self._shared = self._name, held, time_limit, version("speedcs")
        self._futures: dict[str, tuple[Any, Task, int]] = {}
        self._done: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._poll_at = 0, 0.0
        self._last_worker, self._warned = monotonic(), False

    def has_room(self) -> bool:
        return len(self._futures) < (self._max_workers or max(_BACKLOG, 4 * self._threads))

    def submit(self, task: Task, attempt: int = 1) -> None:
        key = f"speedcs-{self._name}-{task.setting}-{task.replication}-{attempt}"
        # Dask looks for its own keys inside lists and dicts, and would change a user's values.
        call = _Call(task)
        try:
            future = self._client.submit(call, *self._shared, key=key, pure=False)
        except Exception as error:
            raise self._lost() from error
        self._futures[key] = future, task, attempt
        future.add_done_callback(self._done.put)

    def collect(self, seconds: float) -> Iterator[tuple[Task, Outcome]]:
        try:
            future: Future[Any] = self._done.get(timeout=seconds)
        except Empty:
            pass
        else:
            yield from self._finish(future)
        if monotonic() > self._poll_at:
            self._poll_scheduler()

    def _finish(self, future: Any) -> Iterator[tuple[Task, Outcome]]:
        _, task, attempt = self._futures.pop(future.key)
        try:
            answer = future.result(timeout=5)
        except TimeoutError:  # its worker was lost just now, and Dask is running it again
            self._futures[future.key] = future, task, attempt
            future.add_done_callback(self._done.put)
            return
        except KilledWorker:
            answer = None
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            raise RunError(
                f"a Dask worker cannot do the runs: {type(error).__name__}: {error}. "
                "Install the same speedcs and models on every worker"
            ) from error
        future.release()
        if answer is not None:
            yield task, Outcome(*answer)
        elif attempt < ATTEMPTS:
            self.submit(task, attempt + 1)
        else:
            yield task, Outcome({}, "every Dask worker that tried this run was lost")

    def _poll_scheduler(self) -> None:
        try:
            if self._client.status != "running":
                raise ConnectionError(self._client.status)
            self._threads = sum(self._client.nthreads(callback_timeout=_ANSWER_WITHIN).values())
        except Exception as error:
            raise self._lost() from error
        now = monotonic()
        self._poll_at = now + _POLL_EVERY
        if self._threads:
            self._last_worker, self._warned = now, False
        elif now - self._last_worker > self._worker_wait:
            raise RunError(
                f"the Dask scheduler at {self._address} has had no worker for "
                f"{self._worker_wait:g} s. Start some, or raise --worker-wait. {_RESUME_HINT}"
            )
        elif not self._warned:
            self._warned = True
            log.warning("Waiting for the Dask scheduler at %s to get workers.", self._address)

    def _lost(self) -> RunError:
        return RunError(f"the Dask scheduler at {self._address} was lost. {_RESUME_HINT}")

    def close(self) -> None:
        for future, _, _ in self._futures.values():
            future.release()
        if not self._borrowed:
            with suppress(OSError):  # a lost scheduler has been reported
                self._client.close(timeout=5)


class _Call:
    def __init__(self, task: Task) -> None:
        self._task = list(task)

    def __call__(self, *shared: Any) -> list[Any] | None:
        name, job, time_limit, client_version = shared
        return cluster_task.perform(name, job, time_limit, client_version, self._task)


def connect(scheduler: Any, seconds: float) -> Any:
    """Connect to a Dask scheduler.

    Args:
        scheduler: An address, a Dask cluster, or a Dask client, which is returned as it is.
        seconds: How long to wait for an answer.

    Returns:
        A Dask client.

    Raises:
        InputError: If `scheduler` is none of these.
        RunError: If no scheduler answers.
    """
    if isinstance(scheduler, Client):
        return scheduler
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler is an address, a Dask client or a cluster, not {scheduler!r}")
    try:
        return Client(address, timeout=seconds, set_as_default=False, name="speedcs")
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is no address like tcp://host:8786: {error}") from None
    except Exception as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None
