"""The models and couplings that installed packages offer through entry points."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import NamedTuple

from speedcs.errors import InputError, suggest

COUPLING_FILE = "coupling.toml"


class Shipped(NamedTuple):
    name: str
    package: str
    path: Path


def package_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.module


@cache
def model_entries() -> dict[str, list[EntryPoint]]:
    entries: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group="speedcs.models"):
        entries.setdefault(entry.name, []).append(entry)
    return dict(sorted(entries.items()))


def model_entry(name: str) -> EntryPoint:
    entries = model_entries().get(name)
    if not entries:
        raise InputError(
            f"there is no installed model {name!r}. {suggest(name, model_entries())} "
            'A model of your own is written "module:Class"'
        )
    if len(entries) > 1:
        offers = " and ".join(sorted(f"{package_of(e)} ({e.value})" for e in entries))
        raise InputError(
            f"the model {name!r} is offered by both {offers}. "
            "Write the one you mean as module:Class, or uninstall the other"
        )
    return entries[0]


def other_names(model: str) -> list[str]:
    """An installed model has two names: its own, and module:Class."""
    pairs = [(e.name, e.value) for found in model_entries().values() for e in found[:1]]
    return [other for pair in pairs if model in pair for other in pair if other != model]


def shipped_couplings() -> tuple[list[Shipped], list[str]]:
    """The installed couplings, and what is wrong with the packages that could not offer theirs.

    An entry point names a folder or a package. Each folder in it with a coupling.toml is a
    coupling of that name. One that lies in it directly has the entry point's name.
    """
    found, broken = [], []
    for entry in entry_points(group="speedcs.couplings"):
        package = package_of(entry)
        try:
            target = entry.load()
            folder = Path(next(iter(target.__path__)) if hasattr(target, "__path__") else target)
            if not folder.is_dir():
                raise NotADirectoryError(f"{folder} is not a folder")
        except (Exception, SystemExit) as error:
            broken.append(f"the couplings of {package} are broken: {type(error).__name__}: {error}")
            continue
        if (folder / COUPLING_FILE).is_file():
            found.append(Shipped(entry.name, package, folder / COUPLING_FILE))
        found += [Shipped(p.parent.name, package, p) for p in folder.glob(f"*/{COUPLING_FILE}")]
    return sorted(found), broken


def locate(target: str | Path) -> Path:
    """The file of a coupling that is given as a file, a folder or an installed name."""
    path = Path(target)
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
        raise InputError(f"the folder {target} holds no {COUPLING_FILE}")
    known = [*(one.name for one in shipped), *sorted(map(str, path.parent.glob("*.toml")))]
    problem = f"there is no coupling {str(target)!r}: no such file, folder or installed name."
    raise InputError(" ".join([problem, suggest(str(target), known), *broken]))
