"""`speedcs table`: how a file is understood."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from speedcs.cli import options
from speedcs.cli.terminal import json_option, print_json, print_table, say
from speedcs.errors import InputError

if TYPE_CHECKING:
    from speedcs.data.tables.table import Column, DataTable


@click.command("table")
@click.argument("file", type=click.Path(path_type=Path))
@options.table_options
@click.option("--rows", default=5, type=click.IntRange(0), show_default=True, help="Rows to show.")
@json_option
def command(file: Path, rows: int, as_json: bool, **flags: Any) -> None:
    """Show how a CSV file or a workbook is understood.

    The flags override what is found. Wherever else a table is named, they have the same names.
    """
    from speedcs.data.tables.options import TableOptions
    from speedcs.data.tables.reader import read_table
    from speedcs.data.tables.totals import total_columns

    table = read_table(file, TableOptions(**flags))
    numeric = [c for c in table.columns if c.kind in ("number", "duration") and not c.is_label]
    totals = total_columns(table, numeric)
    columns = [_describe(table, column, column in totals, rows) for column in table.columns]
    errors = list(dict.fromkeys(column["error"] for column in columns if column["error"]))
    settings = table.settings | {
        key: flags[key] for key in ("decimal", "date_format") if flags[key]
    }
    lines = table.lines
    if as_json:
        extent = {"rows": len(table), "first_row": int(lines[0]), "last_row": int(lines[-1])}
        notes = list(dict.fromkeys(table.notes))
        print_json({"file": str(file), **settings, **extent, "columns": columns, "notes": notes})
    else:
        say(f"{table.name}: {len(table):,} rows of data, from row {lines[0]:,} to {lines[-1]:,}")
        say(", ".join(f"{key} {value!r}" for key, value in settings.items()) + "\n")
        keys = ["column", "name", "kind", "unit", "missing", "least", "most"]
        print_table(keys, [[column[key] for key in keys] for column in columns])
        if rows:
            say()
            shown = zip(
                lines[:rows].tolist(), *(column["values"] for column in columns), strict=False
            )
            print_table(["row", *(c["name"] or f"column{c['column']}" for c in columns)], shown)
        if table.notes:
            say("\n" + "\n".join(f"Note: {note}" for note in dict.fromkeys(table.notes)))
    if errors:
        raise InputError("\n".join(errors))


def _describe(table: "DataTable", column: "Column", total: bool, rows: int) -> dict[str, Any]:
    import numpy as np

    kind = "identifier" if column.kind == "number" and column.is_label else column.kind
    found: dict[str, Any] = {
        "column": column.number,
        "name": column.name,
        "kind": "total" if total else kind,
        "unit": "s" if kind == "duration" else column.unit,
        "least": None,
        "most": None,
        "missing": int((~column.filled).sum()),
        "error": None,
        "values": [column.cell(row) for row in range(min(rows, len(table)))],
    }
    try:
        if kind in ("number", "duration"):
            clock = any(table.clock_of(c) is column for c in table.columns if c.kind == "date")
            values, show = table.numbers([column], missing=True, clock=clock)[0], _numbers
        elif kind in ("date", "month"):
            values, zoned = table.timestamps(column, missing=True)
            show = partial(_dates, zoned=zoned, months=kind == "month")
        else:
            table.text(column)
            return found
    except InputError as error:
        return found | {"error": str(error)}
    least, most = show(np.array([np.fmin.reduce(values), np.fmax.reduce(values)]))
    missing = int(np.isnan(values).sum())
    return found | {"values": show(values[:rows]), "least": least, "most": most, "missing": missing}


def _numbers(values: Any) -> list[Any]:
    return [None if number != number else number for number in values.tolist()]


def _dates(values: Any, zoned: bool, months: bool) -> list[Any]:
    moments = values.astype("datetime64[us]").tolist()
    texts = [moment and str(moment) + " UTC" * zoned for moment in moments]
    return [text and (text[:7] if months else text.removesuffix(" 00:00:00")) for text in texts]
