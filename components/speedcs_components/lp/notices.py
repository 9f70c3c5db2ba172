"""Tells the user why a decision component found no optimum, and at which time and inputs."""

import logging
from typing import Any

from speedcs.plugin import files

_MAX_LOGGED, _MAX_INPUTS, _MAX_CHARACTERS = 5, 6, 200
_VERDICTS = {"infeasible": "is infeasible", "unknown": "has no verified optimum"}
_log = logging.getLogger("speedcs")


def warn_once(warning: str) -> None:
    """Log a warning once per process, with the prefix that solver warnings have."""
    files.warn_once(f"Warning: {warning}")


class SolveWarnings:
    """Logs each warning of one component once. `subject` is the component's name in them."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._inputs: list[tuple[str, Any]] = []
        self._logged: set[str] = set()

    def received(self, port: str, value: Any) -> None:
        """Note an input of the next solve."""
        self._inputs.append((port, value))

    def save(self) -> list[Any]:
        return [self._inputs[-_MAX_INPUTS:], sorted(self._logged)]

    def load(self, saved: list[Any]) -> None:
        self._inputs, self._logged = saved[0], set(saved[1])

    def report(
        self, time: float, solution: dict[str, Any], warnings: list[str], log: bool = True
    ) -> None:
        """Add the time and the inputs to the solution's message, and log it and the warnings."""
        inputs, self._inputs = self._inputs, []
        for warning in warnings:
            self._warn(warning, f"in {self._subject}, {warning}")
        if (reason := solution.get("message")) is None:
            return
        shown = [f"{port} = {_short(value)}" for port, value in inputs[-_MAX_INPUTS:]]
        after = f", after the input{'s' * (len(shown) > 1)} {' and '.join(shown)}," if shown else ""
        verdict = _VERDICTS.get(solution["status"], f"has the status {solution['status']}")
        solution["message"] = f"At time {time:.10g}{after} {self._subject} {verdict}. {reason}"
        if log:
            self._warn(str(solution.get("conflict") or solution["status"]), solution["message"])

    def _warn(self, key: str, text: str) -> None:
        if key not in self._logged and len(self._logged) < _MAX_LOGGED:
            self._logged.add(key)
            last = " Further warnings are not shown." * (len(self._logged) == _MAX_LOGGED)
            _log.warning("Warning: %s%s", text, last)


def _short(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= _MAX_CHARACTERS else f"{text[:_MAX_CHARACTERS]}..."
