"""Deciding whether `save_state` and `load_state` cover all of a model's state.

When in doubt, the model is replayed, which is slower but cannot lose state.
"""

import inspect
import re
import sys
from enum import Enum
from functools import lru_cache, partial
from logging import Logger
from pathlib import PurePath
from types import ModuleType
from typing import Any

from speedcs.devs.inspection.code import instructions, is_library_file

_PAIR = ("save_state", "load_state")
#: Methods that cannot change a model between two events.
_HARMLESS = {*_PAIR, "can_save_state", "start", "finish", "close", "port_layouts", "report_plots"}
_CONSTANTS = (type(None), int, float, complex, str, bytes, range, PurePath, Enum, Logger)
_ASSIGNING = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR"}
_MUTATING = re.compile(
    r"(heap|in)?(append|extend|insert|push|pop|remove|sort|replace)(left|item|pop|_\w+)?|add"
    r"|clear|discard|fill|put|reverse|setdefault|shuffle|\w*update|out|__\w+__"
)


def has_state_methods(kind: type) -> bool:
    """Whether a class has the pair, and not other methods of these names, such as for files."""
    save, load = (inspect.getattr_static(kind, name, None) for name in _PAIR)
    if not (inspect.isfunction(save) and inspect.isfunction(load)):
        return False
    try:
        inspect.signature(save).bind(None)
        arguments = inspect.signature(load).bind(None, None).arguments
    except TypeError:
        return False
    return not any(re.search("path|file|folder|dir", name) for name in arguments)


@lru_cache(maxsize=256)
def uncovered_subclass(kind: type) -> str:
    """Why an inherited pair may miss some of this class's state, or "" if it cannot."""
    for name in _PAIR:
        owner = next(base for base in kind.__mro__ if name in vars(base))
        known = {attribute for base in owner.__mro__ for attribute in _assigned(base)}
        for base in kind.__mro__:
            if issubclass(owner, base) or not _has_behaviour(base):
                continue
            foreign = base.__module__.partition(".")[0] != owner.__module__.partition(".")[0]
            if foreign or _assigned(base) - known:
                return (
                    f"{base.__name__} may have state that the inherited {owner.__name__}.{name} "
                    f"does not cover. Give {kind.__name__} its own save_state and load_state"
                )
    return ""


def _has_behaviour(kind: type) -> bool:
    return any(
        inspect.isroutine(member) or isinstance(member, property)
        for name, member in vars(kind).items()
        if name not in _HARMLESS and not name.endswith("__")
    )


def _assigned(kind: type) -> set[str]:
    """The attributes that a class's own methods assign."""
    methods = [inspect.unwrap(m) for m in vars(kind).values() if inspect.isfunction(m)]
    steps = (s for m in methods if inspect.isfunction(m) for s in instructions(m.__code__))
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def may_keep_state(*values: Any) -> bool:
    """Judge from its code whether a function could remember something between calls.

    Args:
        *values: The function, and any arguments that it gets at every call.

    Returns:
        False if all that it reaches is constant, is only read, or belongs to an installed library.
    """
    queue, seen, names = list(values), set(), set[str]()
    mutable = mutates = False
    for value in queue:
        if id(value) in seen or isinstance(value, _CONSTANTS) or _is_library(value):
            continue
        seen.add(id(value))
        if isinstance(value, (tuple, frozenset, list, set, dict)):
            mutable |= not isinstance(value, (tuple, frozenset))
            queue += value.values() if isinstance(value, dict) else value
        elif type(value).__name__ == "ndarray":
            mutable = True
        elif isinstance(value, partial):
            queue += [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, ModuleType):
            queue += [member for name, member in vars(value).items() if name in names]
            seen.remove(id(value))  # another function may use other names
        elif inspect.isfunction(value):
            code = value.__code__
            for step in instructions(code):
                if step.opname in _ASSIGNING or (
                    step.opname == "STORE_DEREF" and step.argval in code.co_freevars
                ):
                    return True
                in_place = step.opname == "BINARY_OP" and step.argrepr.endswith("=")
                mutates |= in_place or bool(re.match("(STORE|DELETE)_S(UBSCR|LICE)", step.opname))
                if step.opname == "LOAD_GLOBAL":
                    queue.append(value.__globals__.get(step.argval))
                elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                    names.add(step.argval)
                elif step.opname == "IMPORT_NAME":
                    top = step.argval.partition(".")[0]
                    if not (top in sys.stdlib_module_names or _is_library(sys.modules.get(top))):
                        return True
            cells = [cell for cell in value.__closure__ or () if "empty" not in repr(cell)[-8:]]
            queue += [cell.cell_contents for cell in cells]
            queue += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        elif not (isinstance(value, type) and _is_plain_class(value)):
            return True
    return mutable and (mutates or any(map(_MUTATING.fullmatch, names)))


def _is_plain_class(kind: type) -> bool:
    return hasattr(kind, "__dataclass_fields__") or issubclass(kind, Enum)


def _is_library(value: Any) -> bool:
    """Whether this is a module, class or plain function of Python or of an installed package."""
    if type(value).__name__ == "ufunc":
        return True
    if inspect.isbuiltin(value) or inspect.ismethod(value):
        from speedcs.devs.streams import hidden_generators

        owner = value.__self__
        global_generator = any(owner is one for one in hidden_generators())
        return owner is None or global_generator or _is_library(owner)
    if inspect.isfunction(value):
        file = value.__code__.co_filename if value.__closure__ is None else ""
    elif isinstance(value, (type, ModuleType)):
        name = value.__module__ if isinstance(value, type) else value.__name__
        if name.partition(".")[0] in ("speedcs", *sys.builtin_module_names):
            return True
        file = getattr(sys.modules.get(name), "__file__", None) or ""
    else:
        return False
    return is_library_file(file)
