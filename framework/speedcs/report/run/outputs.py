"""Plots of a run's outputs, whatever their values are."""

from collections.abc import Sequence
from contextlib import nullcontext
from itertools import islice
from typing import Any

from speedcs.data.plain import is_pandas_frame, key_text, named_parts
from speedcs.experiments.value_paths import as_float, is_list, leaves
from speedcs.formatting import counted
from speedcs.report.drawing import is_plottable, panels, whole_ticks
from speedcs.report.page import Page
from speedcs.report.text import label, value_text
from speedcs.runs.recording.reader import Record
from speedcs.runs.result import Event

_MAX_OUTPUTS, _MAX_PANELS, _MAX_PARTS, _MAX_MARKERS = 20, 12, 60, 80
#: A longer list is drawn as one curve, and not as one series for each item.
_MAX_SHORT_LIST = 20
_BUCKETS, _END_ROWS = 500, 10


class Series:
    """A downsampled curve. It keeps the first, lowest, highest and last point of each bucket."""

    def __init__(self, length: int) -> None:
        self._bucket_size = -(-length // _BUCKETS)
        self._buckets: dict[int, list[tuple[int, float, float]]] = {}
        #: The number of points before downsampling.
        self.count = 0

    def add(self, index: int, x: float, y: float) -> None:
        """Add a point, unless `y` cannot be plotted."""
        if not is_plottable(y):
            return
        self.count += 1
        point = index, x, y
        kept = self._buckets.setdefault(index // self._bucket_size, [point] * 4)
        if y < kept[1][2]:
            kept[1] = point
        elif y > kept[2][2]:
            kept[2] = point
        kept[3] = point

    def points(self) -> tuple[list[float], list[float]]:
        """Return the x and y values of the points that were kept, in order."""
        points = sorted({point for kept in self._buckets.values() for point in kept})
        return [x for _, x, _ in points], [y for _, _, y in points]


def add_outputs(page: Page, record: Record) -> None:
    """Add the section "Outputs"."""
    page.heading("Outputs")
    outputs, show = record.outputs(), record.metadata["show"]
    if not outputs:
        page.text("The coupling has no outputs.")
    names = list(dict.fromkeys([*(show or ()), *outputs]))
    for name in names[:_MAX_OUTPUTS]:
        title = f"{name}: {counted(len(outputs[name]), 'value')}"
        hidden = show is not None and name not in show
        with page.folded(title) if hidden else nullcontext():
            _add_output(page, name, "" if hidden else title, outputs[name])
    if len(names) > _MAX_OUTPUTS:
        page.text(f"These are the first {_MAX_OUTPUTS} of {len(names):,} outputs.")


def _add_output(page: Page, name: str, title: str, events: Sequence[Event]) -> None:
    if not events:
        page.text(f"{name} gave no values.")
        return
    if len(events) == 1:
        _add_value(page, name, title, events[0])
    elif _add_history(page, name, title, events):
        with page.folded(f"The values of {name}"):
            _add_table(page, "", events)
    else:
        _add_table(page, title, events)
    _add_long_lists(page, name, events[-1])


def _collect_series(name: str, events: Sequence[Event], timed: bool) -> dict[str, Series]:
    """Make a series of each number inside the values, against time or else against position."""
    series: dict[str, Series] = {}
    for index, (time, value) in enumerate(events):
        for key, leaf in islice(leaves(value, "", _MAX_SHORT_LIST), _MAX_PARTS):
            if isinstance(leaf, (int, float)) and (key in series or len(series) < _MAX_PARTS):
                if key not in series:
                    series[key] = Series(len(events))
                series[key].add(index, time if timed else index + 1, as_float(leaf))
    return {key or name: one for key, one in series.items()}


def _add_history(page: Page, name: str, title: str, events: Sequence[Event]) -> bool:
    """Plot each number inside the values against time. Return whether there was any."""
    timed = events[0].time < events[-1].time
    series = _collect_series(name, events, timed)
    curves = {key: one.points() for key, one in series.items() if one.count}
    if not curves:
        return False
    gaps = {key: gap for key, one in series.items() if (gap := len(events) - one.count) > 0}
    constants = {
        key: ys[0] for key, (_, ys) in curves.items() if min(ys) == max(ys) and key not in gaps
    }
    drawn = [key for key in curves if key not in constants][:_MAX_PANELS] or [next(iter(curves))]
    notes = [
        f"{label(key)} is always {value_text(y)}."
        for key, y in constants.items()
        if key != drawn[0]
    ]
    notes += [
        f"{label(key)} is missing or not finite in {gap:,} of the values, which are not drawn."
        for key, gap in gaps.items()
        if key in drawn or key not in curves
    ]
    if len({*drawn, *constants}) < len(curves) or len(series) == _MAX_PARTS:
        notes.append("The values hold more numbers than are shown here.")
    figure = page.figure(title, " ".join(notes), height=2.4)
    for axes, key in zip(panels(figure, len(drawn)), drawn, strict=True):
        xs, ys = curves[key]
        few = len(xs) <= _MAX_MARKERS
        # Several values per instant are usually unrelated rows, so no line joins them.
        line = "none" if timed and len(set(xs)) <= len(xs) // 2 else "solid"
        marker = "o" if few else "." if line == "none" else ""
        axes.plot(xs, ys, marker=marker, linestyle=line, drawstyle="steps-post", linewidth=1.2)
        axes.set(title=label(key), xlabel="time" if timed else "number of the value")
        if timed:
            axes.locator_params("x", nbins=4 if len(drawn) > 2 else 8)
        else:
            whole_ticks(axes.xaxis)
    return True


def _add_value(page: Page, name: str, title: str, event: Event) -> None:
    time, value = event
    title = title and f"{name}, at time {value_text(time)}"
    if is_pandas_frame(value):
        head = value.iloc[:100, :30]
        rows = [[key_text(key), *map(_cell, row)] for key, *row in head.itertuples(name=None)]
        page.table(title, ["", *map(key_text, head.columns)], rows)
        if head.shape != value.shape:
            page.text(f"The whole frame has {len(value):,} rows and {value.shape[1]:,} columns.")
    elif parts := named_parts(value):
        rows = [[key, value_text(item, 300)] for key, item in islice(parts.items(), 100)]
        page.table(title, ["key", "value"], rows + [["…", ""]] * (len(parts) > 100))
    else:
        page.table(title, ["value"], [[value if isinstance(value, str) else _cell(value)]])


def _add_long_lists(page: Page, name: str, event: Event) -> None:
    """Plot the long lists of numbers in one value against their positions."""
    parts = {name: event.value} if is_list(event.value) else named_parts(event.value) or {}
    curves: dict[str, tuple[list[float], list[float]]] = {}
    for key, items in parts.items():
        if is_list(items) and len(items) > _MAX_SHORT_LIST and len(curves) < _MAX_PANELS:
            series = Series(len(items))
            for index, item in enumerate(items.tolist() if hasattr(items, "tolist") else items):
                series.add(index, index + 1, as_float(item))
            if series.count:
                curves[key] = series.points()
    if curves:
        figure = page.figure("", f"In {name} at time {value_text(event.time)}.", height=2.4)
        for axes, (key, points) in zip(panels(figure, len(curves)), curves.items(), strict=True):
            axes.plot(*points, linewidth=1.2)
            axes.set(title=label(key), xlabel="position in the list")


def _add_table(page: Page, title: str, events: Sequence[Event]) -> None:
    cut = len(events) > 3 * _END_ROWS
    shown = [*events[:_END_ROWS], *events[-_END_ROWS:]] if cut else list(events)
    records = [(time, named_parts(value) or {}) for time, value in shown]
    if all(0 < len(parts) <= 30 for _, parts in records):
        keys = list(dict.fromkeys(key for _, parts in records for key in parts))
        rows = [[time, *(_cell(parts.get(key)) for key in keys)] for time, parts in records]
    else:
        keys, rows = ["value"], [[time, _cell(value)] for time, value in shown]
    page.table(title, ["time", *keys], rows)
    if cut:
        page.text(f"These are the first and last {_END_ROWS} of {len(events):,} values.")


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, (int, float)) else value_text(value, 300)
