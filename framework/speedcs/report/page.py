"""A page of figures, tables and text, saved as one HTML file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from speedcs.errors import InputError
from speedcs.report.drawing import WIDTH, styled, to_svg
from speedcs.report.text import printable, value_text
from speedcs.runs.options import FilePath

if TYPE_CHECKING:
    from jinja2 import Environment
    from matplotlib.figure import Figure


class Page:
    """An HTML report. Add to it inside a `with` block, which saves it unless there is an error.

    All text is escaped, so it cannot become HTML.

    Args:
        file: Where to save it. The name ends in .html.
        title: The main heading.
        description: A paragraph under the title.

    Raises:
        InputError: If the file has another ending or cannot be written.
    """

    def __init__(self, file: FilePath, title: str, description: str = "") -> None:
        self._file, self._title, self._description = Path(file), title, description
        _check_target(self._file)
        self._blocks: list[dict[str, Any]] = []
        self._style = ExitStack()

    def __enter__(self) -> Self:
        self._style.enter_context(styled())
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._style:
            if kind is None:
                self._render_figures()
                self._save()

    def heading(self, text: str) -> None:
        """Begin a section.

        Args:
            text: Its heading, which the table of contents also lists.
        """
        self._add("heading", text=text)

    def text(self, text: str, *, warning: bool = False) -> None:
        """Add a paragraph.

        Args:
            text: Plain text.
            warning: Whether to highlight it.
        """
        self._add("warning" if warning else "text", text=text)

    def facts(self, values: Mapping[str, Any]) -> None:
        """Add a few key figures in large print.

        Args:
            values: Each figure, by the name to show with it.
        """
        self._add("facts", pairs=[(name, value_text(value)) for name, value in values.items()])

    def table(self, title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table. Columns of numbers are aligned to the right.

        Args:
            title: Its caption, or "".
            columns: The column headings.
            rows: The cells of each row, which `value_text` formats.

        Raises:
            ValueError: If a row does not have one cell per column.
        """
        body = [list(row) for row in rows]
        for row in body:
            if len(row) != len(columns):
                raise ValueError(f"{title!r} has {len(columns)} columns, and a row has {len(row)}")
        numeric = [all(_is_number(row[k]) for row in body) for k in range(len(columns))]
        cells = [[value_text(value) for value in row] for row in body]
        self._add("table", title=title, columns=list(columns), rows=cells, numeric=numeric)

    def figure(self, title: str, caption: str = "", *, height: float = 3.2) -> "Figure":
        """Add a figure as wide as the page.

        Args:
            title: The text above it, or "".
            caption: A note to go with it.
            height: Its height in inches.

        Returns:
            An empty Matplotlib figure. Draw in it before the page is saved.
        """
        from matplotlib.figure import Figure

        figure = Figure((WIDTH, height), layout="constrained")
        self._add("figure", title=title, caption=caption, figure=figure)
        return figure

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """Hide what is added inside a `with` block until the reader clicks on its title.

        Args:
            title: The text to click on.

        Returns:
            The context manager for that block.
        """
        self._add("fold", title=title)
        try:
            yield
        finally:
            self._add("unfold")

    def _add(self, kind: str, **fields: Any) -> None:
        self._blocks.append({"kind": kind, **fields})

    def _render_figures(self, first: int = 0) -> None:
        for number, block in enumerate(self._blocks[first:], first):
            if "figure" in block:
                block["svg"] = to_svg(block.pop("figure"), number)

    @contextmanager
    def _optional_section(self, default_heading: str) -> Iterator[None]:
        """Add a `with` block's content under a heading, or none of it if the block fails."""
        first = len(self._blocks)
        try:
            with styled():
                yield
                if self._blocks[first:] and self._blocks[first]["kind"] != "heading":
                    self._blocks.insert(first, {"kind": "heading", "text": default_heading})
                self._render_figures(first)  # now, so that a drawing error also undoes the block
        except BaseException:
            del self._blocks[first:]
            raise

    def _save(self) -> None:
        from importlib.metadata import version

        html = render(
            "page.html",
            title=self._title,
            description=self._description,
            blocks=self._blocks,
            version=version("speedcs"),
        )
        target = Path(os.path.realpath(self._file))
        draft = target.with_name(f".{os.getpid()}.{id(self)}.html")
        try:
            draft.write_text(printable(html), encoding="utf-8")
            draft.replace(target)
        except OSError as error:
            raise InputError(f"{self._file}: cannot be written: {error.strerror}") from None
        finally:
            if os.path.exists(draft):
                draft.unlink()


def _is_number(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and not isinstance(value, bool))


def _check_target(file: Path) -> None:
    if os.path.isdir(file):
        raise InputError(f"{file} is a folder. Give the name of a file, such as report.html")
    # This also keeps a mistyped name from overwriting a model or its data.
    if file.suffix.casefold() not in (".html", ".htm"):
        raise InputError(f"{file}: a report's file name ends in .html")
    if not os.path.isdir(file.parent):
        raise InputError(f"{file}: cannot be written: there is no folder {file.parent}")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"{file}: cannot be written in that folder. Name a file in another")


def render(template: str, **values: Any) -> str:
    """Fill in a file from the folder `templates`. The values are escaped."""
    return _templates().get_template(template).render(values)


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("speedcs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
