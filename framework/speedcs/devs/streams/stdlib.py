"""Redirecting the functions of `random` to the active owner.

They are bound methods of one hidden `Random`, and `from random import gauss` keeps such a method.
So the hidden object is changed, and not the module. Outside any owner it uses its own state.
"""

import _random
import ctypes
import random
from types import BuiltinFunctionType
from typing import Any

from speedcs.devs.streams.active import this_thread

HIDDEN: Any = random._inst
_Core: Any = _random.Random


def _active() -> Any:
    owner = this_thread.context.owner
    return HIDDEN if owner is None else owner.generators().python


class _RedirectedCore(_random.Random):
    """Stands between `Random` and its C base, where the `super()` calls of `Random` arrive."""

    __slots__ = ()

    def random(self) -> Any:
        owner = this_thread.context.owner  # `_active`, written out for the most frequent call
        return _Core.random(self) if owner is None else owner.generators().python.random()

    def getrandbits(self, count: int) -> Any:
        return _Core.getrandbits(_active(), count)

    def seed(self, seed: Any = None) -> None:
        _Core.seed(_active(), seed)

    def getstate(self) -> Any:
        return _Core.getstate(_active())

    def setstate(self, state: Any) -> None:
        _Core.setstate(_active(), state)

    # How the two built-in functions reach this class. See `_builtin`.
    __call__, __getitem__ = random, getrandbits


class _Redirected(random.Random, _RedirectedCore):
    @property
    def gauss_next(self) -> Any:
        return vars(_active())["gauss_next"]

    @gauss_next.setter
    def gauss_next(self, value: Any) -> None:
        vars(_active())["gauss_next"] = value

    def __reduce__(self) -> Any:
        return random.Random, (), self.getstate()


class _MethodDef(ctypes.Structure):
    """`PyMethodDef`, of CPython's stable ABI."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def _builtin(function: Any, flags: int, replacement: str) -> tuple[ctypes.c_void_p, int, int]:
    """Where a built-in method points to its C code, that pointer, and the one that redirects it.

    `random.random` and `random.getrandbits` ignore the hidden object's class. They are pointed
    at functions of the C API with the same signatures, which call `self()` and `self[count]`.
    """
    address = id(function) + object.__basicsize__
    pointer, bound_to = (
        ctypes.c_void_p.from_address(address + n * ctypes.sizeof(ctypes.c_void_p)) for n in (0, 1)
    )
    if not pointer.value or bound_to.value != id(HIDDEN):
        raise NotImplementedError("speedcs needs CPython's layout of built-in functions")
    old = _MethodDef.from_address(pointer.value)
    code = ctypes.cast(getattr(ctypes.pythonapi, replacement), ctypes.c_void_p)
    new = _MethodDef(old.name, code, flags, old.doc)
    for needed_until_exit in (function, new):
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(needed_until_exit))
    return pointer, pointer.value, ctypes.addressof(new)


_NO_ARGUMENTS, _ONE_ARGUMENT = 0x4, 0x8
_BUILTINS = [
    _builtin(function, flags, replacement)
    for function, flags, replacement in (
        (random.random, _NO_ARGUMENTS, "PyObject_CallObject"),
        (random.getrandbits, _ONE_ARGUMENT, "PyObject_GetItem"),
    )
    # One that a test has replaced with a mock needs no redirection.
    if isinstance(function, BuiltinFunctionType) and function.__self__ is HIDDEN
]


def install() -> None:
    HIDDEN.__class__ = _Redirected
    for pointer, _, redirected in _BUILTINS:
        pointer.value = redirected


def uninstall() -> None:
    for pointer, original, _ in _BUILTINS:
        pointer.value = original
    HIDDEN.__class__ = random.Random
