"""The time, the threads and the progress report of one optimisation."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from speedcs.plugin import usable_cores
from speedcs_components.flowline.model.checks import number, whole

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

#: A callback that receives status messages.
Progress = Callable[[str], None]

TIME_LIMIT = 300.0
_MIN_THREADED_EVENTS = 300_000  # events; with fewer, waking a thread takes longer than the work


class SearchBudget:
    """Counts the work done, and says when to stop. Use it in a `with`, which ends its threads."""

    def __init__(
        self,
        time_limit: float | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._deadline = self._max_events = math.inf
        if time_limit is not None and time_limit != math.inf:
            self._deadline = time.monotonic() + number(time_limit, "the time limit", strict=True)
        self.workers = (
            min(usable_cores(), 16) if workers is None else whole(workers, "workers", least=1)
        )
        self._pool = ThreadPoolExecutor(self.workers)
        self._progress = progress
        #: Passes over a sample path so far, and the events in them.
        self.passes = self.events = 0
        #: What is being done, for the progress report.
        self.status = "starting"

    def __enter__(self) -> "SearchBudget":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.monotonic())

    @property
    def spent(self) -> bool:
        """Whether the time or the allowed number of events is used up."""
        return self.events >= self._max_events or not self.seconds_left

    @contextmanager
    def limited(self, *, share: float = 1.0, events: float = math.inf) -> Iterator[None]:
        """Allow a step only a share of the remaining time, or so many events."""
        saved = self._deadline, self._max_events
        self._deadline = min(self._deadline, time.monotonic() + share * self.seconds_left)
        self._max_events = min(self._max_events, self.events + events)
        try:
            yield
        finally:
            self._deadline, self._max_events = saved

    @contextmanager
    def extra_work(self, events: float) -> Iterator[None]:
        """Allow a step so many events, even after the time limit. Its passes are not counted."""
        saved = self._deadline, self._max_events, self.passes
        self._deadline, self._max_events = math.inf, self.events + events
        try:
            yield
        finally:
            self._deadline, self._max_events, self.passes = saved

    def report(self, text: str) -> None:
        if self._progress:
            self._progress(text)

    def run(
        self, work: Callable[[_Item], _Value], items: Sequence[_Item], passes: int, events: int
    ) -> list[_Value]:
        """Do `work` for each item, in threads if that pays. Together they make `passes` passes."""
        self.passes += passes
        self.events += events
        self.report(f"{self.status}, {self.passes:,} passes")
        if self.workers == 1 or len(items) == 1 or events < _MIN_THREADED_EVENTS:
            return [work(item) for item in items]
        return list(self._pool.map(work, items))
