"""What an experiment gives back."""

from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from speedcs.errors import InputError, suggest
from speedcs.experiments.analysis.csv_export import brief, run_rows
from speedcs.experiments.analysis.summary import Summary
from speedcs.experiments.storage.store import Store
from speedcs.runs.display import data_frame, html_table, html_text

_TABLES = ("runs", "summary", "differences")
_MAX_ROWS = 60


class ExperimentResult:
    """A finished experiment. Its tables are lists of dicts, with the columns of their CSV files."""

    def __init__(self, store: Store, summary: Summary) -> None:
        self._store, self._summary = store, summary
        #: Where the results are. Without `out`, the folder goes when this object does.
        self.folder: Path = store.folder
        #: The runs of each setting.
        self.replications: int = store.metadata["replications"]
        #: The number of runs that failed.
        self.failed: int = store.count_failed()
        #: Whether the precision was reached, or None if none was asked for.
        self.precise: bool | None = store.metadata["precise"]
        #: Reasons to doubt the results, such as identical replications. They are also logged.
        self.warnings: list[str] = summary.warnings

    @cached_property
    def runs(self) -> list[dict[str, Any]]:
        """A row for each run: its factors, replication, seed, status, measures and error."""
        return list(run_rows(self._store)[1])

    @cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each setting and measure: the mean and its confidence interval."""
        return list(self._summary.mean_rows())

    @cached_property
    def differences(self) -> list[dict[str, Any]]:
        """As `summary`, for the paired differences from the setting `against`."""
        return list(self._summary.difference_rows())

    def frame(self, name: str = "summary") -> Any:
        """One of the tables as a pandas DataFrame.

        Args:
            name: "runs", "summary" or "differences".

        Returns:
            A frame with the columns of the table's CSV file.

        Raises:
            InputError: If there is no such table, or pandas is not installed.
        """
        if name not in _TABLES:
            raise InputError(f"there is no table {name!r}. {suggest(str(name), _TABLES)}")
        return data_frame(getattr(self, name))

    def __repr__(self) -> str:
        runs = self.replications * self._summary.settings
        return f"<experiment of {runs} runs, {self.failed} failed, in {self.folder}>"

    def _repr_html_(self) -> str:
        summary = self._summary
        notes = list(self.warnings)
        if failure := next(self._store.failures(), None):
            notes.append(f"{self.failed:,} runs failed. The first: {brief(failure.error)}")
        if self.precise is False:
            notes.append("The precision that was asked for was not reached.")
        rows: list[Any] = list(islice(summary.mean_rows(), _MAX_ROWS + 1))
        rows[_MAX_ROWS:] = [None] * (len(rows) > _MAX_ROWS)
        title = (
            f"Means of {self.replications:,} replications, with {summary.confidence * 100:g}% "
            "confidence intervals"
        )
        return "".join(html_text(note, strong=True) for note in notes) + html_table(title, rows)
