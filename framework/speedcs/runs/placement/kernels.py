"""The kernels of a run: one in this process, and one on each host."""

from collections.abc import Iterable, Sequence
from time import sleep
from typing import TYPE_CHECKING, Any

from speedcs.devs.clock import NEVER, Tag
from speedcs.devs.exchange import Export, Failure, Message, Report, Settings, Window
from speedcs.devs.kernel import Kernel
from speedcs.devs.network import Network
from speedcs.devs.step_limit import step_alarm

if TYPE_CHECKING:
    from speedcs.runs.placement.remote_kernels import RemoteKernels

#: Seconds that a kernel runs before it reports back, so that the others can go on.
_SLICE = 0.05
#: While the local kernel runs, nobody attends to the hosts.
_SLICE_BESIDE_HOSTS = 0.005


class Placement:
    """The `Kernels` of a coordinator. Part 0 is this process, even if it holds no model."""

    def __init__(
        self,
        network: Network,
        settings: Settings,
        remote: "RemoteKernels | None",
        step_limit: float | None,
    ) -> None:
        self._network, self._settings, self._step_limit = network, settings, step_limit
        self._remote = remote
        #: For each component, the number of its kernel.
        self.part: Sequence[int] = remote.part if remote else [0] * len(network.models)
        self._slice = _SLICE_BESIDE_HOSTS if remote else _SLICE
        self._window: Window | None = None
        self.local: Kernel | None = None
        self.computing: dict[int, float] = {}

    def wire(self, exports: Sequence[Sequence[Export]]) -> None:
        network = self._network
        models: Iterable[tuple[int, Any]] = enumerate(network.models)
        routes = network.routes
        if self._remote:
            models = [(index, model) for index, model in models if not self.part[index]]
            routes = self._remote.wire(exports)
        self.local = Kernel(models, network.name, routes, exports[0], self._settings)

    def submit(self, part: int, inputs: list[Message], bound: Tag, end: Tag) -> None:
        self._submit(part, Window(inputs, bound, end, _SLICE if part else self._slice))

    def finish(self, part: int, time: float) -> None:
        self._submit(part, Window([], NEVER, NEVER, None, time))

    def _submit(self, part: int, window: Window) -> None:
        if part:
            assert self._remote
            self._remote.submit(part, window)
        else:
            self._window = window

    def save(self, part: int, models: list[int]) -> Report:
        """The states of some models of a kernel that is idle between two rounds."""
        return self._exchange(part, Window([], NEVER, NEVER, None, save=models))

    def load(self, part: int, states: list[Message]) -> Report:
        """Start a kernel, with some of its models in saved states."""
        return self._exchange(part, Window(states, NEVER, NEVER, None, load=True))

    def _exchange(self, part: int, window: Window) -> Report:
        if part:
            assert self._remote
            return self._remote.exchange(part, window)
        assert self.local
        with step_alarm(self._step_limit, self._slice):
            return self.local.advance(window)

    def settle(self, part: int, reached: Tag) -> None:
        """All kernels have passed this tag, so a host's checkpoints before it are final."""
        if part and self._remote:
            self._remote.settle(part, reached)

    def can_rewind(self, part: int) -> bool:
        """Only a host with a journal can. The models of this process may not be built again."""
        return bool(part and self._remote and self._remote.can_rewind(part))

    def rewind(self, part: int, end: Tag) -> None:
        assert self._remote
        self._remote.rewind(part, end)

    def is_stuck(self, part: int) -> bool:
        return bool(self._remote and self.can_rewind(part) and self._remote.is_overdue(part))

    def collect(self, seconds: float) -> list[tuple[int, Report]]:
        reports = []
        if self._window:
            assert self.local
            window, self._window, seconds = self._window, None, 0.0
            if self._step_limit:
                with step_alarm(self._step_limit, self._slice):
                    reports.append((0, self.local.advance(window)))
            else:
                reports.append((0, self.local.advance(window)))
        if self._remote:
            reports += self._remote.collect(seconds)
        elif seconds:
            sleep(seconds)
        return reports

    def close(self) -> Failure | None:
        """Close this process's models, and return the first that failed to."""
        if self.local is None:
            return None
        self.computing = self.local.computing()
        with step_alarm(self._step_limit, self._slice):
            return self.local.close()
