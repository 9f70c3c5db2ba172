"""A model between a script of inputs and a set of outputs, in this process or on a host."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from speedcs.coupling.format.files import Files
from speedcs.coupling.format.line_index import TomlLineIndex
from speedcs.coupling.format.spec import Component, Coupling, Group, Link
from speedcs.data.params import parameters
from speedcs.data.text import read_bytes
from speedcs.devs.model import Coupled
from speedcs.devs.streams import portable_seed
from speedcs.devs.values import copy_value
from speedcs.errors import RunError
from speedcs.net.protocol.messages import Built
from speedcs.net.server.factory import ComponentFactory, Model
from speedcs.testing.samples import Sample, Script

#: The name of the component that is tried.
SUBJECT = "model"


def build(model: Model, params: Mapping[str, Any], seed: int = 0) -> tuple[Any, Built]:
    given = copy_value(params)
    for name, parameter in parameters(model)[0].items():
        if parameter.is_file and isinstance(given.get(name), str):
            given[name] = Path(given[name].replace("\\", "/")).expanduser().absolute()
            read_bytes(given[name])
    return ComponentFactory().build(SUBJECT, model, given, portable_seed(seed, SUBJECT))


def source_of(model: Model) -> tuple[str, Path] | None:
    """A class as module:Class, and the folder to search, if another process can import it."""
    module = sys.modules.get(getattr(model, "__module__", ""))
    file = getattr(module, "__file__", None)
    names = [name for name, value in (vars(module) if module else {}).items() if value is model]
    if not (module and file and names) or module.__name__ == "__main__":
        return None
    path = Path(file).with_suffix("")
    steps = [] if path.name == "__init__" else [path.name.partition(".")[0]]
    folder = path.parent
    while (folder / "__init__.py").is_file():
        steps.insert(0, folder.name)
        folder = folder.parent
    return f"{'.'.join(steps)}:{names[0]}", folder


class Harness:
    def __init__(self, params: Mapping[str, Any], shape: Built, samples: list[Sample]) -> None:
        self._params = params
        self._script = {"ports": shape.inputs, "samples": copy_value(samples)}
        #: The harness's own ports are numbered, since the model's may hold dots.
        self.outputs = {str(number): port for number, port in enumerate(shape.outputs)}
        self._links = [(f"inputs.{port}", f"{SUBJECT}.{port}") for port in shape.inputs]
        self._links += [(f"{SUBJECT}.{port}", own) for own, port in self.outputs.items()]

    def here(self, model: Model, seed: int) -> Coupled:
        instance, built = build(model, self._params, seed)
        if instance is None:
            reason = "; ".join([*built.errors, *(built.crash or ())[:1]])
            raise RunError(f"the model could be built once, but not again: {reason}")
        top = Coupled(outputs=list(self.outputs))
        top.add("inputs", Script(**copy_value(self._script)))
        top.add(SUBJECT, instance)
        for source, target in self._links:
            top.link(source, target)
        return top

    def on_host(self, host: str, model: str, folder: Path) -> Coupling:
        cwd, lines = Path.cwd(), TomlLineIndex(f"host {host!r}", b"")
        script = f"{Script.__module__}:Script"
        origins = dict.fromkeys(self._params, (cwd, "a parameter"))
        components = [
            Component("inputs", script, None, self._script, folder, lines, script),
            Component(SUBJECT, model, host, dict(self._params), folder, lines, model, origins),
        ]
        links = [Link(source, target, ()) for source, target in self._links]
        group = Group("", lines, [], list(self.outputs), {c.name: c for c in components}, links)
        return Coupling(Path(model), Files(), {}, cwd, [group], components)
