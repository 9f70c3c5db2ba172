"""What is asked of an experiment, from its file and from flags or arguments."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import Any

from speedcs.coupling.discovery.entry_points import locate, shipped_couplings
from speedcs.coupling.format.line_index import TomlLineIndex
from speedcs.coupling.format.settings import SETTINGS, setting_error
from speedcs.coupling.format.spec import SCRIPT
from speedcs.coupling.runnable import Runnable, as_network
from speedcs.data.text import parse_toml, read_bytes
from speedcs.devs.model import is_number
from speedcs.errors import InputError, raise_errors, suggest
from speedcs.experiments.analysis.precision import Target, read_target
from speedcs.experiments.design.table import DESIGN_KEYS, Design, read_design, take_design_keys
from speedcs.experiments.factors import (
    MAX_SETTINGS,
    Factor,
    level_text,
    make_factor,
    named_factors,
    object_label,
    settable,
)
from speedcs.experiments.job import PythonParts

_COUNTS = {"replications": 10**7, "max_replications": 10**7, "hypercube": MAX_SETTINGS}
_TABLES = ("vary", "set", "precision", "measures")
_KEYS = ("coupling", "description", *_COUNTS, "confidence", *SETTINGS, *_TABLES)
#: Says where an entry of a table was given.
Place = Callable[[str, str], str]


@dataclass
class Request:
    #: The coupling file, unless `python` holds the model.
    coupling: Path
    #: How `speedcs run` would be given the coupling, and the experiment's own name.
    target: str
    name: str = ""
    description: str = ""
    factors: dict[str, Factor] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    #: For each factor and parameter: the folder that its paths start from, and who set it.
    origins: dict[str, tuple[str, str]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    #: Unchecked, since that takes the coupling. Each has its place.
    measures: dict[str, tuple[Any, str]] = field(default_factory=dict)
    precision: dict[str, Target] = field(default_factory=dict)
    hypercube: int | None = None
    design: Design | None = None
    replications: int = 10
    max_replications: int = 1000
    confidence: float = 0.95
    python: PythonParts = field(default_factory=PythonParts)

    def level(self, name: str, value: Any) -> Any:
        """A parameter's value as the results hold it: a label, if `--set` cannot spell it."""
        with suppress(InputError):
            return settable(value)
        first = label = object_label(value)
        for number in count(2):
            if self.python.values.setdefault((name, level_text(label)), value) is value:
                return label
            label = f"{first} #{number}"


def read_request(target: Runnable, given: Mapping[str, Any]) -> Request:
    """`given` has the keys of an experiment file, and overrides them. None means not given."""
    given = dict(given)
    design = take_design_keys(given, Path())
    if not isinstance(target, (str, os.PathLike)):
        python = PythonParts(as_network(target))
        request = Request(Path(SCRIPT), "a model built in Python", python=python)
    else:
        path, table, lines = read_study_file(target)
        request = Request(path, str(target))
        if "components" not in table and table.keys() & {"coupling", "vary", "replications"}:
            if "choose" in table:
                raise InputError(f"{path} is a study file. Give it to `speedcs optimise`")
            design = take_design_keys(table, path.parent) | design
            request = request_from_file(path, table, lines)
    return _add_design(update_request(request, given), read_design(design))


def _add_design(request: Request, design: Design | None) -> Request:
    """A design's columns become the first factors."""
    if design is None:
        return request
    if request.hypercube:
        raise InputError("a design lists its settings, so give it or a hypercube, not both")
    taken = [name for name in design.factors if name in request.factors | request.params]
    raise_errors([f"{name} is a column of {design.name}, and also varied or set" for name in taken])
    request.origins |= dict.fromkeys(design.factors, (design.folder, f"{design.name}:"))
    request.factors = {name: Factor(name) for name in design.factors} | request.factors
    request.design = design
    return request


def update_request(request: Request, given: Mapping[str, Any]) -> Request:
    """Apply flags or arguments, by the keys of an experiment file. None means not given."""
    chosen = {key: value for key, value in given.items() if value is not None}
    raise_errors(_merge(request, chosen, Path.cwd(), lambda key, name: name and f"--{key}"))
    return request


def read_study_file(target: str | os.PathLike[str]) -> tuple[Path, dict[str, Any], TomlLineIndex]:
    """Find and parse an experiment file, a study file or a coupling file."""
    path = _shipped(str(target)) or locate(Path(target))
    data = read_bytes(path)
    return path, parse_toml(data, str(path)), TomlLineIndex(str(path), data)


def _shipped(name: str) -> Path | None:
    """`product-mix/study` is the file study.toml beside the installed coupling product-mix."""
    coupling, slash, stem = name.partition("/")
    if not slash or os.path.lexists(name):
        return None
    for one in shipped_couplings()[0]:
        if one.name == coupling and not os.path.lexists(coupling):
            files = {path.stem: path for path in one.path.parent.glob("*.toml") if path != one.path}
            if found := files.get(stem.removesuffix(".toml")):
                return found
            raise InputError(f"{coupling} has no experiment {stem!r}. {suggest(stem, files)}")
    return None


def request_from_file(path: Path, table: dict[str, Any], lines: TomlLineIndex) -> Request:
    """The request in the parsed table of an experiment file."""
    known = (*_KEYS, *DESIGN_KEYS)
    errors = [
        f"{lines.of(key)}: an experiment has no key {key!r}. {suggest(key, known)}"
        for key in table
        if key not in _KEYS
    ]
    name = table.pop("coupling", None)
    if not isinstance(name, str):
        errors.append(f'{lines.of("coupling")}: an experiment starts with coupling = "its name"')
    raise_errors(errors)
    beside = path.parent / name.replace("\\", "/")
    target = os.path.normpath(beside) if os.path.exists(beside) else name
    try:
        request = Request(locate(target), target, path.stem)
    except InputError as error:
        raise InputError(f"{lines.of('coupling')}: {error}") from None

    def place(key: str, name: str) -> str:
        steps = [name] if not name or name in table[key] else name.split(".")
        return f"{lines.of(key, *steps)}:"

    raise_errors(_merge(request, table, path.parent, place))
    return request


def _merge(request: Request, table: Mapping[str, Any], folder: Path, place: Place) -> list[str]:
    errors = []
    for key, value in table.items():
        if message := _key_error(key, value):
            errors.append(f"{place(key, '')} {message}".lstrip())
        elif key in SETTINGS:
            request.settings[key] = settable(value)
        elif key not in _TABLES:
            setattr(request, key, settable(value))
    entries = {key: table[key] for key in _TABLES if isinstance(table.get(key), Mapping)}
    entries["vary"] = dict(named_factors(entries.get("vary", {})))
    for key, values in entries.items():
        for name, value in _flattened(values) if key in ("set", "precision") else values.items():
            try:
                if key == "vary" and name in entries.get("set", ()):
                    raise InputError("it is both varied and set")
                _set_entry(request, key, name, value, (os.path.abspath(folder), place(key, name)))
            except InputError as error:
                errors.append(f"{place(key, name)} {name}: {error}")
    return errors


def _flattened(table: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """A table under a name without dots can only be a component, whose keys are its parameters."""
    pairs = []
    for name, value in table.items():
        nested = isinstance(value, Mapping) and "." not in name
        pairs += [(f"{name}.{k}", v) for k, v in value.items()] if nested else [(name, value)]
    return pairs


def _set_entry(request: Request, key: str, name: str, value: Any, origin: tuple[str, str]) -> None:
    if key == "measures":
        request.measures[name] = value, origin[1].removesuffix(":")
    elif key == "precision":
        request.precision[name] = read_target(value)
    elif key == "vary":
        if name in _KEYS and name not in SETTINGS and not isinstance(value, list):
            raise InputError("a key of the whole experiment goes above the first [table]")
        factor = make_factor(name, value, partial(request.level, name))
        request.factors[name], request.origins[name] = factor, origin
        request.params.pop(name, None)
    else:
        request.params[name], request.origins[name] = request.level(name, value), origin
        request.factors.pop(name, None)


def _key_error(key: str, value: Any) -> str | None:
    if key in SETTINGS:
        return setting_error(key, value)
    if key in _COUNTS:
        fits = is_number(value) and isinstance(value, Integral) and 1 <= int(value) <= _COUNTS[key]
        wanted = f"a whole number from 1 to {_COUNTS[key]:,}"
    elif key == "confidence":
        fits, wanted = is_number(value) and 0 < value < 1, "between 0 and 1, such as 0.95"
    elif key == "description":
        fits, wanted = isinstance(value, str), "text in quotes"
    else:
        fits = isinstance(value, Mapping) and all(isinstance(name, str) for name in value)
        wanted = "a table of names"
    return None if fits else f"{key} is {wanted}, not {value!r:.60}"
