"""Reading coupling files. docs/reference/coupling-files.md describes them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from speedcs.coupling.discovery.entry_points import (
    COUPLING_FILE,
    locate,
    model_entries,
    shipped_couplings,
)
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.line_index import Key, TomlLineIndex
from speedcs.coupling.format.overrides import apply_params
from speedcs.coupling.format.settings import SETTINGS, sendable_params, setting_error
from speedcs.coupling.format.spec import Component, Coupling, Group, Link, own_files
from speedcs.data.text import parse_toml
from speedcs.devs.model import INFINITY, is_number
from speedcs.devs.values import copy_value
from speedcs.errors import InputError, suggest

_PARTS = ("components", "links", "inputs", "outputs")
_TOP_KEYS = (*SETTINGS, *_PARTS, "description", "show", "measures")
_WORDS: dict[type, str] = {dict: "a table", list: "a list", str: "text in quotes"}


def read_coupling(
    target: str | Path,
    params: Mapping[str, Any] | None = None,
    files: Files | None = None,
    cwd: Path | None = None,
) -> Coupling:
    """Read a file, a folder or an installed coupling. Look at its `errors` afterwards."""
    files = files or Files()
    path = Path(target) if os.path.abspath(target) in files.contents else locate(target)
    coupling = Coupling(path, files, sendable_params(params or {}), cwd or Path.cwd())
    queue: list[GroupReader] = []
    queue.append(top := _File(coupling, queue, path, "", None, ()))
    read_groups(queue)
    top.read_top()
    given = copy_value(coupling.params)
    coupling.errors += apply_params(coupling.groups[0], given, coupling.cwd, "--set")
    name_offers(coupling)
    return coupling


def read_groups(queue: list["GroupReader"]) -> None:
    for reader in queue:  # nested groups join the queue, so depth costs no recursion
        reader.read()
    for reader in reversed(queue):  # an outer group's parameters override an inner one's
        reader.set_nested_params()


def name_offers(coupling: Coupling) -> None:
    """Give each different model a name of its own, by which a host is asked for it."""
    homes: dict[str, list[object]] = {}
    for one in coupling.components:
        home: object = one.factory
        if home is None:
            own = own_files(one.model, one.folder)
            home = os.path.abspath(one.folder) if any(map(coupling.files.exists, own)) else ""
        known = homes.setdefault(one.model, [])
        if home not in known:
            known.append(home)
        one.offered_as = f"{one.model}#{known.index(home) + 1}".removesuffix("#1")
        if one.factory and not hasattr(one.factory, "__qualname__"):
            # It carries objects, which a host that only has the same class would lack.
            one.offered_as = f"{one.model}#{one.name}"


class GroupReader:
    """Reads one level of a coupling: a file, or a `Coupled` of a script."""

    def __init__(
        self,
        coupling: Coupling,
        queue: list["GroupReader"],
        path: Path,
        group: Group,
        host: str | None,
        chain: tuple[str, ...],
    ) -> None:
        self._coupling, self._queue, self._path, self._host = coupling, queue, path, host
        #: This level and those around it, to find one that is nested in itself.
        self._chain = chain
        self.group = group
        self._nested: list[tuple[str, Group, dict[str, Any]]] = []
        coupling.groups.append(group)

    def read(self) -> None:
        raise NotImplementedError

    def _error(self, key: Key, text: str) -> None:
        self._coupling.errors.append(f"{self.group.lines.of(*key)}: {text}")

    def _named(
        self, name: str, model: str, params: dict[str, Any], host: str | None
    ) -> Component | Group | None:
        """The member whose model is an installed name, module:Class, or another coupling."""
        full_name = f"{self.group.name}.{name}".lstrip(".")
        try:
            if path := self._nested_path(model):
                if os.path.realpath(path) in self._chain:
                    raise InputError(f"{path} is nested in itself")
                path = Path(os.path.normpath(path))
                inner = _File(self._coupling, self._queue, path, full_name, host, self._chain)
                return self._nest(name, inner, params)
        except InputError as error:
            self._error(("components", name, "model"), f"component {name!r}: {error}")
            return None
        one = Component(full_name, model, host, params, self._path.parent, self.group.lines)
        self._coupling.components.append(one)
        return one

    def _nested_path(self, model: str) -> Path | None:
        path = self._path.parent / model.replace("\\", "/")
        if model.lower().endswith(".toml"):
            return path
        if ":" in model or model in model_entries():
            return None
        if self._coupling.files.exists(path / COUPLING_FILE):
            return path / COUPLING_FILE
        return next((one.path for one in shipped_couplings()[0] if one.name == model), None)

    def _nest(self, name: str, inner: "GroupReader", params: dict[str, Any]) -> Group:
        self._queue.append(inner)
        self._nested.append((name, inner.group, params))
        return inner.group

    def set_nested_params(self) -> None:
        for name, group, params in self._nested:
            if params:
                who = f"{self.group.lines.of('components', name, 'params')}: parameter"
                self._coupling.errors += apply_params(group, params, self._path.parent, who)


class _File(GroupReader):
    def __init__(
        self,
        coupling: Coupling,
        queue: list[GroupReader],
        path: Path,
        name: str,
        host: str | None,
        outer: tuple[str, ...],
    ) -> None:
        data = coupling.files.read(path)
        self._table = parse_toml(data, str(path))
        if "coupling" in self._table and "components" not in self._table:
            if "choose" in self._table:
                raise InputError(f"{path} is a study file. Give it to `speedcs optimise`")
            raise InputError(f"{path} is an experiment file. Give it to `speedcs experiment`")
        group = Group(name, TomlLineIndex(str(path), data))
        super().__init__(coupling, queue, path, group, host, (*outer, os.path.realpath(path)))

    def _get(self, table: dict[str, Any], key: Key, kind: type, needed: bool = False) -> Any:
        value = table.get(str(key[-1]))
        if value is None and needed:
            self._error(key, f"{_title(key[:-1])} needs the key {key[-1]!r}")
        elif value is not None and not isinstance(value, kind):
            self._error(key, f"{_title(key)} must be {_WORDS[kind]}, not {value!r:.60}")
            return None
        return value

    def _only(self, table: dict[str, Any], key: Key, known: tuple[str, ...], hint: str) -> None:
        for name in table:
            if name not in known:
                advice = suggest(name, known)
                if key and name in _TOP_KEYS:
                    advice = "A key of the whole coupling goes above the first [table]"
                elif not advice.startswith("Did"):
                    advice += hint
                self._error((*key, name), f"{_title(key)} has the unknown key {name!r}. {advice}")

    def read(self) -> None:
        table = self._table
        self._only(table, (), _TOP_KEYS, "")
        entries = self._get(table, ("components",), dict, needed=True) or {}
        for name in entries:
            self.group.members[name] = None
            if not name or "." in name:
                self._error(("components", name), f"a component's name has no dots: {name!r}")
            elif (entry := self._get(entries, ("components", name), dict)) is not None:
                self.group.members[name] = self._member(name, entry)
        links = table.get("links", [])
        if isinstance(links, list) and all(isinstance(link, dict) for link in links):
            for number, link in enumerate(links):
                self._link(("links", number), link)
        else:
            self._error(("links",), "each link is a table under [[links]], with double brackets")
        self.group.inputs, self.group.outputs = self._ports("inputs"), self._ports("outputs")

    def _member(self, name: str, entry: dict[str, Any]) -> Component | Group | None:
        key = ("components", name)
        self._only(entry, key, ("model", "params", "host"), " A model's own go under params.")
        model = self._get(entry, (*key, "model"), str, needed=True)
        params = self._get(entry, (*key, "params"), dict) or {}
        host = self._get(entry, (*key, "host"), str)
        if host is not None and not 0 < len(host) <= 200:
            self._error((*key, "host"), "a host's name has 1 to 200 characters")
            host = None
        try:
            params = copy_value(params)
        except (TypeError, ValueError) as error:
            self._error((*key, "params"), f"{_title(key)}: {error}")
            return None
        if model is None:
            return None
        return self._named(name, model, params, host or self._host)

    def _link(self, key: Key, entry: dict[str, Any]) -> None:
        self._only(entry, key, ("from", "to", "map", "delay"), "")
        source = self._get(entry, (*key, "from"), str, needed=True)
        target = self._get(entry, (*key, "to"), str, needed=True)
        name = self._get(entry, (*key, "map"), str)
        delay = entry.get("delay", 0.0)
        if not (is_number(delay) and 0 <= delay < INFINITY):
            self._error((*key, "delay"), f"a delay is a finite number, 0 or more, not {delay!r}")
            delay = 0.0
        if source is not None and target is not None:
            path = None if name is None else self._path.parent / name.replace("\\", "/")
            self.group.links.append(Link(source, target, key, delay, path))

    def _ports(self, side: str) -> list[str]:
        ports = self._get(self._table, (side,), dict) or {}
        for port, given in ports.items():
            ends = given if isinstance(given, list) else [given]
            if port in SETTINGS and is_number(given):
                self._error((side, port), f"{port} goes above the first [table] of the file")
            elif not port or "." in port or not all(isinstance(end, str) for end in ends):
                form = 'name = "component.port", with no dot in the name'
                self._error((side, port), f"write each of the {side} as {form}")
            else:
                pairs = [(port, end) if side == "inputs" else (end, port) for end in ends]
                self.group.links += [Link(*pair, (side, port)) for pair in pairs]
        return [port for port in ports if port]

    def read_top(self) -> None:
        """Read the keys that count in the outermost file only."""
        coupling, table = self._coupling, self._table
        for name in SETTINGS:
            if name in table:
                if message := setting_error(name, table[name]):
                    self._error((name,), message)
                else:
                    coupling.settings[name] = table[name]
        coupling.description = self._get(table, ("description",), str) or ""
        coupling.measures = self._get(table, ("measures",), dict) or {}
        coupling.show = self._get(table, ("show",), list)
        for name in coupling.show or ():
            if name not in self.group.outputs:
                hint = suggest(str(name), self.group.outputs)
                self._error(("show",), f"show: there is no output {name!r}. {hint}")


def _title(key: Key) -> str:
    if len(key) == 2 and key[0] == "components":
        return f"component {key[1]!r}"
    if len(key) == 2 and isinstance(key[1], int):
        return f"link {key[1] + 1}"
    if len(key) == 3:
        return f"{key[2]} of {_title(key[:2])}"
    return str(key[0]) if key else "the coupling"
