"""What users write: atomic models, and coupled models that link them."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from speedcs.devs.clock import Rounding
from speedcs.devs.inspection.finishing import defines_finish, is_for_ports
from speedcs.devs.inspection.saving import has_state_methods, uncovered_subclass
from speedcs.errors import InputError, RunError, raise_errors, suggest

if TYPE_CHECKING:
    import numpy as np

INFINITY = math.inf

Convert = Callable[[Any], Any]
# Sending component, its port, receiving component, its port, delay, map.
# The component "" is the coupled model itself.
Link = tuple[str, str, str, str, float, Convert | None]


class RunHandle(Protocol):
    """What a kernel offers to a model that it runs."""

    @property
    def rounding(self) -> Rounding: ...

    @property
    def name(self) -> str: ...

    def stop(self) -> None: ...

    def rng(self) -> np.random.Generator: ...


class Atomic:
    """A Parallel DEVS model. Subclass it, name its ports, and write the methods that it needs.

    The arguments of `__init__` are the `params` of a coupling file. One that is annotated
    `pathlib.Path` is a data file, whose content travels to wherever the model runs.

    A subclass may also define `finish(self)`. It is called once at the end time of a run that
    ends normally, and returns a dict like that of `output`, which goes to the run's outputs.

    For checkpoints it may define `save_state(self)`, which returns plain data, and
    `load_state(self, state)`, which is called after `start` on a new instance. If it also defines
    `can_save_state(self)`, that says whether this instance supports them.
    """

    #: The names of its input ports.
    inputs: Sequence[str] = ()
    #: The names of its output ports.
    outputs: Sequence[str] = ()
    #: Inputs that must be linked. A run in which one is not is refused.
    must_be_linked: Sequence[str] = ()
    #: Inputs without which the model does nothing. A run in which one is not linked warns.
    should_be_linked: Sequence[str] = ()
    #: A promise that an input at time t brings no output forward to before t + lookahead.
    lookahead: float = 0.0
    #: The simulated time.
    now: float = 0.0

    _speedcs_slot: RunHandle | None = None
    #: The state in which its constructor left the global generators, if it used them.
    _speedcs_generators: Any = None

    def start(self) -> None:
        """Called once, before time zero. `now` and `rng` work from here on."""

    def time_advance(self) -> float:
        """The time from now to the next internal event. `INFINITY` makes the model passive."""
        return INFINITY

    def next_time(self) -> float:
        """The absolute time of the next internal event. Write this or `time_advance`."""
        return self.now + self.time_advance()

    def output(self) -> Mapping[str, list[Any]]:
        """The values to send, by port, just before `internal`. It must change no state."""
        return {}

    def internal(self) -> None:
        """The model's own event is due."""

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        """Values arrived.

        Args:
            elapsed: The time since the model's last transition.
            inputs: A list of values for each port that received any.
        """

    def confluent(self, inputs: dict[str, list[Any]]) -> None:
        """Values arrived just as the model's own event was due.

        Args:
            inputs: A list of values for each port that received any.
        """
        self.internal()
        self.external(0.0, inputs)

    def close(self) -> None:
        """Called once when the run is over, however it ended. Free resources here."""

    def stop(self) -> None:
        """End the run after the present round.

        Raises:
            RunError: If the model is not running.
        """
        self._speedcs_running("stop()").stop()

    @cached_property
    def rng(self) -> np.random.Generator:
        """This component's random numbers, derived from the run's seed and its full name."""
        return self._speedcs_running("rng").rng()

    def port_layouts(self) -> dict[str, Any]:
        """Describe the messages of each port, so that maps can be checked before time zero.

        Returns:
            For each port with a known structure, a layout from `speedcs.plugin.layouts`.
        """
        return {}

    def _speedcs_start(self) -> bool:
        """Start the model, and say whether it offers `run_ahead_until`."""
        type(self).start(self)  # `start` is also a likely name for a model's own attribute
        return False

    def _speedcs_finishes(self) -> bool:
        # `Atomic` has no `finish`, which would hide a mixin's, or give a dataclass field a default.
        kind: type = type(self)
        return defines_finish(kind)

    def _speedcs_finish(self) -> Any:
        returned = type(self).finish(self)  # type: ignore[attr-defined]
        if returned is None or is_for_ports(returned, self.outputs):
            return returned
        logging.getLogger("speedcs").warning(
            "finish() of component %r is called at the end of the run, and returned %.60r, which "
            "is not sent. Return a dict of port to list, or rename the method.",
            self._speedcs_running("finish()").name,
            returned,
        )
        return None

    def _speedcs_saves(self) -> tuple[bool, str]:
        """Whether it restarts from checkpoints. If it has the methods and does not, the reason."""
        kind: Any = type(self)
        if not has_state_methods(kind):
            return False, ""
        if reason := uncovered_subclass(kind):
            return False, reason
        if callable(asks := getattr(kind, "can_save_state", None)) and not asks(self):
            return False, "its can_save_state() is false"
        return True, ""

    def _speedcs_close(self) -> None:
        close: Callable[[Any], Any] = type(self).close
        returned = close(self)
        if isinstance(returned, Mapping) and any(port in returned for port in self.outputs):
            logging.getLogger("speedcs").warning(
                "Component %r returned values from close(), which sends nothing. "
                "Return them from finish() instead.",
                self._speedcs_running("close()").name,
            )

    def _speedcs_running(self, what: str) -> RunHandle:
        if self._speedcs_slot is None:
            raise RunError(f"self.{what} works from start() on, not in __init__ or outside a run")
        return self._speedcs_slot


class Blueprint(NamedTuple):
    """A component that each run builds for itself, or that has a host."""

    model: Any
    params: dict[str, Any]
    host: str | None


class Coupled:
    """A network of models. It can itself be a component of another.

    Args:
        inputs: The names of its input ports.
        outputs: The names of its output ports.

    Raises:
        InputError: If either is not a tuple or list of names.
    """

    def __init__(self, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> None:
        self.inputs = port_names(inputs, "inputs")
        self.outputs = port_names(outputs, "outputs")
        self._components: dict[str, Any] = {}
        #: Those of the components that are not plain atomic models.
        self._composite: list[Coupled | Blueprint] = []
        self._links: list[Link] = []

    def add(
        self,
        name: str,
        model: Atomic | Coupled | Callable[..., Atomic | Coupled] | str | PathLike[str],
        *,
        params: Mapping[str, Any] | None = None,
        host: str | None = None,
    ) -> None:
        """Add a component.

        Args:
            name: Its name, without dots.
            model: An instance. Or a class, a function that returns an instance, or a name as in a
                coupling file: each run then builds its own instance.
            params: The arguments of the class or function. Experiments can vary them.
            host: The host that it runs on. Components without one run in the calling process.

        Raises:
            InputError: If the name is taken, or an argument is not of these kinds.
        """
        if not isinstance(name, str) or not name or "." in name:
            raise InputError(f"a component's name is text without dots, not {name!r}")
        if name in self._components:
            raise InputError(f"there is already a component {name!r}")
        if isinstance(model, Atomic):
            if model.lookahead != 0 or not (type(model.inputs) is tuple is type(model.outputs)):
                raise_errors([f"component {name!r}: {text}" for text in declaration_errors(model)])
            if params is None is host:
                self._components[name] = model
                return
        member: Coupled | Blueprint
        if isinstance(model, Coupled) and params is None is host:
            member = model
        else:
            member = _blueprint(name, model, {} if params is None else params, host)
        self._components[name] = member
        self._composite.append(member)

    def link(
        self, source: str, target: str, *, delay: float = 0.0, map: Convert | None = None
    ) -> None:
        """Link an output to an input.

        Args:
            source: "component.port", or the bare name of an input of this coupled model.
            target: "component.port", or the bare name of an output of this coupled model.
            delay: The time that a value takes.
            map: A function that is applied to each value.

        Raises:
            InputError: If an end does not exist, `delay` is negative, or `map` is no function.
        """
        sender, out = split_end(source)
        receiver, into = split_end(target)
        if sender:
            model = self._components.get(sender)
            if model is None or (type(model) is not Blueprint and out not in model.outputs):
                raise self._unknown(source, "outputs")
        elif out not in self.inputs:
            raise self._unknown(source, "inputs")
        if receiver:
            model = self._components.get(receiver)
            if model is None or (type(model) is not Blueprint and into not in model.inputs):
                raise self._unknown(target, "inputs")
        elif into not in self.outputs:
            raise self._unknown(target, "outputs")
        if delay != 0 and not (is_number(delay) and 0 <= delay < INFINITY):
            raise InputError(f"a link's delay is a finite number, 0 or more, not {delay!r}")
        if map is not None and not callable(map):
            raise InputError(f"a link's map is a function, such as load_map(path), not {map!r}")
        self._links.append((sender, out, receiver, into, delay, map))

    def _build_blueprints(self) -> None:
        """Build the components of a coupled model that is itself being built, and check ports."""
        if not any(type(member) is Blueprint for member in self._composite):
            return
        components, links = self._components, self._links
        self._components, self._composite, self._links = {}, [], []
        for name, member in components.items():
            if type(member) is Blueprint:
                built = isinstance(member.model, (Atomic, Coupled))
                if member.host or (member.params if built else not callable(member.model)):
                    raise InputError(
                        f"its component {name!r} has a host or is given by name. A Coupled that is "
                        "built from a class runs in one place: add an instance of it instead"
                    )
                member = member.model if built else member.model(**member.params)
            self.add(name, member)
            if type(self._components[name]) is Blueprint:
                raise InputError(f"component {name!r} is not an Atomic or a Coupled: {member!r}")
        for sender, out, receiver, into, delay, convert in links:
            self.link(join_end(sender, out), join_end(receiver, into), delay=delay, map=convert)

    def _unknown(self, end: str, side: str) -> InputError:
        name, port = split_end(end)
        if name and name not in self._components:
            hint = suggest(name, self._components)
            return InputError(f"{end!r}: there is no component {name!r}. {hint}")
        owner = self._components[name] if name else self
        return InputError(unknown_port(name, port, side, port_names(getattr(owner, side), side)))


def levels_of(top: Coupled) -> list[tuple[str, Coupled]]:
    """Each coupled model that is built, once and parents first, with the prefix of its names."""
    levels, seen = [("", top)], {id(top)}
    for prefix, coupled in levels:
        for name, member in coupled._components.items() if coupled._composite else ():
            model = member.model if type(member) is Blueprint else member
            if isinstance(model, Coupled) and id(model) not in seen:
                seen.add(id(model))
                levels.append((f"{prefix}{name}.", model))
    return levels


def _blueprint(name: str, model: Any, params: Any, host: Any) -> Blueprint:
    models = (Atomic, Coupled)
    named = callable(model) or isinstance(model, (*models, str, PathLike))
    if not (issubclass(model, models) if isinstance(model, type) else named):
        raise InputError(f"component {name!r} is not an Atomic or a Coupled: {model!r}.")
    if not (isinstance(params, Mapping) and all(isinstance(key, str) for key in params)):
        raise InputError(f"component {name!r}: params is a dict of names, not {params!r:.60}")
    if host is not None and not (isinstance(host, str) and 0 < len(host) <= 200):
        raise InputError(f"component {name!r}: a host's name has 1 to 200 characters")
    return Blueprint(model, dict(params), host)


def join_end(component: str, port: str) -> str:
    return f"{component}.{port}" if component else port


def split_end(end: str) -> tuple[str, str]:
    """The component and port of a link's end. Ports may hold dots, as FMU variables do."""
    name, dot, port = end.partition(".")
    return (name, port) if dot else ("", name)


def unknown_port(component: str, port: str, side: str, ports: Sequence[str]) -> str:
    """Word the error for a port that does not exist.

    Args:
        component: The name of the port's owner, or "" for the coupled model itself.
        port: The wrong name.
        side: "inputs" or "outputs".
        ports: The ports on that side.

    Returns:
        The message, which suggests the closest of `ports`.
    """
    owner = f"component {component!r}" if component else "the coupled model"
    return f"{owner} has no {side[:-1]} port {port!r}. {suggest(port, ports)}"


def port_names(ports: Any, side: str) -> tuple[str, ...]:
    """Return `ports` as a tuple.

    Raises:
        InputError: If it is not a tuple or list of names. The message calls it `side`.
    """
    if isinstance(ports, str):
        raise InputError(f"{side} is a tuple of names. Write ({ports!r},), with the comma")
    if not isinstance(ports, (tuple, list)) or not all(isinstance(p, str) and p for p in ports):
        raise InputError(f"{side} is a tuple of port names, not {ports!r}")
    return tuple(ports)


def declaration_errors(model: Atomic) -> list[str]:
    """What is wrong with the ports and the lookahead that a model declares."""
    try:
        port_names(model.inputs, "inputs")
        port_names(model.outputs, "outputs")
        port_names(model.must_be_linked, "must_be_linked")
        port_names(model.should_be_linked, "should_be_linked")
    except InputError as error:
        return [str(error)]
    if not (is_number(model.lookahead) and 0 <= model.lookahead < INFINITY):
        return [f"lookahead is a finite number, 0 or more, not {model.lookahead!r}"]
    return []


def is_number(value: Any) -> bool:
    """Return whether `value` is a real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)
