"""Results as a notebook shows them: HTML tables, and pandas frames."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from speedcs.data.plain import is_pandas_frame, named_parts, plain
from speedcs.devs.values import Table
from speedcs.errors import InputError
from speedcs.formatting import encodable

#: The rows that are shown at each end of a long table, and the most columns.
END_ROWS, _MAX_COLUMNS = 5, 20


def data_frame(rows: Any, columns: Sequence[str] | None = None) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("frame() needs pandas. Install it with `pip install pandas`") from None
    return pandas.DataFrame(rows, columns=columns)


def event_rows(time: float, value: Any) -> list[dict[str, Any]]:
    """A value's rows in a table. A frame or a `Table` has several, and anything else one."""
    rows: list[dict[str, Any]]
    if isinstance(value, Table):
        rows = [{**attributes, "value": cell} for attributes, cell in value]
    elif is_pandas_frame(value):
        numbered = type(value.index).__name__ == "RangeIndex" and value.index.name is None
        value = value if numbered else value.reset_index(allow_duplicates=True)
        names = list(named_parts(value) or ())
        rows = [dict(zip(names, row, strict=True)) for row in value.itertuples(False, None)]
    else:
        parts = named_parts(value)
        rows = [{"value": value} if parts is None else parts]
    return [
        {"time": time} | {"value.time" if key == "time" else key: v for key, v in row.items()}
        for row in rows
    ]


def html_text(text: str, strong: bool = False) -> str:
    return f"<p><strong>{_escape(text)}</strong></p>" if strong else f"<p>{_escape(text)}</p>"


def html_table(title: str, rows: Sequence[Mapping[str, Any] | None]) -> str:
    """None stands for rows that are left out."""
    names = list(dict.fromkeys(name for row in rows for name in row or ()))
    shown, more = names[:_MAX_COLUMNS], ["…"] * (len(names) > _MAX_COLUMNS)

    def line(tag: str, cells: Iterable[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_cell(cell)}</{tag}>' for cell in [*cells, *more])}</tr>"

    body = "".join(line("td", (row.get(name) if row else "…" for name in shown)) for row in rows)
    return (
        f"{html_text(title)}<table><thead>{line('th', shown)}</thead><tbody>{body}</tbody></table>"
    )


def _cell(value: Any) -> str:
    text = "" if value is None else f"{value:.6g}" if type(value) is float else str(plain(value))
    return _escape(text if len(text) <= 100 else f"{text[:99]}…")


def _escape(text: str) -> str:
    """A dollar sign in an element of its own cannot start one of a notebook's formulas."""
    return escape(encodable(text)).replace("$", "<span>$</span>")
