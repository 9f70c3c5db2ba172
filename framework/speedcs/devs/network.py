"""A hierarchy of models, flattened once into components and routes. Nothing here recurses."""

from __future__ import annotations

from typing import Any

from speedcs.devs.exchange import OUTSIDE, Route
from speedcs.devs.model import Atomic, Coupled, Link
from speedcs.errors import InputError


class _Scope:
    """One coupled model, at its place in the hierarchy."""

    __slots__ = ("children", "leaving", "name", "parent")

    def __init__(self, model: Coupled, name: str, parent: _Scope | None) -> None:
        self.name, self.parent = name, parent
        self.children: dict[str, int | _Scope] = {}
        self.leaving: dict[str, dict[str, list[Link]]] = {}
        for link in model._links:
            ports = self.leaving.get(link[0])
            if ports is None:
                self.leaving[link[0]] = {link[1]: [link]}
            else:
                ports.setdefault(link[1], []).append(link)

    def full_name(self, name: str) -> str:
        names, scope = [name], self
        while scope.parent:
            names.append(scope.name)
            scope = scope.parent
        return ".".join(reversed(names))


class Network:
    """The atomic models in the order of adding, and every route from one to another.

    Routes are ranked by sender, then by its port, then by link, each in the order of adding.
    """

    def __init__(self, top: Coupled) -> None:
        self.models: list[Atomic] = []
        self.routes: list[Route] = []
        self.outputs = top.outputs
        self._scopes: list[_Scope] = []
        self._names: list[str] = []
        self._link_count = 0
        self._collect(top)
        for index, scope in enumerate(self._scopes):
            ports = scope.leaving.get(self._names[index])
            if ports:
                for port, links in ports.items():
                    self._follow(index, port, scope, links)

    def name(self, index: int) -> str:
        return self._scopes[index].full_name(self._names[index])

    def _collect(self, top: Coupled) -> None:
        seen = {id(top)}
        self._link_count = len(top._links)
        stack = [(_Scope(top, "", None), iter(top._components.items()))]
        while stack:
            scope, components = stack[-1]
            for name, model in components:
                if id(model) in seen:
                    raise InputError(
                        f"component {scope.full_name(name)!r} is an object that was already "
                        "added. Make one instance for each component"
                    )
                seen.add(id(model))
                if isinstance(model, Coupled):
                    scope.children[name] = inner = _Scope(model, name, scope)
                    self._link_count += len(model._links)
                    stack.append((inner, iter(model._components.items())))
                    break
                scope.children[name] = len(self.models)
                self.models.append(model)
                self._scopes.append(scope)
                self._names.append(name)
            else:
                stack.pop()

    def _follow(self, source: int, out: str, first: _Scope, links: list[Link]) -> None:
        routes = self.routes
        maps: tuple[Any, ...] = ()
        stack = [(first, iter(links), 0.0, maps)]
        while stack:
            scope, remaining, delay_before, maps_before = stack[-1]
            for _, _, receiver, port, link_delay, convert in remaining:
                delay = delay_before + link_delay
                maps = maps_before if convert is None else (*maps_before, convert)
                if receiver:
                    target, sender = scope.children[receiver], ""
                else:
                    target, sender = scope.parent or OUTSIDE, scope.name
                if isinstance(target, int):
                    routes.append((len(routes), source, out, target, port, float(delay), maps))
                    continue
                if len(stack) > self._link_count:
                    raise InputError(
                        f"the links from {self.name(source)}.{out} go round in a circle through "
                        "coupled models' ports, with no atomic model on the way"
                    )
                onward = target.leaving.get(sender, {}).get(port, ())
                stack.append((target, iter(onward), delay, maps))
                break
            else:
                stack.pop()
