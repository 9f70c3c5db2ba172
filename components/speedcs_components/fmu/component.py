"""An FMU that follows the coordinator's clock."""

import logging
import math
from pathlib import Path
from typing import Any

from speedcs import INFINITY, Atomic, InputError, RunError
from speedcs.plugin import copy_value, is_number, raise_errors
from speedcs.plugin.files import read_bytes
from speedcs_components.basic.clock import Grid
from speedcs_components.fmu.archive import Archive
from speedcs_components.fmu.instance import Experiment
from speedcs_components.fmu.rollback import RollbackUnit


class Fmu(Atomic):
    """An FMI 2 or 3 co-simulation unit, sampled every `step`. It runs the FMU's native code.

    Each input variable and tunable parameter is an input port. Each output variable is an output
    port, and `sample` sends them all as one dict.

    Args:
        file: The FMU.
        step: The time between samples. The default is the FMU's.
        values: Parameters, start values and first inputs, by name.
        outputs: The variables to send. The default is the FMU's output variables.
        tolerance: The relative tolerance of the FMU's solver.
        start_time: The FMU's time at the run's time 0. The default is its default experiment's.
        events: Use FMI 3's event mode and early return, and send a sample at each event.

    Raises:
        InputError: If the file is not a usable FMU, or a parameter does not fit it.
    """

    outputs = ("sample",)

    def __init__(
        self,
        file: Path,
        *,
        step: float | None = None,
        values: dict[str, Any] | None = None,
        outputs: list[str] | None = None,
        tolerance: float | None = None,
        start_time: float | None = None,
        events: bool = True,
    ) -> None:
        self._archive = archive = Archive(read_bytes(Path(file)), Path(file).name)
        step = archive.step if step is None else step
        start_time = archive.start_time if start_time is None else start_time
        errors = []
        if step is None:
            errors.append(f"{archive.name} suggests no step size, so give the parameter step")
        elif not (is_number(step) and 0 < step < INFINITY):
            errors.append(f"step is a finite time above 0, not {step}")
        if tolerance is not None and not 0 < tolerance < 1:
            errors.append(f"tolerance is a fraction between 0 and 1, not {tolerance}")
        if not (is_number(start_time) and math.isfinite(start_time)):
            errors.append(f"start_time is a finite time, not {start_time}")
        starts, watched = [], []
        for name, value in _flat(values or {}).items():
            try:
                variable = archive.settable(name)
                starts.append((variable, variable.checked(value)))
            except InputError as error:
                errors.append(f"values: {error}")
        for name in dict.fromkeys(archive.outputs if outputs is None else outputs):
            try:
                watched.append(archive.variable(str(name)))
            except InputError as error:
                errors.append(f"outputs: {error}")
        raise_errors(errors)
        assert step is not None
        self.inputs = tuple(archive.inputs)
        names = [variable.name for variable in watched if variable.name != "sample"]
        self.outputs = ("sample", *names)  # type: ignore[assignment]
        self._experiment = Experiment(
            *(archive, starts, watched, step, float(start_time)),
            tolerance=archive.tolerance if tolerance is None else tolerance,
            event_mode=events and archive.has_event_mode,
            early_return=events and archive.returns_early,
        )
        self._grid = Grid(step)
        #: The number of the next regular sample.
        self._point = 1
        self._open: RollbackUnit | None = None
        #: The samples to send now.
        self._samples: list[dict[str, Any]] = []
        #: Inputs that wait for the next communication point.
        self._pending: dict[str, list[Any]] = {}
        #: The step that the FMU has taken ahead: its `time`, and its `sample` or its `error`.
        self._ahead: dict[str, Any] | None = None
        self._warned = False

    def start(self) -> None:
        self._open = self._unit = RollbackUnit(self._experiment)
        self._unit.instance.initialise()
        self._samples = [self._unit.instance.read()]

    def next_time(self) -> float:
        if self._samples:
            return self.now
        if self._ahead:
            return max(self.now, float(self._ahead["time"]))
        if self._experiment.early_return:  # look ahead once this instant's inputs have all arrived
            return math.nextafter(self.now, INFINITY)
        return self._grid[self._point]

    def output(self) -> dict[str, list[Any]]:
        if not self._samples:
            return {}
        sample = self._samples[0]
        return {**{name: [value] for name, value in sample.items()}, "sample": [sample]}

    def internal(self) -> None:
        if self._samples:
            del self._samples[0]
            if self._unit.instance.progress.finished and not self._samples:
                self.stop()
        elif self._experiment.early_return and not self._ahead:
            self._look_ahead()
        else:
            # An FMU without events steps only now, so inputs never need a rollback.
            step, self._ahead = self._ahead or self._step(), None
            if "error" in step:
                raise RunError(step["error"])
            self._point += step["time"] == self._grid[self._point]
            self._samples.append(step["sample"])
            self._apply_pending()

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        for port, bag in inputs.items():
            self._pending[port] = self._archive.variable(port).checked(bag[-1])
        unit, margin = self._unit, self._experiment.margin
        if self._ahead and not self._roll_back():
            return
        if self.now > unit.instance.progress.time + margin:
            if self._archive.fixed_step or self.now >= self._grid[self._point] - margin:
                return
            met_event = False
            while unit.instance.progress.time < self.now:
                met_event |= unit.advance(self.now)
            if met_event and self._experiment.early_return:
                self._samples.append(unit.instance.read())
        self._apply_pending()

    def close(self) -> None:
        unit, self._open = self._open, None
        if unit:
            unit.close()

    def can_save_state(self) -> bool:
        """Whether this FMU can get, set and serialise its state, which `save_state` needs."""
        return self._archive.can_serialise

    def save_state(self) -> dict[str, Any]:
        """The state of the running component.

        Returns:
            Plain data for `load_state`.

        Raises:
            RunError: If the FMU cannot save its state.
        """
        if not self.can_save_state():
            raise RunError(f"{self._archive.name} cannot serialise its state")
        own = {"samples": self._samples, "held": self._pending, "ahead": self._ahead}
        unit = self._unit.save(failed="error" in (self._ahead or ()))
        return {"unit": unit, "point": self._point, **copy_value(own)}

    def load_state(self, state: dict[str, Any]) -> None:
        """Continue from a saved state, whether or not `start` has been called.

        Args:
            state: What `save_state` returned, for the same FMU and parameters.
        """
        if self._open is None:
            Fmu.start(self)
        self._unit.load(state["unit"])
        self._point, self._ahead = state["point"], copy_value(state["ahead"])
        self._samples, self._pending = copy_value(state["samples"]), copy_value(state["held"])

    def _step(self) -> dict[str, Any]:
        """Take the FMU to the next regular sample, or to an event before it."""
        self._unit.advance(self._grid[self._point])
        instance = self._unit.instance
        time = instance.progress.time if self._experiment.early_return else self._grid[self._point]
        return {"time": time, "sample": instance.read()}

    def _look_ahead(self) -> None:
        """Only the step itself shows when its first event is."""
        self._unit.mark()
        try:
            self._ahead = self._step()
        except RunError as error:
            if self._unit.instance.corrupt:
                raise
            # An input may still prevent the error, or the run may end before it.
            self._ahead = {"time": self._grid[self._point], "error": str(error)}

    def _roll_back(self) -> bool:
        """Undo the step ahead for an input, unless the input has to wait for its end."""
        assert self._ahead is not None
        if self.now >= self._ahead["time"] - self._experiment.margin:
            return False
        if self._unit.roll_back():
            self._ahead = None
        elif not self._warned:
            self._warned = True
            logging.getLogger("speedcs").warning(
                "Warning: %s cannot restore its state, so from time %.10g on its inputs wait for "
                "its next sample or event. Export it with canGetAndSetFMUState, or set events = "
                "false to have inputs on time and no events",
                *(self._archive.name, self.now),
            )
        return self._ahead is None

    def _apply_pending(self) -> None:
        held, self._pending = self._pending, {}
        settings = [(self._archive.variable(name), values) for name, values in held.items()]
        if settings and (sample := self._unit.apply(settings)) is not None:
            self._samples.append(sample)


def _flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML and --set read the variable tank.area as a table tank with a key area."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= _flat(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat
