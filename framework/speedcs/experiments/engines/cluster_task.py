"""What runs inside a Dask worker: each of its threads keeps a worker process of ours."""

import threading
from importlib.metadata import version
from typing import Any

from distributed import get_worker

from speedcs.errors import RunError
from speedcs.experiments.engines.worker import Cancelled, Worker
from speedcs.experiments.job import Task

#: Seconds without a task after which a process ends. So none stays if the client is killed.
_IDLE = 5.0


class _ThreadWorker:
    def __init__(self, experiment: str, worker: Worker) -> None:
        self.experiment, self.worker = experiment, worker
        self._timer: threading.Timer | None = None

    def start_idling(self) -> None:
        self._timer = threading.Timer(_IDLE, self.worker.close)
        self._timer.daemon = True
        self._timer.start()

    def stop_idling(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()


_thread = threading.local()


def perform(
    experiment: str, job: bytes, time_limit: float | None, client_version: str, task: list[Any]
) -> list[Any] | None:
    own: _ThreadWorker | None = getattr(_thread, "own", None)
    if own:
        own.stop_idling()
    if own is None or own.experiment != experiment:
        if own:
            own.worker.close()
        if (mine := version("speedcs")) != client_version:
            raise RunError(f"it has speedcs {mine}, and this machine has {client_version}")
        _thread.own = own = _ThreadWorker(experiment, Worker(job, time_limit))
    host = get_worker()
    state = host.state.tasks[host.get_current_task()]
    try:
        own.worker.submit(Task(*task))
        return list(own.worker.result(lambda: state.state == "cancelled")[1])
    except Cancelled:
        return None
    finally:
        own.start_idling()


def hold(job: bytes) -> bytes:
    """Unlike scattered data, a task's result is made again when its worker is lost."""
    return job
