"""Values and names as a report shows them."""

import json
import re
from numbers import Integral, Real
from typing import Any

from speedcs.data.plain import is_pandas_series, named_parts, plain

# Characters that HTML and fonts cannot show, and those that reverse the direction of text.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]"
)


def printable(text: str) -> str:
    """Replace unprintable characters with their escape sequences."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def label(name: Any, longest: int = 36) -> str:
    """Shorten a name to one line. Long names often differ at their ends, so the middle is cut.

    Args:
        name: Any value, which is converted to text.
        longest: The most characters to keep.

    Returns:
        Printable text.
    """
    text = " ".join(printable(str(name)).split())
    half = (longest - 1) // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[len(text) - half :]}"


def value_text(value: Any, longest: int = 2000) -> str:
    """Format a value as a report shows it.

    Args:
        value: Anything that a model can send.
        longest: The most characters to keep.

    Returns:
        A number to seven digits, "yes" or "no", the text itself, or else JSON.
    """
    if getattr(value, "ndim", None) == 0 and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral) and not hasattr(value, "dtype"):
        return str(value)
    if isinstance(value, Real) and not hasattr(value, "dtype"):
        return f"{float(value) + 0.0:.7g}"
    if value is None:
        return ""
    value = plain(named_parts(value) if is_pandas_series(value) else value)
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False, default=str)
    return str(value if len(value) <= longest else value[: longest - 1] + "…")
