"""Running a built model again: it is put back as it was before its last run, or it is refused.

A run acts on the user's own objects, which are often read afterwards. So nothing is copied.
Attributes that the run assigned get their old values back. An object that the run changed in
place cannot be restored without cutting it off from whoever else holds it, so that is refused.
"""

import pickle
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import xxhash

from speedcs.devs.inspection.code import nested_code
from speedcs.devs.model import Atomic, Blueprint, Coupled, levels_of
from speedcs.devs.slot import Slot
from speedcs.devs.streams import reduce_global
from speedcs.devs.values import SCALARS
from speedcs.errors import InputError

#: Noting the state of more models, or of a larger attribute, would slow every first run.
_MAX_MODELS, _MAX_BYTES = 1000, 32 * 2**20
_DATA = (*SCALARS, list, dict, set, tuple, deque)
_ABSENT = object()


class HashingPickler(pickle.Pickler):
    """Hashes all that an object reaches. Nothing is stored, and nothing is ever unpickled."""

    def __init__(self) -> None:
        self.hash, self._size = xxhash.xxh3_128(), 0
        super().__init__(self, 5)

    def write(self, data: Any) -> None:
        data = data.raw() if isinstance(data, pickle.PickleBuffer) else data
        self._size += len(data)
        if self._size > _MAX_BYTES:
            raise OverflowError
        self.hash.update(data)

    def reducer_override(self, value: Any) -> Any:
        if value is id:
            return NotImplemented
        if isinstance(value, FunctionType):
            return id, (id(value),), _data_of(value)
        if isinstance(value, (type, ModuleType, Atomic)):
            return id, (id(value),)
        return reduce_global(value)


def _digest(value: Any) -> bytes | None:
    """None if the object cannot be looked into, as a generator or an open file cannot."""
    pickler = HashingPickler()
    try:
        pickler.dump(value)
    except Exception:
        return None
    return pickler.hash.digest()


def _is_ours_or_builtin(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in ("speedcs", "speedcs_components", "builtins")


def _data_of(function: FunctionType) -> list[Any]:
    """The data that a function could change, in its closure, defaults and global variables."""
    if _is_ours_or_builtin(function.__module__):
        return []
    names = (name for code in nested_code(function.__code__) for name in code.co_names)
    values = list(map(function.__globals__.get, names))
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    homes = ("random", "itertools", "numpy", function.__module__.partition(".")[0])
    return [
        value
        for value in (*values, function.__defaults__)
        if isinstance(value, _DATA)
        or type(value).__module__.partition(".")[0] in homes
        or (isinstance(value, FunctionType) and value.__module__ == function.__module__)
    ]


def _shared_by(kind: type) -> list[Any]:
    """The data and methods of a model's classes."""
    return [
        member.__func__ if isinstance(member, staticmethod) else member
        for base in kind.__mro__
        if not _is_ours_or_builtin(base.__module__)
        for name, member in vars(base).items()
        if isinstance(member, (*_DATA, FunctionType, staticmethod)) and not name.startswith("__")
    ]


class _LastRun:
    """A model's attributes before and after a run."""

    def __init__(self, model: Atomic) -> None:
        self.before = dict(vars(model))
        self._digests = {k: _digest(v) for k, v in self.before.items() if type(v) not in SCALARS}
        self.after: dict[str, Any] = {}
        #: Why the model cannot be put back, or "".
        self.obstacle = ""

    def end(self, model: Atomic, shared_changed: bool) -> None:
        self.after = dict(vars(model))
        if shared_changed:
            self.obstacle = "that run may have changed data of its class or module, or of a map"
        if type(model).__basicsize__ != Atomic.__basicsize__:
            self.obstacle = "not all of its state is in its attributes"
        for name, digest in self._digests.items():
            if digest is None or digest != _digest(self.before[name]):
                self.obstacle = f"that run {'' if digest else 'may have '}changed self.{name}"

    def undo(self, model: Atomic) -> None:
        """What the user has assigned since the run stays."""
        now = vars(model)
        for name in self.before.keys() | self.after.keys():
            if now.get(name, _ABSENT) is self.after.get(name, _ABSENT):
                if name in self.before:
                    now[name] = self.before[name]
                else:
                    now.pop(name, None)


def _instances(levels: list[tuple[str, Coupled]]) -> list[tuple[str, str, Atomic]]:
    """The built atomic models, each with its parent's prefix and its name."""
    found = []
    for prefix, coupled in levels:
        for name, member in coupled._components.items():
            model = member.model if type(member) is Blueprint else member
            if isinstance(model, Atomic):
                found.append((prefix, name, model))
    return found


def reset(model: Atomic, name: str) -> None:
    """Put a model that has run back as it was, or raise `InputError`."""
    last = getattr(model._speedcs_slot, "last_run", None)
    if last is None or last.obstacle:
        raise InputError(
            f"component {name!r} has run before, and cannot start afresh: "
            f"{last.obstacle if last else 'it still has the state of that run'}. Build a new model "
            "for each run, or add its class, as in top.add(name, Class, params={...})"
        )
    last.undo(model)


@contextmanager
def reusing(top: Coupled) -> Iterator[None]:
    """Around a run: reset the models that have run before, and note what this run changes."""
    levels = levels_of(top)
    instances = _instances(levels)
    for prefix, name, model in instances:
        if model._speedcs_slot is not None:
            reset(model, prefix + name)
    models = [model for _, _, model in instances] if len(instances) <= _MAX_MODELS else []
    links = [link for _, level in levels for link in level._links] if models else []
    maps = [link[5] for link in links if isinstance(link[5], FunctionType)]
    shared = {kind: _digest([maps, _shared_by(kind)]) for kind in set(map(type, models))}
    notes = [_LastRun(model) for model in models]
    try:
        yield
    finally:
        same = {k for k, old in shared.items() if old and old == _digest([maps, _shared_by(k)])}
        for model, note in zip(models, notes, strict=True):
            if isinstance(slot := model._speedcs_slot, Slot):
                note.end(model, type(model) not in same)
                slot.last_run = note
