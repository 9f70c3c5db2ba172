"""When each port sent its messages. The database counts them, so memory does not grow with them."""

from collections import Counter, defaultdict

from speedcs.data.xml import from_xml
from speedcs.formatting import counted
from speedcs.report.drawing import whole_ticks
from speedcs.report.page import Page
from speedcs.report.run.graph import Box, Graph
from speedcs.report.text import label, value_text
from speedcs.runs.recording.reader import Record

_TIME_BINS, _MAX_LANES, _MAX_LISTED, _MAX_XML_LENGTH = 400, 40, 60, 20_000


def add_timeline(page: Page, record: Record, graph: Graph) -> None:
    """Add the section "Messages": a lane of marks for each port, and the first messages."""
    page.heading("Messages")
    query = "SELECT count(*), min(time), max(time), max(round) FROM messages"
    ((count, first, last, rounds),) = record.rows(query)
    if not count:
        page.text("No component sent a message.")
        return
    # A loop that takes no time, such as an optimiser's, is spread out by its rounds.
    axis, first, last = ("time", first, last) if last > first else ("round", 0, rounds)
    marks: dict[tuple[Box, str], dict[int, float]] = defaultdict(dict)
    totals: Counter[tuple[Box, str]] = Counter()
    query = (
        f"SELECT component, port, CAST(({axis} - ?) / ? AS INTEGER), min({axis}), count(*) "
        "FROM messages GROUP BY 1, 2, 3"
    )
    for name, port, time_bin, at, sent in record.rows(
        query, first, (last - first or 1) / _TIME_BINS
    ):
        lane = graph.box_of[name], port
        marks[lane].setdefault(time_bin, at)
        totals[lane] += sent
    lanes = [lane for lane, _ in totals.most_common(_MAX_LANES)]
    lanes.sort(key=lambda lane: (graph.boxes.index(lane[0]), lane[1]))

    caption = "A mark is one message, or several that are too close together to tell apart."
    if len(totals) > len(lanes):
        caption += f" These are the busiest {len(lanes)} of {len(totals):,} ports."
    axes = page.figure("Timeline", caption, height=0.8 + 0.25 * len(lanes)).subplots()
    for row, lane in enumerate(lanes):
        xs = list(marks[lane].values())
        axes.plot(xs, [row] * len(xs), "|", color=lane[0].colour, markersize=11, mew=1.8)
    names = [f"{box.name}{', …' * (box.members > 1)}.{port}" for box, port in lanes]
    axes.set_yticks(range(len(lanes)), [label(name) for name in names])
    axes.set(ylim=(len(lanes) - 0.4, -0.6), xlabel=axis)
    if axis == "round":
        whole_ticks(axes.xaxis)
        axes.set_xlabel("round (all messages were sent at one instant)")
    counts = axes.secondary_yaxis("right")
    counts.set_yticks(range(len(lanes)), [f"{totals[lane]:,}" for lane in lanes])
    counts.set_ylabel("messages" if len(lanes) > 2 else "")
    _add_message_table(page, record, count)


def _add_message_table(page: Page, record: Record, count: int) -> None:
    query = "SELECT time, round, component, port, substr(xml, 1, ?) FROM messages LIMIT ?"
    rows = [
        [time, step, f"{name}.{port}", _message_text(xml, record)]
        for time, step, name, port, xml in record.rows(query, _MAX_XML_LENGTH, _MAX_LISTED)
    ]
    title = counted(count, "message")
    with page.folded(
        f"The first {_MAX_LISTED} of {title}" if count > _MAX_LISTED else f"The {title}"
    ):
        page.table("", ["time", "round", "from", "value"], rows)


def _message_text(xml: str, record: Record) -> str:
    if len(xml) >= _MAX_XML_LENGTH:
        return "(a large value)"
    return value_text(from_xml(xml, str(record.path)), 160)
