"""Watches the product-mix loop, compares planned with simulated profit, and ends it."""

import math
from collections import deque
from typing import TYPE_CHECKING, Any

from speedcs import INFINITY, Atomic, InputError
from speedcs.plugin import raise_errors
from speedcs_components.lp.notices import warn_once
from speedcs_components.productmix.keys import hours_key

if TYPE_CHECKING:
    from speedcs.report import Page, RecordedComponent


class Monitor(Atomic):
    """Stops the product-mix loop when the plan has settled, or says that it did not.

    The LP's first columns are taken for the factory's products, and its first rows for the
    machines, in the factory's order.

    Args:
        tolerance: The plan has settled when no product's amount has varied by more than this
            share of the latest plan's total.
        window: The number of latest plans that are compared.
        max_updates: The loop ends after this many plans, settled or not.
        stops: Whether the end of the loop also stops the run.

    Raises:
        InputError: With every parameter that is invalid.
    """

    inputs = ("solution", "coefficients", "report")
    outputs = ("updates", "times", "verdict", "summary")

    def __init__(
        self, *, tolerance: float = 0.01, window: int = 5, max_updates: int = 30, stops: bool = True
    ) -> None:
        errors = []
        if not 0 <= tolerance < math.inf:
            errors.append(f"tolerance is a share of the plan's total, 0 or more, not {tolerance}")
        if window < 2:
            errors.append(f"window is the number of plans to compare, 2 or more, not {window}")
        if max_updates < 1:
            errors.append(f"max_updates is 1 or more, not {max_updates}")
        raise_errors(errors)
        self._tolerance, self._window, self._max_updates = tolerance, window, max_updates
        self._inbox: dict[str, deque[Any]] = {port: deque() for port in self.inputs}
        self._plans: list[dict[str, int]] = []
        self._outbox: dict[str, list[Any]] = {}
        self._ended, self._stops = False, stops

    @staticmethod
    def report_plots(page: "Page", component: "RecordedComponent") -> None:
        """Draw the plans, profits and times on the `page` of a run's report."""
        from speedcs_components.productmix.plots import plot_loop

        plot_loop(page, component)

    def time_advance(self) -> float:
        return 0.0 if self._outbox else INFINITY

    def output(self) -> dict[str, list[Any]]:
        return self._outbox

    def internal(self) -> None:
        self._outbox = {}
        if self._ended and self._stops:
            self.stop()

    def external(self, elapsed: float, inputs: dict[str, list[Any]]) -> None:
        for port, values in inputs.items():
            self._inbox[port] += values
        while self._inbox["report"] and not self._ended:
            if not all(self._inbox.values()):
                raise InputError(
                    "the factory reported on a plan that the monitor has not seen. Link the LP's "
                    "solution and coefficients to the monitor, and set its send_coefficients = true"
                )
            self._record(*[self._inbox[port].popleft() for port in self.inputs])

    def save_state(self) -> list[Any]:
        """Return the plans so far and the waiting messages, for a checkpoint."""
        inbox = {port: list(values) for port, values in self._inbox.items()}
        return [inbox, self._plans, self._outbox, self._ended]

    def load_state(self, state: list[Any]) -> None:
        """Continue from what `save_state` returned."""
        inbox, self._plans, self._outbox, self._ended = state
        self._inbox = {port: deque(values) for port, values in inbox.items()}

    def _record(self, solution: Any, coefficients: Any, report: Any) -> None:
        update = len(self._plans) + 1
        if (status := solution["status"]) != "optimal":
            self._end(status, f"There is no plan at update {update}: the LP's status is {status}.")
            return
        self._plans.append(plan := report["plan"])
        comparison = _Comparison(solution, coefficients, report)
        for column in comparison.unmade_products():
            warn_once(
                f"the LP plans machine time for {column}, but the factory does not make it. The "
                "profits include it, and the hours do not. If it is a product, add it to the "
                "factory's times and to the map"
            )
        row = {**plan, "planned_profit": solution["objective"]}
        row["simulated_profit"] = comparison.simulated_profit()
        row |= {hours_key(machine): minutes / 60 for machine, minutes in report["busy"].items()}
        self._outbox.setdefault("updates", []).append({"update": update, **_to_two_decimals(row)})
        self._outbox.setdefault("times", []).extend(comparison.times(update))

        recent = self._plans[-self._window :]
        spreads = {n: max(p[n] for p in recent) - min(p[n] for p in recent) for n in plan}
        product, allowed = (
            max(spreads, key=spreads.__getitem__),
            self._tolerance * sum(plan.values()),
        )
        if len(recent) == self._window and spreads[product] <= allowed:
            self._end(
                "settled", f"The plan settled after {update} updates.{self._idle_hint()}", row
            )
        elif update >= self._max_updates:
            reason = f"over the last {len(recent)}, {product} varied by {spreads[product]} units"
            reason += f", and the tolerance allows {allowed:.3g}"
            if len(recent) < self._window:
                reason = f"max_updates is less than the window of {self._window} plans"
            self._end("unsettled", f"The plan did not settle in {update} updates: {reason}.", row)

    def _idle_hint(self) -> str:
        """Where to look if the latest plan makes nothing."""
        if any(self._plans[-1].values()):
            return ""
        if any(self._plans[0].values()):
            return " It makes nothing: see the estimates in `times`."
        return " It makes nothing from the start: check the LP's sense, signs and bounds."

    def _end(self, status: str, verdict: str, row: dict[str, Any] | None = None) -> None:
        settled, updates = status == "settled", len(self._plans)
        summary = {"status": status, "settled": settled, "updates": updates}
        summary["updates_to_settle"] = updates if settled else None
        summary |= row or {"planned_profit": None, "simulated_profit": None}
        self._outbox |= {"verdict": [verdict], "summary": [summary]}
        self._ended = True


def _to_two_decimals(row: dict[str, Any]) -> dict[str, Any]:
    return {key: round(value, 2) for key, value in row.items()}


def _check_same_order(names: list[str], lp_names: list[str], thing: str, part: str) -> None:
    """Times reach the LP by position, so a name must have the same position in both lists."""
    places = {name.casefold(): place for place, name in enumerate(lp_names, 1)}
    for number, name in enumerate(names, 1):
        if name.casefold() != lp_names[number - 1].casefold() and name.casefold() in places:
            raise InputError(
                f"{name} is the factory's {thing} {number}, but the LP's {part} "
                f"{places[name.casefold()]}. List the {thing}s in the same order in both"
            )


class _Comparison:
    """One update: what the LP planned, beside what the factory did."""

    def __init__(self, solution: Any, coefficients: Any, report: Any) -> None:
        self.planned, self.values = solution["objective"], solution["variables"]
        self.profits, self.report = coefficients["objective"], report
        self.columns = dict(zip(report["plan"], self.values, strict=False))
        self.rows = dict(zip(report["busy"], coefficients["A"].values(), strict=False))
        if len(self.columns) < len(report["plan"]) or len(self.rows) < len(report["busy"]):
            raise InputError("the LP needs a column for each product and a row for each machine")
        _check_same_order(list(report["plan"]), list(self.values), "product", "column")
        _check_same_order(list(report["busy"]), list(coefficients["A"]), "machine", "row")
        for number, (product, column) in enumerate(self.columns.items(), 1):
            if abs((made := report["plan"][product]) - self.values[column]) > 1:
                raise InputError(
                    f"the factory made {made} of its product {number}, {product}, but the LP "
                    f"planned {self.values[column]:g} of its column {number}, {column}. List the "
                    "products in the same order in the LP, the map and the factory"
                )

    def unmade_products(self) -> list[str]:
        """The LP's other columns that are in the plan, earn a profit and use machine time."""
        return [
            column
            for column in list(self.values)[len(self.columns) :]
            if self.values[column] > 1e-9
            and self.profits[column] > 0
            and any(row.get(column, 0.0) > 0 for row in self.rows.values())
        ]

    def simulated_profit(self) -> float:
        """The LP's objective, with the amounts made and the minutes that they really took."""
        profit: float = self.planned
        for product, column in self.columns.items():
            profit += self.profits[column] * (self.report["plan"][product] - self.values[column])
        products = list(self.columns.values())
        for machine, row in self.rows.items():
            minutes = sum(row.get(column, 0.0) * self.values[column] for column in products)
            profit -= self._cost_per_minute(row, products) * (
                self.report["busy"][machine] - minutes
            )
        return profit

    def _cost_per_minute(self, row: dict[str, float], products: list[str]) -> float:
        """What a minute of this machine costs, at the highest rate that the plan uses."""
        rates = {c: self.profits[c] / a for c, a in row.items() if a < 0 and c not in products}
        used = [rate for column, rate in rates.items() if self.values[column] > 1e-9]
        return float(max(used) if used else min(rates.values(), default=0.0))

    def times(self, update: int) -> list[dict[str, Any]]:
        return [
            {
                "update": update,
                "product": product,
                "machine": machine,
                "estimated": row.get(column, 0.0),
                "observed": self.report["observed"].get(product, {}).get(machine),
            }
            for product, column in self.columns.items()
            for machine, row in self.rows.items()
        ]
