"""`--trace`: every message and transition, as one JSON object per line."""

import json
import sys
from contextlib import suppress
from functools import cache
from typing import Any

from speedcs.data.plain import plain
from speedcs.devs.clock import Tag
from speedcs.devs.exchange import Message, Transition
from speedcs.devs.network import Network
from speedcs.errors import InputError, RunError
from speedcs.runs.options import FilePath


class Trace:
    def __init__(self, path: FilePath, network: Network) -> None:
        self._path, self._name = path, cache(network.name)
        try:
            self._file = sys.stderr if path == "-" else open(path, "w", encoding="utf-8")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write the trace to {path}: {error.strerror}") from None

    def observe(self, messages: list[Message], transitions: list[Transition], upto: Tag) -> None:
        if not (messages or transitions):
            return
        # In a round, all messages are sent before any transition is made.
        events: list[tuple[float, int, int, int, dict[str, Any]]] = [
            (m.time, m.round, 0, m.source, {"event": "message", "port": m.port, "values": m.take()})
            for m in messages
        ]
        events += [(time, step, 1, who, {"event": kind}) for time, step, who, kind in transitions]
        events.sort(key=lambda event: event[:4])
        try:
            for time, step, _, who, rest in events:
                line = {"time": time, "round": step, "component": self._name(who), **rest}
                self._file.write(json.dumps(plain(line)) + "\n")
            self._file.flush()
        except OSError as error:
            raise RunError(f"cannot write the trace to {self._path}: {error.strerror}") from None

    def close(self) -> None:
        if self._path != "-":
            with suppress(OSError):  # only what already failed to be written is left to flush
                self._file.close()
