"""From a request to a checked plan, and whether a folder holds that same plan."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from speedcs.coupling.discovery.entry_points import shipped_couplings
from speedcs.coupling.discovery.shared_data import SharedData
from speedcs.coupling.format.module_state import folder_of, held_modules
from speedcs.coupling.format.reader import read_coupling
from speedcs.coupling.format.script import read_script
from speedcs.errors import InputError, raise_errors
from speedcs.experiments.analysis import precision
from speedcs.experiments.design import sampling
from speedcs.experiments.design.request import Request
from speedcs.experiments.design.validation import check_job
from speedcs.experiments.factors import level_text
from speedcs.experiments.job import Job, PythonParts
from speedcs.experiments.measures import declared_measures, read_measures
from speedcs.experiments.storage.store import Row, Store
from speedcs.formatting import command_line
from speedcs.runs.placement.code_check import library_versions

log = logging.getLogger("speedcs")

#: The keys of the metadata that decide the results. The number of replications may grow.
_IDENTITY = {
    "factors": "other factors",
    "design": "other values of the factors",
    "seed": "another seed",
    "params": "other fixed parameters",
    "settings": "another until, resolution or max_rounds",
    "measures": "other measures",
}


@dataclass
class Plan:
    request: Request
    job: Job
    seed: int
    until: float | None
    #: Each setting's values, by factor.
    settings: list[dict[str, Any]]
    #: What the folder keeps about the experiment.
    metadata: dict[str, Any]
    #: The factors that go to a model which takes any keyword, and so may be misspelt.
    unchecked: list[str]


def make_plan(
    request: Request, options: dict[str, Any], values: list[sampling.Setting] | None = None
) -> Plan:
    """Check a request. `values` are settings to use in place of its grid or hypercube."""
    python = request.python
    coupling = read_script(python.model) if python.model else read_coupling(request.coupling)
    raise_errors(coupling.errors)
    outputs, own = coupling.groups[0].outputs, request.measures
    measures = {one.name: one for one in declared_measures(coupling)}
    extra = read_measures({name: own[name][0] for name in own}, outputs, lambda name: own[name][1])
    measures |= {one.name: one for one in extra}
    precision.check_names(request.precision, measures or outputs)

    settings = dict(request.settings)
    seed = settings.pop("seed", coupling.settings.get("seed", 0))
    factors = list(request.factors.values())
    if values is None and request.hypercube:
        values = sampling.hypercube(factors, request.hypercube, seed)
    elif values is None and request.design:
        values = request.design.crossed(sampling.grid(factors[len(request.design.factors) :]))
    elif values is None:
        values = sampling.grid(factors)
    chosen = [dict(zip(request.factors, setting, strict=True)) for setting in values]

    path, files = os.path.abspath(coupling.path), coupling.files
    wanted = list(measures.values())
    job = Job(path, files.contents, request.params, request.origins, settings, wanted, options)
    python.functions = {name: given for name, (given, _) in own.items() if callable(given)}
    python.modules, digests = held_modules(coupling), {}
    # Workers import modules anew, but the script's own variables are copied as they are.
    SharedData().watch((one.factory for one in coupling.components), only_in="__main__")
    if python != PythonParts():
        from speedcs.coupling.format.script_code import fingerprint, pack_code

        home = folder_of(python.modules[0]) if python.modules and not python.model else None
        job.code = pack_code(python, "the model or a measure", files, home)
        digests["the Python code or its data"] = fingerprint(python)
    unchecked = check_job(job, chosen, files)
    digests |= {name: sha256(content).hexdigest() for name, content in job.files.items()}
    if not outputs:
        log.warning("%s has no outputs, so there is nothing to measure.", request.target)
    shipped = {os.path.abspath(one.path): one.name for one in shipped_couplings()[0]}
    metadata = {
        "name": request.name or coupling.name,
        "description": request.description or coupling.description,
        "coupling": shipped.get(path, request.target),
        "factors": list(request.factors),
        "design": values,
        "hypercube": request.hypercube is not None,
        "seed": seed,
        "params": request.params,
        "settings": settings,
        "measures": [measure.metadata() for measure in wanted],
        "files": digests,
        "script": python.model is not None,
        "confidence": request.confidence,
        "replications": request.replications,
        "precision": {},
        "precise": None,
        "versions": library_versions(),
    }
    until = (coupling.settings | settings).get("until")
    return Plan(request, job, seed, until, chosen, metadata, unchecked)


def check_same_plan(plan: Plan, store: Store) -> None:
    """Files count by their content, so a project's folder may move between two attempts."""
    if "study" in store.metadata and "study" not in plan.metadata:
        raise InputError(f"{store.folder} holds an optimisation. Choose another folder with --out")
    if reasons := list(_differences(plan.metadata, store.metadata)):
        raise InputError(
            f"{store.folder} holds a different experiment, with {' and '.join(reasons)}. "
            "It is never overwritten: choose another folder with --out"
        )
    for name, then in store.metadata["versions"].items():
        if (now := plan.metadata["versions"].get(name)) != then:
            log.warning("The earlier runs had %s %s, and this is %s.", name, then, now)


def _differences(new: Mapping[str, Any], old: Mapping[str, Any]) -> Iterator[str]:
    def differs(key: str) -> bool:
        return json.dumps(new[key], sort_keys=True) != json.dumps(old[key], sort_keys=True)

    changed = [key for key in _IDENTITY if differs(key)]
    if "design" in changed and ("factors" in changed or ("seed" in changed and new["hypercube"])):
        changed.remove("design")
    yield from map(_IDENTITY.__getitem__, changed)
    then, now = (
        {(Path(p).name, d) for p, d in metadata["files"].items()} for metadata in (old, new)
    )
    if then != now:
        yield "other content in " + ", ".join(
            sorted({name for name, _ in now - then or then - now})
        )


def repeat_command(metadata: Mapping[str, Any], row: Row) -> str:
    """The command that does one run alone."""
    factors = dict(zip(metadata["factors"], metadata["design"][row.setting], strict=True))
    if metadata.get("script"):
        keywords = {
            "seed": row.seed,
            **metadata["settings"],
            "params": metadata["params"] | factors,
        }
        return f"speedcs.run(model, {', '.join(f'{k}={v!r}' for k, v in keywords.items())})"
    words = ["speedcs", "run", metadata["coupling"], "--seed", str(row.seed)]
    for name, value in metadata["settings"].items():
        words += [f"--{name.replace('_', '-')}", str(value)]
    for name, value in (metadata["params"] | factors).items():
        words += ["--set", f"{name}={level_text(value)}"]
    return command_line(*words)
