"""The data that a user's models keep in modules and classes, where it outlives a run."""

import dis
import logging
import sys
from collections.abc import Iterable
from functools import lru_cache, partial
from io import IOBase
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from speedcs.devs.inspection.code import is_library_file, nested_code
from speedcs.devs.reuse import HashingPickler
from speedcs.devs.streams import reduce_global
from speedcs.errors import InputError
from speedcs.formatting import listed

log = logging.getLogger("speedcs")

_MAX_KEPT = 1000
_ONLY_WRITES = ("append", "extend", "add", "write")
#: The libraries whose objects hold a model's state. Adapters look after those of the others.
_STATEFUL = ("builtins", "collections", "itertools", "random", "numpy", "pandas")


def is_users(module: Any) -> bool:
    """Whether a module of this name is the user's own, and no installed library."""
    if not isinstance(module, str) or module.startswith(("speedcs.", "speedcs_")):
        return isinstance(module, str) and module.startswith("_speedcs_")
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    if module in ("__main__", "speedcs") or not file:
        return module == "__main__"
    return not is_library_file(file)


class _Digest(HashingPickler):
    """Goes by the names of classes and functions, so that two processes agree."""

    def reducer_override(self, value: Any) -> Any:
        if value is id:
            return NotImplemented
        if isinstance(value, IOBase):
            raise TypeError
        if isinstance(value, (type, FunctionType, ModuleType)):
            name = f"{getattr(value, '__module__', '')}:{value.__name__}"
            cells = getattr(value, "__closure__", None) or ()
            return id, (name,), [cell.cell_contents for cell in cells]
        return reduce_global(value)


def digest(value: Any) -> bytes | None:
    """The same in any process for the same data. None if it is too large or cannot be pickled."""
    for fast in (True, False):
        pickler = _Digest()
        pickler.fast = fast  # then it does not matter whether equal parts are one object
        try:
            pickler.dump(value)
        except (ValueError, RecursionError):  # it holds itself
            continue
        except Exception:
            break
        return pickler.hash.digest()
    return None


class _Use(NamedTuple):
    """A name in code and the attributes that follow it, as in `np.random.normal`."""

    names: tuple[str, ...]
    #: Whether it starts from the first argument, which is taken for `self`.
    own: bool
    assigned: bool
    called: bool


@lru_cache(4096)
def _uses(code: CodeType) -> list[_Use]:
    steps = [one for one in dis.get_instructions(code) if one.opname != "EXTENDED_ARG"]
    calls = {one.positions[::2] for one in steps if one.opname[:4] == "CALL" and one.positions}
    found = []
    for at, step in enumerate(steps):
        last = step.argval[-1] if type(step.argval) is tuple and step.argval else step.argval
        own = step.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and last in ("self", "cls")
        if step.opname == "STORE_GLOBAL" and steps[at - 1].opname != "BINARY_OP":
            found.append(_Use((step.argval,), False, True, False))
        elif own or step.opname == "LOAD_GLOBAL":
            names, end = [] if own else [step.argval], at + 1
            while steps[end].opname in ("LOAD_ATTR", "LOAD_METHOD", "COPY"):
                names += [steps[end].argval] * (steps[end].opname != "COPY")
                end += 1
            assigned = steps[end].opname == "STORE_ATTR"
            names += [steps[end].argval] * assigned
            called = bool(step.positions and step.positions[::2] in calls)
            found += [_Use(tuple(names), own, assigned, called)] * bool(names)
    return found


def _names_of(owner: Any) -> Any:
    return owner if type(owner) is dict else vars(owner)


def _resolve(use: _Use, function: FunctionType, kind: type | None) -> tuple[Any, int]:
    """The globals or class that holds the variable, or None, and its place in `use.names`."""
    value: Any = kind if use.own else function.__globals__
    owner = None
    for place, name in enumerate(use.names):
        if isinstance(value, type):
            owner = next((base for base in value.__mro__ if name in vars(base)), None)
        elif isinstance(value, ModuleType) or (place == 0 and value):
            owner = _names_of(value)
        else:
            return owner, place - 1
        if owner is None or name not in _names_of(owner):
            return None, 0
        value = _names_of(owner)[name]
    return owner, len(use.names) - 1


def _module_of(owner: Any) -> Any:
    return owner.get("__name__") if type(owner) is dict else owner.__module__


class _Variable:
    def __init__(self, owner: Any, name: str) -> None:
        self.owner, self.name = owner, name
        self.read = self.reset = False
        self.before = self.after = self.digest()

    def digest(self) -> bytes | None:
        return digest(_names_of(self.owner).get(self.name))

    def __str__(self) -> str:
        return self.name if type(self.owner) is dict else f"{self.owner.__name__}.{self.name}"


#: The variables that runs in this process have changed, by their owner's id and their name.
_changed: dict[tuple[int, str], tuple[_Variable, object]] = {}


def left_by_a_run(owner: Any, name: str) -> bytes | None:
    """If a variable is as runs have left it, its digest before them."""
    old = _changed.get((id(owner), name), (None,))[0]
    return old.before if old and old.after == old.digest() else None


def modules_left_changed() -> set[str]:
    """The loaded modules in which a run has left data that the next one would read."""
    stale = (one for one, _ in _changed.values() if one.read and not one.reset)
    return {_module_of(one.owner) for one in stale if _is_loaded(one.owner)}


def _is_loaded(owner: Any) -> bool:
    names = getattr(sys.modules.get(_module_of(owner)), "__dict__", {})
    return names is owner or (isinstance(owner, type) and names.get(owner.__name__) is owner)


class SharedData:
    """Notes which variables one run changes, and names those that an earlier run left changed.

    `top` is the network, whose second run is refused if it would not start as its first did.
    """

    def __init__(self, top: object = None) -> None:
        self._top = top
        self._variables: dict[tuple[int, str], _Variable] = {}
        self._seen: dict[int, object] = {}
        #: The variables that the last search met.
        self._met: set[_Variable] = set()

    def watch(self, models: Iterable[Any], only_in: str | None = None) -> None:
        """Call this before the models are built. `only_in` limits the warning to a module."""
        known = set(self._variables)
        self._find(models)
        stale = []
        for key, one in self._variables.items():
            old, top = _changed.get(key, (None, None))
            if key not in known and old and old.after == one.before:
                one.before = old.before
                if one.read and not one.reset and only_in in (None, _module_of(one.owner)):
                    stale.append((str(one), top))
        if not stale:
            return
        names = listed(name for name, _ in stale)
        advice = "Set it anew before each run, or keep it in self"
        if self._top and any(top is self._top for _, top in stale):
            raise InputError(
                f"this model has run before, and cannot start afresh: that run changed {names}, "
                f"which its code reads. {advice}"
            )
        log.warning("An earlier run changed %s, and this one starts from that. %s.", names, advice)

    def warn_of_sharing(self, placed: Iterable[tuple[Any, str | None]]) -> None:
        """After `close`, for models with their hosts: those would each have had their own copy."""
        changed = [one for one in self._variables.values() if one.read and one.after != one.before]
        hosts: dict[_Variable, set[str | None]] = {one: set() for one in changed}
        for model, host in {(id(m), host): (m, host) for m, host in placed if changed}.values():
            self._seen, self._met = {}, set()
            self._find([model])
            for one in self._met.intersection(hosts):
                hosts[one].add(host)
        if shared := [str(one) for one in changed if len(hosts[one]) > 1]:
            log.warning(
                "Components that belong on different hosts shared %s in this process, so the "
                "result may depend on placement. Keep it in self, or send it through a port.",
                listed(shared),
            )

    def _find(self, models: Iterable[Any]) -> None:
        queue: list[tuple[Any, type | None]] = [(model, None) for model in models]
        for item, kind in queue:
            if id(item) in self._seen:
                continue
            self._seen[id(item)] = item
            if isinstance(item, partial):
                queue += ((one, None) for one in (item.func, *item.keywords.values()))
            elif isinstance(item, (staticmethod, classmethod, MethodType)):
                queue.append((item.__func__, kind))
            elif isinstance(item, type):
                # A function model is a class of ours that holds the user's function.
                bases = [item, *(base for base in item.__mro__[1:] if is_users(base.__module__))]
                members = (member for base in bases for member in vars(base).values())
                methods = (FunctionType, staticmethod, classmethod)
                queue += ((one, item) for one in members if isinstance(one, methods))
            elif isinstance(item, FunctionType) and is_users(item.__module__):
                for code in nested_code(item.__code__):
                    for use in _uses(code):
                        queue += self._note(use, *_resolve(use, item, kind))

    def _note(self, use: _Use, owner: Any, place: int) -> list[tuple[Any, None]]:
        """Returns the code that this use leads to."""
        if owner is None or not is_users(_module_of(owner)):
            return []
        name, rest = use.names[place], use.names[place + 1 :]
        value = _names_of(owner)[name]
        if isinstance(value, (type, FunctionType, staticmethod, classmethod, ModuleType)):
            return [(value, None)] if is_users(getattr(value, "__module__", None)) else []
        home = type(value).__module__
        if hasattr(type(value), "__get__") or not (
            home.partition(".")[0] in _STATEFUL or is_users(home)
        ):
            return []
        if (id(owner), name) not in self._variables:
            self._variables[id(owner), name] = _Variable(owner, name)
        self._met.add(one := self._variables[id(owner), name])
        one.reset |= (use.assigned and not rest) or rest[:1] in (("clear",), ("seed",), ("reset",))
        one.read |= not (rest and (use.assigned or rest[-1] in _ONLY_WRITES))
        return [(type(value), None)] * is_users(home)

    def close(self) -> None:
        for key, one in self._variables.items():
            _changed.pop(key, None)
            one.after = one.digest()
            if one.after != one.before and one.after and one.before:
                _changed[key] = one, self._top
        for key in list(_changed)[:-_MAX_KEPT]:
            del _changed[key]


def _draws(function: Any) -> bool:
    return reduce_global(getattr(function, "__self__", _draws)) is not NotImplemented


@lru_cache(256)
def constructor_draw(kind: type) -> str | None:
    """A call in a class's constructor, or in its helpers, that draws from a global generator."""
    starts = ("__init__", "__post_init__")
    queue = [vars(base).get(name) for base in kind.__mro__ for name in starts]
    for function in queue:
        if not (isinstance(function, FunctionType) and is_users(function.__module__)):
            continue
        for code in nested_code(function.__code__, deferred=False):
            for use in (one for one in _uses(code) if one.called):
                owner, place = _resolve(use, function, kind)
                if owner is None:
                    continue
                value = _names_of(owner)[use.names[place]]
                if type(value).__module__.startswith("scipy.stats") and "rvs" in code.co_names:
                    if "random_state" not in str(code.co_consts):
                        return ".".join(use.names)
                elif isinstance(value, FunctionType):
                    queue += [value] * (value not in queue)
                elif _draws(value) and use.names[place] not in ("seed", "getstate", "get_state"):
                    return ".".join(use.names)
    return None
