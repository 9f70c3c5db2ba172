"""Gives each component its own Pyomo model, even if `build` returns one that others can reach."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from types import CellType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import pyomo.environ as pyo
from pyomo.core.base.component import ComponentBase

from speedcs import InputError

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "pandas", "pyomo", "scipy", "speedcs"}
_LIBRARIES |= {"matplotlib", "simpy", "speedcs_components"}
_CACHED_FUNCTION = type(lru_cache(print))
#: Larger containers hold data, and are not searched for models.
_MAX_ITEMS = 2000
#: Held while global names point to one component's copy, and while any `build` may read them.
_global_names = threading.RLock()
_owners: WeakKeyDictionary[Any, object] = WeakKeyDictionary()


class Ownership:
    """Builds one component's model, and copies it if other code can reach it."""

    def __init__(self, component: Any) -> None:
        self._component, self._token = component, object()
        #: For each reference to a part of the shared model: its setter, that part and its copy.
        self._references: list[tuple[Callable[[Any], Any], Any, Any]] = []

    def build(self, arguments: dict[str, Any]) -> Any:
        """Call the component's `build`, and copy its model if a module or a class holds it.

        Raises:
            InputError: If the result is not a model, or another component has changed it.
        """
        with _global_names:
            model, self._references = self._component.build(**arguments), []
            if not isinstance(model, pyo.Block) or not model.is_constructed():
                raise InputError(
                    f"build() returns a ConcreteModel, not {type(model).__name__}. "
                    "For an AbstractModel, return its create_instance(data)"
                )
            if _owners.get(model, self._token) is not self._token:
                raise InputError(
                    "build() returned a model that another run or component has used, and would "
                    "start from its values. Build a new one, or return model.clone()"
                )
            found = list(_parts_within(_namespaces(self._component), model))
            if not any(part is model for part, _ in found):
                _owners[model] = self._token
                return model
            copies: dict[int, Any] = {}
            copy = model.clone(copies)
            found += _parts_within([vars(self._component)], model)
            self._references = [
                (put, part, copies[id(part)]) for part, put in found if put and id(part) in copies
            ]
            return copy

    @contextmanager
    def names_redirected(self) -> Iterator[None]:
        """Let the user's methods reach the copy under the names of the shared model."""
        with ExitStack() as stack:
            if self._references:
                stack.enter_context(_global_names)
            for put, part, copy in self._references:
                stack.callback(put, part)
                put(copy)
            yield


def _namespaces(component: Any) -> list[Any]:
    """What the user's methods can reach without `self`."""
    found: list[Any] = []
    for kind in type(component).__mro__:
        if not _is_library(kind.__module__):
            found.append(kind)
        for method in vars(kind).values():
            if hasattr(method, "__globals__") and not _is_library(method.__module__):
                found += [method.__globals__, *(method.__closure__ or ())]
    return found


def _parts_within(
    roots: list[Any], model: Any
) -> Iterator[tuple[Any, Callable[[Any], Any] | None]]:
    """Each reference to the model or a part of it, with a function that replaces it, if any."""
    seen: set[int] = set()
    for _depth in range(4):
        holders, roots = roots, []
        for holder in holders:
            if id(holder) not in seen:
                seen.add(id(holder))
                for value, put in _members(holder):
                    if not issubclass(type(value), ComponentBase):
                        roots.append(value)
                    elif value is model or value.model() is model:
                        yield value, put


def _members(holder: Any) -> list[tuple[Any, Callable[[Any], Any] | None]]:
    kind = type(holder)
    if kind is ModuleType and not _is_library(holder.__name__):
        holder, kind = vars(holder), dict
    if kind in (dict, list) and len(holder) <= _MAX_ITEMS:
        items = list(holder.items() if kind is dict else enumerate(holder))
        return [(value, partial(holder.__setitem__, key)) for key, value in items]
    if issubclass(kind, type) and not _is_library(holder.__module__):
        return [(value, partial(setattr, holder, key)) for key, value in vars(holder).items()]
    if kind is CellType:
        return [(v, partial(setattr, holder, "cell_contents")) for v in gc.get_referents(holder)]
    if kind is _CACHED_FUNCTION or (kind is tuple and len(holder) <= _MAX_ITEMS):
        return [(value, None) for value in gc.get_referents(holder)]
    return []


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES
