"""A plant's products, resources, routings and limits, read from a workbook and matched by name."""

import math
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from speedcs import InputError
from speedcs.plugin import raise_errors, suggest
from speedcs.plugin.files import TableOptions
from speedcs.plugin.tables import Column, DataTable, read_table, sheet_names

_SHEETS = {
    "products": r"products?|items?|articles?",
    "resources": r"resources?|machines?|work ?cent(er|re)s?",
    "routings": r"routings?|routes?|operations",
    "limits": r"limits?|constraints?",
}
_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600}
#: Units that no time, cost or profit has: percentages, pieces, and pieces per hour.
_WRONG_UNIT = re.compile(r"%|percent|(units|pcs|pieces|parts|items)( ?(/|per ).*)?")
_ID = r"( (id|no|number|name|code))?"
_COLUMNS = {
    "product": rf"(product|item|article|sku|part){_ID}|name",
    "resource": rf"(resource|machine|work ?cent(er|re)|station){_ID}|name",
    "limit": rf"(limit|constraint|material){_ID}|name",
    "profit": r"(unit )?(profit|margin|contribution( margin)?)( per unit)?",
    "min": r"min(imum)?( (units|quantity|qty))?|at least|firm orders",
    "max": r"(max(imum)?|demand)( (units|quantity|qty|demand))?|at most|available",
    "hours": r"hours( available)?|available( time)?|capacity|max",
    "cost": r"(hourly )?(cost|rate)( per)?",
    "minutes": r"(minutes|seconds|hours)( per unit)?|((cycle|run|processing) )?time|duration",
    "estimate": r"estimated?( time)?",
    "step": rf"(step|seq|sequence|op|operation){_ID}",
}


@dataclass
class PlantData:
    """Names are sorted, so the order of the workbook's rows and columns changes no result."""

    profit: dict[str, float] = field(default_factory=dict)
    least: dict[str, float] = field(default_factory=dict)
    most: dict[str, float] = field(default_factory=dict)
    hours: dict[str, float] = field(default_factory=dict)
    hourly_cost: dict[str, float] = field(default_factory=dict)
    #: For each product: its resources in order, with their true and their estimated minutes.
    routes: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    #: For each limit: what one unit of each product uses, and the least and the most in all.
    limits: dict[str, tuple[dict[str, float], float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_plant(source: Any, options: dict[str, Any]) -> PlantData:
    """Each of `options` holds for all four tables, or is a dict by table."""
    plant, errors = PlantData(), list[str]()
    sheets = {role: _Sheet(table, errors) for role, table in _tables(source, options, plant)}
    products, resources = sheets["products"], sheets["resources"]
    names = products.unique_names("product")
    products.check_unit(products.require("profit"), "the profit of one unit")
    plant.profit = _by_name(names, products.numbers("profit", least=-math.inf))
    plant.least = _by_name(names, products.numbers("min", 0))
    plant.most = _by_name(names, products.numbers("max", math.inf))
    machines = resources.unique_names("resource")
    plant.hours = _by_name(machines, resources.numbers("hours", seconds=3600))
    if cost_column := resources.find("cost"):
        resources.check_unit(cost_column, "the cost of an hour")
    cost_period = (cost_column and cost_column.seconds) or 3600
    costs = [cost * 3600 / cost_period for cost in resources.numbers("cost", 0)]
    plant.hourly_cost = _by_name(machines, costs)
    plant.routes = _routes(sheets["routings"], plant)
    if "limits" in sheets:
        plant.limits = _limits(sheets["limits"], plant)
    for row, name in enumerate(names):
        if name and not plant.routes[name]:
            products.error(row, f"{name!r} has no routing with a time above 0")
        if name and plant.least[name] > plant.most[name]:
            products.error(row, f"the min of {name!r} is above its max")
    raise_errors(errors[:30])
    visited = {machine for route in plant.routes.values() for machine in route}
    if idle := [repr(machine) for machine in plant.hours if machine not in visited]:
        resources.table.notes.append(f"no routing uses {', '.join(idle)}")
    plant.notes += filter(None, (sheet.message() for sheet in sheets.values()))
    return plant


def _tables(
    source: Any, options: dict[str, Any], plant: PlantData
) -> Iterator[tuple[str, DataTable]]:
    for key, value in options.items():
        by_table = isinstance(value, dict) and value.keys() <= _SHEETS.keys()
        if not by_table and (isinstance(value, dict) or (value and key in ("sheet", "columns"))):
            raise InputError(
                f"{key} is given for each of the tables {', '.join(_SHEETS)}, as in "
                f"{key} = {{ products = ... }}, not as {value!r:.60}"
            )
    frames = isinstance(source, Mapping)
    sheets = list(source) if frames else sheet_names(source)
    name = "the tables" if frames else os.path.basename(source)
    if not frames and not sheets:
        raise InputError(
            f"{name} is not a workbook. Save one with the sheets Products, Resources and Routings"
        )
    unused = list(sheets)
    for role, pattern in _SHEETS.items():
        own = {k: v.get(role) if isinstance(v, dict) else v for k, v in options.items()}
        found = [sheet for sheet in sheets if re.fullmatch(pattern, sheet.strip().casefold())]
        if own["sheet"] is None and len(found) != 1:
            if role == "limits" and not found:
                continue
            raise InputError(
                f"{name} needs one sheet called {role.title()}, and has {sheets or 'no sheets'}. "
                f'Rename one, or set sheet = {{ {role} = "its name" }}'
            )
        sheet = own.pop("sheet") or found[0]
        if role == "limits":  # a limit may well be called Total
            own["totals"] = bool(own["totals"])
        if frames:
            table = read_table(source.get(sheet), TableOptions(**own), f"the table {sheet!r}")
        else:
            table = read_table(source, TableOptions(sheet=sheet, **own), name)
        unused = [other for other in unused if other != table.settings.get("sheet", sheet)]
        yield role, table
    if unused:
        plant.notes.append(f"{name}: ignored {', '.join(map(repr, unused))} (set sheet)")


def _normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _unit_seconds(column: Column) -> float | None:
    """The seconds in the unit that a column's name states, as in `Time (min)` or `Hours`."""
    return column.seconds or _SECONDS.get(column.key.partition(" ")[0])


def _by_name(names: list[str], values: list[Any]) -> dict[str, Any]:
    pairs = [pair for pair in zip(names, values, strict=True) if pair[0]]
    return dict(sorted(pairs, key=lambda pair: _normalised(pair[0])))


class _Sheet:
    """A table whose columns are found by their role. Mismatches are gathered in `errors`."""

    def __init__(self, table: DataTable, errors: list[str]) -> None:
        self.table, self.errors, self.used = table, errors, set[Column]()

    def error(self, row: int, message: str) -> None:
        self.errors.append(f"{self.table.name}, row {self.table.lines[row]}: {message}")

    def message(self) -> str:
        if unused := [c.title for c in self.unused_columns() if c.kind != "text"]:
            self.table.notes.append(f"ignored {', '.join(unused)} (set columns)")
        return self.table.message

    def unused_columns(self) -> list[Column]:
        return [c for c in self.table.columns if c not in self.used and c.kind != "empty"]

    def find(self, role: str) -> Column | None:
        found = [c for c in self.table.columns if re.fullmatch(_COLUMNS[role], c.key)]
        found = (
            [c for c in found if c.key == role] or [c for c in found if c.key != "name"] or found
        )
        if len(found) > 1:
            raise InputError(
                f"{self.table.name}: both {found[0].title} and {found[1].title} could be the "
                f"{role}. Set columns to say which"
            )
        self.used.update(found)
        return found[0] if found else None

    def require(self, role: str) -> Column:
        if column := self.find(role):
            return column
        known = ", ".join(column.title for column in self.table.columns)
        raise InputError(f"{self.table.name} needs a column {role!r}, and has {known}. Set columns")

    def texts(self, role: str) -> list[str]:
        texts, codes = self.table.text(self.require(role))
        names = [" ".join(texts[code].split()) for code in codes]
        for row in (row for row, name in enumerate(names) if not name):
            self.error(row, f"the {role} is missing")
        return names

    def unique_names(self, role: str) -> list[str]:
        """The names that this sheet defines. Each may appear only once."""
        names, seen = self.texts(role), set[str]()
        for row, name in enumerate(names):
            if name and _normalised(name) in seen:
                self.error(row, f"the {role} {name!r} is there twice")
            seen.add(_normalised(name))
        return names

    def match(self, name: str, known: Mapping[str, Any], kind: str, row: int | None = None) -> str:
        """The name as its own sheet spells it. Letter case and spacing do not count."""
        found = (
            name
            if name in known
            else next((n for n in known if _normalised(n) == _normalised(name)), "")
        )
        if name and not found:
            where = "a column" if row is None else f"row {self.table.lines[row]}"
            hint = suggest(name, known)
            self.errors.append(f"{self.table.name}, {where}: there is no {kind} {name!r}. {hint}")
        return found

    def numbers(
        self, role: str, default: float | None = None, *, least: float = 0, seconds: float = 0
    ) -> list[float]:
        """`default` stands for an empty cell or a missing column."""
        column = self.require(role) if default is None else self.find(role)
        if column is None:
            return [default or 0.0] * len(self.table)
        return self.values(column, default, least, seconds)

    def values(
        self, column: Column, default: float | None, least: float, seconds: float
    ) -> list[float]:
        """With `seconds`, the column holds times, which are converted to that unit."""
        self.used.add(column)
        if seconds:
            self.check_unit(column, "a time")
        own = _unit_seconds(column)
        if seconds and not own and (times := self.time_column_for(column)):
            if (own := _unit_seconds(times)) != seconds:
                self.table.notes.append(
                    f"read {column.title} in the unit of {times.title} (add a unit to the name)"
                )
        elif seconds and not own:
            unit = "hours" if seconds == 3600 else "minutes"
            self.table.notes.append(f"read times with no unit as {unit} (add a unit to the name)")
        values = self.table.numbers([column], missing=True)[0].tolist()
        for row, value in enumerate(values):
            cell = column.cell(row)
            if math.isnan(value) and default is not None and cell in ("", "-"):
                values[row] = default
            elif not value >= least:
                wanted = "a number" + ", 0 or more" * (least == 0)
                self.errors.append(f"{self.table.place(row, column)}: needs {wanted}, not {cell!r}")
            elif seconds and own:
                values[row] = value * own / seconds
        return list(values)

    def check_unit(self, column: Column, meaning: str) -> None:
        """Refuse a unit that cannot have this meaning, and say how long a day is taken to be."""
        if _WRONG_UNIT.fullmatch(column.unit):
            self.errors.append(
                f"{self.table.name}: {column.title} is read as {meaning}, which is not in "
                f"{column.unit}. Convert it, or rename the column if it means something else"
            )
        elif (column.seconds or 0) > 3600:
            self.table.notes.append(f"counted 24 hours to a day in {column.title} (use hours)")

    def time_column_for(self, column: Column) -> Column | None:
        """For a column of estimates, the column of true times, if that states its unit."""
        if not re.fullmatch(_COLUMNS["estimate"], column.key):
            return None
        times = self.find("minutes")
        return times if times and _unit_seconds(times) else None

    def grid(self, known: Mapping[str, Any], kind: str, seconds: float) -> dict[str, list[float]]:
        """The remaining columns of numbers, each named after one of `known`."""
        found = {}
        for column in self.unused_columns():
            bare = re.sub(r" *[(\[].*[)\]]$", "", column.name) if column.unit else column.name
            name = column.name if _normalised(column.name) in map(_normalised, known) else bare
            if column.kind == "text" and _normalised(name) not in map(_normalised, known):
                continue
            if (name := self.match(name or column.title, known, kind)) in found:
                self.errors.append(f"{self.table.name}: the {kind} {name!r} has two columns")
            if name:
                found[name] = self.values(column, 0, 0 if seconds else -math.inf, seconds)
        return found


def _routes(sheet: _Sheet, plant: PlantData) -> dict[str, dict[str, tuple[float, float]]]:
    names = sheet.texts("product")
    products = [sheet.match(name, plant.profit, "product", row) for row, name in enumerate(names)]
    steps: list[float] = []
    if sheet.find("resource") not in (None, sheet.find("product")):
        names = sheet.texts("resource")
        machines = [
            sheet.match(name, plant.hours, "resource", row) for row, name in enumerate(names)
        ]
        minutes = sheet.numbers("minutes", seconds=60)
        estimates = sheet.numbers("estimate", math.nan, seconds=60)
        visits = list(zip(range(len(names)), machines, minutes, estimates, strict=True))
        if sheet.find("step"):
            steps = sheet.numbers("step")
            visits.sort(key=lambda visit: (steps[visit[0]], _normalised(visit[1])))
    else:
        grid = sheet.grid(plant.hours, "resource", 60)
        visits = [
            (r, m, grid[m][r], math.nan) for r in range(len(names)) for m in grid if grid[m][r]
        ]
    if not steps and len(visits) > len(set(products)):
        sheet.table.notes.append("took the steps in the order of the sheet (add a column Step)")
    routes: dict[str, dict[str, tuple[float, float]]] = {name: {} for name in plant.profit}
    for row, machine, time, estimate in visits:
        route = routes.get(products[row], {})
        if machine and machine in route:
            sheet.error(row, f"{products[row]!r} visits {machine!r} twice. Add up those times")
        elif time:
            route[machine] = time, time if math.isnan(estimate) else estimate
    return routes


def _limits(sheet: _Sheet, plant: PlantData) -> dict[str, tuple[dict[str, float], float, float]]:
    names = sheet.unique_names("limit")
    least, most = sheet.numbers("min", -math.inf), sheet.numbers("max", math.inf)
    grid = sheet.grid(plant.profit, "product", 0)
    uses = [
        {name: grid[name][r] for name in plant.profit if name in grid} for r in range(len(names))
    ]
    for row, name in enumerate(names):
        if (least[row], most[row]) == (-math.inf, math.inf):
            sheet.error(row, f"the limit {name!r} needs a min or a max")
        elif not any(uses[row].values()):
            sheet.error(row, f"no product counts towards the limit {name!r}")
    return _by_name(names, list(zip(uses, least, most, strict=True)))
