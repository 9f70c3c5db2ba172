"""The look of a report's figures, and their conversion to SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from speedcs.report.text import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which most colour-blind readers can tell apart, and two more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"),
    *("#56b4e9", "#6a3d9a", "#8c6d31", "#555555"),
)
INK = "#1f2933"
#: The width of a figure in inches.
WIDTH = 10.0
#: Larger numbers overflow when Matplotlib computes the limits of an axis.
_MAX_PLOTTED = 1e300

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # text can be searched and copied
    "svg.image_inline": True,
    "text.parse_math": False,  # "$5 to $7" is not a formula
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e8ebee",
    "legend.frameon": False,
    "lines.markersize": 4.5,
}


def colour(number: int) -> str:
    """Choose the colour of a series.

    Args:
        number: The series, counted from 0. The colours repeat after nine.

    Returns:
        A colour that Matplotlib accepts.
    """
    return COLOURS[number % len(COLOURS)]


def is_plottable(number: float) -> bool:
    """Whether a number is finite, and small enough for an axis."""
    return abs(number) < _MAX_PLOTTED


@contextmanager
def styled() -> Iterator[None]:
    """Apply the reports' style in place of the user's own Matplotlib settings."""
    from matplotlib import style
    from matplotlib.rcsetup import cycler

    ours = _STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}
    with style.context(["default", ours]), warnings.catch_warnings():
        # Letters that Matplotlib's font lacks do no harm, since the browser draws the text.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not")
        yield


def panels(figure: "Figure", count: int, across: int = 3, **sharing: Any) -> "list[Axes]":
    """Fill a figure with rows of plots, and give it the height that they need.

    Args:
        figure: An empty figure, from `Page.figure`.
        count: The number of plots.
        across: The most plots in a row.
        **sharing: Keywords of Matplotlib's `subplots`, such as `sharex`.

    Returns:
        The axes of each plot, row by row.
    """
    across = min(across, count)
    down = -(-count // across)
    figure.set_figheight(max(figure.get_figheight(), 2.2 * down))
    found = list(figure.subplots(down, across, squeeze=False, **sharing).flat)
    for spare in found[count:]:
        spare.remove()
    return found[:count]


def legend(figure: "Figure", handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
    """Add a legend beside the plots.

    Args:
        figure: The figure that holds the plots.
        handles: The Matplotlib lines or patches to explain.
        names: One name for each handle. Long ones are shortened.
        title: The legend's heading.
    """
    texts = [label(name) for name in names]
    figure.legend(handles, texts, loc="outside right upper", title=title or None, alignment="left")


def whole_ticks(axis: Any) -> None:
    """Put an axis's ticks on integers only.

    Args:
        axis: A Matplotlib axis, such as `axes.xaxis`.
    """
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def to_svg(figure: "Figure", number: int) -> str:
    """Convert a figure to inline SVG. `number` makes its ids unique within the page."""
    from matplotlib import rc_context

    for axes in figure.axes:
        _use_plain_log_labels(axes)
    drawn = io.StringIO()
    with rc_context({"svg.hashsalt": str(number)}):
        blank = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(drawn, format="svg", metadata=blank, dpi=150)
    svg = drawn.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r" *\n\s*", " ", svg)


def _use_plain_log_labels(axes: "Axes") -> None:
    """Label logarithmic axes in plain text, since the style turns off Matplotlib's formulas."""
    from matplotlib.ticker import LogFormatter, LogFormatterMathtext

    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())
