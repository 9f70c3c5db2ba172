"""CSV files: their encoding, their separator and their quotes."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from speedcs.data.tables import arrays
from speedcs.data.tables.options import MAX_CELLS, TableOptions, check_extent
from speedcs.data.tables.parsing.kinds import is_value
from speedcs.data.tables.sources.grid import PROBE_ROWS, Grid, trimmed
from speedcs.data.text import UNDECODED, decode_text, marked_encoding
from speedcs.errors import InputError

_SEPARATORS = "\t;|,"  # commas last: they are also found inside names and numbers
_INVISIBLE = re.compile("[\0\u200b\u200e\u200f\u2060\ufeff]")
_PROBE_BYTES = 200_000
_BLOCK_BYTES = 1 << 22


def read_delimited(data: bytes, name: str, options: TableOptions) -> Grid:
    grid = Grid(name, [])
    data = _as_utf8(data, options.encoding, grid)
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', data, re.IGNORECASE)
    data = data[declared.end() :] if declared else data
    if not data or data.isspace():
        raise InputError(f"{name}: the file is empty")
    separator = (
        options.separator or (declared and declared[1].decode()) or _separator(data, name, options)
    )
    grid.settings["separator"] = separator
    if separator == " ":
        data = re.sub(rb'(?m)("[^"\n]*")|^ +| +$|( ) +', rb"\1\2", data)
    if b'"' in data:
        data = _mend_quotes(data, separator, grid)
    try:
        _split(data, separator, grid)
    except (pa.ArrowInvalid, csv.Error) as error:
        raise InputError(f"{name}: not a CSV file: {str(error)[:100]}") from None
    return grid


def _as_utf8(data: bytes, encoding: str | None, grid: Grid) -> bytes:
    """UTF-8 with "\\n" line ends. Bytes of an unknown code page become U+FFFD."""
    grid.settings["encoding"] = found = encoding or marked_encoding(data) or "utf-8"
    if found == "utf-8" and data[:_PROBE_BYTES].count(0) > len(data[:_PROBE_BYTES]) // 10 + 1:
        raise InputError(f"{grid.name} is neither a CSV file nor a workbook")
    if found == "utf-8" and data.isascii() and b"\0" not in data:
        return data.rstrip(b"\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(f"{grid.name} is not in the encoding {encoding}: {error}") from None
    text = decode_text(data, grid.name)
    if UNDECODED.search(text):
        # Western languages have single accents among plain letters, and other scripts do not.
        if not re.search("[\udc80-\udcff]{3}|[^\0-\x7f\udc80-\udcff]", text):
            with suppress(UnicodeError):
                text = text.encode(errors="surrogateescape").decode("cp1252")
                grid.settings["encoding"] = "cp1252"
                grid.notes.append("not UTF-8, so read as Windows-1252 (set encoding)")
        if UNDECODED.search(text):
            text = UNDECODED.sub("\ufffd", text.replace("\udca0", " "))
            grid.settings["encoding"] = "unknown"
            grid.notes.append("some text is in an unknown code page (set encoding)")
    return _INVISIBLE.sub("", text).encode()


def _probe(data: bytes, separator: str) -> list[list[str]]:
    """The first rows that hold something. Each line is one row, so an open quote does no harm."""
    lines = io.StringIO(data[:_PROBE_BYTES].decode(errors="ignore"))
    rows = []
    for line in islice(filter(str.strip, lines), PROBE_ROWS):
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            rows.append([cell.strip() for cell in cells])
    return rows


def _separator(data: bytes, name: str, options: TableOptions) -> str:
    """The first separator that splits the rows with values, and a header with them."""
    sparse = None
    for separator in _SEPARATORS:
        rows = [row for row in map(_without_empty_end, _probe(data, separator)) if row]
        valued = [cells for cells in rows if any(map(is_value, cells))]
        split = sum(len(cells) > 1 for cells in valued)
        headed = any(len(cells) > 1 and not all(map(is_value, cells)) for cells in rows)
        # With no header, "1,5" may be one number.
        one_number = separator == "," and all(is_value(",".join(cells)) for cells in valued)
        if split * 2 > len(valued) and (headed or not one_number):
            return separator
        # Values may be missing from most rows, so a header that splits also tells.
        above = list(takewhile(lambda cells: not any(map(is_value, cells)), rows))
        if above and len(above[-1]) > 1 and (split or separator != "," or not valued):
            sparse = sparse or separator
    if sparse:
        return sparse
    lines = [row[0] for row in _probe(data, "\t")]
    if lines and all("," in line and is_value(line) for line in lines) and not options.decimal:
        raise InputError(
            f"{name}: there is no header, and {lines[0]!r} may be one number or two. Add a row of "
            "column names, or set separator or decimal"
        )
    words = [line.split() for line in lines]
    even = len({len(row) for row in words[len(words) // 2 :]}) == 1
    if even and not is_value(lines[-1]) and sum(map(is_value, words[-1])) > 1:
        return " "
    # One column, whose commas are decimal marks. Its rows may still end in separators.
    start = data[:_PROBE_BYTES].decode(errors="ignore")
    return next((s for s in _SEPARATORS if re.search(rf"\d *{re.escape(s)}+ *\n", start)), "\t")


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((c + 1 for c, cell in enumerate(cells) if cell), default=0)]


def _mend_quotes(data: bytes, separator: str, grid: Grid) -> bytes:
    """Escape each opening quote that has no partner, since it would swallow cells or rows."""
    s = re.escape(separator.encode())
    inner = rb'[^"]*+(?:""[^"]*+)*+'
    if separator != " " and b' "' in data and re.search(rb'[\n%s] +"' % s, data):
        data = re.sub(rb'(?<![^\n%s]) *("%s")' % (s, inner), rb"\1", data)
    closed = rb'"(?= *(?:[\n%s]|\Z))' % s
    # Plain text, a quote inside a field, or a quoted field that ends on its line.
    sound = re.compile(
        rb'(?:[^"]++|(?<=[^\n%s])"|"[^"\n]*+(?:""[^"\n]*+)*+%s|"[^"\n%s]*+")*+' % (s, closed, s)
    )
    quoted, field = re.compile(b'"' + inner + closed), re.compile(rb"[^\n%s]*" % s)
    pieces, strays, copied, at = [], [], 0, 0
    end = data.find(b"\n", data.rfind(b'"')) + 1 or len(data)
    while (found := sound.match(data, at, end)) and (at := found.end()) < end:
        whole = quoted.match(data, at)
        if whole and not _spans_rows(data, whole, separator):
            at = whole.end()
        elif stray := field.match(data, at):
            pieces += [data[copied:at], b'"', stray[0].replace(b'"', b'""'), b'"']
            strays.append(at)
            copied = at = stray.end()
    if not strays:
        return data
    line, more = data.count(b"\n", 0, strays[0]) + 1, len(strays) - 1
    grid.notes.append(
        f"read an unbalanced quote in line {line}{f' and {more:,} more' * bool(more)} as part of "
        "its cell (close the quote if it spans several cells)"
    )
    return b"".join([*pieces, data[copied:]])


def _spans_rows(data: bytes, quoted: re.Match[bytes], separator: str) -> bool:
    """Whether the lines of a quoted cell look like rows: equally wide, with values alike."""
    start = data.rfind(b"\n", 0, quoted.start()) + 1
    text = (
        data[start : quoted.start()] + data[quoted.start() + 1 : quoted.end() + _PROBE_BYTES // 50]
    )
    rows = _probe(b"\n".join(text.split(b"\n", 2)[:2]), separator)
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return False
    pairs = [(is_value(a), is_value(b)) for a, b in zip(*rows, strict=True)]
    return (True, True) in pairs or quoted[0].count(b"\n") > 1 < len(pairs)


def _split(data: bytes, separator: str, grid: Grid) -> None:
    """Arrow reads the rows of the usual width. The others, such as titles, are merged in."""
    widths = Counter(len(row) for row in _probe(data, separator))
    width = widths.most_common(1)[0][0] if widths else 1
    check_extent(grid.name, data.count(b"\n"), width, MAX_CELLS)
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    labels = [str(c) for c in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, column_names=labels),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(labels, pa.string()), check_utf8=False
        ),
    )
    usual, chunks = table.num_rows, [column.chunks for column in table.columns]
    del table
    others = [next(csv.reader([text], delimiter=separator)) for text in odd.values()]
    grid.fields = np.full(usual + len(odd), width, np.int32)
    grid.fields[list(odd)] = [len(row) for row in others]
    others = list(map(_without_empty_end, others))
    widest = max([width, *map(len, others)])
    check_extent(grid.name, len(grid.fields), widest, MAX_CELLS)
    if odd:
        order = np.empty(len(grid.fields), np.intp)
        order[np.argsort(grid.fields != width, kind="stable")] = np.arange(len(order))
    for c in range(widest):
        parts = chunks.pop(0) if c < width else [pa.repeat(arrays.strings([""])[0], usual)]
        extra = arrays.strings([row[c] if c < len(row) else "" for row in others])
        cells = pa.concat_arrays([*map(trimmed, parts), trimmed(extra)])
        grid.columns.append(arrays.take(cells, order) if odd else cells)
