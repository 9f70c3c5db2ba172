"""Finding bad input before the first run, and gathering the files that the runs need."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from speedcs.coupling.discovery.finder import find_model
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.spec import Component
from speedcs.data.params import parameter_errors, parameters
from speedcs.errors import ComponentError, InputError, raise_errors
from speedcs.experiments.job import Job
from speedcs.net.server.factory import Model
from speedcs.runs.execution import Execution
from speedcs.runs.options import Options

_MAX_BUILDS = 20


def check_job(job: Job, settings: Sequence[dict[str, Any]], files: Files) -> list[str]:
    """Raise what is wrong with names, types, links and files. Afterwards `files` holds them all.

    Returns the factors whose names cannot be checked, since their models take any keyword.
    A model that refuses only some settings is no bad input: those runs will fail.
    """
    _check_parameters(job, settings, files)
    spread = {k * (len(settings) - 1) // (_MAX_BUILDS - 1) for k in range(_MAX_BUILDS)}
    errors = []
    for number in sorted(spread):
        coupling = job.load(settings[number], files)[0]
        try:
            with Execution(job.settings, Options(**job.options)) as execution:
                execution.build(coupling)
        except InputError as error:
            errors.append(error)
            continue
        except ComponentError:
            pass  # the runs will report it
        coupling.read_modules()
        return [name for name in settings[0] if _goes_unchecked(name, coupling.components)]
    raise errors[0]


def _goes_unchecked(factor: str, components: Sequence[Component]) -> bool:
    for component in components:
        if factor.startswith(prefix := f"{component.name}.") and (model := local_model(component)):
            return factor.removeprefix(prefix).partition(".")[0] not in parameters(model)[0]
    return False


def _check_parameters(job: Job, settings: Sequence[dict[str, Any]], files: Files) -> None:
    """Look at each value of each factor once, without building a model."""
    seen: set[tuple[str, str]] = set()
    models: dict[str, Model | None] = {}
    errors: list[str] = []
    for number, factors in enumerate(settings):
        values = {(n, "" if type(v) is float else repr(v)) for n, v in factors.items()}
        if number and values <= seen:
            continue
        seen |= values
        coupling = job.load(factors, files)[0]
        errors += coupling.errors
        for component in coupling.components:
            if component.factory or component.offered_as not in models:
                models[component.offered_as] = local_model(component)
            errors += _component_errors(component, models[component.offered_as], files)
    raise_errors(list(dict.fromkeys(errors))[:20])


def local_model(component: Component) -> Model | None:
    """None if it cannot be loaded here. Building reports that, unless a host has the model."""
    with suppress(InputError):
        return component.factory or find_model(component.model, component.folder)
    return None


def _component_errors(component: Component, model: Model | None, files: Files) -> list[str]:
    texts = [name for name, value in component.params.items() if isinstance(value, str)]
    if model is None:
        # Only its host knows which parameters are files, so any that names one is taken along.
        for name in texts:
            with suppress(InputError, RuntimeError):
                if files.exists(component.path_of(name)):
                    files.read(component.path_of(name))
        return []
    known, errors = parameters(model)[0], []
    paths = {n: component.path_of(n) for n in texts if n in known and known[n].is_file}
    for name, path in paths.items():
        try:
            files.read(path)
        except InputError as error:
            errors.append(f"{component.at('params', name)}: {error}")
    absent = set(parameter_errors(model, {}))
    for name, value in (component.params | paths).items():
        own = [
            message for message in parameter_errors(model, {name: value}) if message not in absent
        ]
        errors += [f"{component.at('params', name)}: {message}" for message in own]
    return errors
