"""The product mix as a two-stage stochastic programme."""

import math
from typing import Any

import pyomo.environ as pyo

from speedcs.plugin import is_number, raise_errors
from speedcs_components.stochastic import TwoStageModel


class Planner(TwoStageModel):
    """Chooses the amounts before the week's times are known, and pays for the hours afterwards.

    A scenario gives `minutes`, by product and then by machine.

    Args:
        profits: What one unit of each product earns.
        limits: The most units of each product.
        hours: Each machine's regular hours.
        prices: The cost of a regular hour on each machine.
        overtime: An hour beyond the regular ones costs this many times the price.
        cvar_weight: The weight on the mean profit of the worst tenth of the weeks.

    Raises:
        InputError: With every parameter that is invalid.
    """

    inputs = ("scenarios", "probabilities")
    outputs = ("proposal", "objective", "vss", "evpi")
    first_stage = ("make",)
    cvar_level = 0.9

    def __init__(
        self,
        *,
        profits: dict[str, float],
        limits: dict[str, float],
        hours: dict[str, float],
        prices: dict[str, float],
        overtime: float = 10.0,
        cvar_weight: float = 0.0,
    ) -> None:
        tables = {"profits": profits, "limits": limits, "hours": hours, "prices": prices}
        errors = [
            f"{title}.{name} is a finite number, 0 or more, not {value!r}"
            for title, table in tables.items()
            for name, value in table.items()
            if not (is_number(value) and 0 <= value < math.inf)
        ]
        for one, other in (("profits", "limits"), ("hours", "prices")):
            if unmatched := sorted(set(tables[one]) ^ set(tables[other])):
                errors.append(
                    f"{one} and {other} need the same names, but only one has {unmatched[0]}"
                )
        if not 1 <= overtime < math.inf:
            errors.append(f"overtime is a factor of 1 or more, not {overtime}")
        raise_errors(errors)
        self._profits, self._limits, self._hours, self._prices = profits, limits, hours, prices
        self._overtime, self.cvar_weight = overtime, cvar_weight

    def build(self) -> Any:
        m, products, machines = pyo.ConcreteModel(), list(self._profits), list(self._hours)
        m.minutes = pyo.Param(products, machines, mutable=True)
        m.make = pyo.Var(products, bounds=lambda m, product: (0, self._limits[product]))
        m.regular = pyo.Var(machines, bounds=lambda m, machine: (0, self._hours[machine]))
        m.extra = pyo.Var(machines, bounds=(0, None))
        m.time = pyo.Constraint(
            machines,
            rule=lambda m, machine: (
                sum(m.minutes[p, machine] * m.make[p] for p in products)
                <= 60 * (m.regular[machine] + m.extra[machine])
            ),
        )
        earned = sum(self._profits[p] * m.make[p] for p in products)
        paid = [
            self._prices[machine] * (m.regular[machine] + self._overtime * m.extra[machine])
            for machine in machines
        ]
        m.profit = pyo.Objective(expr=earned - sum(paid), sense=pyo.maximize)
        return m

    def decide(self, model: Any) -> dict[str, Any]:
        """The plan, with the prices from which the factory computes the profit of any plan."""
        plan = {product: amount.value for product, amount in model.make.items()}
        data = {"profits": self._profits, "hours": self._hours, "prices": self._prices}
        return {"proposal": {"plan": plan, **data, "overtime": self._overtime}}
