"""Files of measured times. A column taken for a machine by mistake would spoil every result."""

import os
import re
from pathlib import Path

import numpy as np

from speedcs.data.csvfile import Sheet, is_gap, read_sheet
from speedcs.errors import InputError, raise_faults
from speedcs_components.flowline.distributions import Floats
from speedcs_components.flowline.paths import SamplePath

_UNIT = r"( ?[(\[].*[)\]])?"
_ARRIVAL = re.compile(r"arriv(als?|ed|es)([ _-]?(times?|at))?" + _UNIT)
_GAPS = re.compile(r"inter[ _-]?arrival.*|.*between arrivals.*")
_LABEL = re.compile(
    r"(part|job|row|order|serial)?[ _-]?(id|no\.?|nr\.?|number|index|name|#)?"
    r"|(remark|note|comment)s?|date|shift|operator|unnamed: 0"
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|avg\.?|median|min|max):?" + _UNIT)
_SURELY_COUNTS = 8  # fewer rows may be times of 1, 2, 3 by chance


def read_times(file: str | os.PathLike[str]) -> SamplePath:
    """Read measured times: a column for each machine, and optionally one named `arrival`."""
    sheet = read_sheet(Path(file))
    folded = [name.casefold() for name in sheet.names]
    arriving = [c for c, name in enumerate(folded) if _ARRIVAL.fullmatch(name)]
    if len(arriving) > 1:
        raise InputError(f"{sheet.name}: two columns hold arrivals")
    machines = [c for c in range(len(folded)) if c not in arriving and _is_machine(sheet, c)]
    if not machines:
        raise InputError(f"{sheet.name}: there is no column of processing times")
    _refuse_summary_rows(sheet)
    used = sorted(machines + arriving)
    values = np.zeros((len(sheet.rows), len(folded)))
    values[:, used] = sheet.numbers(used)
    _check_values(sheet, values, arriving)
    arrivals = values[:, arriving[0]] if arriving else None
    # A name in a legacy code page cannot be shown, so its machine goes by its number.
    names = ["" if "\ufffd" in sheet.names[c] else sheet.names[c] for c in machines]
    path = SamplePath(values[:, machines], arrivals, names=names)
    path.file = Path(file)
    return path


def _is_machine(sheet: Sheet, column: int) -> bool:
    """Whether a column holds processing times, and not part numbers, remarks or sums."""
    name, cells = sheet.names[column].casefold(), [row[column] for row in sheet.rows]
    place = f"{sheet.name}: column {column + 1}"
    if name and (_LABEL.fullmatch(name) or _SUMMARY.fullmatch(name)):
        return False
    worded = any(cell[:1].isalpha() and not is_gap(cell) for cell in cells)
    if worded and not any(re.search(r"\d", cell) for cell in cells):
        return False
    counts = column == 0 and any(
        all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1)
    )
    if not name and not counts:
        raise InputError(f"{place} has values but no name in the header")
    if name and counts and len(cells) >= _SURELY_COUNTS:
        raise InputError(
            f"{place} ({sheet.names[column]}) counts up in ones. If it numbers the parts, name it "
            "'part'. If these are times, write one of them with decimals"
        )
    if _GAPS.fullmatch(name):
        raise InputError(
            f"{place} ({sheet.names[column]}) holds times between arrivals. Add them up, and name "
            "the column 'arrival'"
        )
    return bool(name)


def _refuse_summary_rows(sheet: Sheet) -> None:
    for row in range(max(0, len(sheet.rows) - 10), len(sheet.rows)):
        if _SUMMARY.fullmatch(sheet.rows[row][0].casefold()):
            raise InputError(
                f"{sheet.place(row, 0)}: {sheet.rows[row][0]!r} is no part. Delete this row"
            )


def _check_values(sheet: Sheet, values: Floats, arriving: list[int]) -> None:
    faults = [
        f"{sheet.place(row, column)}: a time must be 0 or more, not {sheet.rows[row][column]}"
        for row, column in np.argwhere(values < 0)[:10]
    ]
    for column in arriving:
        faults += [
            f"{sheet.place(row + 1, column)}: arrivals must be in order, but "
            f"{sheet.rows[row + 1][column]} follows {sheet.rows[row][column]}"
            for row in np.flatnonzero(np.diff(values[:, column]) < 0)[:10].tolist()
        ]
    raise_faults(faults)
