"""Taking checkpoints during a run.

Each kernel is saved on its own, between two rounds, so no kernel waits for another. Messages on
their way are not saved: the journal and the record hold them already.
"""

from collections.abc import Callable, Sequence
from time import monotonic
from typing import Any

from speedcs.data.maps import Map
from speedcs.devs.clock import START, Tag, following
from speedcs.devs.exchange import OUTSIDE, Failure, Message, Report, Transition
from speedcs.devs.inspection.saving import may_keep_state
from speedcs.devs.network import Network
from speedcs.net.client.checkpoints import thinned
from speedcs.runs.placement.kernels import Placement


def savable_models(network: Network) -> tuple[set[int], list[str]]:
    """The models that restart from checkpoints, and why others that have the methods do not."""
    mapped = {
        route[3]
        for route in network.routes
        if any(not isinstance(one, Map) and may_keep_state(one) for one in route[6])
    }
    savable, reasons = set(), []
    for index, model in enumerate(network.models):
        saves, reason = model._speedcs_saves()
        if saves and index in mapped:
            saves, reason = False, "the function on a link to it may keep state between calls"
        if saves:
            savable.add(index)
        elif reason:
            name = network.name(index)
            reasons.append(f"Component {name!r} gets no checkpoints, and would replay: {reason}.")
    return savable, reasons


def journalled_ports(network: Network, part: Sequence[int], saved: set[int]) -> set[Any]:
    """The ports within a host whose messages a restart needs, as inputs or to check a replay."""
    return {
        (source, port)
        for _, source, port, target, _, delay, _ in network.routes
        if target != OUTSIDE and part[source] == part[target] != 0
        if (source in saved) != (target in saved) or (delay and source in saved)
    }


class Checkpointer:
    """Stands between the coordinator and its kernels, and saves each one when it is due.

    It is also an observer, to learn when a checkpoint is final: when all kernels have passed it.
    """

    def __init__(
        self,
        placement: Placement,
        savable: set[int],
        seconds: float,
        record: Callable[[list[Message], Tag], None] | None,
        fail: Callable[[Failure], Exception],
    ) -> None:
        self._placement, self._seconds, self._record, self._fail = placement, seconds, record, fail
        self.is_stuck, self.rewind = placement.is_stuck, placement.rewind
        self.finish = placement.finish
        #: The models to save in each kernel. Without a record, only a journal has use for them.
        self.models: dict[int, list[int]] = {}
        for index in sorted(savable):
            if record or placement.can_rewind(placement.part[index]):
                self.models.setdefault(placement.part[index], []).append(index)
        #: For each kernel, the last round of its latest checkpoint.
        self.saved = dict.fromkeys(self.models, START)
        self._due = dict.fromkeys(self.models, monotonic() + seconds)
        self._idle: dict[int, Report] = {}
        self._pending: dict[int, list[list[Message]]] = {part: [] for part in self.models}

    def submit(self, part: int, inputs: list[Message], bound: Tag, end: Tag) -> None:
        report = self._idle.pop(part, None)
        if report and report.sent and monotonic() >= self._due[part]:
            end = min(end, following(report.next))  # or every window might end within a round
        self._placement.submit(part, inputs, bound, end)

    def collect(self, seconds: float) -> list[tuple[int, Report]]:
        reports = self._placement.collect(seconds)
        for part, report in reports:
            if report.stopped or report.failure:
                self.models.clear()  # the run is ending, and kernels may be rewound
                self._idle.clear()
            elif part in self.models:
                self._idle[part] = report
        now = monotonic()
        for part, report in self._idle.items():
            if now >= self._due[part] and not report.sent and report.done > self.saved[part]:
                self._save(part, report.done)
        return reports

    def _save(self, part: int, tag: Tag) -> None:
        report = self._placement.save(part, self.models[part])
        if report.failure:
            raise self._fail(report.failure)
        self.saved[part], self._due[part] = tag, monotonic() + self._seconds
        self._pending[part] = thinned([*self._pending[part], report.messages])

    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        for part, pending in self._pending.items():
            states = None
            while pending and (pending[0][0].time, pending[0][0].round) < upto:
                states = pending.pop(0)
            if states:
                self._placement.settle(part, upto)
                if self._record:
                    self._record(states, upto)
