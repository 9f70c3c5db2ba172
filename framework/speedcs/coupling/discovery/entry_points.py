"""The models and couplings that installed packages offer through entry points."""

import os
import re
from collections.abc import Container
from functools import cache
from importlib.metadata import EntryPoint, distributions
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from speedcs.errors import InputError, suggest

COUPLING_FILE = "coupling.toml"


class Shipped(NamedTuple):
    name: str
    package: str
    path: Path


def package_of(entry: EntryPoint) -> str:
    return (entry.dist and entry.dist.metadata["Name"]) or "a package without a name"


@cache
def _scan() -> tuple[list[EntryPoint], list[str]]:
    """Unlike `entry_points()`, this survives a package whose metadata is damaged."""
    found, damaged, seen = list[EntryPoint](), [], set()
    for package in distributions():
        try:
            if "[speedcs." not in (package.read_text("entry_points.txt") or ""):
                continue
            # Of two installations of one package, Python imports the first.
            name = re.sub(r"[-_.]+", "-", package.metadata["Name"]).lower()
            if name not in seen:
                seen.add(name)
                found += package.entry_points
        except (OSError, ValueError, TypeError, LookupError):
            place = getattr(package, "_path", package.locate_file(""))
            damaged.append(f"the package metadata in {place} is damaged. Install it again")
    return found, damaged


def entries(group: str) -> list[EntryPoint]:
    return [entry for entry in _scan()[0] if entry.group == group]


def damaged_packages() -> list[str]:
    return _scan()[1]


@cache
def model_entries() -> dict[str, list[EntryPoint]]:
    named: dict[str, list[EntryPoint]] = {}
    for entry in entries("speedcs.models"):
        named.setdefault(entry.name, []).append(entry)
    return dict(sorted(named.items()))


def model_entry(name: str) -> EntryPoint:
    found = model_entries().get(name)
    if not found:
        raise InputError(
            f"there is no installed model {name!r}. {suggest(name, model_entries())} "
            'A model of your own is written "module:Class"'
        )
    if len(found) > 1:
        offers = " and ".join(sorted(f"{package_of(e)} ({e.value})" for e in found))
        raise InputError(
            f"the model {name!r} is offered by both {offers}. "
            "Write the one you mean as module:Class, or uninstall the other"
        )
    return found[0]


def module_of(model: str) -> str:
    """The module of "module:Class" or "module.py:Class", and "" for an installed name."""
    return model.rpartition(":")[0].removesuffix(".py")


def offered_name(model: str, offered: Container[str]) -> str:
    """The name under which a host offers a model. An installed one also goes by module:Class."""
    if model in offered:
        return model
    pairs = [(name, e.value) for name, (e, *rivals) in model_entries().items() if not rivals]
    return next(
        (name for pair in pairs if model in pair for name in pair if name in offered), model
    )


def shipped_couplings() -> tuple[list[Shipped], list[str]]:
    """The installed couplings, and what is wrong with the packages that could not offer theirs.

    An entry point names a package or a Path. Each folder in it with a coupling.toml is a
    coupling of that name. One that lies in it directly has the entry point's name.
    """
    found, broken = [], []
    for entry in entries("speedcs.couplings"):
        package = package_of(entry)
        try:
            folder = Path(entry.load()) if ":" in entry.value else _folder_of(entry.value)
            if not folder.is_dir():
                raise NotADirectoryError(f"{folder} is not a folder")
        except (Exception, SystemExit) as error:
            broken.append(f"the couplings of {package} are broken: {type(error).__name__}: {error}")
            continue
        if (folder / COUPLING_FILE).is_file():
            found.append(Shipped(entry.name, package, folder / COUPLING_FILE))
        found += [Shipped(p.parent.name, package, p) for p in folder.glob(f"*/{COUPLING_FILE}")]
    return sorted(found), broken


def _folder_of(package: str) -> Path:
    """Found without importing it, so that a run pays nothing for plug-ins that it does not use."""
    top, *inner = package.split(".")
    spec = find_spec(top)
    if not (spec and spec.submodule_search_locations):
        raise ModuleNotFoundError(f"there is no package {top!r}")
    folders = [Path(root, *inner) for root in spec.submodule_search_locations]
    return next(filter(Path.is_dir, folders), folders[0])


def locate(target: str | Path) -> Path:
    """The file of a coupling that is given as a file, a folder or an installed name."""
    path = Path(target)
    if path.suffix in (".py", ".ipynb") and os.path.isfile(path):
        raise InputError(
            f"{target} is Python code, not a coupling. Name its model in a coupling file, as "
            f'"{path.stem}:MyModel", or call speedcs.run(MyModel) from Python'
        )
    try:
        if (path / COUPLING_FILE).is_file():
            return path / COUPLING_FILE
        if path.is_file():
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{target}: cannot be read: {error}") from None
    shipped, broken = shipped_couplings()
    matches = [one for one in shipped if one.name == str(target)]
    if len(matches) == 1:
        return matches[0].path
    if matches:
        offers = " and ".join(f"{one.package} ({one.path})" for one in matches)
        raise InputError(f"the coupling {str(target)!r} is offered by both {offers}. Give its path")
    if path.is_dir():
        hint = f". If it is a plug-in, install it first: pip install -e {path.absolute()}"
        hint *= (path / "pyproject.toml").is_file()
        raise InputError(f"the folder {target} holds no {COUPLING_FILE}{hint}")
    known = [*(one.name for one in shipped), *sorted(map(str, path.parent.glob("*.toml")))]
    problem = f"there is no coupling {str(target)!r}: no such file, folder or installed name."
    raise InputError(" ".join([problem, suggest(str(target), known), *broken]))
