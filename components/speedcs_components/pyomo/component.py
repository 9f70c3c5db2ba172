"""A Pyomo model with ports."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from speedcs import InputError, RunError
from speedcs.plugin import (
    Responder,
    by_label,
    copy_value,
    delay_errors,
    is_number,
    raise_errors,
    suggest,
)
from speedcs.plugin.layouts import solution_layout
from speedcs_components.lp.notices import SolveWarnings, warn_once
from speedcs_components.lp.solver import Options
from speedcs_components.pyomo.ownership import Ownership
from speedcs_components.pyomo.solving import EXPLANATIONS, KEYS, Optimiser
from speedcs_components.pyomo.values import assign, indices_of, mutable_parameter, readable


class _State:
    """A `PyomoModel`'s state. It is made on first use, so `super().__init__()` is optional."""

    def __init__(self, component: "PyomoModel") -> None:
        self.ownership, self._name = Ownership(component), type(component).__name__
        self.notices = SolveWarnings(f"the Pyomo model {self._name}")
        self.optimiser: Optimiser | None = None
        parameters = inspect.signature(component.build).parameters.values()
        named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        #: The input ports that are arguments of `build`, those with no default, and their values.
        self.build_ports = [p.name for p in named if p.name in component.inputs]
        self.required = {p.name for p in named if p.default is p.empty}
        self.arguments: dict[str, Any] = {}
        if not self.required and type(component).update is not PyomoModel.update:
            self.keep_as_updates(self.build_ports, "its own update() takes that port's values")
        #: Other inputs, which wait while there is no model.
        self.waiting: list[tuple[str, Any]] = []
        #: What inputs have set in each Param, by index. One number for all is under `...`.
        self.assigned: dict[str, dict[Any, Any]] = {}

    def keep_as_updates(self, ports: list[str], reason: str) -> None:
        """Treat these ports as updates, although `build` has optional arguments of their names."""
        for port in ports:
            warn_once(
                f"{self._name} is not built again for values on {port!r}, since {reason}. To have "
                f"it built again, remove the default of build()'s argument {port!r}"
            )
        self.build_ports = [port for port in self.build_ports if port not in ports]


class PyomoModel(Responder):
    """A Pyomo model that is solved again after each input. Name the ports, and write `build`.

    An input port sets the mutable `Param` of its name, and `update` takes a dict of several. An
    output port sends the `Var` or `Expression` of its name, the whole `solution`, or one of its
    keys, such as `status`, `variables` or `duals`.
    """

    inputs: Sequence[str] = ("update",)
    outputs: Sequence[str] = ("solution",)
    #: Solve at time zero. Otherwise wait for the first input.
    solve_at_start: bool = True
    #: Seconds of real time for each solve.
    time_limit: float | None = None
    #: The relative gap at which an integer solution counts as optimal.
    gap: float = 0.0
    #: Send the best feasible plan if no optimum was proved, as when the time runs out.
    accept_incumbent: bool = False
    #: A name that Pyomo's `SolverFactory` knows. The default is HiGHS.
    solver: str | None = None
    solver_options: Mapping[str, Any] = {}

    _own_inputs: Sequence[str] = ("update",)
    _solution_keys: Sequence[str] = KEYS

    def build(self) -> Any:
        """Build the model, once before the run starts.

        A subclass may add arguments that are named after input ports, as in `build(self, orders)`.
        The model is then built again, from the latest values, whenever one of them arrives.

        Returns:
            A `ConcreteModel`. One that a module or a class holds is copied.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method build(self)")

    def update(self, model: Any, port: str, value: Any) -> None:
        """Put one value that arrived into the model.

        Args:
            model: The model.
            port: The name of a mutable `Param`, or "update" for a dict of several.
            value: The message.

        Raises:
            InputError: If the value does not fit the `Param`.
        """
        if port == "update" and not isinstance(value := by_label(value), dict):
            raise InputError(f"an update is a dict of parameters' values, not {value!r:.60}")
        if port == "update" and isinstance(value.get("status"), str):
            raise InputError(f"there is no update, since the sender's LP is {value['status']}")
        state = self.__state
        for name, part in value.items() if port == "update" else [(port, value)]:
            numbers = assign(model, name, part)
            if state.build_ports:
                before = state.assigned.get(name, {})
                state.assigned[name] = {...: part} if is_number(part) else before | numbers

    def decide(self, model: Any) -> Mapping[str, Any]:
        """Compute further outputs, after each solve that gave a plan.

        Args:
            model: The model, with the plan in its variables.

        Returns:
            A value for each output port of your own.
        """
        return {}

    def _new_optimiser(self, model: Any) -> Optimiser:
        """The object that solves the model."""
        return Optimiser(model, self._solver_settings(), self.solver)

    def _can_solve(self) -> bool:
        """Whether all that a solve needs has arrived."""
        return True

    def _solver_settings(self) -> Options:
        return Options(
            time_limit=self.time_limit,
            gap=self.gap,
            ranging=False,
            accept_incumbent=self.accept_incumbent and not callable(self.accept_incumbent),
            settings=self.solver_options,
        )

    @cached_property
    def __state(self) -> _State:
        state = _State(self)
        errors = [
            f"build() has the argument {name!r}, which is not an input port. "
            f"{suggest(name, self.inputs)}"
            for name in sorted(state.required.difference(self.inputs))
        ]
        raise_errors([*errors, *self._solver_settings().errors(), *delay_errors(self.delay)])
        return state

    def __built(self) -> Optimiser | None:
        """The optimiser, or None while `build` lacks an argument."""
        state = self.__state
        if state.optimiser is None and state.required <= state.arguments.keys():
            model = state.ownership.build(copy_value(state.arguments))
            if not (state.required or state.arguments):
                mutable = {part.name for part in model.component_objects(pyo.Param) if part.mutable}
                ports = [p for p in state.build_ports if p in mutable or p in self._own_inputs]
                state.keep_as_updates(ports, "that port sets a mutable Param")
            if not state.build_ports and next(model.component_data_objects(pyo.Var), None) is None:
                raise InputError("the model has no variables")
            raise_errors(self.__port_errors(model))
            for name, numbers in state.assigned.items():
                parameter = mutable_parameter(model, name)
                for index in indices_of(parameter):
                    if (number := numbers.get(index, numbers.get(...))) is not None:
                        parameter[index] = number
            state.optimiser = self._new_optimiser(model)
        return state.optimiser

    def __port_errors(self, model: Any) -> list[str]:
        """A subclass with its own `update` or `decide` gives its ports their meaning."""
        errors = []
        for port in self.inputs if type(self).update is PyomoModel.update else ():
            try:
                if port not in (*self._own_inputs, *self.__state.build_ports):
                    mutable_parameter(model, port)
            except InputError as error:
                errors.append(f"input port {port!r}: {error}")
        known = [*readable(model), "solution", *self._solution_keys, *EXPLANATIONS]
        for port in self.outputs if type(self).decide is PyomoModel.decide else ():
            if port not in known:
                hint = suggest(port, known)
                errors.append(f"output port {port!r}: the model has no such variable. {hint}")
        return errors

    def port_layouts(self) -> dict[str, Any]:
        if self.__state.build_ports or (optimiser := self.__built()) is None:
            return {}
        layout = solution_layout(self._solution_keys, [v.name for v in optimiser.variables()])
        return {"solution": layout} if "solution" in self.outputs else {}

    def start_adapter(self) -> None:
        optimiser, may_fail = None, self.__state.build_ports and not self.solve_at_start
        # Defaults such as None may be placeholders. A real error recurs with the first input.
        with suppress(Exception) if may_fail else nullcontext():
            optimiser = self.__built()
        with self.__state.ownership.names_redirected():
            super().start_adapter()
        if optimiser and self.solve_at_start and self._can_solve():
            self.__solve(optimiser)

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        state = self.__state
        for port, values in inputs.items():
            for value in values:
                state.notices.received(port, value)
            if port not in state.build_ports:
                state.waiting += [(port, value) for value in values]
                continue
            state.arguments[port] = values[-1]
            if state.optimiser:
                state.optimiser.close()
            state.optimiser = None
        if optimiser := self.__built():
            waiting, state.waiting = state.waiting, []
            with state.ownership.names_redirected():
                for port, value in waiting:
                    self.update(optimiser.model, port, value)
            if self._can_solve():
                self.__solve(optimiser)

    def close(self) -> None:
        state = vars(self).get("_PyomoModel__state")
        if state and state.optimiser:
            state.optimiser.close()
        elif state and (state.arguments or state.waiting):
            for port in sorted(state.required - state.arguments.keys()):
                warn_once(f"{type(self).__name__} was never built: nothing arrived on {port!r}")

    def __solve(self, optimiser: Optimiser) -> None:
        state, model, solution = self.__state, optimiser.model, optimiser.solve()
        has_plan = solution["objective"] is not None
        reports_status = has_plan or "solution" in self.outputs or "status" in self.outputs
        state.notices.report(self.now, solution, optimiser.warnings, log=reports_status)
        if not reports_status:
            remedy = "set accept_incumbent = True, or " if solution["incumbent"] else ""
            raise RunError(
                f"the Pyomo model has no optimum: its status is {solution['status']}. "
                + (f"{solution['message']} " if "message" in solution else "")
                + f"To go on in that case, {remedy}add 'status' or 'solution' to the outputs"
            )
        ports = set(self.outputs).difference(("solution", *KEYS))
        parts = {n: part for n, part in readable(model).items() if n in ports} if ports else {}
        keys = solution if has_plan else ("status", "incumbent", *EXPLANATIONS)
        own = {key: solution.get(key) for key in keys if key not in parts} | {"solution": solution}
        if has_plan:
            own |= {name: optimiser.value_of(part) for name, part in parts.items()}
        values = {port: own[port] for port in self.outputs if own.get(port) is not None}
        if has_plan:
            with state.ownership.names_redirected():
                decided = self.decide(model)
            if not isinstance(decided, Mapping):
                raise InputError(f"decide() returns a dict of port to value, not {decided!r:.60}")
            values |= decided
        self.queue_outputs(values)
