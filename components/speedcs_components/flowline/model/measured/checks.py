"""Checks of the times that were read from a table of either form."""

import re

import numpy as np

from speedcs.plugin import raise_errors
from speedcs.plugin.tables import Column, DataTable
from speedcs_components.flowline.model.distributions import Floats

_PLACEHOLDER = re.compile(r"9{3,}\.9+|(9{3,}|32767|65535)\.0")
_MAX_ERRORS = 10


def refuse_negative(
    table: DataTable,
    columns: list[Column],
    values: list[Floats],
    rule: str = "a time must be 0 or more",
) -> None:
    """Raise an error that names the first cells whose values are negative."""
    errors = [
        f"{table.place(row, column)}: {rule}, but is {column.cell(row)}"
        for column, times in zip(columns, values, strict=True)
        for row in np.flatnonzero(times < 0)[:_MAX_ERRORS].tolist()
    ]
    raise_errors(errors[:_MAX_ERRORS])


def note_placeholders(table: DataTable, columns: list[Column], values: list[Floats]) -> None:
    """Loggers write 9999 for a reading that failed. It could also be a long stop, so it stays."""
    for column, times in zip(columns, values, strict=True):
        top = float(np.fmax.reduce(times, initial=0.0))
        if not _PLACEHOLDER.fullmatch(str(top)):
            continue
        if 0 < times.max(initial=0, where=times < top) < top / 3:
            rows = np.flatnonzero(times == top)
            table.notes.append(
                f"read {column.cell(int(rows[0]))} in {column.title} as a time ({len(rows):,} of "
                f"{len(times):,} rows). If it stands for a missing value, empty those cells"
            )
