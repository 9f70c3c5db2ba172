"""One running FMU, called only as the co-simulation state machines of FMI 2 and 3 allow.

Between its methods the FMU is in step mode, where a get may not follow a set without a step.
"""

import contextlib
import io
import math
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from speedcs import RunError
from speedcs_components.fmu import messages
from speedcs_components.fmu.archive import Archive, Variable

Settings = list[tuple[Variable, list[Any]]]

_DISCARD, _FATAL = 2, 4
#: Times nearer than this fraction of a step are one communication point. FMUs refuse tiny steps.
_SAME_POINT = 1e-9
_MAX_ITERATIONS = 1000
#: FMPy changes the process's working directory while it loads a library.
_loading = threading.Lock()


@dataclass(frozen=True)
class Experiment:
    """An FMU, and how to run it."""

    archive: Archive
    starts: Settings
    watched: list[Variable]
    step: float
    start_time: float
    tolerance: float | None
    event_mode: bool
    early_return: bool

    @property
    def margin(self) -> float:
        """The time within which two communication points are the same."""
        return max(self.step * _SAME_POINT, 4 * math.ulp(self.start_time))


@dataclass
class Progress:
    """The importer's own state of an FMU, which is saved and restored with the FMU's."""

    #: The communication point, in the run's time and in the FMU's.
    time: float
    point: float
    #: The FMU's time of the next event that it has announced.
    next_event: float = math.inf
    #: How many steps in a row have ended where they began.
    stalls: int = 0
    #: Whether the FMU has asked to end the simulation.
    finished: bool = False


class Instance:
    """Each instance loads its own copy of the library, so two never share static variables.

    Every method raises RunError, with the FMU's log messages, if the FMU reports an error.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._archive = experiment, experiment.archive
        self.progress = Progress(0.0, experiment.start_time)
        #: Whether warnings are printed.
        self.warns = True
        #: Whether the FMU has reported a fatal error, after which nothing may be called.
        self.corrupt = False
        self._folder = TemporaryDirectory(prefix="speedcs-fmu-")
        self._fmu: Any = None
        self._running = False

    def initialise(self) -> None:
        """Load the FMU, and take it to step mode."""
        self._call(self._load)
        fmu, experiment = self._fmu, self._experiment
        # Guesses are allowed only before initialisation mode, and inputs always within it.
        self._set([start for start in experiment.starts if not start[0].is_input])
        if self._archive.version == 2:
            self._call(fmu.setupExperiment, experiment.tolerance, experiment.start_time)
            self._call(fmu.enterInitializationMode)
        else:
            self._call(fmu.enterInitializationMode, experiment.tolerance, experiment.start_time)
        self._set([start for start in experiment.starts if start[0].is_input])
        self._call(fmu.exitInitializationMode)
        self._running = True
        if experiment.event_mode:
            self._leave_event_mode()

    def _load(self) -> None:
        from fmpy import extract, fmi2, fmi3

        archive, experiment = self._archive, self._experiment
        extract(io.BytesIO(archive.content), self._folder.name)
        kind = fmi2.FMU2Slave if archive.version == 2 else fmi3.FMU3Slave
        with _loading, contextlib.chdir(os.curdir):  # a failed load would stay in the FMU's folder
            fmu = kind(
                guid=archive.token,
                modelIdentifier=archive.identifier,
                unzipDirectory=self._folder.name,
            )
            callbacks = messages.fmi2_callbacks() if archive.version == 2 else None
        if callbacks:
            fmu.instantiate(callbacks=callbacks)
        else:
            fmu.instantiate(
                eventModeUsed=experiment.event_mode,
                earlyReturnAllowed=experiment.early_return,
                logMessage=messages.note,
            )
        self._fmu = fmu

    def read(self) -> dict[str, Any]:
        """The watched variables. Call it after `initialise` or `advance`, not after `apply`."""
        return {variable.name: self._get(variable) for variable in self._experiment.watched}

    def _get(self, variable: Variable) -> Any:
        size = (variable.size,) if variable.shape else ()
        values = self._call(getattr(self._fmu, f"get{variable.kind}"), [variable.reference], *size)
        if variable.kind == "String" and self._archive.version == 2:
            values = [(value or b"").decode(errors="replace") for value in values]
        return variable.shaped(values)

    def _set(self, settings: Settings) -> None:
        for variable, values in settings:
            self._call(getattr(self._fmu, f"set{variable.kind}"), [variable.reference], values)

    def apply(self, settings: Settings) -> dict[str, Any] | None:
        """Set inputs. Returns the watched variables if an event changed a discrete one."""
        if self.progress.finished:
            return None
        if not self._experiment.event_mode or all(v.continuous for v, _ in settings):
            self._set(settings)
            return None
        self._call(self._fmu.enterEventMode)
        before = self.read()
        self._set(settings)
        self._leave_event_mode()
        after = self.read()
        discrete = [v.name for v in self._experiment.watched if not v.continuous]
        same = all(np.array_equal(before[name], after[name]) for name in discrete)
        return None if same and not self.progress.finished else after

    def advance(self, time: float) -> bool:
        """Step to `time`, or to an event before it. Returns whether it stopped at an event."""
        experiment, progress = self._experiment, self.progress
        goal, margin, first = experiment.start_time + time, experiment.margin, True
        if progress.finished:
            progress.time = time
        while not progress.finished:
            due_first = progress.next_event < goal - margin and not self._archive.fixed_step
            began, end = progress.point, progress.next_event if due_first else goal
            event = early = False
            if end > began + margin:
                event, early = self._call(self._step, end, first)
            arrived, first = progress.point >= goal - margin, False
            progress.time = time if arrived else progress.point - experiment.start_time
            progress.stalls = 0 if progress.point > began + margin else progress.stalls + 1
            if progress.stalls > _MAX_ITERATIONS:
                raise self._livelock_error("stops again and again")
            if progress.finished:
                break
            if experiment.event_mode and (event or progress.point >= progress.next_event - margin):
                self._call(self._fmu.enterEventMode)
                self._leave_event_mode()
                return True
            if arrived or (early and not experiment.event_mode):
                return not arrived
        return True

    def _step(self, end: float, first: bool) -> tuple[bool, bool]:
        """One call of doStep. Returns whether it met an event, and whether it returned early."""
        from fmpy.fmi1 import FMICallException
        from fmpy.fmi2 import fmi2Terminated

        progress, began = self.progress, self.progress.point
        size = self._experiment.step if self._archive.fixed_step else end - began
        if self._archive.version == 3:
            # Only the state before the first step of an advance may be restored.
            event, progress.finished, early, reached = self._fmu.doStep(began, size, first)
            if early and not self._experiment.early_return and not progress.finished:
                raise RunError("it returned early from a step, which was not allowed")
            if early and not began - self._experiment.margin <= reached < math.inf:
                raise RunError(f"it returned early from a step, at the impossible time {reached}")
            progress.point = min(reached, end) if early else end
            return event, early
        try:
            self._fmu.doStep(began, size)
        except FMICallException as error:
            if error.status != _DISCARD or not self._fmu.getBooleanStatus(fmi2Terminated):
                raise
            progress.finished = True
        progress.point = end
        return False, False

    def _leave_event_mode(self) -> None:
        progress = self.progress
        for _ in range(_MAX_ITERATIONS):
            again, progress.finished, _, _, announced, at = self._call(
                self._fmu.updateDiscreteStates
            )
            progress.next_event = at if announced else math.inf
            if progress.finished:
                return
            if not again:
                self._call(self._fmu.enterStepMode)
                return
        raise self._livelock_error("never finishes its event iteration")

    def _livelock_error(self, what: str) -> RunError:
        return RunError(
            f"{self._archive.name} {what} at its time {self.progress.point:.10g}. "
            "With events = false, it handles its events itself"
        )

    def get_state(self) -> tuple[Any, Progress]:
        """The present state, which `free_state` must release."""
        return self._state_call("get"), replace(self.progress)

    def set_state(self, state: tuple[Any, Progress]) -> None:
        """Go back to a state, which FMI also allows after an error."""
        self._state_call("set", state[0])
        self.progress, self._running = replace(state[1]), True

    def free_state(self, state: tuple[Any, Progress]) -> None:
        """Release a state."""
        if not self.corrupt:
            self._state_call("free", state[0])

    def serialise(self, state: tuple[Any, Progress]) -> dict[str, Any]:
        """A state as plain data."""
        data = np.frombuffer(self._state_call("serialize", state[0]), np.uint8).copy()
        return {"fmu": data, "progress": dict(vars(state[1]))}

    def deserialise(self, saved: dict[str, Any]) -> tuple[Any, Progress]:
        """The state that `serialise` described."""
        verb = "deSerialize" if self._archive.version == 2 else "deserialize"
        data = np.asarray(saved["fmu"], np.uint8).tobytes()
        return self._state_call(verb, data), Progress(**saved["progress"])

    def _state_call(self, verb: str, *arguments: Any) -> Any:
        noun = "FMUstate" if self._archive.version == 2 else "FMUState"
        return self._call(getattr(self._fmu, verb + noun), *arguments)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        lines = messages.log.lines = []
        try:
            result = function(*arguments)
        except Exception as error:  # FMPy raises plain Exception
            self._running, self.corrupt = False, getattr(error, "status", 0) == _FATAL
            logged = f" It logged: {' / '.join(lines[-5:])}" if lines else ""
            raise RunError(f"{self._archive.name}: {error}{logged}") from None
        for line in lines if self.warns else ():
            print(f"Warning from {self._archive.name}: {line}", file=sys.stderr)
        return result

    def close(self) -> None:
        """FMI allows no termination after an error, and no call at all after a fatal one."""
        with self._folder:
            try:
                if self._running:
                    self._call(self._fmu.terminate)
            finally:
                if self._fmu and not self.corrupt:
                    self._call(self._fmu.freeInstance)
