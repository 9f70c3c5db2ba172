"""Proxies: the models in the coordinator's network that represent those on hosts."""

from collections.abc import Mapping
from typing import Any

from msgspec import Raw

from speedcs.data.xml import from_xml, write_value
from speedcs.devs.model import INFINITY, Atomic, Coupled, join_end
from speedcs.devs.slot import RuleViolation
from speedcs.errors import InputError, RunError
from speedcs.net.client.remote_host import RemoteHost
from speedcs.net.protocol.messages import Built, Shape, Step, Stepped
from speedcs.net.protocol.wire import Refusal


class ProxyModel(Atomic):
    """The ports of a model that a host's own kernel steps."""

    def __init__(self, name: str, shape: Shape, remote: RemoteHost) -> None:
        self.name, self.remote = name, remote
        self.inputs, self.outputs = tuple(shape.inputs), tuple(shape.outputs)
        self.lookahead, self._finishes = shape.lookahead, shape.finishes
        self._saves = shape.saves and type(self) is ProxyModel, shape.unsaved
        self.must_be_linked, self.should_be_linked = shape.must_be_linked, shape.should_be_linked

    def _speedcs_finishes(self) -> bool:
        return self._finishes

    def _speedcs_saves(self) -> tuple[bool, str]:
        return self._saves


class HostedMap:
    """A function on a link inside a host's coupled model. Only that host can call it."""

    def __init__(self, remote: RemoteHost, number: int) -> None:
        self.remote, self.number = remote, number

    def __call__(self, value: Any) -> Any:
        raise RuleViolation(f"this map runs only on host {self.remote.name!r}")


class SteppedProxy(ProxyModel):
    """A model on a host without a kernel. The coordinator's kernel steps it, call by call."""

    _next = INFINITY

    def start(self) -> None:
        self._step(Step(self.name, 0.0, "start"))

    def next_time(self) -> float:
        return self._next

    def output(self) -> Mapping[str, list[Any]]:
        return self._step(Step(self.name, self.now, "output"))

    def internal(self) -> None:
        self._step(Step(self.name, self.now, "internal"))

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        self._step(Step(self.name, self.now, "external", elapsed, _written(inputs)))

    def confluent(self, inputs: dict[str, list[Any]]) -> None:
        self._step(Step(self.name, self.now, "confluent", 0.0, _written(inputs)))

    def _speedcs_finish(self) -> Mapping[str, list[Any]]:
        return self._step(Step(self.name, self.now, "finish"))

    def _step(self, step: Step) -> dict[str, list[Any]]:
        try:
            result = self.remote.connection.decode(self._ask(step), Stepped)
        except RunError as error:
            raise RuleViolation(str(error)) from None
        if step.kind != "output":
            self._next = INFINITY if result.next is None else result.next
        if result.stop:
            self.stop()
        if result.outputs and step.kind not in ("output", "finish"):
            raise RuleViolation(
                f"it gave outputs in a step of kind {step.kind!r}. To send at once, return the "
                "present time as `next`, and give them in the 'output' step that follows"
            )
        return _read(result.outputs)

    def _ask(self, step: Step) -> Raw:
        """The kernel finishes a round after a failure, and must not wait again for each model."""
        remote = self.remote
        if remote.given_up is None:
            try:
                remote.send("step", step)
                return remote.result(Raw)[0]
            except Refusal:  # the model failed, and its host still works
                raise
            except RunError as error:
                remote.given_up = error
            except RuleViolation as error:  # the alarm of the step limit
                remote.given_up = RunError(f"{self.name!r} on host {remote.name!r}: {error}")
        raise remote.given_up


def _read(bags: dict[str, list[str]]) -> dict[str, list[Any]]:
    try:
        return {port: [from_xml(x, f"port {port!r}") for x in bag] for port, bag in bags.items()}
    except InputError as error:
        raise RuleViolation(str(error)) from None


def _written(inputs: dict[str, list[Any]]) -> dict[str, list[str]]:
    return {port: [write_value(value, None) for value in bag] for port, bag in inputs.items()}


def build_proxy(name: str, built: Built, remote: RemoteHost, kernel: bool) -> Atomic | Coupled:
    """A model with the structure of the one that the host built."""
    shapes = {name: built, **built.inner}
    models: dict[str, Atomic | Coupled] = {}
    for full_name, shape in shapes.items():
        if shape.links is None:
            models[full_name] = (ProxyModel if kernel else SteppedProxy)(full_name, shape, remote)
        else:
            models[full_name] = Coupled(shape.inputs, shape.outputs)
        parent, _, child = full_name.rpartition(".")
        if isinstance(outer := models.get(parent), Coupled):
            outer.add(child, models[full_name])
    for full_name, shape in shapes.items():
        if isinstance(model := models[full_name], Coupled):
            for sender, out, receiver, into, delay, number in shape.links or ():
                model.link(
                    join_end(sender, out),
                    join_end(receiver, into),
                    delay=delay,
                    map=None if number is None else HostedMap(remote, number),
                )
    return models[name]
