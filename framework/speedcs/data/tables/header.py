"""Finding the column names among titles, details, group names and units."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from speedcs.data.tables.parsing import names
from speedcs.data.tables.parsing.kinds import is_gap, is_value, is_word
from speedcs.data.tables.sources.grid import PROBE_ROWS, Grid
from speedcs.errors import InputError

Row = list[str]
#: A block of values above a longer table is taken for details, up to this many rows.
_MAX_DETAILS = 10
_FIRST_COLUMN = re.compile(r"time|machine|station|resource|operation|run|sample|observation")


@dataclass
class Header:
    #: The grid's row with the names, or None.
    row: int | None
    names: Row
    units: Row
    #: The first row below the names and units.
    start: int
    notes: list[str] = field(default_factory=list)


def span(first: int, last: int) -> str:
    """The grid's rows from `first` to `last`, as a spreadsheet numbers them."""
    return f"row {first + 1}" if first == last else f"rows {first + 1} to {last + 1}"


def find_header(grid: Grid, given: int | None) -> Header:
    """`given` is the option `header`."""
    filled, blank = grid.filled, [""] * len(grid.columns)
    if not len(filled):
        raise InputError(
            f"{grid.name}: the {'sheet' if 'sheet' in grid.settings else 'file'} is empty"
        )
    if given == 0:
        return Header(None, blank, blank, 0)
    if given and given - 1 not in filled:
        raise InputError(f"{grid.name}: header is {given}, but that row is empty")
    lines = filled[np.searchsorted(filled, (given or 1) - 1) :][:PROBE_ROWS].tolist()
    rows = grid.rows(lines)
    top = 0 if given else _names_row(rows, lines, grid.name)
    if top is None:
        start = _first_values(rows)
        note = "found no header, so the columns go by their numbers (set header)"
        above = [f"ignored {span(lines[0], lines[start - 1])} above the data"] * (start > 0)
        return Header(None, blank, blank, lines[start], [*above, note])
    first = last = top
    if not given and top and _continues(rows[top - 1], rows[top], lines[top] - lines[top - 1]):
        first = top - 1
    elif any(map(has_values, rows[top + 2 :])) and _are_units(rows[top + 1], rows[top]):
        last = top + 1
    header = Header(lines[first], rows[first], blank, lines[last] + 1)
    if first:
        header.notes.append(
            f"ignored {span(lines[0], lines[first - 1])} above the header (set header)"
        )
    elif not given and any(map(is_value, rows[0])):
        header.notes.append(f"took row {lines[0] + 1} for the header (set header)")
    if last > first and (
        _are_units(rows[last], rows[first]) or _are_names(rows[first], rows[last])
    ):
        header.units = rows[last]
        header.notes.append(f"read row {lines[last] + 1} as units (set header)")
    elif last > first:
        header.row, header.names = lines[last], _joined(rows[first], rows[last])
        header.notes.append(f"joined the names in {span(lines[first], lines[last])} (set header)")
    header.names = [" ".join(name.split()) for name in header.names]
    return header


def width(row: Row) -> int:
    return max((c + 1 for c, cell in enumerate(row) if cell), default=0)


def has_values(row: Row) -> bool:
    return any(map(is_value, row))


def looks_like_header(row: Row, below: Row) -> bool:
    """Whether a row has only distinct words, one above each value of the row below."""
    words = [cell for cell in row if is_word(cell)]
    covered = all(row[c] for c, cell in enumerate(below) if c and is_value(cell))
    distinct = len(set(words)) == len(words) >= min(2, len(row))
    return distinct and covered and has_values(below) and not has_values(row)


def _usual_width(rows: list[Row]) -> int:
    return Counter(width(row) for row in rows if has_values(row)).most_common(1)[0][0]


def _first_values(rows: list[Row]) -> int:
    """The first row with values that is as wide as most such rows."""
    usual = _usual_width(rows)
    return next(r for r, row in enumerate(rows) if has_values(row) and width(row) >= usual)


def _names_row(rows: list[Row], lines: list[int], name: str) -> int | None:
    if not any(map(has_values, rows)):
        return max(range(len(rows)), key=lambda r: sum(map(bool, rows[r])))
    start = _first_values(rows)
    if (later := _after_details(rows, lines, start)) is not None:
        return later
    # A row of names is the last one above the values. Titles are narrower.
    usual = _usual_width(rows)
    above = [r for r in range(start) if any(map(is_word, rows[r]))]
    full = [r for r in above if width(rows[r]) >= usual and sum(map(bool, rows[r])) > (usual > 2)]
    worded = [r for r in above if not has_values(rows[r]) and width(rows[r]) > 1]
    # A first row of data whose numbers are missing is no header.
    named = [r for r in full if r == full[0] or not _continues_columns(rows[r], rows[start:])]
    if full or worded:
        return (named or worded)[-1]
    if _heads_values(rows[start], rows[start + 1 :]):
        return start
    numbers = [int(cell) for cell in rows[start] if cell.isdecimal()]
    steps = {b - a for a, b in pairwise(numbers)}
    if len(numbers) == sum(map(bool, rows[start])) > 1 and len(steps) == 1 and min(steps) > 0:
        raise InputError(
            f"{name}, row {lines[start] + 1}: the numbers start with no header above them, unless "
            f"these are the names. Set header to {lines[start] + 1} if they are, and to 0 if not"
        )
    return None


def _continues_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row has no word above a value, or shares a word with its column below."""
    others = [other for other in below if other != row]
    valued = [cell for cell, first in zip(row, below[0], strict=True) if is_value(first)]
    shared = any(
        is_word(cell) and cell == other[c] for other in others for c, cell in enumerate(row)
    )
    return all(map(is_gap, valued)) or (
        shared and len(others) > 1 and not _are_units(row, below[0])
    )


def _after_details(rows: list[Row], lines: list[int], start: int) -> int | None:
    """The header of a longer table below a block of details, such as a line, week and shift."""
    valued = list(map(has_values, rows))
    found = None
    for r in range(start + 1, len(rows) - 1):
        before, after = sum(valued[:r]), sum(valued[r:])
        if before > min(_MAX_DETAILS, after):
            break
        below = (
            rows[r + 2] if _are_units(rows[r + 1], rows[r]) and r + 2 < len(rows) else rows[r + 1]
        )
        if rows[r] in rows[:r] or not looks_like_header(rows[r], below):
            continue
        last = max(k for k in range(r) if valued[k])
        apart = lines[r] - lines[last] > r - last
        labelled = all(is_word(rows[k][0]) for k in range(r) if valued[k]) and is_value(below[0])
        if (
            apart
            or labelled
            or (before == 1 < width(rows[r]))
            or width(rows[r]) > width(rows[last])
        ):
            found = r
    return found


def _heads_values(row: Row, below: list[Row]) -> bool:
    """Whether a first row of words and numbers names its columns, as "Part, 10, 20" does."""
    for c, cell in enumerate(row):
        others = [other[c] for other in below if other[c]]
        if is_word(cell) and cell not in others:
            key = names.split_unit(cell)[0]
            plain = not any(map(str.isdigit, cell))
            coded = sum(any(map(str.isdigit, other)) for other in others) * 2 > len(others)
            known = names.IDENTIFIER.fullmatch(key) or _FIRST_COLUMN.fullmatch(key)
            if known or not others or (plain and coded) or all(map(is_value, others)):
                return True
    return False


def _are_units(row: Row, above: Row) -> bool:
    cells = [cell for cell, name in zip(row, above, strict=True) if cell and cell != name]
    # M2, S, Part and Day are names, although they are spelt like units.
    names_too = r"[A-Z]\d?|Parts?|Pieces?|Days?|Hour|Minute|Second|Tag"
    known = [
        cell
        for cell in cells
        if (names.is_unit(cell) and not re.fullmatch(names_too, cell))
        or re.fullmatch(r"-+|[(\[][^,]*[)\]]", cell)
    ]
    return bool(known) and not has_values(row) and 2 * len(known) >= len(cells)


def _are_names(row: Row, below: Row) -> bool:
    """Whether a row has a name of its own above each cell of the row below."""
    titles = [title for title, cell in zip(row, below, strict=True) if cell]
    return all(titles) and len(set(titles)) == len(titles)


def _continues(upper: Row, lower: Row, distance: int) -> bool:
    """Whether the row that was taken for the names is the second row of a header."""
    titles = [cell for cell in lower if cell]
    if _are_units(lower, upper) and _are_names(upper, lower):
        return distance == 1 or len(set(titles)) < len(titles)
    if distance > 1 or has_values(upper) or sum(map(bool, upper)) < 2:
        return False
    unnamed = any(title and not cell for title, cell in zip(upper, lower, strict=True))
    return len(set(titles)) < len(titles) or (unnamed and not lower[0])


def _joined(groups: Row, row: Row) -> Row:
    """A group's name holds up to the next one. It is added where a name is not enough."""
    joined, group = [], ""
    for above, name in zip(groups, row, strict=True):
        group = above or group
        joined.append(f"{group} {name}" if name and row.count(name) > 1 else name or above)
    return joined
