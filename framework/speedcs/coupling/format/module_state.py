"""The variables of a user's modules, for a process that imports those modules anew.

A script may have changed any of them since the import. Only the new process can tell which, so
all are sent, and it takes those that differ from its own.
"""

import ast
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from speedcs.coupling.discovery.entry_points import module_of
from speedcs.coupling.discovery.finder import imported_for_a_run
from speedcs.coupling.discovery.shared_data import digest, is_users, left_by_a_run
from speedcs.coupling.format.spec import Coupling, own_files
from speedcs.formatting import listed

#: What such a call returns is meant to differ from one process to the next.
_OF_THE_PROCESS = re.compile(
    r"\b(default_rng|\w*Random|RandomState|SeedSequence|PCG64|time|perf_counter|monotonic|now|"
    r"today|getpid|uuid\d|gethostname|getcwd|cwd|home|cpu_count|mkdtemp)\((None)?\)"
)
_ABSENT = object()
#: In a worker: the modules that the script had, and that the worker's own hosts need too.
_applied: set[str] = set()


class Variable(NamedTuple):
    module: str
    #: The module's file, which shows whether the other process has it in another folder.
    file: str
    #: The names that lead from the module to the variable.
    path: tuple[str, ...]
    #: Its digest, or else the name of its type.
    mark: bytes | str
    #: Its value, or nothing if that cannot be sent.
    value: tuple[Any, ...]


def held_modules(coupling: Coupling, host: str | None = None) -> list[ModuleType]:
    """The modules of "module:Class" that a script has imported too, and so may have changed."""
    found = []
    held = [one for one in vars(sys.modules["__main__"]).values() if isinstance(one, ModuleType)]
    # It may also have imported one after a run did.
    imports = any(is_users(one.__name__) for one in held)
    for one in coupling.components:
        name = module_of(one.model)
        top = sys.modules.get(name.partition(".")[0])
        if not top or one.factory or host not in (None, one.host):
            continue
        files = {os.path.realpath(file) for file in own_files(one.model, one.folder)}
        beside = os.path.realpath(getattr(top, "__file__", None) or "/") in files
        if beside and (imports or name in _applied or not imported_for_a_run(top.__name__)):
            found.append(sys.modules.get(name, top))
    return list(dict.fromkeys(found))


def folder_of(module: ModuleType) -> Path:
    """The folder from which it was imported."""
    top = sys.modules[module.__name__.partition(".")[0]]
    return Path(str(top.__file__)).absolute().parents[hasattr(top, "__path__")]


def module_variables(
    names: Iterable[str], can_send: Callable[[Any], bool], importable: Callable[[str], bool]
) -> list[Variable]:
    """Those of the user's modules with these names, and of the user's modules that they use."""
    found, queue = [], sorted(names)
    for name in queue:
        module = sys.modules.get(name)
        if not module or not is_users(name) or not importable(name):
            continue
        own = _per_process(file := str(module.__file__))
        for path, owner, value in _variables(module, module, ()):
            home = value.__name__ if isinstance(value, ModuleType) else _home(value)
            queue += [home] * (home not in queue)
            if path[-1] in own or _is_import(path[-1], value):
                continue
            before, now = left_by_a_run(owner, path[-1]), digest(value)
            sent = (value,) if now and not before and can_send(value) else ()
            found.append(Variable(name, file, path, before or now or type(value).__name__, sent))
    return found


def _home(value: Any) -> str:
    return str((value if isinstance(value, (type, FunctionType)) else type(value)).__module__)


def _is_import(name: str, value: Any) -> bool:
    """Or a definition: either is there in the other process too."""
    defined = callable(value) and getattr(value, "__name__", None) == name
    named = defined and getattr(value, "__module__", None) != "__main__"
    return named or isinstance(value, ModuleType)


def _variables(
    module: ModuleType, holder: Any, outer: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    owner = holder if outer else vars(holder)
    for name, value in list(vars(holder).items()):
        if not name.isidentifier() or name.startswith(("__", "_abc_", "_speedcs")):
            continue
        if outer and hasattr(type(value), "__get__") and not isinstance(value, FunctionType):
            continue
        path = (*outer, name)
        yield path, owner, value
        defined = isinstance(value, (type, FunctionType)) and value.__qualname__ == ".".join(path)
        if defined and value.__module__ == module.__name__:
            if isinstance(value, FunctionType):
                # As in `rate=config.RATE`, which may have been changed before this import.
                if value.__defaults__ and any(map(_is_plain, value.__defaults__)):
                    yield (*path, "__defaults__"), value, value.__defaults__
            elif not issubclass(value, (Enum, tuple)):
                yield from _variables(module, value, path)


def _is_plain(value: Any) -> bool:
    return type(value) in (int, float, str, bool)


def _per_process(file: str) -> set[str]:
    with suppress(OSError, SyntaxError, ValueError):  # if it is being edited, its import says so
        return {
            target.id
            for node in ast.walk(ast.parse(Path(file).read_bytes()))
            if isinstance(node, (ast.Assign, ast.AnnAssign))
            and node.col_offset < 5
            and isinstance(node.value, ast.Call)
            and _OF_THE_PROCESS.search(ast.unparse(node.value))
            for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
            if isinstance(target, ast.Name)
        }
    return set()


def apply_variables(variables: list[Variable]) -> None:
    """Give this process's modules the values that the script's have, or warn."""
    changes, lost = [], []
    _applied.update(one.module for one in variables)
    for module, file, (*outer, last), mark, sent in variables:
        try:
            owner = reduce(getattr, outer, loaded := import_module(module))
        except (ImportError, AttributeError):
            continue  # then no model here can use it either
        mine = getattr(owner, last, _ABSENT)
        if mark == (type(mine).__name__ if isinstance(mark, str) else digest(mine)):
            continue
        # On another machine, paths that start from `__file__` rightly differ.
        root = str(loaded.__file__).removesuffix(file)
        if root and root != loaded.__file__ and root in (text := repr(mine)):
            if sent and text.replace(root, "") == repr(sent[0]):
                continue
        elif sent:
            changes.append((owner, last, sent[0]))
            continue
        lost.append(".".join([module, *outer, last]))
    for change in changes:
        setattr(*change)
    if lost:
        logging.getLogger("speedcs").warning(
            "The script's value of %s cannot be copied to hosts and workers, so they use the one "
            "that the module sets itself, which differs. Pass it in params.",
            listed(lost),
        )
