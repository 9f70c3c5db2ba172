"""Models that stand in the coordinator's network for those on hosts."""

from collections.abc import Mapping
from typing import Any

from speedcs.data.xml import from_xml, write_value
from speedcs.devs.model import INFINITY, Atomic, Coupled
from speedcs.devs.slot import BrokenRule
from speedcs.errors import SpeedcsError
from speedcs.net.messages import Built, Shape, Step, Stepped
from speedcs.net.remote import Remote


class StandIn(Atomic):
    """The outside of a model that a host's own kernel steps."""

    def __init__(self, name: str, shape: Shape, remote: Remote) -> None:
        self.name, self.remote = name, remote
        self.inputs, self.outputs = tuple(shape.inputs), tuple(shape.outputs)
        self.lookahead = shape.lookahead


class HostedMap:
    """A function on a link inside a host's coupled model. Only that host can call it."""

    def __init__(self, remote: Remote, number: int) -> None:
        self.remote, self.number = remote, number

    def __call__(self, value: Any) -> Any:
        raise BrokenRule(f"this map runs only on host {self.remote.name!r}")


class Stepper(StandIn):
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

    def _step(self, step: Step) -> dict[str, list[Any]]:
        try:
            self.remote.send("step", step)
            result = self.remote.result(Stepped)[0]
            outputs = {
                port: [from_xml(text, f"port {port!r}") for text in bag]
                for port, bag in result.outputs.items()
            }
        except SpeedcsError as error:
            raise BrokenRule(str(error)) from None
        if step.kind != "output":
            self._next = INFINITY if result.next is None else result.next
        if result.stop:
            self.stop()
        return outputs


def _written(inputs: dict[str, list[Any]]) -> dict[str, list[str]]:
    return {port: [write_value(value, None) for value in bag] for port, bag in inputs.items()}


def stand_in(name: str, built: Built, remote: Remote, kernel: bool) -> Atomic | Coupled:
    """A model with the structure of the one that the host built."""
    shapes = {name: built, **built.inner}
    models: dict[str, Atomic | Coupled] = {}
    for full_name, shape in shapes.items():
        if shape.links is None:
            models[full_name] = (StandIn if kernel else Stepper)(full_name, shape, remote)
        else:
            models[full_name] = Coupled(shape.inputs, shape.outputs)
        parent, _, child = full_name.rpartition(".")
        if isinstance(outer := models.get(parent), Coupled):
            outer.add(child, models[full_name])
    for full_name, shape in shapes.items():
        if isinstance(model := models[full_name], Coupled):
            for sender, out, receiver, into, delay, number in shape.links or ():
                model.link(
                    f"{sender}.{out}" if sender else out,
                    f"{receiver}.{into}" if receiver else into,
                    delay=delay,
                    map=None if number is None else HostedMap(remote, number),
                )
    return models[name]
