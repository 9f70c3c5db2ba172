"""Users' text files, read the same however they were saved."""

import codecs
import logging
import os
import re
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Any

from speedcs.errors import InputError, suggest

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: What `decode_text` leaves in place of a byte of a legacy code page.
UNDECODED = re.compile("[\udc80-\udcff]")
_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
MAX_TABLE_BYTES = 1_000_000_000


def is_table_file(path: str | os.PathLike[str]) -> bool:
    """Return whether `path` ends like that of a CSV file or a workbook."""
    return os.path.splitext(path)[1].casefold() in _SUFFIXES


def check_table_size(path: str | os.PathLike[str]) -> None:
    """Refuse a table's file that is too large, before any of it is read."""
    if os.path.isfile(path) and (size := os.path.getsize(path)) > MAX_TABLE_BYTES:
        raise InputError(
            f"{path} is too large: it has {size / 1e6:,.0f} MB, and the limit for a table is "
            f"{MAX_TABLE_BYTES / 1e6:,.0f} MB. Export fewer rows or columns"
        )


def read_bytes(path: Path) -> bytes:
    """Return the content of the file at `path`.

    Raises:
        InputError: If it cannot be read, or is a table beyond the limit on size.
    """
    if is_table_file(path):
        check_table_size(path)
    try:
        return path.read_bytes()
    except FileNotFoundError:
        others = [p.name for p in path.parent.glob(f"*{path.suffix}")]
        hint = suggest(path.name, others) if others else ""
        raise InputError(f"{path}: there is no such file. {hint}".rstrip()) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, indicate."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode_text(data: bytes, name: str) -> str:
    """Decode a text file.

    A legacy code page cannot be told from its bytes. Those bytes stay as lone surrogates, so a
    reader can ignore them in comments, and call `refuse_undecoded` where they matter.

    Args:
        data: The file's content.
        name: What messages call the file.

    Returns:
        The text, with "\\n" line ends and no byte-order mark.

    Raises:
        InputError: If it is UTF-16 or UTF-32 and broken.
    """
    encoding = marked_encoding(data) or "utf-8"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: broken {encoding} text at byte {error.start}") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def refuse_undecoded(text: str, place: str) -> None:
    """Raise an `InputError` that starts with `place`, if `text` has undecoded bytes."""
    if UNDECODED.search(text):
        shown = UNDECODED.sub("?", text).strip()[:60]
        raise InputError(f"{place}: {shown!r} is in a legacy code page. Save the file as UTF-8")


@lru_cache
def warn_once(message: str) -> None:
    """Log `message` as a warning, unless it is empty or this process has recently logged it.

    A host or a worker reads the same file for run after run.
    """
    if message:
        logging.getLogger("speedcs").warning("%s", message)


def parse_toml(data: bytes, name: str) -> dict[str, Any]:
    text = decode_text(data, name)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: not valid TOML: {error}{_toml_hint(text, error)}") from None
    except RecursionError:
        raise InputError(f"{name}: nested too deep") from None
    if UNDECODED.search(text) and tomllib.loads(UNDECODED.sub("?", text)) != table:
        for number, line in enumerate(text.split("\n"), 1):
            if not line.lstrip().startswith("#"):
                refuse_undecoded(line, f"{name}, line {number}")
    return table


def read_toml(path: Path) -> dict[str, Any]:
    """Return the content of the TOML file at `path`.

    Raises:
        InputError: If it cannot be read, or is not valid TOML.
    """
    return parse_toml(read_bytes(path), str(path))


def _toml_hint(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”‘’]", line):
        return '. Use straight quotes (")'
    if "\xa0" in line:
        return ". The line holds a no-break space"
    if re.search(r"= *-?\d+,\d", line):
        return ". Write decimals with a point"
    if "\\" in line:
        return ". Write paths with forward slashes"
    return ""
