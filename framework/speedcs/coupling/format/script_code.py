"""Classes and functions of a script or notebook, packed for processes that cannot import them.

The result is a pickle, and loading it runs code. So it goes only to the hosts and workers of the
user's own call and into the user's own record, and is never read from a peer.
"""

import io
import linecache
import marshal
import os
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import cached_property, lru_cache
from hashlib import sha256
from pathlib import Path
from pkgutil import resolve_name
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from speedcs.coupling.discovery.finder import importing_from
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.module_state import Variable, apply_variables, module_variables
from speedcs.devs import streams
from speedcs.devs.inspection.code import instructions, is_library_file
from speedcs.devs.model import Atomic
from speedcs.devs.reuse import reset
from speedcs.devs.values.classes import remember
from speedcs.errors import InputError

_CACHED_FUNCTION = type(lru_cache(len))
_PYTHON = "Python {}.{}".format(*sys.version_info)
_PROCESS = os.urandom(8)
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class ScriptCode(NamedTuple):
    data: bytes
    folder: str
    #: Whether it imports modules that lie in the script's folder.
    imports: bool

    def load(self, files: Files) -> Any:
        """Load it, with its modules as `files` holds them."""
        return load_code(
            self.data, files.module_folder(Path(self.folder)) if self.imports else None
        )


def pack_code(value: Any, what: str, files: Files, folder: Path | None = None) -> ScriptCode:
    """Pack a value with the classes and functions that it needs. `what` names it in errors.

    The modules that it imports from beside the script, or from `folder`, are added to `files`.
    """
    pickler, folder = _Pickler(), folder or _script_folder()
    pickler.add(_PYTHON)
    try:
        pickler.add(value)
        sources, variables = _own_modules(pickler, folder)
        pickler.add((_PROCESS, variables))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{what} cannot be copied to another process: {error}. It refers to something like an "
            "open file, a lock or a generator. Create that in the model's start() or process()"
        ) from error
    # Any dataclass or enum of the script may arrive in a message, named in this code or not.
    for kind in list(vars(sys.modules["__main__"]).values()):
        if isinstance(kind, type) and _is_value_class(kind) and kind.__module__ == "__main__":
            with suppress(Exception):  # its values then arrive without their methods
                _Pickler().add(kind)
                pickler.value_classes.append(kind)
    for kind in pickler.value_classes:
        remember(kind)
    files.contents.update(sources | files.contents)
    pickler.add((pickler.value_classes.copy(), pickler.cells.copy()))
    return ScriptCode(pickler.file.getvalue(), str(folder), bool(sources))


def _own_modules(pickler: "_Pickler", folder: Path) -> tuple[dict[str, bytes], list[Variable]]:
    """The source of the modules in `folder` that were met, and the user's modules' variables."""
    files = Files()

    def can_send(value: Any) -> bool:
        trial = _Pickler()
        with suppress(Exception):
            trial.add(value)
            pickle.loads(trial.file.getvalue())
            pickler.modules |= trial.modules
            return True
        return False

    def read_sources() -> None:
        for module in sorted(pickler.modules):
            files.read_modules(folder, module)

    read_sources()
    names = [
        name
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in pickler.modules
        or getattr(module, "__dict__", {}).get("__file__") in files.contents
    ]
    variables = module_variables(names, can_send, _importable)
    read_sources()
    return files.contents, variables


def load_code(data: bytes, folder: Path | None) -> Any:
    """A new copy of what was packed, with classes and global variables of its own."""
    unpickler = pickle.Unpickler(io.BytesIO(data))
    if (packed_by := unpickler.load()) != _PYTHON:
        raise InputError(f"the script's code is for {packed_by}, and this is {_PYTHON}")
    try:
        with importing_from(folder) if folder else nullcontext():
            value, (process, variables), (value_classes, cells) = (
                unpickler.load() for _ in range(3)
            )
            if process != _PROCESS:  # the script's own modules have them already
                apply_variables(variables)
    except Exception as error:
        raise InputError(
            f"the script's code cannot be loaded: {type(error).__name__}: {error}. It needs "
            "the packages that it imports"
        ) from error
    for kind in value_classes:
        remember(kind)
    for name, lines in cells.items():
        linecache.cache.setdefault(name, (0, None, lines, name))
    return value


def fingerprint(value: Any) -> str:
    """A digest that stays the same when a script is run again, moved, or given new comments."""
    pickler = _StablePickler()
    pickler.add(value)
    for one in _own_modules(pickler, _script_folder())[1]:
        # A path that starts from `__file__` changes when the project is moved.
        if one.value and str(Path(one.file).parent) not in repr(one.value):
            pickler.add((one.module, one.path, one.value))
    return sha256(pickler.file.getvalue()).hexdigest()


def _is_value_class(kind: type) -> bool:
    return is_dataclass(kind) or issubclass(kind, Enum)


def _script_folder() -> Path:
    main = sys.modules["__main__"]
    file = getattr(main, "__spec__", None) is None and getattr(main, "__file__", None)
    return Path(file).absolute().parent if file else Path.cwd()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.value_classes: list[type] = []
        self.modules: set[str] = set()
        #: The source of notebook cells, for tracebacks.
        self.cells: dict[str, list[str]] = {}
        self._seen = {"__main__"}

    def add(self, value: Any) -> None:
        with ExitStack() as self._undo:
            self.dump(value)

    def reducer_override(self, value: Any) -> Any:
        if (reduced := streams.reduce_global(value)) is not NotImplemented:
            return reduced
        if type(value) in (BuiltinFunctionType, MethodType):
            # Only these very objects follow the seed, and a copy would be bound anew.
            for module in ("random", "numpy.random"):
                name = getattr(value, "__name__", "")
                if getattr(sys.modules.get(module), name, None) is value:
                    return resolve_name, (f"{module}:{name}",)
        if isinstance(value, Atomic) and value._speedcs_slot is not None:
            reset(value, type(value).__name__)  # or the copy would go on from its last run
        if isinstance(value, (type, FunctionType, _CACHED_FUNCTION)):
            self._note_module(value.__module__)
        elif isinstance(value, ModuleType):
            self._note_module(value.__name__)
        elif isinstance(value, CodeType):
            self._note_code(value)
            # cloudpickle may drop the file name, and tracebacks would lose their source lines.
            return marshal.loads, (marshal.dumps(value),)
        # cloudpickle cannot copy the caches of functools.
        if type(value) is cached_property:
            return _cached_property, (value.func, value.attrname)
        if type(value) is _CACHED_FUNCTION and not _importable(value.__module__):
            return _cached_function, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            if _is_value_class(value):
                self.value_classes.append(value)
            # With its tracking id, a load would reuse and overwrite the class of an earlier one.
            return reduced[0], (*reduced[1][:-2], None, reduced[1][-1]), *reduced[2:]
        return reduced

    def _note_code(self, code: CodeType) -> None:
        if not os.path.exists(code.co_filename):
            self.cells[code.co_filename] = linecache.getlines(code.co_filename)
        imports = (one.argval for one in instructions(code) if one.opname == "IMPORT_NAME")
        self.modules.update(name.partition(".")[0] for name in imports if name)

    def _note_module(self, name: Any) -> None:
        if name in self._seen or name not in sys.modules:
            return
        self._seen.add(name)
        if _importable(name):
            self.modules.add(name.partition(".")[0])
        elif name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self._undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])


def _importable(name: str) -> bool:
    """False for a script, and for a module that was loaded from its path, as pytest does."""
    top = name.partition(".")[0]
    if top == "__main__":
        return False
    if not (file := getattr(sys.modules.get(name), "__file__", None)):
        return True
    spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    if spec is None or spec.origin in ("built-in", "frozen"):
        return spec is not None
    places = [spec.origin, *(spec.submodule_search_locations or ())]
    found = any(Path(file).resolve().is_relative_to(Path(one).resolve()) for one in places if one)
    return found or is_library_file(file)  # an installed package may move its modules about


def _cached_property(function: Callable[[Any], Any], name: str) -> Any:
    made = cached_property(function)
    made.attrname = name
    return made


def _cached_function(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


class _StablePickler(_Pickler):
    """Leaves out addresses, the order of sets, line numbers and the script's own path."""

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:
            own = value == getattr(sys.modules["__main__"], "__file__", None)
            return b"" if own else _ADDRESS.sub("", value).encode("utf-8", "surrogatepass")
        if type(value) in (set, frozenset):
            return sorted(_ADDRESS.sub("", repr(item)) for item in value)
        if type(value) is CodeType:
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if type(value) is dict and "__firstlineno__" in value:
            return {key: item for key, item in value.items() if key != "__firstlineno__"}
        return None
