"""A `Coupled` that a script built, read into the same description as a coupling file."""

import os
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from speedcs.coupling.format.files import Files
from speedcs.coupling.format.line_index import TomlLineIndex
from speedcs.coupling.format.overrides import apply_params
from speedcs.coupling.format.reader import GroupReader, name_offers, read_groups
from speedcs.coupling.format.spec import SCRIPT, Component, Coupling, Group, Link
from speedcs.data.params import parameters
from speedcs.devs.model import Atomic, Blueprint, Coupled, join_end
from speedcs.devs.streams import hidden_generators
from speedcs.devs.values import copy_value
from speedcs.errors import InputError


def read_script(
    top: Coupled,
    params: Mapping[str, Any] | None = None,
    files: Files | None = None,
    cwd: Path | None = None,
) -> Coupling:
    """As `read_coupling`. Relative paths start from `cwd`."""
    cwd = cwd or Path.cwd()
    coupling = Coupling(cwd / SCRIPT, files or Files(), dict(params or {}), cwd, script=top)
    queue: list[GroupReader] = []
    queue.append(_ScriptReader(coupling, queue, top, "", None, ()))
    read_groups(queue)
    coupling.errors += apply_params(coupling.groups[0], coupling.params, cwd, "params")
    bind_objects(coupling)
    return coupling


def bind_objects(coupling: Coupling) -> None:
    """Make each parameter that is not data, such as a function, part of its component's code."""
    for one in coupling.components:
        if isinstance(one.factory, _Instance) and one.params:
            coupling.errors += [
                f"{one.at('params', name)} was added as an instance, so its parameters are fixed. "
                f"Add its class: add({one.name!r}, {type(one.factory.model).__name__}, params=...)"
                for name in one.params
            ]
            one.params = {}
        known = parameters(one.factory)[0] if one.factory and one.params else {}
        objects = {}
        for name, value in list(one.params.items()):
            is_file = name in known and known[name].is_file
            if isinstance(value, PurePath) and (is_file or not one.factory):
                one.params[name] = str(value)
            elif one.factory and not _is_data(value):
                objects[name] = one.params.pop(name)
        if one.factory and objects:
            one.factory = _Bound(one.factory, **objects)
        try:
            one.params = copy_value(one.params)
        except (TypeError, ValueError) as error:
            coupling.errors.append(f"{one.at()}: params: {error}")
            one.params = {}
    name_offers(coupling)


def _is_data(value: Any) -> bool:
    """Whether it would arrive as it is. A tuple would become a list."""
    try:
        return _same_types(value, copy_value(value))
    except (TypeError, ValueError):
        return False


def _same_types(value: Any, copy: Any) -> bool:
    if type(value) is dict:
        value, copy = [*value, *value.values()], [*copy, *copy.values()]
    if type(value) is list:
        return all(map(_same_types, value, copy))
    return type(value) is type(copy)


class _Instance:
    """The factory of a component that the script has built already."""

    def __init__(self, model: Atomic) -> None:
        self.model = model

    def __call__(self) -> Atomic:
        return self.model


class _Bound(partial[Any]):
    """A model with some of its arguments. Each run gets copies, so none leaves state behind."""

    def __call__(self, /, **params: Any) -> Any:
        return self.func(**{name: _fresh(value) for name, value in self.keywords.items()} | params)


def _fresh(value: Any) -> Any:
    # A copy of a global generator, as inside a SciPy distribution, would ignore the seed.
    with suppress(Exception):  # an open file, say, can only be shared
        return deepcopy(value, {id(one): one for one in hidden_generators()})
    return value


class _ScriptLines(TomlLineIndex):
    """Takes the place of a file's line numbers in messages."""

    def of(self, *key: str | int) -> str:
        return "Coupled.add" if key[:1] == ("components",) else "Coupled.link"


class _ScriptReader(GroupReader):
    def __init__(
        self,
        coupling: Coupling,
        queue: list[GroupReader],
        model: Coupled,
        name: str,
        host: str | None,
        outer: tuple[str, ...],
    ) -> None:
        if str(id(model)) in outer:
            raise InputError(f"component {name!r} is nested in itself")
        group = Group(name, _ScriptLines(SCRIPT, b""), list(model.inputs), list(model.outputs))
        super().__init__(coupling, queue, coupling.path, group, host, (*outer, str(id(model))))
        self._model = model

    def read(self) -> None:
        for name, member in self._model._components.items():
            blueprint = member if isinstance(member, Blueprint) else Blueprint(member, {}, None)
            self.group.members[name] = self._add(name, blueprint)
        for sender, out, receiver, into, delay, convert in self._model._links:
            source, target = join_end(sender, out), join_end(receiver, into)
            self.group.links.append(Link(source, target, ("links",), delay, function=convert))

    def _add(self, name: str, blueprint: Blueprint) -> Component | Group | None:
        model, params, host = (
            blueprint.model,
            dict(blueprint.params),
            blueprint.host or self._host,
        )
        if isinstance(model, (str, os.PathLike)):
            return self._named(name, os.fspath(model), params, host)
        full_name = f"{self.group.name}.{name}".lstrip(".")
        if isinstance(model, Coupled):
            inner = _ScriptReader(self._coupling, self._queue, model, full_name, host, self._chain)
            return self._nest(name, inner, params)
        named = model if hasattr(model, "__qualname__") else type(model)
        title = f"{named.__module__}:{named.__qualname__}"
        one = Component(full_name, title, host, params, self._path.parent, self.group.lines)
        one.factory = _Instance(model) if isinstance(model, Atomic) else model
        self._coupling.components.append(one)
        return one
