"""The component that checks one line's events against another's."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from speedcs import INFINITY, Atomic, InputError
from speedcs_components.flowline.components.batches import Inputs
from speedcs_components.flowline.model.checks import number


class Comparison(Atomic):
    """Compares two lines' `events`, one by one, and gives its verdict when both have ended.

    Args:
        tolerance: The lines agree if no two times differ by more than this share of the larger.

    Raises:
        InputError: If it is negative or no number.
    """

    inputs = ("a", "b")
    must_be_linked = inputs
    outputs = ("verdict",)

    def __init__(self, tolerance: float = 1e-9) -> None:
        self._tolerance = number(tolerance, "tolerance")

    def start(self) -> None:
        self._unmatched: dict[str, deque[Any]] = {"a": deque(), "b": deque()}
        self._ended: set[str] = set()
        self._parts, self._events, self._largest = 0, 0, 0.0
        self._differing: int | None = None
        self._due = False

    def time_advance(self) -> float:
        return 0.0 if self._due else INFINITY

    def output(self) -> Mapping[str, list[Any]]:
        differing = self._differing or (self._parts + 1 if any(self._unmatched.values()) else None)
        verdict = {"agree": differing is None, "parts": self._parts, "events": self._events}
        more = {"largest_difference": self._largest, "first_differing_part": differing}
        return {"verdict": [verdict | more]}

    def internal(self) -> None:
        self._due = False

    def external(self, elapsed: float, inputs: Inputs) -> None:
        for port, messages in inputs.items():
            for message in messages:
                if not isinstance(message, Mapping) or not message.keys() >= {"leave", "final"}:
                    raise InputError(f"{port} takes a line's events, not {message!r:.60}")
                self._unmatched[port].append(np.asarray(message["leave"]))
                if message["final"]:
                    self._ended.add(port)
        sides = self._unmatched.values()
        while all(sides):
            rows = min(len(side[0]) for side in sides)
            self._compare(*(side[0][:rows] for side in sides))
            for side in sides:
                if len(rest := side.popleft()[rows:]):
                    side.appendleft(rest)
        self._due = len(self._ended) == 2

    def save_state(self) -> list[Any]:
        """Return the unmatched events and the counts, for a checkpoint."""
        unmatched = {port: list(side) for port, side in self._unmatched.items()}
        counts = [self._parts, self._events, self._largest, self._differing, self._due]
        return [unmatched, sorted(self._ended), counts]

    def load_state(self, state: list[Any]) -> None:
        """Continue from what `save_state` returned."""
        self._unmatched = {port: deque(side) for port, side in state[0].items()}
        self._ended = set(state[1])
        self._parts, self._events, self._largest, self._differing, self._due = state[2]

    def _compare(self, a: np.ndarray, b: np.ndarray) -> None:
        if a.shape != b.shape:
            raise InputError(f"a has {a.shape[1]} events for each part, but b has {b.shape[1]}")
        gaps = np.abs(a - b)
        close = np.isfinite(gaps) & (gaps <= self._tolerance * np.maximum(a, b))
        wrong = np.flatnonzero(~close.all(axis=1))
        if len(wrong) and self._differing is None:
            self._differing = self._parts + int(wrong[0]) + 1
        self._parts, self._events = self._parts + len(a), self._events + a.size
        self._largest = max(self._largest, float(gaps.max(initial=0)))
