"""A Pyomo model that decides once for many scenarios."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from speedcs import InputError
from speedcs.plugin import raise_errors
from speedcs_components.lp.notices import warn_once
from speedcs_components.pyomo import PyomoModel
from speedcs_components.pyomo.solving import Optimiser
from speedcs_components.stochastic.optimiser import (
    KEYS,
    ON_REQUEST,
    TwoStageOptimiser,
    TwoStageSpec,
)
from speedcs_components.stochastic.reformulation import Risk
from speedcs_components.stochastic.scenarios import Scenarios
from speedcs_components.stochastic.settings import Settings


class TwoStageModel(PyomoModel):
    """A two-stage stochastic programme. Write `build` for one scenario, and list `first_stage`.

    The port `scenarios` takes a list of dicts, each with values for the model's mutable `Param`s.
    They are equally likely, unless each has a key `probability` or a list arrives on the port
    `probabilities`. Other ports work as those of a `PyomoModel`. Once there are scenarios, every
    input brings a new decision.

    The output ports `outcomes`, `mean`, `cvar`, `vss` and `evpi` are computed if they are listed.
    """

    inputs: Sequence[str] = ("scenarios", "probabilities", "update")
    #: The variables that are decided before the scenario is known, such as "order" or "order[1]".
    first_stage: Sequence[str] = ()
    #: The objective is (1 - cvar_weight) times the mean, plus cvar_weight times the CVaR.
    cvar_weight: float = 0.0
    #: The CVaR is the mean of the worst outcomes, which together have the probability 1 - level.
    cvar_level: float = 0.95
    #: "none" or "l-shaped". By default it is chosen by the problem's size.
    decomposition: str | None = None
    #: Threads for the scenarios of the L-shaped method, or else a Dask scheduler's address.
    workers: int = 1
    scheduler: Any = None

    _own_inputs = ("scenarios", "probabilities", "update")
    _solution_keys = (*KEYS, *ON_REQUEST)

    @cached_property
    def __scenarios(self) -> Scenarios:
        return Scenarios()

    def _new_optimiser(self, model: Any) -> Optimiser:
        risk = Risk(self.cvar_weight, self.cvar_level)
        settings = Settings(
            self.decomposition, self._solver_settings(), self.workers, self.scheduler
        )
        errors = [*risk.errors(), *settings.errors()]
        if self.solver not in (None, "highs", "appsi_highs"):
            errors.append(f"a two-stage model is solved with HiGHS, not with {self.solver!r}")
        if "scenarios" not in self.inputs:
            errors.append("a two-stage model needs the input port 'scenarios'")
        raise_errors(errors)
        spec = TwoStageSpec(self.first_stage, self.__scenarios, risk, settings, set(self.outputs))
        return TwoStageOptimiser(model, spec)

    def _can_solve(self) -> bool:
        return bool(self.__scenarios.values)

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        scenarios, name, others = self.__scenarios, type(self).__name__, dict(inputs)
        lists, weights = others.pop("scenarios", []), others.pop("probabilities", [])
        if len(lists) > 1:
            raise InputError(
                f"{len(lists)} lists of scenarios arrived at once. Send them as one list"
            )
        for message in lists:
            weighted = scenarios.given is not None
            scenarios.receive(message)
            if weighted and scenarios.given is None and not weights:
                warn_once(
                    f"{name} got new scenarios with no probabilities, so they are equally likely"
                )
        for message in weights:
            scenarios.set_probabilities(message)
        super().external(elapsed, others)

    def close(self) -> None:
        super().close()
        if not self.__scenarios.values:
            warn_once(f"{type(self).__name__} made no decision: nothing arrived on 'scenarios'")
