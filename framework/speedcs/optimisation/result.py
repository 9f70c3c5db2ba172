"""What `optimise` returns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from speedcs.experiments.factors import level_text
from speedcs.experiments.storage.store import Store


class OptimisationResult:
    """The answer of `optimise`. Its attributes are the keys of the command's JSON.

    Attributes:
        best: The chosen values by parameter name, or None if no point was shown to meet the
            requirements. It can be passed to `run` as `params`.
        estimate: The objective's `mean`, `low`, `high` and `n` at `best`, from fresh seeds.
        runs: The runs that were used, including the failed ones.
        guaranteed: Whether `best` is within the tolerance of the true best, with the stated
            confidence. It is False without a tolerance.
        requirements: For each requirement, its `mean`, its one-sided `bound`, and whether it
            is `met`.
        closest: If `best` is None, the point that `requirements` describes.
        present: The present `values`, their `estimate`, the `difference` of `best` from them, and
            whether they are allowed and clearly `better`.
        runners_up: Other good points, with their `values`, `runs` and `difference` from `best`.
        failures: The points with failed runs: `values`, `runs`, `failed`, `error` and `repeat`.
        warnings: Reasons to doubt the answer.
        folder: Where the runs are. Without `out`, the folder is removed with this object.
    """

    def __init__(self, store: Store, objects: Mapping[tuple[str, str], Any]) -> None:
        answer = store.metadata["answer"]
        self.best: dict[str, Any] | None = answer["best"] and {
            name: objects.get((name, level_text(value)), value)
            for name, value in answer["best"].items()
        }
        self.estimate: dict[str, Any] | None = answer["estimate"]
        self.runs: int = answer["runs"]
        self.guaranteed: bool = answer["guaranteed"]
        self.requirements: list[dict[str, Any]] = answer["requirements"]
        self.closest: dict[str, Any] | None = answer["closest"]
        self.present: dict[str, Any] | None = answer["present"]
        self.runners_up: list[dict[str, Any]] = answer["runners_up"]
        self.failures: list[dict[str, Any]] = answer["failures"]
        self.warnings: list[str] = answer["warnings"]
        self.folder: Path = store.folder

    def __repr__(self) -> str:
        return f"<optimisation of {self.runs} runs: best {self.best}, estimate {self.estimate}>"
