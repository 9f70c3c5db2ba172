"""Undoes a step that an FMU took ahead of the run's time, when an input arrives within it."""

from typing import Any

from speedcs_components.fmu.instance import Experiment, Instance, Progress, Settings

#: The most calls that are repeated in one run, for an FMU that cannot restore its state.
_MAX_REPLAYED = 20_000


class RollbackUnit:
    """An FMU that can go back to a mark: by its own state, or else by replay in a new instance."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, archive = experiment, experiment.archive
        self.instance = Instance(experiment)
        self._needed = experiment.early_return and bool(archive.inputs)
        self._state: tuple[Any, Progress] | None = None
        #: Each call so far, while replay is needed and affordable, and how many precede the mark.
        self._calls: list[tuple[str, Any]] | None = None
        if self._needed and not archive.can_get_state:
            self._calls = []
        self._marked, self._replay_budget = 0, _MAX_REPLAYED

    def advance(self, time: float) -> bool:
        """See `Instance.advance`."""
        self._record_call("advance", time)
        return self.instance.advance(time)

    def apply(self, settings: Settings) -> dict[str, Any] | None:
        """See `Instance.apply`."""
        self._record_call("apply", settings)
        return self.instance.apply(settings)

    def _record_call(self, method: str, argument: Any) -> None:
        if self._calls is not None and len(self._calls) < self._replay_budget:
            self._calls.append((method, argument))
        else:
            self._calls = None

    def mark(self) -> None:
        """Remember the present state, in place of the last one."""
        self._free_mark()
        self._marked = len(self._calls or ())
        if self._needed and self._experiment.archive.can_get_state:
            self._state = self.instance.get_state()

    def roll_back(self) -> bool:
        """Go back to the mark. Returns whether that was possible."""
        if self._state:
            self.instance.set_state(self._state)
        elif self._calls is not None:
            del self._calls[self._marked :]
            self._replay_budget -= self._marked + 20  # loading the FMU takes time too
            old, self.instance = self.instance, Instance(self._experiment)
            old.close()
            self.instance.warns = False
            self.instance.initialise()
            for method, argument in self._calls:
                getattr(self.instance, method)(argument)
            self.instance.warns = True
        return self._state is not None or self._calls is not None

    def save(self, failed: bool) -> dict[str, Any]:
        """The present state and the mark as plain data. After a failed step, both are the mark."""
        instance = self.instance
        mark = self._state and instance.serialise(self._state)
        if failed:
            return {"present": mark, "mark": mark}
        state = instance.get_state()
        try:
            return {"present": instance.serialise(state), "mark": mark}
        finally:
            instance.free_state(state)

    def load(self, saved: dict[str, Any]) -> None:
        """Restore what `save` returned."""
        instance = self.instance
        self._free_mark()
        if saved["present"]:
            instance.set_state(state := instance.deserialise(saved["present"]))
            instance.free_state(state)
        self._state = instance.deserialise(saved["mark"]) if saved["mark"] else None

    def _free_mark(self) -> None:
        state, self._state = self._state, None
        if state:
            self.instance.free_state(state)

    def close(self) -> None:
        """End the simulation, and unload the FMU."""
        try:
            self._free_mark()
        finally:
            self.instance.close()
