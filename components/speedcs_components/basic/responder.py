"""What the adapters share that compute an answer to each input."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from speedcs import INFINITY, Atomic, InputError
from speedcs.devs.model import is_number, unknown_port
from speedcs.devs.values import copy_value


class Responder(Atomic):
    """Sends each answer `delay` after it was computed."""

    delay: float = 0.0

    @cached_property
    def __answers(self) -> deque[tuple[float, dict[str, list[Any]]]]:
        return deque()

    def _speedcs_answer(self, values: Mapping[str, Any]) -> None:
        """Queue a value for each of these ports."""
        if not values:
            return
        answers, due = self.__answers, self.now + self.delay
        if not answers or answers[-1][0] < due:
            answers.append((due, {}))
        for port, value in values.items():
            if port not in self.outputs:
                name = type(self).__name__
                raise InputError(unknown_port(name, str(port), "outputs", self.outputs))
            answers[-1][1].setdefault(port, []).append(copy_value(value))

    def next_time(self) -> float:
        return self.__answers[0][0] if self.__answers else INFINITY

    def output(self) -> dict[str, list[Any]]:
        return self.__answers[0][1]

    def internal(self) -> None:
        self.__answers.popleft()


def delay_faults(delay: Any) -> list[str]:
    fits = is_number(delay) and 0 <= delay < INFINITY
    return [] if fits else [f"delay is a finite time, 0 or more, not {delay!r}"]
