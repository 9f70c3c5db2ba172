"""Problems from MPS, LP and XML files."""

import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from speedcs import InputError
from speedcs.plugin.files import decode_text, read_bytes
from speedcs_components.lp.formats.lp_text import parse_lp
from speedcs_components.lp.formats.lp_tokens import refuse_lp_solve
from speedcs_components.lp.formats.mps import parse_mps
from speedcs_components.lp.formats.xml_form import parse_lp_xml
from speedcs_components.lp.problem import Problem

_LP_START = re.compile(r"(\s|\\.*)*+(min|max)", re.IGNORECASE)
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh", b"\xfd7zXZ")


def read_problem(path: Path, name: str) -> Problem:
    """Read a file, which may be gzipped, in the format that its content shows.

    Args:
        path: The file.
        name: What error messages call it.

    Returns:
        The problem, with any warnings about the file.

    Raises:
        InputError: If the file cannot be read, or uses a feature that is not supported.
    """
    data = read_unzipped(path, name)
    if data.startswith(_ARCHIVE_SIGNATURES):
        raise InputError(f"{name} is a workbook or an archive, not an MPS, LP or XML file")
    text = decode_text(data, name)
    if not text.strip():
        raise InputError(f"{name}: the file is empty")
    if text.lstrip().startswith("<"):
        return parse_lp_xml(data, name)
    refuse_lp_solve(text, name)
    is_lp = _LP_START.match(text) or ".lp" in [suffix.lower() for suffix in path.suffixes[-2:]]
    problem = parse_lp(text, name) if is_lp else parse_mps(text, name)
    if not problem.columns:
        raise InputError(f"{name}: there are no variables")
    problem.warnings += _crossed_bound_warnings(problem, name)
    return problem


def read_unzipped(path: Path, name: str) -> bytes:
    """A file's content, with any gzip compression undone."""
    data = read_bytes(path)
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: a broken gzip file: {error}") from None


def _crossed_bound_warnings(problem: Problem, name: str) -> list[str]:
    """Some solvers take a negative upper bound to remove the lower one, so explain the result."""
    return [
        f"{name}: the upper bound of {problem.columns[column]}, {problem.ub[column]:g}, is below "
        f"its lower bound, {problem.lb[column]:g}"
        for column in np.flatnonzero(problem.ub < problem.lb)[:10]
    ]
