"""Starting and resuming a run that is recorded."""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from speedcs.coupling.format.files import Files
from speedcs.coupling.format.reader import read_coupling
from speedcs.coupling.format.spec import SCRIPT, Coupling
from speedcs.data.plain import plain
from speedcs.data.xml import from_xml, to_xml
from speedcs.devs.exchange import OUTSIDE
from speedcs.devs.model import Coupled
from speedcs.errors import ComponentError, InputError
from speedcs.formatting import command_line
from speedcs.runs.execution import Execution
from speedcs.runs.options import Options, as_texts
from speedcs.runs.placement.code_check import library_versions
from speedcs.runs.recording.reader import Record
from speedcs.runs.recording.writer import Recorder, ReplayDiffers, Tables
from speedcs.runs.result import Result

log = logging.getLogger("speedcs")

#: The options that a resumed run takes over.
_PLACES = ("keys", "on", "python")
_KEPT = ("in_process", "registry", "wait", "patience", "retries", "checkpoint", "step_limit")


def run_recorded(
    model: Coupled | Coupling,
    settings: Mapping[str, Any],
    options: Options,
    folder: Path,
    resuming: bool = False,
    accepted: ReplayDiffers | None = None,
) -> Result:
    recorder, ended_by = Recorder(folder, resuming, accepted), None
    files = model.files if isinstance(model, Coupling) else Files()
    try:
        if isinstance(model, Coupling):
            model.read_modules()
        script = {} if resuming else _keep_script(model, files)
        with Execution(settings, options) as execution:
            execution.build(model, recorder)
            if not resuming:
                tables = dict(_describe(model, settings, options, execution))
                tables["run"] = [*tables["run"], *((k, json.dumps(v)) for k, v in script.items())]
                recorder.create(tables | {"files": sorted(files.contents.items())})
            recorder.open(execution.network)
            return execution.run(recorder)
    except BaseException as error:
        ended_by = error
        if recorder.resumable and not isinstance(error, ComponentError):
            log.warning("To continue this run: %s", command_line("speedcs", "resume", folder))
        raise
    finally:
        recorder.close(ended_by)


def resume_recorded(folder: Path, given: Mapping[str, Any]) -> Result:
    """`given` holds the options that replace those of the first attempt."""
    record = Record(folder)
    metadata = record.metadata
    if metadata["status"] == "finished":
        return record.result()
    if metadata["coupling"] is None and not metadata.get("script"):
        reason = metadata.get("script_error", "the record does not hold its code")
        raise InputError(f"{folder} records a model that was built in Python, and {reason}")
    for name, now in library_versions().items():
        if (then := metadata["versions"].get(name, now)) != now:
            log.warning("The run began with %s %s, and goes on with %s.", name, then, now)
    earlier = {
        name: value for name, value in metadata["options"].items() if name in (*_KEPT, *_PLACES)
    }
    if given.get("registry"):
        earlier |= {"in_process": False, "on": None, "python": None}
    elif as_texts(given.get("on")):
        for_all = [path for path in earlier.get("python") or () if "=" not in path]
        earlier |= {"in_process": False, "registry": None, "python": for_all}
    elif given.get("on") is not None:  # as `--on ""`, for this machine
        earlier["python"] = None
    options = Options(**earlier | dict(given))
    try:
        return _replay(record, folder, options, None)
    except ReplayDiffers as error:
        if "host_versions" in metadata or "upgraded" in metadata:  # the first release wrote neither
            raise
        difference = error
    # A difference that comes again is due to the upgrade, not to a model that cannot be replayed.
    return _replay(record, folder, options, difference)


def _replay(
    record: Record, folder: Path, options: Options, accepted: ReplayDiffers | None
) -> Result:
    metadata = record.metadata
    with closing(Files(record.files())) as files:
        if metadata["coupling"] is None:
            model = _restore_script(metadata, files)
        else:
            params = from_xml(metadata["params"], str(record.path))
            model = read_coupling(metadata["coupling"], params, files, Path(metadata["cwd"]))
        return run_recorded(model, metadata["settings"], options, folder, True, accepted)


def _keep_script(model: Coupled | Coupling, files: Files) -> dict[str, Any]:
    """Add the code of a model that was built in Python to `files`, and return its metadata."""
    top, params = (model, None) if isinstance(model, Coupled) else (model.script, model.params)
    if top is None:
        return {}
    from speedcs.coupling.format.script_code import pack_code

    try:
        code = pack_code((top, params), "it", files)
    except InputError as error:  # the run is worth recording all the same
        return {"script_error": str(error)}
    files.contents[SCRIPT] = code.data
    return {"script": {"folder": code.folder, "imports": code.imports}}


def _restore_script(metadata: Mapping[str, Any], files: Files) -> Coupled | Coupling:
    from speedcs.coupling.format.script import read_script
    from speedcs.coupling.format.script_code import ScriptCode

    top, params = ScriptCode(files.contents[SCRIPT], **metadata["script"]).load(files)
    model: Coupled = top
    return model if params is None else read_script(model, params, files, Path(metadata["cwd"]))


def _describe(
    model: Coupled | Coupling, settings: Mapping[str, Any], options: Options, execution: Execution
) -> Tables:
    network = execution.network
    coupling = model if isinstance(model, Coupling) else None
    from_file = coupling if coupling and not coupling.script else None
    metadata = {
        "status": "running",
        "time": 0.0,
        "error": None,
        "name": coupling.name if coupling else type(model).__name__,
        "description": coupling.description if coupling else "",
        "coupling": from_file and os.path.abspath(from_file.path),
        "cwd": coupling and str(coupling.cwd),
        "params": to_xml(from_file.params if from_file else {}),
        "settings": plain({"seed": 0} | {k: v for k, v in settings.items() if v != float("inf")}),
        "options": {name: getattr(options, name) for name in _KEPT}
        | {"keys": options.keys and os.path.abspath(options.keys)}
        | {"on": as_texts(options.on), "python": as_texts(options.python)},
        "outputs": list(network.outputs),
        "show": coupling and coupling.show,
        "versions": library_versions(),
        "host_versions": execution.host_versions(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    names = [network.name(index) for index in range(len(network.models))]
    return {
        "run": [(key, json.dumps(value)) for key, value in metadata.items()],
        "components": _components(coupling, names, execution),
        "links": [
            (
                names[source],
                out,
                None if target == OUTSIDE else names[target],
                into,
                delay,
                len(maps),
            )
            for _, source, out, target, into, delay, maps in network.routes
        ],
    }


def _components(coupling: Coupling | None, names: list[str], execution: Execution) -> list[Any]:
    entries = {one.name: one for one in coupling.components} if coupling else {}
    rows = []
    for index, name in enumerate(names):
        owner = name
        while owner and owner not in entries:  # it lies inside a model that is itself coupled
            owner = owner.rpartition(".")[0]
        kind = type(execution.network.models[index])
        model = entries[owner].model if owner else f"{kind.__module__}:{kind.__qualname__}"
        params = json.dumps(plain(entries[owner].params)) if owner else None
        rows.append((name, model, execution.hosts.get(index), params))
    return rows
