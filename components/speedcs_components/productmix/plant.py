"""A factory that is described by a workbook, and states the LP that plans for it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from simpy.core import Environment

from speedcs import InputError
from speedcs.plugin.files import warn_once
from speedcs_components.productmix.factory import Factory, Process

if TYPE_CHECKING:
    from speedcs_components.productmix.workbook import PlantData


class Plant(Factory):
    """A `Factory` from a workbook with the sheets Products, Resources, Routings and Limits.

    At time zero it sends its LP on the port `problem`. It takes the LP's solution on `plan`, and
    names the products and resources in `avgTime`, so that nothing is matched by position.

    Args:
        file: The workbook, or from Python a dict of DataFrames by sheet name.
        deviation: As for `Factory`.
        release: As for `Factory`.
        interarrival: As for `Factory`.
        max_jobs: As for `Factory`.
        sheet: The sheets with other names, as in {"products": "Items"}.
        columns: For each table, its columns with other names: {"products": {"profit": "CM"}}.
        header: The row of column names. This and the rest hold for all tables, or are a dict by
            table.
        separator: Accepted as for any table, though a workbook has none.
        decimal: The decimal mark of numbers that are stored as text.
        encoding: Accepted as for any table, though a workbook has none.
        date_format: Whether a time such as 1:30 is "%M:%S" or "%H:%M".
        totals: False keeps rows that look like totals.

    Raises:
        InputError: With every name that does not match, and every value that is invalid.
    """

    outputs = (*Factory.outputs, "problem")  # type: ignore[assignment]

    def __init__(
        self,
        file: Path | Any,
        *,
        deviation: float = 0.1,
        release: Literal["single", "per-product"] = "single",
        interarrival: list[float] | None = None,
        max_jobs: int = 1_000_000,
        sheet: Any = None,
        columns: Any = None,
        header: Any = None,
        separator: Any = None,
        decimal: Any = None,
        encoding: Any = None,
        date_format: Any = None,
        totals: Any = None,
    ) -> None:
        from speedcs_components.productmix.workbook import read_plant

        options = {"sheet": sheet, "columns": columns, "header": header, "separator": separator}
        options |= {"decimal": decimal, "encoding": encoding, "date_format": date_format}
        data = read_plant(file, options | {"totals": totals})
        machines = list(data.hours)
        super().__init__(
            machines=machines,
            times={p: [r.get(m, (0.0,))[0] for m in machines] for p, r in data.routes.items()},
            deviation=deviation,
            release=release,
            interarrival=interarrival,
            max_jobs=max_jobs,
        )
        self._routes = [list(map(machines.index, route)) for route in data.routes.values()]
        self._product_ids, self._machine_ids = self._products, machines
        self._problem = _problem(data)
        warn_once("; ".join(data.notes))

    def port_layouts(self) -> dict[str, Any]:
        return {port: layout for port, layout in super().port_layouts().items() if port != "plan"}

    def process(self, env: Environment) -> Process:
        self.send("problem", self._problem)
        yield from super().process(env)

    def _amounts_in(self, message: Any) -> Any:
        if not isinstance(message, dict) or not isinstance(message.get("status"), str):
            return message
        if message["status"] != "optimal":
            return {"status": message["status"]}
        return {name: message["variables"][name] for name in self._products}


def _problem(data: "PlantData") -> dict[str, Any]:
    """The products come first, then the hours that each resource is paid for."""
    paid = {machine: f"{machine} (hours)" for machine in data.hours}
    for name in data.profit.keys() & paid.values():
        raise InputError(
            f"a product cannot be called {name!r}, which stands for a resource's hours"
        )
    problem: dict[str, Any] = {
        "sense": "max",
        "objective": data.profit | {paid[m]: -cost for m, cost in data.hourly_cost.items()},
        "lb": data.least,
        "ub": data.most | {paid[machine]: hours for machine, hours in data.hours.items()},
        "Aeq": {
            m: {p: route[m][1] for p, route in data.routes.items() if m in route} | {paid[m]: -60}
            for m in data.hours
        },
        "beq": 0,
    }
    for name, (uses, least, most) in data.limits.items():
        for group, side, label in (("ge", least, "min"), ("le", most, "max")):
            if math.isfinite(side):
                problem.setdefault(f"A{group}", {})[f"{name} ({label})"] = uses
                problem.setdefault(f"b{group}", {})[f"{name} ({label})"] = side
    return problem
