"""A plain function as a model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter
from typing import Any, overload

from speedcs import Atomic, InputError
from speedcs.plugin import (
    Responder,
    copy_value,
    delay_errors,
    may_keep_state,
    port_names,
    raise_errors,
)

Function = Callable[..., Any]
_PROVIDED = ("now", "rng")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@overload
def function_model(function: Function, /) -> Callable[..., Atomic]: ...
@overload
def function_model(
    *, outputs: Sequence[str] = ..., delay: float = ...
) -> Callable[[Function], Callable[..., Atomic]]: ...
def function_model(
    function: Function | None = None, /, *, outputs: Sequence[str] = ("result",), delay: float = 0.0
) -> Any:
    """Turn a function into a model class.

        @function_model
        def price(weight, distance=1, *, rate: float = 0.4):
            return rate * weight * distance

    The arguments before `*` are input ports, and those after it are the coupling's `params`.
    There, `now` and `rng` get the time and the component's random numbers. The function is called
    for each value that arrives, with the latest value of every other input. With several
    `outputs`, it returns a dict by port, or a tuple. `None` sends nothing.

    Args:
        function: The function, when the decorator is used without arguments.
        outputs: The names of the output ports.
        delay: The time from an input to its result.

    Returns:
        The model class, or a decorator that makes it.

    Raises:
        InputError: If the function has no input, takes `*args` or yields, or `delay` is no time.
    """
    if function is None:
        return lambda function: _model_class(function, outputs, delay)
    return _model_class(function, outputs, delay)


class _FunctionModel(Responder):
    #: The undecorated function, for calling it directly.
    function: Function
    _params: dict[str, Any]
    _latest: dict[str, Any]
    _defaults: dict[str, Any]
    _provided: tuple[str, ...]

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        self._latest = latest = self._latest.copy()  # a second run starts from the first dict
        for turn in range(max(map(len, inputs.values()))):
            latest.update({port: bag[turn] for port, bag in inputs.items() if turn < len(bag)})
            if len(latest) == len(self.inputs):
                self._call()

    def can_save_state(self) -> bool:
        """Whether the function keeps nothing between calls, such as in a closure or a global."""
        return not may_keep_state(self.function, *self._params.values())

    def save_state(self) -> dict[str, Any]:
        """Return the latest inputs and the results that are not yet sent, for a checkpoint."""
        latest, defaults = self._latest.items(), self._defaults
        received = {k: v for k, v in latest if k not in defaults or v is not defaults[k]}
        return {"latest": received if self.inputs[1:] else {}, "outputs": self.save_outputs()}

    def load_state(self, state: dict[str, Any]) -> None:
        """Continue from what `save_state` returned."""
        self._latest = self._defaults | state["latest"]
        self.load_outputs(state["outputs"])

    def _call(self) -> None:
        arguments = [self._latest[port] for port in self.inputs]
        if len(arguments) > 1:  # they are used again, and the function may change them
            arguments = [_copy_if_sendable(value) for value in arguments]
        provided = {name: getattr(self, name) for name in self._provided}
        result = self.function(*arguments, **self._params, **provided)
        if result is None:
            return
        if len(self.outputs) == 1:
            result = {self.outputs[0]: result}
        elif isinstance(result, tuple) and len(result) == len(self.outputs):
            pairs = zip(self.outputs, result, strict=True)
            result = {port: value for port, value in pairs if value is not None}
        elif not isinstance(result, Mapping):
            raise InputError(
                f"{type(self).__name__}() returned {result!r:.60}. With the outputs "
                f"{self.outputs}, it returns a dict of port to value, a tuple of as many, or None"
            )
        self.queue_outputs(result)


def _copy_if_sendable(value: Any) -> Any:
    try:
        return copy_value(value)
    except TypeError:
        return value  # an argument's default, which need not be sendable


def _model_class(function: Function, outputs: Sequence[str], delay: float) -> type[Atomic]:
    if not callable(function):
        raise InputError(f"function_model decorates a function, not {function!r}")
    name = getattr(function, "__name__", "function")
    arguments = inspect.signature(function).parameters.values()
    ports = [a for a in arguments if a.kind in _POSITIONAL]
    named = [a for a in arguments if a.kind in (a.KEYWORD_ONLY, a.VAR_KEYWORD)]
    errors = delay_errors(delay)
    if not ports or len(ports) + len(named) < len(arguments):
        errors.append(f"{name}() needs an argument for each input port, at least one, and no *args")
    if inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function):
        errors.append(f"{name}() must return its result. For a process, subclass SimPyModel")
    raise_errors(errors)
    params = [a for a in named if a.name not in _PROVIDED]
    signature = inspect.Signature([Parameter("self", Parameter.POSITIONAL_ONLY), *params])

    def init(self: _FunctionModel, /, **given: Any) -> None:
        signature.bind(self, **given)
        self._params = given
        self._latest = self._defaults

    # Couplings are checked against this signature, and its annotations name the function's globals.
    vars(init).update(__signature__=signature, __wrapped__=function)
    members = {
        "__init__": init,
        "__doc__": function.__doc__,
        "__module__": getattr(function, "__module__", None) or __name__,
        "function": staticmethod(function),
        "_defaults": {a.name: a.default for a in ports if a.default is not a.empty},
        # As members of this class, they do not count as inherited.
        "save_state": _FunctionModel.save_state,
        "load_state": _FunctionModel.load_state,
        "inputs": tuple(a.name for a in ports),
        "should_be_linked": tuple(a.name for a in ports if a.default is a.empty),
        "outputs": port_names(outputs, "outputs"),
        "delay": delay,
        "_provided": tuple(a.name for a in named if a.name in _PROVIDED),
    }
    return type(name, (_FunctionModel,), members)
