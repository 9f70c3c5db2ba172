"""Finding the rows of data among totals, footnotes, repeated headers and further tables."""

import re
from collections.abc import Iterator

import numpy as np

from speedcs.data.tables import arrays
from speedcs.data.tables.arrays import Indices
from speedcs.data.tables.header import Header, Row, has_values, looks_like_header, span
from speedcs.data.tables.parsing import names
from speedcs.data.tables.parsing.kinds import is_gap, is_value, is_word, sample
from speedcs.data.tables.sources.grid import PROBE_ROWS, Grid
from speedcs.formatting import listed

_STRONG, _WEAK = names.STRONG_SUMMARY, names.WEAK_SUMMARY
_LABEL = re.compile(rf"(?:(?P<strong>{_STRONG})|{_WEAK})\.?:?(?: ?[(\[].*[)\]])?:?")
_QUANTILE = re.compile(r"[pq] ?\d\d?(\.\d+)?:?|\d\d? ?%")
_TAIL_ROWS = 30


class Body:
    """`rows` are the grid's rows of data, and `notes` say which others were ignored."""

    def __init__(self, grid: Grid, header: Header, find_totals: bool) -> None:
        self._grid, self._header, self._find_totals = grid, header, find_totals
        self.rows: Indices = grid.filled[np.searchsorted(grid.filled, header.start) :]
        self.notes: list[str] = []
        samples = [sample(cells[header.start :][:PROBE_ROWS]) for cells in grid.columns]
        self._valued = [2 * sum(map(is_value, some)) > len(some) for some in samples]
        self._coded = [2 * sum(bool(re.search(r"\d", c)) for c in s) > len(s) for s in samples]
        self._full = [len(some) > 0.8 * max(map(len, samples)) for some in samples]
        if any(self._valued):
            self._cut_next_table()
            ignored = dict(self._tail()) | dict(self._interruptions())
            for reason in dict.fromkeys(ignored.values()):
                found = sorted(row + 1 for row in ignored if ignored[row] == reason)
                self.notes.append(
                    f"ignored row{'s' * (len(found) > 1)} {listed(found, 3)} {reason}"
                )
            self.rows = self.rows[~np.isin(self.rows, list(ignored))] if ignored else self.rows

    def _cut_next_table(self) -> None:
        """After an empty row, other names start another table, perhaps below a title."""
        breaks = np.flatnonzero(np.diff(self.rows) > 1) + 1
        for at in sorted({*breaks[:20].tolist(), *breaks[-20:].tolist()}):
            lines = self.rows[at : at + 3].tolist()
            rows = self._grid.rows(lines)
            k = int(sum(map(bool, rows[0])) == 1 and not has_values(rows[0]) and len(rows) == 3)
            if (
                len(rows) > 1
                and not self._repeats_header(rows[k])
                and looks_like_header(rows[k], rows[k + 1])
                and any(v and is_word(cell) for v, cell in zip(self._valued, rows[k], strict=True))
            ):
                self.notes.append(
                    f"ignored another table in {span(lines[0], int(self.rows[-1]))} (set header "
                    f"to {lines[k] + 1} to read that one)"
                )
                self.rows = self.rows[:at]
                return

    def _repeats_header(self, row: Row) -> bool:
        return [" ".join(cell.split()) for cell in row] == self._header.names

    def _tail(self) -> Iterator[tuple[int, str]]:
        """The totals and footnotes at the end."""
        lines = self.rows[-_TAIL_ROWS:].tolist()
        rows = self._grid.rows(lines)
        labels = [_label(row) for row in rows]
        for k in range(len(rows) - 1, 0 if len(self.rows) <= _TAIL_ROWS else -1, -1):
            c, label = labels[k]
            marked = label or _QUANTILE.fullmatch(names.fold(rows[k][c]))
            if marked and self._find_totals and self._has_no_names(c):
                yield lines[k], _TOTALS
            elif label and self._find_totals:
                once = sum(row[c] == rows[k][c] for row in rows) == 1
                several = sum(bool(other) for _, other in labels) > 1
                sure = self._is_summary(rows[k], c, label) or (
                    once and (label["strong"] or several)
                )
                if not sure:
                    return
                yield lines[k], _TOTALS
            elif self._is_note(rows[k], apart=k > 0 and lines[k] - lines[k - 1] > 1):
                yield lines[k], _NOTES
            else:
                return

    def _interruptions(self) -> Iterator[tuple[int, str]]:
        """Subtotals, comments and the headers of later pages. Their first cell gives them away."""
        used = [c for c, cells in enumerate(self._grid.columns) if arrays.lengths(cells).any()]
        suspects = np.zeros(len(self.rows), bool)
        for c in used[:2]:
            title = re.sub(r"[^\w ]", ".", self._header.names[c]) or "#"
            cells = arrays.take(self._grid.columns[c], self.rows)
            suspects |= arrays.matches(cells, rf"^(?i:#|{title}$|(?:{_STRONG}|{_WEAK})\b)")
            if arrays.lengths(cells).all():
                break
        places = np.flatnonzero(suspects)
        for at, row in zip(places.tolist(), self._grid.rows(self.rows[places]), strict=True):
            line, (c, label) = int(self.rows[at]), _label(row)
            if self._repeats_header(row):
                yield line, _HEADERS
                near = self.rows[max(0, at - 1) : at + 2].tolist()
                for other, cells in zip(near, self._grid.rows(near), strict=True):
                    if cells == self._header.units or (other < line and self._is_note(cells, True)):
                        yield other, _HEADERS
            elif label and self._find_totals and self._is_summary(row, c, label):
                yield line, _TOTALS
            elif row[c].startswith("# ") and not has_values(row):
                yield line, _NOTES

    def _is_summary(self, row: Row, c: int, label: re.Match[str]) -> bool:
        """A word such as Total or Max may also be a category or a name among other words."""
        key = names.split_unit(self._header.names[c])[0]
        holes = any(full and not cell for full, cell in zip(self._full, row, strict=True))
        labels = not key or names.IDENTIFIER.fullmatch(key) or label[0].startswith("sub")
        return bool(self._coded[c] or (label["strong"] and (holes or labels)))

    def _has_no_names(self, c: int) -> bool:
        """Whether the rows are numbered or unlabelled here, so that P95 or Max is not a name."""
        cells = [names.fold(row[c]) for row in self._grid.rows(self.rows[:PROBE_ROWS])]
        cells = [cell for cell in cells if not _LABEL.fullmatch(cell)]
        data = [cell for cell in cells if not _QUANTILE.fullmatch(cell)]
        return 2 * len(data) > len(cells) and all(not cell or cell.isdecimal() for cell in data)

    def _is_note(self, row: Row, apart: bool) -> bool:
        filled = [c for c, cell in enumerate(row) if cell]
        if has_values(row) or all(map(is_gap, row)):
            return False
        if row[filled[0]].startswith(("# ", "```", "*")):
            return True
        wide = max(sum(self._full), sum(self._valued)) > 1
        return len(filled) == 1 and (apart or (wide and self._valued[filled[0]]))


_TOTALS = "of totals (set totals to false)"
_NOTES = "of text with no values"
_HEADERS = "with the header again"


def _label(row: Row) -> tuple[int, re.Match[str] | None]:
    """The column of a row's first cell, and its match if it is a word such as Total."""
    c = next(c for c, cell in enumerate(row) if cell)
    return c, _LABEL.fullmatch(names.fold(row[c]))
