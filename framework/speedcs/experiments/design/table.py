"""A design from a table: a row for each setting, and a column for each factor."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from speedcs.coupling.format.settings import parse_value
from speedcs.data.tables.options import TABLE_KEYS, TableOptions
from speedcs.errors import InputError, raise_errors
from speedcs.experiments.factors import MAX_SETTINGS, level_text

if TYPE_CHECKING:
    from speedcs.data.tables.table import Column, DataTable

DESIGN_KEYS = ("design", *TABLE_KEYS)


@dataclass(frozen=True)
class Design:
    """The table's name, the folder that its paths start from, its factors and its settings."""

    name: str
    folder: str
    factors: list[str]
    settings: list[tuple[Any, ...]]

    def crossed(self, grid: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        """Each row with each setting of the other factors."""
        if (count := len(self.settings) * len(grid)) > MAX_SETTINGS:
            raise InputError(f"the design has {count:,} settings, and the most is {MAX_SETTINGS:,}")
        return [(*row, *others) for row in self.settings for others in grid]


def take_design_keys(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Remove `design` and its overrides from a file's keys or from flags, and return them."""
    found = {key: value for key in DESIGN_KEYS if (value := table.pop(key, None)) is not None}
    if isinstance(inner := found.get("design"), Mapping):
        found |= {"design" if key == "file" else key: value for key, value in inner.items()}
    if isinstance(file := found.get("design"), (str, os.PathLike)):
        found["design"] = folder / str(file).replace("\\", "/")
    return found


def read_design(keys: dict[str, Any]) -> Design | None:
    """The design that the result of `take_design_keys` names, if any."""
    if (source := keys.pop("design", None)) is None:
        for key in keys:
            raise InputError(f"{key} is about the table of a design, but no design is given")
        return None
    from speedcs.data.tables.reader import read_table

    # Levels may well be called min and max, or add up by chance.
    table = read_table(source, TableOptions.of({"totals": False} | keys))
    columns = [column for column in table.columns if "." in column.name.strip(". ")]
    if not columns:
        raise InputError(
            f"{table.name} has no column that names a factor as component.param. Rename its "
            'columns, or set columns as in { "factory.deviation" = "Deviation" }'
        )
    if ignored := [column.title for column in table.columns if column not in columns]:
        table.notes.append(f"ignored {', '.join(ignored)}, as not component.param (set columns)")
    factors = [column.name for column in columns]
    twice = sorted({name for name in factors if factors.count(name) > 1})
    raise_errors([f"{table.name}: two columns have the name {name!r}" for name in twice])
    if len(table) > MAX_SETTINGS:
        raise InputError(f"{table.name} has {len(table):,} rows, and the most is {MAX_SETTINGS:,}")
    rows = zip(*(_levels(table, column) for column in columns), strict=True)
    settings = list({tuple(map(level_text, row)): row for row in rows}.values())
    if repeats := len(table) - len(settings):
        table.notes.append(f"ignored {repeats} of the rows, which repeat others (set replications)")
    table.warn()
    folder = source.parent if isinstance(source, Path) else Path()
    return Design(table.name, os.path.abspath(folder), factors, settings)


def _levels(table: "DataTable", column: "Column") -> list[Any]:
    """Numbers as the table writes them, and all else as `--set` reads it."""
    if not column.filled.all():
        raise InputError(
            f"{table.place(int(column.filled.argmin()), column)}: the value is missing"
        )
    texts, codes = table.text(column)
    worded = any(text[:1].isalpha() or text[:1] in "[{\"'" for text in texts)
    if column.kind in ("number", "duration") and not worded:
        numbers = table.numbers([column])[0]
        whole = (numbers % 1 == 0).all() and abs(numbers).max() < 2**53
        return list((numbers.astype(int) if whole else numbers).tolist())
    levels = [_level(text, keep_digits=column.kind != "number") for text in texts]
    return [levels[code] for code in codes]


def _level(text: str, keep_digits: bool) -> Any:
    if text.casefold() in ("true", "false"):
        return text.casefold() == "true"
    return text if keep_digits and text[0].isdigit() else parse_value(text)
