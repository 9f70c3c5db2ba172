"""A study: the problem and the plan of its runs, from a study file and from flags or arguments."""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any

import msgspec

from speedcs.coupling.format.files import Files
from speedcs.coupling.format.line_index import TomlLineIndex
from speedcs.coupling.format.settings import SETTINGS
from speedcs.coupling.format.spec import Coupling
from speedcs.coupling.runnable import Runnable
from speedcs.data.params import parameters
from speedcs.devs.model import is_number
from speedcs.errors import InputError, raise_errors, suggest
from speedcs.experiments.design.plan import Plan, make_plan
from speedcs.experiments.design.request import (
    Request,
    read_request,
    read_study_file,
    request_from_file,
    update_request,
)
from speedcs.experiments.design.validation import local_model
from speedcs.experiments.factors import (
    make_factor,
    named_factors,
    parse_levels,
    settable,
)
from speedcs.experiments.measures import belongs
from speedcs.experiments.value_paths import ABSENT, part
from speedcs.optimisation.methods.solve import runs_to_choose
from speedcs.optimisation.problem.goals import Problem, parse_requirement
from speedcs.optimisation.problem.space import Space

log = logging.getLogger("speedcs")

_DEFAULT_BUDGET, _DEFAULT_BUDGET_WITH_TOLERANCE = 1000, 100_000
_SENSES = ("minimise", "minimize", "maximise", "maximize")
#: The type of each key that experiments do not have, and how to say it.
_OWN_KEYS: dict[str, tuple[Any, str]] = {
    "choose": (dict[str, Any], "a table of parameters and their values"),
    **dict.fromkeys(("where", "require"), (str | list[str], "text, or a list of texts")),
    **dict.fromkeys(_SENSES, (str, "the name of a measure")),
    "budget": (Annotated[int, msgspec.Meta(ge=1, le=10**7)], "a whole number up to 10,000,000"),
    "tolerance": (Annotated[float, msgspec.Meta(gt=0, lt=1e300)], "a number above 0"),
}
_KEYS = ("coupling", "description", "confidence", "set", "measures", *SETTINGS, *_OWN_KEYS)


@dataclass
class Study:
    problem: Problem
    #: Its metadata has the problem under "study". Setting 0 stands for the present settings.
    plan: Plan

    def folder_name(self) -> str:
        """A name that only the same study has, so that the same command finds its runs again."""
        metadata = self.plan.metadata
        keys = [metadata[key] for key in ("seed", "params", "settings", "measures")]
        text = json.dumps([identity(metadata["study"]), keys, sorted(metadata["files"].values())])
        return f"{metadata['name']}-optimise-{sha256(text.encode()).hexdigest()[:8]}"


def identity(study: Mapping[str, Any]) -> dict[str, Any]:
    """What must agree for a folder to be continued. A selection can go on with a larger budget."""
    return {key: value for key, value in study.items() if key != "budget" or not study["tolerance"]}


def read_study(target: Runnable, given: Mapping[str, Any], options: dict[str, Any]) -> Study:
    """Check a study before any run.

    Args:
        target: A study file, or whatever `run` takes.
        given: Keys of a study file, which override the file's. None means not given.
        options: The keywords of `Options` for each run.

    Raises:
        InputError: If anything about it is wrong.
    """
    request, own = _read_target(target)
    update_request(request, {key: value for key, value in given.items() if key not in _OWN_KEYS})
    flags = {key: value for key, value in given.items() if key in _OWN_KEYS and value is not None}
    own |= _read_own(request, flags, given.get("set") or {}, Path.cwd(), None)
    if not request.factors:
        raise InputError("there is nothing to choose. Add --choose component.param=1..10")
    if "objective" not in own:
        raise InputError("name the objective with --minimise MEASURE or --maximise MEASURE")
    space = Space(list(request.factors.values()), own.get("where", []), request.params)
    requirements = [one for text in own.get("require", []) for one in parse_requirement(text)]
    plan = make_plan(request, options, _probes(space))
    with closing(Files(plan.job.files)) as files:
        coupling = plan.job.load({}, files)[0]
    tolerance = own.get("tolerance")
    problem = Problem(
        space,
        own["objective"],
        own["maximise"],
        requirements,
        own.get("budget", _DEFAULT_BUDGET_WITH_TOLERANCE if tolerance else _DEFAULT_BUDGET),
        tolerance,
        request.confidence,
        plan.seed,
        _present_values(coupling, space),
    )
    runs_to_choose(problem)
    _check_measures(problem, [m.name for m in plan.job.measures] or coupling.groups[0].outputs)
    factors = request.factors
    plan.metadata["design"] = [[(problem.present or {}).get(name) for name in factors]]
    plan.metadata["study"] = {
        "choose": [
            {"name": name, "values": list(one.levels), "range": list(one.ends or ())}
            for name, one in factors.items()
        ],
        "where": own.get("where", []),
        "objective": problem.objective,
        "sense": "maximise" if problem.maximise else "minimise",
        "require": list(map(str, requirements)),
        "budget": problem.budget,
        "tolerance": tolerance,
        "confidence": problem.confidence,
    }
    return Study(problem, plan)


def _read_target(target: Runnable) -> tuple[Request, dict[str, Any]]:
    if isinstance(target, (str, os.PathLike)):
        path, table, lines = read_study_file(target)
        if "components" not in table and table.keys() & {"coupling", "vary", *_OWN_KEYS}:
            raise_errors([_unknown_key(key, lines) for key in table if key not in _KEYS])
            if "coupling" not in table:
                raise InputError(f'{path}: a study starts with coupling = "its name"')
            own = {key: table.pop(key) for key in list(table) if key in _OWN_KEYS}
            request = request_from_file(path, table, lines)
            return request, _read_own(request, own, request.params, path.parent, lines)
    return read_request(target, {}), {}


def _unknown_key(key: str, lines: TomlLineIndex) -> str:
    hint = "Its parameters go under [choose]." if key == "vary" else suggest(key, _KEYS)
    return f"{lines.of(key)}: a study has no key {key!r}. {hint}"


def _read_own(
    request: Request,
    table: Mapping[str, Any],
    fixed: Mapping[str, Any],
    folder: Path,
    lines: TomlLineIndex | None,
) -> dict[str, Any]:
    """Check the keys that experiments do not have, and put the choices into the request."""

    def place(*key: str) -> str:
        return f"{lines.of(*key)}: " if lines else ""

    own: dict[str, Any] = {}
    errors = []
    for key, value in table.items():
        kind, wanted = _OWN_KEYS[key]
        try:
            value = msgspec.convert(value.item() if hasattr(value, "item") else value, kind)
        except ValueError:
            errors.append(f"{place(key)}{key} is {wanted}, not {value!r:.60}")
            continue
        if key in _SENSES:
            if "objective" in own:
                errors.append(f"{place(key)}give one objective. Limit other measures with require")
            own |= {"objective": value.strip(), "maximise": key.startswith("max")}
        else:
            own[key] = [value] if isinstance(value, str) else value
    for name, values in named_factors(own.pop("choose", {})):
        steps = [name] if name in table["choose"] else name.split(".")
        origin = place("choose", *steps).rstrip() or "--choose"
        try:
            if name in _KEYS:
                raise InputError("a key of the whole study goes above the first [table]")
            if name in fixed:
                raise InputError("it is both chosen and set")
            factor = make_factor(name, _choices(values), partial(request.level, name))
        except InputError as error:
            errors.append(f"{origin} {name}: {error}")
            continue
        request.factors[name], request.origins[name] = factor, (os.path.abspath(folder), origin)
        request.params.pop(name, None)
    raise_errors(errors)
    return own


def _choices(given: Any) -> Any:
    """Text is read as a flag's value. A pair of numbers is a range, as it is in SciPy."""
    if isinstance(given, str):
        given = parse_levels(given)
        if isinstance(given, list) and len(given) == 1 and ".." in str(given[0]).lstrip("./"):
            raise InputError("write a range as 20..80, 1.5..6.0 or 0.1..0.5:0.1")
    if isinstance(given, range) and given.step == 1 and len(given) > 1:
        given = given[0], given[-1]
    if isinstance(given, tuple) and len(given) == 2 and all(map(is_number, given)):
        return {"from": given[0], "to": given[1]}
    return given


def _probes(space: Space) -> list[tuple[Any, ...]]:
    """A few allowed points, and each type of value and each file, to check before the runs."""
    rows = [list(space.values(point).values()) for point in space.examples[:20]]
    for k, parameter in enumerate(space.parameters):
        by_type = {type(level): level for level in parameter.levels}
        for level in by_type.values() if parameter.ordered else parameter.levels:
            rows.append([*rows[0][:k], level, *rows[0][k + 1 :]])
    return list(map(tuple, rows))


def _present_values(coupling: Coupling, space: Space) -> dict[str, Any] | None:
    """The values that the coupling has now, with None for one that cannot be told from here.

    There are no present settings if a chosen parameter has neither a value nor a default.
    """
    values: dict[str, Any] = dict.fromkeys(space.names)
    for component in coupling.components:
        known = parameters(model)[0] if (model := local_model(component)) else {}
        bound = getattr(component.factory, "keywords", {})
        now = {name: one.default for name, one in known.items() if not one.required}
        now |= bound | component.params
        for parameter in space.parameters:
            path = parameter.name.removeprefix(f"{component.name}.")
            if path == parameter.name:
                continue
            if (value := part(now, path)) is ABSENT and path in known:
                return None
            with suppress(InputError):
                values[parameter.name] = value = settable(value)
            if type(value) is float and not (parameter.real or parameter.levels):
                log.warning(
                    "%s is chosen among whole numbers. For real values, write a range like %s",
                    parameter.name,
                    f"{parameter.value(0)}.0..{parameter.value(parameter.size - 1)}.0",
                )
    return values


def _check_measures(problem: Problem, known: list[str]) -> None:
    raise_errors(
        [
            f"there is no measure {name!r}. {suggest(name, known)}"
            for name in problem.measures
            if not any(belongs(name, other) for other in known)
        ]
    )
