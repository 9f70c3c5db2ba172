"""Choosing a new plug-in's names, and writing its files."""

import keyword
import re
import shutil
import sys
from importlib.metadata import PackageNotFoundError, distribution, version
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import NamedTuple

from speedcs.coupling.discovery.entry_points import model_entries, package_of, shipped_couplings
from speedcs.errors import InputError

_TEMPLATES = Path(__file__).with_name("templates")


class _Kind(NamedTuple):
    """The names that one kind's model.py defines, and the `params` for its coupling."""

    model: str
    input: str
    output: str
    params: str


_KINDS = {
    "devs": _Kind("Machine", "job", "done", "time = 0.8"),
    "simpy": _Kind("Workshop", "job", "done", "mean = 1.5, machines = 2"),
    "pyomo": _Kind("Planner", "demand", "make", "capacity = 6.0"),
    "function": _Kind("price", "quantity", "result", "rate = 2.5"),
}


class Plugin(NamedTuple):
    """A new plug-in. `project` is its name for pip, and `package` the name to import."""

    project: str
    package: str
    files: list[Path]


def write_plugin(name: str, kind: str, parent: Path) -> Plugin:
    """Write a plug-in to the folder `name` in `parent`, which must be missing or empty."""
    project, package = _choose_names(name)
    fields = _KINDS[kind]._asdict() | {"name": name, "project": project, "package": package}
    fields["version"] = ".".join(version("speedcs").split(".")[:2])
    sources = {
        "pyproject.toml": "pyproject",
        "README.md": "readme",
        f"src/{package}/__init__.py": "init",
        f"src/{package}/model.py": f"{kind}_model",
        f"src/{package}/coupling.toml": "coupling",
        f"tests/test_{package}.py": "test",
    }
    fields["case"] = _template(f"{kind}_case").template.rstrip()
    folder = parent / name
    texts = {
        folder / path: _template(source).substitute(fields) for path, source in sources.items()
    }
    _write(folder, texts)
    return Plugin(project, package, list(texts))


def _template(name: str) -> Template:
    return Template((_TEMPLATES / f"{name}.txt").read_text(encoding="utf-8"))


def _choose_names(name: str) -> tuple[str, str]:
    """Choose a project name and a package name that no installed package uses."""
    if not re.fullmatch(r"[A-Za-z0-9]+([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(
            f"{name!r:.80} cannot name a plug-in. Use up to 60 letters (A-Z, a-z) and digits, "
            "with - or _ between words, as in paint-shop. Give no path: the plug-in is written to "
            "a new folder in the working folder"
        )
    # The prefix keeps a plug-in called `queue` or `simpy` from hiding or replacing that package.
    for project in (name, f"speedcs-{name}"):
        package = project.lower().replace("-", "_")
        owners = [package_of(entry) for entry in model_entries().get(name, ())]
        owners += [one.package for one in shipped_couplings()[0] if one.name == name]
        if owners and set(owners) == {project}:
            return project, package  # an earlier copy of it is installed
        if not owners and _is_free(project, package):
            return project, package
    owner = f"the installed package {owners[0]}" if owners else "an installed package"
    raise InputError(f"{owner} already uses the name {name!r}. Choose another")


def _is_free(project: str, package: str) -> bool:
    if not package.isidentifier() or keyword.iskeyword(package):
        return False
    if package in (*sys.stdlib_module_names, "tests", "pytest"):
        return False
    if (spec := find_spec(package)) and spec.origin:
        return False
    try:
        distribution(project)
    except PackageNotFoundError:
        return True
    return False


def _write(folder: Path, texts: dict[Path, str]) -> None:
    made = False
    try:
        if folder.exists() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder} already exists. Choose another name, or move it away")
        made = not folder.exists()
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        if made:
            shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"cannot write {error.filename or folder}: {error.strerror}") from None
