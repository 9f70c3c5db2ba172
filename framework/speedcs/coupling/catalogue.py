"""What is installed, described for `speedcs list`."""

import inspect
from pathlib import Path
from typing import Any

from speedcs.coupling.finder import find_model
from speedcs.coupling.plugins import model_entries, package_of, shipped_couplings
from speedcs.coupling.reading import read_coupling
from speedcs.data.params import parameters
from speedcs.errors import InputError, raise_faults


def catalogue() -> dict[str, list[Any]]:
    """The models and couplings, and a line for each plug-in that is broken."""
    models, couplings = [], []
    shipped, problems = shipped_couplings()
    for name, entries in model_entries().items():
        try:
            models.append({"name": name, "package": package_of(entries[0]), **_model(name)})
        except (ValueError, TypeError) as error:
            problems.append(str(error) if isinstance(error, InputError) else f"{name!r}: {error}")
    for one in shipped:
        if len(packages := [other.package for other in shipped if other.name == one.name]) > 1:
            problems.append(f"the coupling {one.name!r} is offered by {' and '.join(packages)}")
        try:
            couplings.append({"name": one.name, "package": one.package, **_coupling(one.path)})
        except InputError as error:
            problems.append(f"the coupling {one.name!r} of {one.package} is broken: {error}")
    return {"models": models, "couplings": couplings, "problems": list(dict.fromkeys(problems))}


def _model(name: str) -> dict[str, Any]:
    model = find_model(name, Path.cwd())
    ports = {side: getattr(model, side, ()) for side in ("inputs", "outputs")}
    return {
        "summary": inspect.cleandoc(model.__doc__ or "").partition("\n\n")[0].replace("\n", " "),
        **{
            side: list(found) if type(found) in (tuple, list) else []
            for side, found in ports.items()
        },
        "parameters": [
            {"name": one.name, "required": one.required}
            | ({} if one.required else {"default": repr(one.default)})
            for one in parameters(model)[0].values()
        ],
    }


def _coupling(path: Path) -> dict[str, Any]:
    coupling = read_coupling(path)
    raise_faults(coupling.faults)
    return {
        "summary": coupling.description,
        "inputs": coupling.groups[0].inputs,
        "outputs": coupling.groups[0].outputs,
        "parameters": [f"{one.name}.{key}" for one in coupling.components for key in one.params],
        "path": str(path),
    }
