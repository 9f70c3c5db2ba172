"""An experiment's CSV files."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from speedcs.experiments.analysis.summary import Estimate, Summary, measure_columns
from speedcs.experiments.factors import level_text
from speedcs.experiments.measures import OWN_COLUMNS
from speedcs.experiments.storage.store import TABLES, Store

_FORMULA = re.compile(r"[\s\x00]*[-=+@＝＋－＠]|[\t\r\n]")


def run_rows(store: Store) -> tuple[list[str], Iterator[dict[str, Any]]]:
    """The columns and rows of runs.csv."""
    factors, design = store.metadata["factors"], store.metadata["design"]
    taken = {*factors, *OWN_COLUMNS}
    titles = {c: f"output.{c}" if c in taken else c for c in measure_columns(store)}
    columns = [*factors, "replication", "seed", "status", *titles.values(), "error"]

    def rows() -> Iterator[dict[str, Any]]:
        for row in store.rows():
            head = row.replication, row.seed, "finished" if row.error is None else "failed"
            cells = *design[row.setting], *head, *map(row.measures.get, titles), brief(row.error)
            yield dict(zip(columns, cells, strict=True))

    return columns, rows()


def brief(error: str | None) -> str | None:
    """An error on one line, without its traceback."""
    return error and " ".join(error.partition("\n\nTraceback")[0].split())[:1000]


def write_runs(store: Store) -> None:
    _write(store.folder / TABLES[0], *run_rows(store), store.metadata["factors"])


def write_summary(folder: Path, summary: Summary) -> None:
    head, tail = ["setting", *summary.factors], ["measure", *Estimate._fields]
    _write(folder / TABLES[1], [*head, *tail], summary.mean_rows(), summary.factors)
    _write(
        folder / TABLES[2], [*head, "against", *tail], summary.difference_rows(), summary.factors
    )


def _write(
    path: Path, columns: Sequence[str], rows: Iterable[dict[str, Any]], factors: Sequence[str]
) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, columns))
            for row in rows:
                writer.writerow(
                    level_text(row[c]) if c in factors else _cell(row[c]) for c in columns
                )
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        value = value.replace("\0", "\\x00")
        return f"'{value}" if _FORMULA.match(value) else value
    return int(value) if isinstance(value, bool) else value
