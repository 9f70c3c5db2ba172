"""What a run gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from speedcs.errors import InputError, suggest
from speedcs.formatting import counted


class Event(NamedTuple):
    """A value that left an output port of the whole model."""

    time: float
    value: Any


@dataclass(frozen=True)
class Result:
    """A finished run. In a notebook, it shows the first and last events of each output."""

    #: Always "finished": a run that fails raises instead.
    status: str
    #: `until`, or the time at which a model stopped the run or all became passive.
    time: float
    seed: int
    #: Each output port's events, in order. A recorded run reads them from its folder on demand.
    outputs: Mapping[str, Sequence[Event]]
    #: With `profile=True`, where the wall time went.
    profile: dict[str, Any] | None = field(default=None, compare=False)

    def frame(self, name: str) -> Any:
        """One output as a pandas DataFrame.

        Args:
            name: An output of the run.

        Returns:
            A row for each event, with the columns `time` and `value`. A dict, dataclass or series
            gives a column for each part in place of `value`, and a frame gives all its rows.

        Raises:
            InputError: If there is no such output, or pandas is not installed.
        """
        from speedcs.runs.display import data_frame, event_rows

        if name not in self.outputs:
            raise InputError(f"there is no output {name!r}. {suggest(str(name), self.outputs)}")
        rows = [row for event in self.outputs[name] for row in event_rows(*event)]
        return data_frame(rows, None if rows else ["time", "value"])

    def _headline(self) -> str:
        return f"Finished at time {self.time:.7g} with seed {self.seed}."

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython would otherwise print every event, and a notebook would store that."""
        counts = ", ".join(f"{name} {len(events):,}" for name, events in self.outputs.items())
        printer.text(f"<{self._headline()} Events: {counts or 'no outputs'}>")

    def _repr_html_(self) -> str:
        from speedcs.runs.display import END_ROWS, event_rows, html_table, html_text

        parts = [html_text(self._headline())]
        for name, events in self.outputs.items():
            ends = [*events[:END_ROWS], *events[max(END_ROWS, len(events) - END_ROWS) :]]
            rows: list[Any] = [row for event in ends for row in event_rows(*event)]
            if len(rows) > 2 * END_ROWS or len(ends) < len(events):
                rows[END_ROWS:-END_ROWS] = [None]
            parts.append(html_table(f"{name}: {counted(len(events), 'event')}", rows))
        return "".join(parts)
