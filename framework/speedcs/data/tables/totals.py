"""Rows and columns of totals that have no label, found by adding up."""

import dataclasses
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from speedcs.data.tables import arrays
from speedcs.data.tables.arrays import Floats
from speedcs.data.tables.parsing import names
from speedcs.data.tables.parsing.kinds import is_value
from speedcs.data.tables.parsing.numbers import parse_number
from speedcs.data.tables.parsing.times import parse_duration
from speedcs.data.tables.table import Column, DataTable
from speedcs.errors import InputError

_NUMERIC = ("number", "duration")
#: Shown values are rounded, so their sum may differ from the shown total by this share.
_TOLERANCE = 2e-3
_MAX_COLUMNS = 200
#: A column that adds up in this many rows is a total.
_ROWS = 2000
_MAX_STATISTICS = 6
#: A longer table comes from a program, and has no subtotals.
_MAX_REPORT_ROWS = 100_000


def _values(table: DataTable, column: Column, above: int, *more: int) -> Floats | None:
    """The numbers in the first rows and in some more, if there are any. This leaves no note."""
    if column.kind not in _NUMERIC:
        return None
    try:
        values = dataclasses.replace(table, notes=[]).numbers([column], missing=True)[0]
    except InputError:
        return None
    return np.append(values[:above], values[list(more)])


def summary_rows(table: DataTable) -> int:
    """How many rows at the end hold the sums, or the means, of the rows above them."""
    # Below an empty row, other statistics may stand with them.
    gaps = np.flatnonzero(np.diff(table.lines[-_MAX_STATISTICS - 1 :])[::-1] > 1)
    above = len(table) - (block := int(gaps[0]) + 1 if len(gaps) else 0)
    unbroken = 1 < block < above == table.lines[above - 1] - table.lines[0] + 1
    if unbroken and any(_summarises(table, above, above + k, False) for k in range(block)):
        return block
    for count in (2, 1):
        above = len(table) - count
        if above > 1 and all(_summarises(table, above, above + k) for k in range(count)):
            return count
    return 0


def subtotal_rows(table: DataTable) -> list[int]:
    """The rows that stand out, and hold the sums of a block of rows or of all other rows."""
    if not 3 < (count := len(table)) <= _MAX_REPORT_ROWS:
        return []
    worded, marked = np.zeros(count, bool), np.zeros(count, bool)
    labels = [c for c in table.columns[:3] if c.is_label or c.kind not in _NUMERIC]
    for column in labels:
        worded |= arrays.matches(column.cells, rf"(?i)(^|[ :])({names.STRONG_SUMMARY})($|[ :])")
        marked |= ~column.filled & (2 * column.filled.sum() > count)
    if not labels and 0 < 2 * (before_gap := np.diff(table.lines) > 1).sum() < count:
        marked |= np.append(before_gap, True)
    if not (suspects := np.flatnonzero(worded | marked).tolist()):
        return []
    amounts = [c for c in table.columns[:_MAX_COLUMNS] if not c.is_label]
    if not (read := [v for c in amounts if (v := _values(table, c, count)) is not None]):
        return []
    values = np.column_stack(read)
    sums = np.vstack([np.zeros(len(read)), np.nancumsum(values, axis=0)])
    found, start, dropped = list[int](), 0, np.zeros(len(read))
    for row, following in pairwise([*suspects, count]):
        used = ~np.isnan(values[row])
        above, below = sums[row] - sums[start], sums[following] - sums[row + 1]
        blocks = [
            (above, row - start),
            (sums[row] - dropped, row - len(found)),
            (below, following - row - 1),
            (sums[-1] - sums[1], count - 1 if row == 0 else 0),
        ]
        # With no word, one column could agree by chance. A later block may be a single row.
        if np.count_nonzero(values[row, used]) > (not worded[row]) and any(
            size > (not (worded[row] and found))
            and np.allclose(values[row, used], total[used], _TOLERANCE, 0)
            for total, size in blocks
        ):
            found.append(row)
            start, dropped = row + 1, dropped + np.nan_to_num(values[row])
    # Where most such rows are data, one that adds up does so by chance.
    return found if 2 * len(found) > len(suspects) else [row for row in found if worded[row]]


def _summarises(table: DataTable, above: int, row: int, or_means: bool = True) -> bool:
    used = [column for column in table.columns if is_value(column.cell(row))]
    # A gap where every other row has a label, or an empty row, sets the row apart.
    apart = table.lines[above] - table.lines[above - 1] > table.lines[1] - table.lines[0]
    apart |= any(
        (c.is_label or c.kind not in _NUMERIC) and c.filled[:above].all() and not c.cell(row)
        for c in table.columns
    )
    if not apart and (above < 3 or not any(_is_large(c, above, row) for c in used[:3])):
        return False
    if not apart and _counts_on(used[0], row):
        return False
    sums, means = True, or_means and bool(apart) and above > 2
    for column in used:
        if (values := _values(table, column, above, row)) is None or np.isnan(values[:-1]).all():
            return False
        others, value = values[:-1], values[-1]
        total, mean = np.nansum(others), np.nanmean(others)
        sums &= abs(total - value) <= _TOLERANCE * abs(total) and total != mean
        means &= abs(mean - value) < min(0.01 * abs(mean), 0.1 * np.nanstd(others))
        if not (sums or means):
            return False
    return len(used) > 1 or (len(used) == 1 and sums and above > 3)


def _counts_on(column: Column, row: int) -> bool:
    """Whether a first column of times or periods takes its usual step, as from 0, 1, 2 to 3."""
    steps = np.diff([parse_number(column.cell(r), ".") for r in range(row - 3, row + 1)])
    return column.number == 1 and bool(steps[0] > 0 and np.allclose(steps, steps[0]))


def _is_large(column: Column, above: int, row: int) -> bool:
    """A quick test that spares most tables the sums: a total is well above its neighbours."""
    cells = [column.cell(r) for r in (row, *range(max(0, above - 9), above))]
    readings = [[parse_number(cell, mark) for cell in cells] for mark in ".,"]
    readings.append([parse_duration(cell, 1) for cell in cells])
    return any(
        abs(last) >= max(1.6 * np.nanmax(np.abs([0, *rest])), 0.99 * abs(np.nansum(rest)))
        for last, *rest in readings
    )


def total_columns(table: DataTable, columns: Iterable[Column]) -> list[Column]:
    """Return those of these columns that are totals, by their name or by their values.

    Args:
        table: The table. Nothing is found if its option `totals` is false.
        columns: Columns of numbers, in the file's order. A total adds up all the others, or two
            or more that stand next to it.
    """
    if table.options.totals is False:
        return []
    columns = list(columns)
    found = [column for column in columns if names.TOTAL.fullmatch(column.key)]
    rest = [column for column in columns if column not in found]
    if not 3 <= len(rest) <= _MAX_COLUMNS:
        return found
    read = {column: _values(table, _head(column), _ROWS) for column in rest}
    values = {c: np.nan_to_num(v) * (c.seconds or 1) for c, v in read.items() if v is not None}
    for column in sorted(values, key=lambda c: values[c].sum()):  # subtotals first
        others = [c for c in values if c is not column and c not in found]
        left = [values[c] for c in others if c.number < column.number][::-1]
        right = [values[c] for c in others if c.number > column.number]
        shares = [part / len(others) for part in left + right]  # these add up to the mean
        if (
            any(_adds_up(values[column], parts) for parts in (left, right, left + right))
            or (len(others) > 1 and _adds_up(values[column], shares, precision=0.05))
            or (len(others) > 1 and _is_largest(values[column], left + right))
        ):
            found.append(column)
    return found


def _is_largest(values: Floats, parts: list[Floats]) -> bool:
    """Whether it is the largest of the others in each row, as a bottleneck's time is."""
    varies = len(set(values[:200].tolist())) > 3
    copies = any((values == part).all() for part in parts)
    return varies and not copies and bool((values == np.max(parts, axis=0)).all())


def _head(column: Column) -> Column:
    stored = None if column.stored is None else column.stored[:_ROWS]
    return dataclasses.replace(column, cells=column.cells[:_ROWS], stored=stored)


def _adds_up(total: Floats, parts: list[Floats], precision: float = 0.3) -> bool:
    """Whether the first two or more of `parts` add up to `total`, which must vary to tell."""
    if len(set(total[:200].tolist())) < 3:
        return False
    rest, terms = total.copy(), 0
    for part in parts:
        rest -= part
        terms += bool(part.any())
        error = np.abs(rest).max()
        if terms > 1 and error <= min(0.02 * total.mean(), precision * total.std()):
            return True
        if rest.mean() < 0:
            break
    return False
