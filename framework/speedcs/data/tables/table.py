"""A table whose header and rows have been found, and the values in its columns."""

import logging
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from speedcs.data.tables import arrays
from speedcs.data.tables.arrays import Floats, Indices, Mask, Strings
from speedcs.data.tables.options import TableOptions
from speedcs.data.tables.parsing import names, numbers, times
from speedcs.data.tables.parsing.kinds import Kind, column_kind, is_gap, sample
from speedcs.errors import InputError, raise_errors, suggest

_MAX_ERRORS = 10
_WITH_UNIT = re.compile(r"-?[\d.,]*\d( [^\W\d]+| ?[%€]|[a-z]+)\.?")
#: The ranges of numbers that stand for dates, with their origin and unit in microseconds.
_SERIALS = {
    "spreadsheet dates": (20_000, 80_000, -25569 * 864e8, 864e8),
    "seconds since 1970": (5e8, 5e9, 0, 1e6),
    "milliseconds since 1970": (5e11, 5e12, 0, 1e3),
}


@dataclass(eq=False)
class Column:
    """One column of a `DataTable`.

    Attributes:
        name: Its name in the header, which may be empty.
        number: Its place in the file, from 1.
        key: The name as plain lower-case words with no unit: "CycleTime (s)" gives "cycle time".
        unit: The unit in the name, in a row of units or in every cell. It may be empty.
    """

    name: str
    number: int
    cells: Strings = field(repr=False)
    stored: Floats | None = field(default=None, repr=False)
    unit: str = ""
    decimal_given: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        self.key, own = names.split_unit(self.name)
        self.unit = own or names.fold(self.unit).strip("()[]-. ").removeprefix("in ")
        found = [_WITH_UNIT.fullmatch(cell) for cell in sample(self.cells[:1000])]
        words = {match[1].strip() if match else "" for match in found}
        if len(words) == 1 and names.is_unit(word := words.pop()) and not self.is_label:
            suffix = rf" ?{word}\.?"
            if arrays.matches(self.cells, rf"^(-?[\d.,]*\d{suffix})?$").all():
                self.cells = pc.replace_substring_regex(self.cells, f"{suffix}$", "")
                self.unit = names.fold(word)

    @cached_property
    def kind(self) -> Kind:
        """What it holds: number, duration, date, month, identifier, text or empty."""
        return column_kind(self.cells, self.key, decimal_given=self.decimal_given)

    @property
    def is_label(self) -> bool:
        """Whether the name is that of an identifier or a remark, such as Work order or Shift."""
        return names.is_label(self.key)

    @property
    def seconds(self) -> float | None:
        """The seconds in one of its values, if it holds durations or has a unit of time."""
        return (
            1.0 if self.kind == "duration" else names.SECONDS.get(names.time_unit(self.unit) or "")
        )

    @property
    def title(self) -> str:
        """What messages call it."""
        return repr(self.name) if self.name else f"column {self.number}"

    @property
    def filled(self) -> Mask:
        """Which cells are not empty."""
        return arrays.lengths(self.cells) > 0

    def cell(self, row: int) -> str:
        """Return the text of the cell in this `row`, counted from 0."""
        return str(self.cells[row].as_py())


class Timestamps(NamedTuple):
    """Whole microseconds since 1970, as floats, and whether they were given with time zones."""

    microseconds: Floats
    zoned: bool


@dataclass(eq=False)
class DataTable:
    """A user's table. Its methods convert columns, and refuse bad cells by row and column.

    Attributes:
        name: The file and the sheet, for messages.
        columns: The columns, after the option `columns` has been applied.
        lines: For each row, the number that a spreadsheet shows beside it.
        options: The user's overrides.
        settings: How it was read, by the keys of the options.
        notes: What was ignored or assumed, each with its override. Add your own, then call `warn`.
    """

    name: str
    columns: list[Column]
    lines: Indices
    options: TableOptions
    settings: dict[str, Any]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def message(self) -> str:
        """All notes in one line, or nothing if the table needed no guess."""
        return f"{self.name}: {'; '.join(dict.fromkeys(self.notes))}" if self.notes else ""

    def warn(self) -> None:
        """Log `message` as a warning, if there is one."""
        if self.notes:
            logging.getLogger("speedcs").warning("%s", self.message)

    def column(self, name: str | int) -> Column:
        """Return the column with this `name` in any letter case, or else with this number.

        Raises:
            InputError: If there is no such column, or more than one.
        """
        text = " ".join(str(name).split())
        found = (
            [c for c in self.columns if c.name == text and isinstance(name, str)]
            or [c for c in self.columns if names.fold(c.name) == names.fold(text)]
            or [c for c in self.columns if text in (str(c.number), f"column{c.number}")]
            or [c for c in self.columns if c.key == names.split_unit(text)[0] != ""]
        )
        if len(found) > 1:
            raise InputError(f"{self.name}: {len(found)} columns have the name {text!r}")
        if not found:
            known = [column.name or str(column.number) for column in self.columns]
            raise InputError(f"{self.name} has no column {text!r}. {suggest(text, known)}")
        return found[0]

    def place(self, row: int, column: Column) -> str:
        """Return where the cell in `row` (from 0) and `column` is, for a message."""
        name = f" ({column.name})" if column.name else ""
        return f"{self.name}, row {self.lines[row]}, column {column.number}{name}"

    def text(self, column: Column) -> tuple[list[str], Indices]:
        """Return the distinct texts of `column` in order of appearance, and each row's index.

        Raises:
            InputError: If a cell is in an unknown code page.
        """
        texts, codes = arrays.distinct(column.cells)
        for code, text in enumerate(texts if self.settings.get("encoding") == "unknown" else ()):
            if "\ufffd" in text:
                raise InputError(
                    f"{self.place(int(np.argmax(codes == code)), column)}: {text!r:.60} is in a "
                    'legacy code page. Set encoding, such as "cp1251", or save the file as UTF-8'
                )
        return [unicodedata.normalize("NFC", text) for text in texts], codes

    def groups(self, column: Column) -> tuple[Indices, Indices]:
        """Group the rows by their cell in `column`, whatever its letter case and spacing.

        Returns:
            Each group's first row, and each row's group, which is -1 for an empty cell.

        Raises:
            InputError: If a cell is in an unknown code page.
        """
        if self.settings.get("encoding") == "unknown":
            self.text(column)
        exact = column.cells.dictionary_encode()
        plain = pc.utf8_lower(pc.utf8_normalize(exact.dictionary, "NFKC"))
        if arrays.contains(plain, " ") or arrays.contains(plain, "."):
            plain = pc.replace_substring_regex(plain, r"( ) +|\.$", r"\1")
        folded = plain.dictionary_encode()
        named = arrays.lengths(folded.dictionary) > 0
        numbers = np.where(named, np.cumsum(named) - 1, -1)
        codes = numbers[arrays.to_numpy(folded.indices)][arrays.to_numpy(exact.indices)]
        return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)), codes

    def numbers(
        self, columns: Sequence[Column], *, missing: bool = False, clock: bool = False
    ) -> list[Floats]:
        """Return the finite numbers in each of these columns. Durations are in seconds.

        Args:
            columns: The columns to convert. They share one decimal mark.
            missing: Give NaN for an empty cell, n/a and the like, in place of an error.
            clock: Take 6:30 for a time of day. Otherwise the file has to say if it is h:mm or m:ss.

        Raises:
            InputError: If a cell holds anything else, or the decimal mark is ambiguous.
        """
        mark = self._decimal_mark([column for column in columns if column.kind != "duration"])
        found, errors = [], list[str]()
        for column in columns:
            if column.kind == "duration":
                values, wanted = self._durations(column, clock), "a duration like 0:01:02"
            else:
                values, wanted = numbers.parse_numbers(_typed(column), mark), "a finite number"
                if column.stored is not None:
                    values = np.where(np.isnan(column.stored), values, column.stored)
            errors += self._cell_errors(column, values, wanted, missing, mark)
            found.append(np.where(np.isfinite(values), values, math.nan) if missing else values)
        raise_errors(errors[:_MAX_ERRORS])
        return found

    def timestamps(
        self, column: Column, clock: Column | None = None, *, missing: bool = False
    ) -> Timestamps:
        """Return the dates or timestamps in a column.

        Args:
            column: The dates, with or without times of day. Numbers are a spreadsheet's serial
                dates, or seconds or milliseconds since 1970.
            clock: The times of day, if they have a column of their own.
            missing: Give NaN for an empty cell, in place of an error.

        Raises:
            InputError: If a cell is no date, only some have a time zone, or the table does not
                settle the order of day and month.
        """
        cells, form = column.cells, self._date_format
        if column.kind == "number" and not form and not clock:
            values = self.numbers([column], missing=missing)[0]
            for meaning, (low, high, origin, unit) in _SERIALS.items():
                if not ((values < low) | (values > high)).any():
                    self.notes.append(f"read {column.title} as {meaning}")
                    return Timestamps(np.round((origin + values * unit) / 1e3) * 1e3, False)
        if clock is not None:
            days = pc.replace_substring_regex(cells, r"[ T]00:00(:00)?$", "")
            cells = pc.binary_join_element_wise(days, clock.cells, arrays.strings([" "])[0])
        rows = np.flatnonzero((clock or column).filled & column.filled)
        cells = arrays.take(cells, rows)
        values, zoned = np.full(len(self), math.nan), np.zeros(0, bool)
        if len(rows):
            parsed = None if "%d-%m" in (form or "") else times.parse_iso(cells)
            values[rows], zoned = parsed or times.parse_timestamps(cells, self._day_first, form)
        wanted = "a date like " + (
            repr(form) if form else '2031-03-24 14:30. Set date_format, such as "%d/%m/%Y"'
        )
        if clock is not None:
            self.numbers([clock] if clock.kind == "duration" else [], missing=missing, clock=True)
        checked = values if clock is None else np.where(clock.filled, values, 0)
        raise_errors(self._cell_errors(column, checked, wanted, missing, "."))
        zoned = zoned[np.isfinite(values[rows])]
        if zoned.any() and not zoned.all():
            raise InputError(
                f"{self.name}: give a time zone with all dates of {column.title}, or with none"
            )
        return Timestamps(values, bool(zoned.any()))

    def timestamp(self, text: str, label: str) -> Timestamps:
        """Return the date in `text`, which is in ISO 8601 or in the table's format.

        Raises:
            InputError: If it is no date. The message starts with `label`.
        """
        cells = arrays.strings([text.strip()])
        values, zoned = times.parse_iso(cells) or times.parse_timestamps(
            cells, self._day_first, self._date_format
        )
        if math.isnan(values[0]):
            raise InputError(f"{label}: {text!r:.40} is not a date like 2031-03-24 14:30")
        if self.settings.get("date_order") == "either":
            raise InputError(
                f"{self.name}: {label} needs the order of day and month. Set date_format"
            )
        return Timestamps(values, bool(zoned[0]))

    def clock_of(self, dates: Column) -> Column | None:
        """Return the column with the times of day that belong to the column `dates`, if any."""
        if any(re.search(r"[1-9]\d*:|:\d?[1-9]", cell) for cell in sample(dates.cells)):
            return None
        stem = re.sub(r"date|datum|day|fecha", "", dates.key).strip()
        for column in sorted(self.columns, key=lambda c: abs(c.number - dates.number - 0.1)):
            rest, count = re.subn(
                r"time( of day)?|clock|uhrzeit|zeit|hour|heure|hora", "", column.key
            )
            unnamed = not column.name and column.number == dates.number + 1
            if column.kind == "duration" and (unnamed or (count and rest.strip() == stem)):
                return column
        return None

    def _cell_errors(
        self, column: Column, values: Floats, wanted: str, missing: bool, mark: str
    ) -> list[str]:
        bad = np.flatnonzero(~np.isfinite(values))
        if missing and len(bad):
            bad = bad[arrays.map_distinct(arrays.take(column.cells, bad), is_gap) == 0]
        errors = []
        for row in bad[:_MAX_ERRORS].tolist():
            text = column.cell(row)
            error = f"{text[:40]!r} is not {wanted}" if text else "the value is missing"
            if numbers.fitting_marks(text) == [numbers.OTHER_MARK[mark]] and "number" in wanted:
                error = f"{text!r} does not fit the decimal mark {mark!r} of the other numbers"
            errors.append(f"{self.place(row, column)}: {error}")
        return errors

    def _decimal_mark(self, wanted: Sequence[Column]) -> str:
        """The mark of the first unambiguous cell. 1,234 is ambiguous, but 1,5 and 0,125 are not."""
        if self.options.decimal:
            return self.options.decimal
        separator, doubtful = self.settings.get("separator"), None
        if separator == "," and not any(arrays.contains(c.cells, ",") for c in wanted):
            return "."

        def marked(columns: Iterable[Column]) -> Iterable[tuple[Column, int, str, list[str]]]:
            return ((c, *cell) for c in columns for cell in numbers.marked_cells(_typed(c)))

        for column, row, text, marks in marked(wanted):
            if len(marks) == 1:
                self.settings["decimal"] = marks[0]
                return marks[0]
            if not doubtful or ("," in text and "," not in doubtful[1]):
                doubtful = self.place(row, column), text
        if not doubtful:
            return "."
        others = (
            c for c in self.columns if c not in wanted and c.kind == "number" and not c.is_label
        )
        if telling := next((marks[0] for *_, marks in marked(others) if len(marks) == 1), None):
            self.settings["decimal"] = telling
            return telling
        if "," in doubtful[1] or separator == ";":
            raise InputError(
                f"{doubtful[0]}: {doubtful[1]!r} is ambiguous, as its mark may stand for decimals "
                'or for thousands. Set decimal to "." or ","'
            )
        self.notes.append(f"read the point in {doubtful[1]} as a decimal mark (set decimal)")
        return "."

    def _durations(self, column: Column, clock: bool) -> Floats:
        form, unit = self.options.date_format or "", names.time_unit(column.unit)
        shorts = np.flatnonzero(arrays.matches(column.cells, r"^\d+:\d\d?$"))
        short = column.cell(shorts[0]) if len(shorts) else None
        if form.startswith("%M") or re.match(r"\[?m+\]?:s", column.unit) or unit in ("s", "min"):
            seconds = 1
        elif clock or form.startswith("%H") or column.unit.lstrip("[").startswith("h") or not short:
            seconds = 60
        else:
            raise InputError(
                f"{self.name}: {short!r} in {column.title} is ambiguous, as it may be minutes and "
                'seconds, or hours and minutes. Set date_format to "%M:%S" or "%H:%M"'
            )
        return arrays.map_distinct(
            column.cells, lambda text: 0.0 if text == "0" else times.parse_duration(text, seconds)
        )

    @property
    def _date_format(self) -> str | None:
        """The option `date_format`, unless it is about durations alone."""
        return None if self.options.date_format in ("%M:%S", "%H:%M") else self.options.date_format

    @cached_property
    def _day_first(self) -> bool:
        """Whether 11/03/2031 is in March. Any date in the table can settle that."""
        if self._date_format:
            return True
        dated = [column for column in self.columns if column.kind == "date"]
        found = times.day_order(day for column in dated for day in times.days_of(column.cells))
        if any(re.search(r"\D\d\d$", days[0]) for days in found.values()):
            self.notes.append("read the last two digits of a date as its year (set date_format)")
        if "day" in found and "month" in found:
            raise InputError(
                f"{self.name}: {found['day'][0]!r} has the day first, and {found['month'][0]!r} "
                "the month. Set date_format, and correct the dates that do not fit it"
            )
        either = set(found.get("either", ()))
        if found.keys() == {"either"}:
            timed = any(":" in cell for column in self.columns for cell in sample(column.cells))
            # Within one day, the order makes no difference to the time between two rows.
            if len(either) > 1 or not timed:
                raise InputError(
                    f"{self.name}: {found['either'][0]!r} is ambiguous, as the day or the month "
                    'may come first. Set date_format, such as "%d/%m/%Y" or "%m/%d/%Y"'
                )
            self.settings["date_order"] = "either"
        elif found:
            first = "month" if "month" in found else "day"
            self.settings["date_order"] = f"{first} first"
            if either:
                self.notes.append(
                    f"read dates {first} first, as in {found[first][0]} (set date_format)"
                )
        return "month" not in found


def _typed(column: Column) -> Strings:
    """The cells, with those that the source stores as numbers left empty."""
    if column.stored is None:
        return column.cells
    rows = np.where(np.isnan(column.stored), np.arange(len(column.stored)), len(column.stored))
    return arrays.take(pa.concat_arrays([column.cells, arrays.strings([""])]), rows)
