"""Redirecting the functions of `numpy.random`, and with them `scipy.stats`, to the active owner.

They are methods of one hidden `RandomState`, which takes its bit generator's lock for each draw.
That lock is ours, and it switches to the active owner's bit generator when the owner has changed.
"""

import logging
import sys
import threading
from importlib.util import find_spec
from typing import Any

from speedcs.devs.streams.active import NumpyState, this_thread

MODULE = "numpy.random.mtrand"


class _Switch:
    """The lock, and the record of whose state the hidden `RandomState` holds."""

    def __init__(self, module: Any) -> None:
        self._module, self._hidden = module, module._rand
        self._lock = threading.RLock()
        self._callers = self.loaded = NumpyState(module.get_bit_generator())
        #: The thread that is switching, or 0. It skips the bit generator's state, to save time.
        self.switching = 0
        self._hidden._bit_generator = _BitGeneratorProxy(self, self._callers.bits)
        self._load(self._callers)

    def __enter__(self) -> Any:
        owner = this_thread.context.owner
        wanted = self._callers if owner is None else owner.generators().numpy
        self._lock.acquire()
        if wanted is not self.loaded and not self.switching:
            self._load(wanted)
        return self.loaded.bits

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._lock.release()

    def _spare(self) -> float | None:
        state = self._hidden.get_state(legacy=False)
        return state["gauss"] if state["has_gauss"] else None

    def _set_spare(self, spare: float) -> None:
        self._hidden.set_state(_STUB | {"has_gauss": 1, "gauss": spare})

    def _load(self, wanted: NumpyState) -> None:
        self.switching = threading.get_ident()
        try:
            self.loaded.spare = self._spare()
            if wanted.proxy is None or wanted.proxy.lock is not self:
                wanted.proxy = _BitGeneratorProxy(self, wanted.bits)
            self._module.set_bit_generator(wanted.proxy)
            self.loaded = wanted
            if wanted.spare is not None:
                self._set_spare(wanted.spare)
        finally:
            self.switching = 0

    def unload(self) -> None:
        """Bring every owner's `NumpyState` up to date, by loading the caller's."""
        with self._lock:
            self._load(self._callers)

    def remove(self) -> None:
        if type(self._module.get_bit_generator()) is not _BitGeneratorProxy:
            logging.getLogger("speedcs").warning(
                "numpy.random.set_bit_generator() was called during the run, so its components "
                "shared that generator, and the result may depend on placement. Use self.rng."
            )
            self.loaded = NumpyState(None)
        with self._lock:
            callers, self.switching = self._callers, threading.get_ident()
            spare = self._spare() if self.loaded is callers else callers.spare
            self._module.set_bit_generator(callers.bits)
            if spare is not None:
                self._hidden._bit_generator = callers.proxy
                self._set_spare(spare)
                self._hidden._bit_generator = callers.bits
            self.switching = 0


_STUB: dict[str, Any] = {"bit_generator": "MT19937", "state": None}


class _BitGeneratorProxy:
    """Draws come from `capsule`. Seeding and all else go to the active owner's bit generator."""

    def __init__(self, switch: _Switch, bits: Any) -> None:
        self.lock, self.capsule = switch, bits.capsule
        self._bits = bits  # the capsule does not keep its memory alive

    def __getattr__(self, name: str) -> Any:
        with self.lock as bits:
            return getattr(bits, name)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """`numpy.random.seed` and `get_state` test for the class `MT19937`."""
        return self.__getattr__("__class__")

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__getattr__("__reduce_ex__")(protocol)

    @property
    def state(self) -> Any:
        if self.lock.switching == threading.get_ident():
            return _STUB.copy()
        with self.lock as bits:
            return bits.state

    @state.setter
    def state(self, state: Any) -> None:
        if self.lock.switching != threading.get_ident():
            with self.lock as bits:
                bits.state = state


class _ImportWatcher(threading.local):
    """Installs the switch if `numpy.random` is first imported while a run is under way."""

    _searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "numpy.random" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching = False
        execute = spec.loader.exec_module

        def execute_and_install(module: Any) -> None:
            execute(module)
            with lock:
                if _wanted and not _switch:
                    install()

        spec.loader.exec_module = execute_and_install
        return spec


#: Held for `install` and `uninstall`.
lock = threading.RLock()
_watcher = _ImportWatcher()
_switch: _Switch | None = None
_wanted = False


def install() -> None:
    """Importing NumPy takes longer than many runs do, so it is left to the models."""
    global _switch, _wanted
    _wanted = True
    module = sys.modules.get(MODULE)
    if hasattr(module, "set_bit_generator") and hasattr(module, "_rand"):
        _switch = _Switch(module)
    elif _watcher not in sys.meta_path:
        sys.meta_path.insert(0, _watcher)


def uninstall() -> None:
    global _switch, _wanted
    switch, _switch, _wanted = _switch, None, False
    if switch:
        switch.remove()


def unload() -> None:
    if _switch:
        _switch.unload()
