"""The LP as a DEVS model, with the phases of Xu and Sen's decision component."""

import math
from pathlib import Path
from typing import Any, Literal

from speedcs import INFINITY, Atomic, InputError
from speedcs.plugin import describe, raise_errors
from speedcs.plugin.layouts import solution_layout, update_layout
from speedcs_components.lp.blocks import from_parameters, update_changes
from speedcs_components.lp.formats.files import read_problem
from speedcs_components.lp.formats.xml_form import parse_lp_xml
from speedcs_components.lp.notices import SolveWarnings, warn_once
from speedcs_components.lp.problem import Change, Problem
from speedcs_components.lp.solver import KEYS, Options, Solver

Vector = float | list[Any] | dict[str, Any] | None
Matrix = list[Any] | dict[str, Any] | None


class LinearProgram(Atomic):
    """A linear or mixed-integer programme that is solved again after each update.

    Optimise objective·x with Aeq x = beq, Ale x <= ble, Age x >= bge and lb <= x <= ub. Give
    these, or an MPS, LP or XML `file`, or neither and send one to the port `problem`.
    docs/reference/lp.md describes the ports and the messages.

    Args:
        file: An MPS, LP or XML file. The blocks of the general form overwrite its numbers.
        sense: Whether to minimise or maximise.
        variables: The variables' names, if `objective` does not give them all.
        objective: The costs. Like every vector, a list, a dict by name, or one number for all.
        Aeq: The rows of the equations, as a list of vectors or a dict by row name.
        beq: Their right-hand sides.
        Ale: The rows with an upper limit.
        ble: Their limits.
        Age: The rows with a lower limit.
        bge: Their limits.
        lb: The variables' lower bounds, by default 0.
        ub: Their upper bounds, by default none.
        integer: The integer variables, by name or by number from 1.
        method: The LP algorithm.
        time_limit: Seconds of real time for each solve.
        gap: The relative gap at which an integer solution counts as optimal.
        ranging: Send sensitivity ranges.
        smoothing: The weight of the old number in an update.
        solve_time: Simulated time from an update to its solution.
        solve_at_start: Solve at time zero. Otherwise wait for the first update.
        send_coefficients: Send the problem's numbers with each solution.
        accept_incumbent: Send the best feasible plan as the solution if no optimum was proved.

    Raises:
        InputError: If a parameter or the file is invalid.
    """

    inputs = ("update", "problem")
    outputs = ("solution", "coefficients", "phase")

    def __init__(
        self,
        *,
        file: Path | None = None,
        sense: Literal["min", "max"] | None = None,
        variables: list[str] | None = None,
        objective: Vector = None,
        Aeq: Matrix = None,
        beq: Vector = None,
        Ale: Matrix = None,
        ble: Vector = None,
        Age: Matrix = None,
        bge: Vector = None,
        lb: Vector = None,
        ub: Vector = None,
        integer: list[Any] | None = None,
        method: Literal["simplex", "interior-point"] = "simplex",
        time_limit: float | None = None,
        gap: float = 0.0,
        ranging: bool = True,
        smoothing: float = 0.0,
        solve_time: float = 0.0,
        solve_at_start: bool = True,
        send_coefficients: bool = False,
        accept_incumbent: bool = False,
    ) -> None:
        self._options = Options(method, time_limit, gap, ranging, accept_incumbent)
        errors = self._options.errors()
        if not 0 <= smoothing < 1:
            errors.append(f"smoothing is a fraction from 0 to below 1, not {smoothing}")
        if not 0 <= solve_time < INFINITY:
            errors.append(f"solve_time is a finite time, 0 or more, not {solve_time}")
        form = {"sense": sense, "variables": variables, "objective": objective, "integer": integer}
        form |= {"Aeq": Aeq, "beq": beq, "Ale": Ale, "ble": ble, "Age": Age, "bge": bge}
        form |= {"lb": lb, "ub": ub}
        #: The problem that the next "initializing" phase loads.
        self._pending: Problem | None = None
        try:
            if file is not None:
                self._pending = from_parameters(form, read_problem(Path(file), Path(file).name))
            elif any(value is not None for value in form.values()):
                self._pending = from_parameters(form)
        except InputError as error:
            errors += str(error).split("\n  - ")[1:] or [str(error)]
        raise_errors(errors)
        for warning in self._pending.warnings if self._pending else ():
            warn_once(warning)
        self._smoothing, self._solve_time = smoothing, solve_time
        self._solve_at_start, self._send_coefficients = solve_at_start, send_coefficients
        self._solver: Solver | None = None
        self._updates: list[Any] = []
        self._notices = SolveWarnings("the LP")
        self._unsolved = False
        self._result: dict[str, list[Any]] = {}
        self._solved_at = 0.0
        self.phase = "passive"

    def port_layouts(self) -> dict[str, Any]:
        if (problem := self._pending) is None:
            return {}
        rows = {group: names.names for group, (names, _) in problem.groups.items()}
        return {
            "solution": solution_layout(KEYS, problem.columns),
            "update": update_layout(problem.columns, rows),
        }

    def _next_phase(self) -> str | None:
        """The next phase, or None while there is nothing to do."""
        if self.phase in ("passive", "waiting for data"):
            if self._pending:
                return "initializing"
            return "loading data" if self._solver and (self._updates or self._unsolved) else None
        return {
            "initializing": "waiting for data",
            "loading data": "optimizing",
            "optimizing": "done",
            "done": "passive",
        }[self.phase]

    def next_time(self) -> float:
        if self.phase == "optimizing":
            return max(self.now, self._solved_at)
        return self.now if self._next_phase() else INFINITY

    def output(self) -> dict[str, list[Any]]:
        return {"phase": [self._next_phase()], **(self._result if self.phase == "done" else {})}

    def internal(self) -> None:
        self.phase = self._next_phase() or self.phase
        if self.phase == "initializing" and self._pending:
            self.close()
            self._solver, self._pending = Solver(self._pending, self._options), None
            self._unsolved = self._solve_at_start
        elif self.phase == "loading data" and self._solver:
            updates, self._updates, self._unsolved = self._updates, [], False
            for update in updates:
                self._notices.received("update", update)
                changes = update_changes(self._solver.problem, update)
                self._solver.change([self._smoothed(self._solver.problem, c) for c in changes])
        elif self.phase == "optimizing" and self._solver:
            solution = self._solver.solve()
            self._notices.report(self.now, solution, self._solver.warnings)
            self._result = {"solution": [solution]}
            if self._send_coefficients:
                self._result["coefficients"] = [self._solver.problem.coefficients()]
            self._solved_at = self.now + self._solve_time

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        for message in inputs.get("problem", ()):
            if self._pending or self._solver:
                self._updates = []  # they were meant for the problem that this one replaces
            self._pending = _problem_in(message)
        self._updates += inputs.get("update", ())

    def save_state(self) -> dict[str, Any]:
        """Return the problem as it now is, the last basis and the phase, for a checkpoint."""
        solver = self._solver
        return {
            "next": self._pending and self._pending.state(),
            "solver": solver and [solver.problem.state(), solver.highs.basis],
            "notices": self._notices.save(),
            "work": [self.phase, self._updates, self._unsolved, self._result, self._solved_at],
        }

    def load_state(self, state: dict[str, Any]) -> None:
        """Continue from what `save_state` returned."""
        self._pending, self._solver = state["next"] and Problem.from_state(state["next"]), None
        if state["solver"]:
            self._solver = Solver(Problem.from_state(state["solver"][0]), self._options)
            self._solver.highs.basis = state["solver"][1]
        self._notices.load(state["notices"])
        self.phase, self._updates, self._unsolved, self._result, self._solved_at = state["work"]

    def close(self) -> None:
        if self._solver:
            self._solver.close()

    def _smoothed(self, problem: Problem, change: Change) -> Change:
        old = problem.value(change)
        if not self._smoothing or math.isinf(old) or math.isinf(change.value):
            return change
        return change._replace(value=change.value + self._smoothing * (old - change.value))


def _problem_in(message: Any) -> Problem:
    if isinstance(message, str):
        return parse_lp_xml(message, "the problem message")
    if isinstance(message, dict):
        return from_parameters(message)
    raise InputError(f"a problem is a dict in the general form, or XML, not {describe(message)}")
