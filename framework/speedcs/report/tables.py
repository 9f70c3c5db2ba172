"""The sections that reports of runs, experiments and optimisations share."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from speedcs.experiments.factors import level_text
from speedcs.report.page import Page

_MAX_FAILURES = 20


def add_origin(page: Page, rows: Iterable[tuple[str, Any]], versions: Mapping[str, str]) -> None:
    """List the settings and library versions that produced the results."""
    page.heading("Origin")
    page.table("", ["setting", "value"], rows)
    page.text(", ".join(f"{name} {number}" for name, number in versions.items()))


def add_study_origin(page: Page, metadata: Mapping[str, Any]) -> None:
    """`add_origin` for an experiment or optimisation."""
    fixed = [(name, level_text(value)) for name, value in metadata["params"].items()]
    rows = [("coupling", metadata["coupling"]), *metadata["settings"].items(), *fixed]
    add_origin(page, rows, metadata["versions"])


def add_failures(
    page: Page, columns: Sequence[str], rows: Iterable[Sequence[Any]], total: int
) -> None:
    """List the first failures. A row has `columns`, the error and a command to repeat it."""
    shown = list(islice(rows, _MAX_FAILURES))
    page.heading("Failed runs")
    page.table("", [*columns, "error", "to repeat it alone"], shown)
    if total > len(shown):
        page.text(f"These are the first {len(shown)} of {total:,}. runs.csv has them all.")
