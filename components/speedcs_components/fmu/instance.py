"""One running FMU, the same for FMI 2 and 3."""

import contextlib
import ctypes
import io
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any

from speedcs import RunError
from speedcs_components.fmu.archive import Archive, Variable

_WARNING, _DISCARD, _FATAL = 1, 2, 4
#: FMPy changes the process's working directory while it loads a library.
_loading = threading.Lock()


class _Log(threading.local):
    """What FMUs have complained of during this thread's present call."""

    def __init__(self) -> None:
        self.lines: list[str] = []


_log = _Log()


def _note(*arguments: Any) -> None:
    status, _category, message = arguments[-3:]
    if status >= _WARNING:
        _log.lines.append((message or b"").decode(errors="replace"))


@cache
def _fmi2_logger() -> Any:
    """One for all instances and for ever, since FMPy's native proxy keeps a single pointer."""
    from fmpy import fmi2

    return fmi2.fmi2CallbackLoggerTYPE(_note)


def _fmi2_callbacks() -> Any:
    from fmpy import calloc, fmi2, free

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _fmi2_logger()
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    with contextlib.suppress(OSError):  # without the proxy, messages keep their % signs
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


class Instance:
    """Each instance loads its own copy of the library, so two never share static variables."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self.time = archive, 0.0
        #: Whether the FMU has asked to end the simulation.
        self.finished = False
        self._folder = TemporaryDirectory(prefix="speedcs-fmu-")
        self._fmu: Any = None
        self._running = self._corrupt = False

    def initialise(self, starts: list[tuple[Variable, list[Any]]], tolerance: float | None) -> None:
        self._call(self._load)
        fmu = self._fmu
        for variable, values in starts:
            self.set(variable, values)
        if self._archive.version == 2:
            self._call(fmu.setupExperiment, tolerance)
            self._call(fmu.enterInitializationMode)
        else:
            self._call(fmu.enterInitializationMode, tolerance)
        self._call(fmu.exitInitializationMode)
        self._running = True

    def _load(self) -> None:
        from fmpy import extract, fmi2, fmi3

        archive = self._archive
        extract(io.BytesIO(archive.content), self._folder.name)
        kind = fmi2.FMU2Slave if archive.version == 2 else fmi3.FMU3Slave
        with _loading, contextlib.chdir(os.curdir):  # a failed load would stay in the FMU's folder
            fmu = kind(
                guid=archive.token,
                modelIdentifier=archive.identifier,
                unzipDirectory=self._folder.name,
            )
            callbacks = _fmi2_callbacks() if archive.version == 2 else None
        if callbacks:
            fmu.instantiate(callbacks=callbacks)
        else:
            fmu.instantiate(logMessage=_note)
        self._fmu = fmu

    def get(self, variable: Variable) -> Any:
        size = (variable.size,) if variable.shape else ()
        values = self._call(getattr(self._fmu, f"get{variable.kind}"), [variable.reference], *size)
        if variable.kind == "String" and self._archive.version == 2:
            values = [(value or b"").decode(errors="replace") for value in values]
        return variable.shaped(values)

    def set(self, variable: Variable, values: list[Any]) -> None:
        self._call(getattr(self._fmu, f"set{variable.kind}"), [variable.reference], values)

    def advance(self, time: float) -> None:
        if not self.finished:
            self.finished = self._call(self._step, time - self.time)
        self.time = time

    def _step(self, size: float) -> bool:
        from fmpy.fmi1 import FMICallException
        from fmpy.fmi2 import fmi2Terminated

        if self._archive.version == 3:
            return bool(self._fmu.doStep(self.time, size)[1])
        try:
            self._fmu.doStep(self.time, size)
        except FMICallException as error:
            if error.status == _DISCARD and self._fmu.getBooleanStatus(fmi2Terminated):
                return True
            raise
        return False

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        lines = _log.lines = []
        try:
            result = function(*arguments)
        except Exception as error:  # FMPy raises no narrower kind
            self._running, self._corrupt = False, getattr(error, "status", 0) == _FATAL
            said = f" It said: {' / '.join(lines[-5:])}" if lines else ""
            raise RunError(f"{self._archive.name}: {error}{said}") from None
        for line in lines:
            print(f"Warning from {self._archive.name}: {line}", file=sys.stderr)
        return result

    def close(self) -> None:
        """FMI allows no termination after an error, and no call at all after a fatal one."""
        with self._folder:
            try:
                if self._running:
                    self._call(self._fmu.terminate)
            finally:
                if self._fmu and not self._corrupt:
                    self._call(self._fmu.freeInstance)
