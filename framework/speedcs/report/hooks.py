"""A model's own plots, from its static method `report_plots(page, component)`."""

import json
import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from speedcs.errors import InputError
from speedcs.report.page import Page
from speedcs.runs.recording.reader import Record
from speedcs.runs.result import Event

log = logging.getLogger("speedcs")

_HOOK = "report_plots"
_NOT_IMPORTABLE = (
    "it is defined in a script or a function. Move it to the top level of a module, or call "
    "speedcs.report.write_report in the script that defines it"
)
_MAX_COMPONENTS, _MAX_WARNINGS = 12, 5
_Hook = Callable[..., None]


class RecordedComponent:
    """What one component did in a recorded run.

    Attributes:
        name: Its full name in the coupling.
        params: The parameters that the coupling and `--set` gave it, as JSON would hold them.
    """

    def __init__(self, record: Record, name: str, params: dict[str, Any]) -> None:
        self._record, self.name, self.params = record, name, params
        self._unlinked_ports_read: set[str] = set()

    def sent(self, port: str) -> list[Event]:
        """Read what the component sent on a linked port, before any map.

        Args:
            port: The port's name. In a coupled model, write "member.port".

        Returns:
            The events in order. A port without a link has none, and the report warns of that.
        """
        from speedcs.data.xml import from_xml

        full_name = f"{self.name}.{port}"
        query = "SELECT 1 FROM links WHERE source || '.' || source_port = ?"
        if not list(self._record.rows(query, full_name)):
            self._unlinked_ports_read.add(port)
        query = "SELECT time, xml FROM messages WHERE component || '.' || port = ? ORDER BY seq"
        rows = self._record.rows(query, full_name)
        return [Event(time, from_xml(xml, str(self._record.path))) for time, xml in rows]


def add_model_plots(page: Page, record: Record) -> None:
    """Call each model's `report_plots`, and list the models that could not be imported."""
    hooks: dict[tuple[str, Path | None], _Hook | None] = {}
    calls, errors, in_script = [], [], []
    for component, model, folder in _components(record):
        if (model, folder) not in hooks:
            found = None
            try:
                if (found := _import_model(model, folder, record)) is None:
                    in_script.append(f"{model}: {_NOT_IMPORTABLE}")
            except InputError as error:
                errors.append(f"{model}: {error}")
            hooks[model, folder] = getattr(found, _HOOK, None)
        if hook := hooks[model, folder]:
            calls.append((hook, component))
    # Most models in scripts have no plots, so they get no warning in the terminal.
    for problem in errors[:_MAX_WARNINGS]:
        log.warning("The report lacks any plots of the model %s", problem)
    if errors or in_script:
        with page.folded("Some models could not be imported, so any plots of theirs are missing"):
            page.text("\n".join(errors + in_script))
    for hook, component in calls[:_MAX_COMPONENTS]:
        _call_hook(hook, page, component)
    if len(calls) > _MAX_COMPONENTS:
        page.text(f"Only the first {_MAX_COMPONENTS} components' own plots are shown.")


def _call_hook(hook: _Hook, page: Page, component: RecordedComponent) -> None:
    """Add one component's plots. An error in them leaves the rest of the report intact."""
    details = None
    try:
        with page._optional_section(component.name):
            hook(page, component)
    except (Exception, SystemExit) as error:
        problem = f"The plots of {component.name!r} failed: {type(error).__name__}: {error}"
        if isinstance(error, TypeError) and not traceback.extract_tb(error.__traceback__)[1:]:
            problem += f". Write it as a @staticmethod, {_HOOK}(page, component)"
        _warn(page, problem)
        details = "".join(traceback.format_exception(error))
    if ports := sorted(component._unlinked_ports_read, key=str):
        _warn(
            page,
            f"The plots of {component.name!r} got no values for {', '.join(map(repr, ports))}, "
            "since only ports with a link are recorded. Check the name, or link the port to an "
            "output and run again.",
        )
    if details:
        with page.folded("The traceback"):
            page.text(details)


def _warn(page: Page, text: str) -> None:
    log.warning("%s", text)
    page.text(text, warning=True)


def _components(record: Record) -> Iterator[tuple[RecordedComponent, str, Path | None]]:
    """Yield each component, its model's name, and its coupling file's folder if it has one."""
    from speedcs.coupling.format.files import Files
    from speedcs.coupling.format.reader import read_coupling

    folders = {}
    if record.metadata["coupling"]:
        with closing(Files(record.files())) as files:
            coupling = read_coupling(record.metadata["coupling"], None, files)
        folders = {one.name: one.folder for one in coupling.components}
    seen = set()
    for name, model, params in record.rows("SELECT name, model, params FROM components"):
        owner = name
        while owner and owner not in folders:  # it lies inside a model that is itself coupled
            owner = owner.rpartition(".")[0]
        if (name := owner or name) not in seen:
            seen.add(name)
            component = RecordedComponent(record, name, json.loads(params or "{}"))
            yield component, model, folders.get(name)


def _import_model(model: str, folder: Path | None, record: Record) -> Any:
    """Import a model from this machine, never from the record. None means it has no import path."""
    from speedcs.coupling.discovery.finder import find_model

    if folder is not None:
        return find_model(model, folder)
    module, _, name = model.partition(":")  # the network was built in Python
    if name and (module in sys.modules or "<locals>" in name):
        found: Any = sys.modules.get(module)
        for attribute in name.split("."):
            found = getattr(found, attribute, None)
        return found
    script = record.metadata.get("script") or {}
    candidates = filter(None, [script.get("folder"), record.metadata["cwd"]])
    package = module.partition(".")[0]
    home = next((one for one in candidates if PathFinder.find_spec(package, [one])), Path.cwd())
    return find_model(model, Path(home))
