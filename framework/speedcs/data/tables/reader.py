"""`read_table`: from a file or a DataFrame to a `DataTable`."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from speedcs.data.tables import arrays
from speedcs.data.tables.body import Body
from speedcs.data.tables.header import find_header, span, width
from speedcs.data.tables.options import TableOptions, is_frame
from speedcs.data.tables.parsing.kinds import is_value, sample
from speedcs.data.tables.parsing.names import fold
from speedcs.data.tables.sources.delimited import read_delimited
from speedcs.data.tables.sources.frames import read_frame
from speedcs.data.tables.sources.grid import Grid
from speedcs.data.tables.sources.workbook import Workbook
from speedcs.data.tables.table import Column, DataTable
from speedcs.data.tables.totals import subtotal_rows, summary_rows
from speedcs.data.text import check_table_size, read_bytes
from speedcs.errors import InputError, suggest
from speedcs.formatting import listed

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHERS = {
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"PAR1": "a Parquet file. Read it as a DataFrame in Python, or save it as CSV",
    b"%PDF": "a PDF file. Export the table as CSV or xlsx",
    b"<?xml": "XML. Export the table as CSV or xlsx",
    b"<html": "a web page. Open it in a spreadsheet program, and save it as CSV or xlsx",
}


def read_table(source: Any, options: TableOptions | None = None, name: str = "") -> DataTable:
    """Read a table from a CSV file, a workbook (xlsx, xls or ods) or a DataFrame.

    Args:
        source: The file's path, or a pandas, Polars or Arrow table.
        options: The user's overrides.
        name: What messages call the table. The default is its path.

    Returns:
        The table. Convert its columns, and then call its `warn`, so that no guess is silent.

    Raises:
        InputError: If the file cannot be read, is too large, or is ambiguous.
    """
    options = options or TableOptions()
    if is_frame(source):
        grid, header = read_frame(source, name or "the DataFrame")
        if options.header is None:
            options = dataclasses.replace(options, header=header)
        return _chosen(_table(grid, options))
    name, data = name or str(source), _content(source)
    if data.startswith(_WORKBOOKS):
        return _chosen(_from_workbook(Workbook(data, name), options))
    for start, what in _OTHERS.items():
        if data[:5].lower().startswith(start.lower()) and data[:5] not in (b"par1,", b"par1;"):
            raise InputError(f"{name} is {what}")
    if options.sheet is not None:
        raise InputError(f"{name} is no workbook, so it has no sheet {options.sheet!r}")
    grid = read_delimited(data, name, options)
    del data
    return _chosen(_table(grid, options))


def sheet_names(file: str | os.PathLike[str]) -> list[str]:
    """Return the names of the sheets in `file`. A CSV file has none.

    Raises:
        InputError: If the file cannot be read, or is too large.
    """
    data = _content(file)
    return Workbook(data, str(file)).sheets if data.startswith(_WORKBOOKS) else []


def _content(source: Any) -> bytes:
    if not isinstance(source, (str, os.PathLike)):
        raise InputError(f"a table is a file's path or a DataFrame, not {source!r:.60}")
    check_table_size(source)
    return read_bytes(Path(source))


def _from_workbook(book: Workbook, options: TableOptions) -> DataTable:
    if (wanted := options.sheet) is not None:
        numbered = {str(number): sheet for number, sheet in enumerate(book.sheets, 1)}
        named = {fold(sheet).strip(): sheet for sheet in book.sheets}
        known = named | numbered if isinstance(wanted, int) else numbered | named
        if not (sheet := known.get(fold(str(wanted)).strip())):
            hint = suggest(str(wanted), book.sheets)
            raise InputError(f"{book.name} has no sheet {wanted!r}. {hint}")
        return _table(book.grid(sheet), options)
    grids = [grid for grid in map(book.grid, book.visible or book.sheets) if len(grid.filled)]
    if not grids:
        raise InputError(f"{book.name}: the workbook is empty")
    grids.sort(key=_count_values, reverse=True)
    table = _table(grids[0], options)
    for other in grids[1:]:
        try:
            twin = _count_values(other) and _table(other, options)
        except InputError:
            continue
        if twin and [c.key for c in twin.columns] == [c.key for c in table.columns]:
            both = sorted((g.settings["sheet"] for g in (grids[0], other)), key=book.sheets.index)
            raise InputError(
                f"{book.name}: the sheets {both[0]!r} and {both[1]!r} have the same columns. Set "
                "sheet to the one that you want"
            )
    if others := ", ".join(repr(grid.settings["sheet"]) for grid in grids[1:6]):
        table.notes.insert(0, f"read the sheet with the most values, not {others} (set sheet)")
    return table


def _count_values(grid: Grid) -> float:
    """An estimate of the cells with numbers or dates."""
    return sum(
        np.count_nonzero(arrays.lengths(cells)) * sum(map(is_value, some)) / len(some)
        for cells in grid.columns
        if (some := sample(cells))
    )


def _table(grid: Grid, options: TableOptions) -> DataTable:
    header = find_header(grid, options.header)
    body = Body(grid, header, options.totals is not False)
    if not len(rows := body.rows):
        raise InputError(f"{grid.name}: there are no rows below the header")
    if grid.fields is not None and header.row is not None:
        _refuse_long_rows(grid, rows, int(grid.fields[header.row]))
    settings = grid.settings | {"header": 0 if header.row is None else header.row + 1}
    notes = [*grid.notes, *header.notes, *body.notes]

    def build(rows: arrays.Indices) -> DataTable:
        columns = []
        for c, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
            cells = arrays.take(grid.columns[c], rows)
            stored = grid.stored[c][rows] if c in grid.stored else None
            if name or arrays.lengths(cells).any():
                columns.append(Column(name, c + 1, cells, stored, unit, bool(options.decimal)))
        return DataTable(grid.name, columns, rows + 1, options, settings, notes)

    table = build(rows)
    if options.totals is not False and (count := summary_rows(table)):
        where = span(int(rows[-count]), int(rows[-1]))
        notes.append(f"ignored {where} of totals of the rows above (set totals to false)")
        table = build(rows := rows[:-count])
    if options.totals is not False and (found := subtotal_rows(table)):
        where = f"row {listed((rows[found] + 1).tolist(), 1)}"
        notes.append(f"ignored {where} with totals of other rows (set totals to false)")
        table = build(np.delete(rows, found))
    return table


def _refuse_long_rows(grid: Grid, rows: arrays.Indices, limit: int) -> None:
    for cells in grid.columns[limit:]:
        for row in rows[arrays.lengths(cells)[rows] > 0][:1].tolist():
            commas = grid.settings["separator"] == ","
            hint = "Decimal commas need semicolons between the cells" if commas else "Name them all"
            raise InputError(
                f"{grid.name}, row {row + 1}: {width(grid.rows([row])[0])} cells, but the header "
                f"has {limit}. {hint}, or set header or separator"
            )


def _chosen(table: DataTable) -> DataTable:
    """Apply the option `columns`."""
    wanted = table.options.columns
    if isinstance(wanted, Mapping):
        renamed = {table.column(old): str(new) for new, old in wanted.items()}
        if len(renamed) < len(wanted):
            raise InputError(f"{table.name}: columns gives one column two names")
        table.columns = [
            dataclasses.replace(c, name=renamed[c]) if c in renamed else c
            for c in table.columns
            if c in renamed or fold(c.name) not in map(fold, renamed.values())
        ]
    elif wanted is not None:
        table.columns = [table.column(name) for name in wanted]
        if len(set(table.columns)) < len(wanted):
            raise InputError(f"{table.name}: columns names a column twice")
    return table
