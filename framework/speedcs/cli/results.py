"""A run's result, for people or as JSON."""

import json
import sys
from collections.abc import Sequence
from typing import Any

from speedcs.cli.terminal import cell_text, print_table, say
from speedcs.data.plain import is_pandas_frame, is_pandas_series, named_parts, plain
from speedcs.devs.values import SCALARS
from speedcs.runs.result import Event, Result

#: The rows that are shown at each end of a long output.
_END_ROWS = 20


def print_result(result: Result, show: Sequence[str] | None, as_json: bool) -> None:
    if as_json:
        _stream_json(result)
        return
    for name in result.outputs if show is None else show:
        _print_events(name, result.outputs[name])
        say()
    if result.profile:
        _print_profile(result.profile)
    say(f"Finished at time {cell_text(result.time)} with seed {result.seed}.")
    if hidden := [name for name in result.outputs if show is not None and name not in show]:
        say(f"--json also gives: {', '.join(hidden)}.")


def _stream_json(result: Result) -> None:
    """Event by event, since a recorded run's outputs need not fit in memory."""
    write = sys.stdout.write
    head: dict[str, Any] = {"status": result.status, "time": result.time, "seed": result.seed}
    if result.profile:
        head["profile"] = result.profile
    write(json.dumps(head)[:-1] + ', "outputs": {')
    for place, (name, events) in enumerate(result.outputs.items()):
        write(f"{', ' if place else ''}{json.dumps(name)}: [")
        for number, (time, value) in enumerate(events):
            write((", " if number else "") + json.dumps({"time": time, "value": plain(value)}))
        write("]")
    write("}}\n")
    sys.stdout.flush()


def _print_events(name: str, events: Sequence[Event]) -> None:
    left_out = len(events) - 2 * _END_ROWS
    shown = [*events[:_END_ROWS], *events[-_END_ROWS:]] if left_out > 0 else list(events)
    if not shown:
        say(f"{name}: no events")
        return
    if len(shown) == 1 and is_pandas_frame(frame := shown[0].value):
        _print_frame(f"{name}, at time {cell_text(shown[0].time)}", frame)
        return
    shown = [Event(time, _fields(value)) for time, value in shown]
    if not all(isinstance(value, dict) and value for _, value in shown):
        print_table(["time", "value"], [(time, _brief(value)) for time, value in shown], name)
    elif len(shown) == 1 and len(shown[0].value) > 6:
        title = f"{name}, at time {cell_text(shown[0].time)}"
        print_table(["key", "value"], [(k, _brief(v)) for k, v in shown[0].value.items()], title)
    else:
        keys = list(dict.fromkeys(key for _, value in shown for key in value))
        rows = [[time, *(_brief(value.get(key)) for key in keys)] for time, value in shown]
        print_table(["time", *keys], rows, name)
    if left_out > 0:
        say(f"The first and last {_END_ROWS} of {len(events)} events. --json gives them all.")


def _fields(value: Any) -> Any:
    large = is_pandas_frame(value) or (is_pandas_series(value) and len(value) > 2 * _END_ROWS)
    return value if large else named_parts(value) or value


def _print_frame(title: str, frame: Any) -> None:
    head = plain(frame.iloc[: 2 * _END_ROWS])
    rows = zip(head["index"], head["data"], strict=True)
    cells = [[*map(_brief, [label, *row])] for label, row in rows]
    print_table(["", *map(_inline, head["columns"])], cells, title)
    if len(frame) > len(cells):
        say(f"The first {len(cells)} of {len(frame)} rows. --json gives them all.")


def _brief(value: Any) -> Any:
    if type(value) in SCALARS:
        return value
    if is_pandas_frame(value):
        return f"a frame of {value.shape[0]} rows and {value.shape[1]} columns"
    text = _inline(plain(named_parts(value) if is_pandas_series(value) else value))
    return text if len(text) <= 100 else text[:97] + "..."


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {_inline(v)}" for k, v in list(value.items())[:50]) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value[:50])) + "]"
    return "none" if value is None else cell_text(value)


def _print_profile(profile: dict[str, Any]) -> None:
    kinds = ("computing", "waiting", "encoding")
    ranked = sorted(profile["components"].items(), key=lambda item: -item[1]["computing"])
    rows = [[name, row["host"], *(round(row[k], 4) for k in kinds)] for name, row in ranked]
    title = f"Where the {profile['seconds']:.3f} s went, in seconds"
    print_table(["component", "host", *kinds], rows[: 2 * _END_ROWS], title)
    if len(rows) > 2 * _END_ROWS:
        say(f"The busiest {2 * _END_ROWS} of {len(rows)} components. --json gives them all.")
    if trips := profile["round_trips"]:
        say("Round trips: " + ", ".join(f"{count} to {host}" for host, count in trips.items()))
    say()
