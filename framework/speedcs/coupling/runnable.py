"""What can be run: a coupling's file or name, a network that a script built, or one model."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from speedcs.devs.model import Atomic, Blueprint, Coupled, levels_of, port_names
from speedcs.errors import InputError

if TYPE_CHECKING:
    from speedcs.coupling.format.spec import Coupling

#: What `run`, `Simulation` and `experiment` take.
Runnable = Atomic | Coupled | type[Atomic] | str | os.PathLike[str]


def read_model(model: Runnable, params: Mapping[str, Any] | None = None) -> "Coupled | Coupling":
    """The coupling to run. A network of instances in one process needs none, and stays as it is."""
    if isinstance(model, (str, os.PathLike)):
        from speedcs.coupling.format.reader import read_coupling

        return read_coupling(Path(model), params)
    top = as_network(model)
    if not (params or _has_blueprints(top)):
        return top
    from speedcs.coupling.format.script import read_script

    return read_script(top, params)


def as_network(model: Any) -> Coupled:
    """A lone model becomes the component "model", whose ports are those of the network."""
    if isinstance(model, Coupled):
        return model
    if not issubclass(model if isinstance(model, type) else type(model), Atomic):
        hint = " Call it, or add it to a Coupled." * callable(model)
        raise InputError(f"give a model or a coupling's file or name, not {model!r:.80}.{hint}")
    top = Coupled()
    top.add("model", model)
    top.inputs = port_names(model.inputs, "inputs")
    top.outputs = port_names(model.outputs, "outputs")
    top._links += [("", port, "model", port, 0.0, None) for port in top.inputs]
    top._links += [("model", port, "", port, 0.0, None) for port in top.outputs]
    return top


def _has_blueprints(top: Coupled) -> bool:
    members = (member for _, level in levels_of(top) for member in level._composite)
    return any(isinstance(member, Blueprint) for member in members)
