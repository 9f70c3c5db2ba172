"""What a coupling file says, with the files nested in it. No model is loaded for this."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from speedcs.coupling.discovery.entry_points import module_of, shipped_couplings
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.line_index import Key, TomlLineIndex
from speedcs.devs.model import Convert, Coupled

#: Stands for the file of a coupling that a script built.
SCRIPT = "<script>"


def own_files(model: str, folder: Path) -> list[Path]:
    """Where the module of "module:Class" would be, if it lay beside the coupling file."""
    top = module_of(model).partition(".")[0]
    return [folder / f"{top}.py", folder / top / "__init__.py"] if top else []


@dataclass
class Component:
    #: The full name, with dots between the levels.
    name: str
    model: str
    host: str | None
    params: dict[str, Any]
    folder: Path
    lines: TomlLineIndex
    #: The name under which a host offers the model. It tells apart two folders' `module:Class`.
    offered_as: str = ""
    #: For each parameter that was set from outside: the folder of its paths, and who set it.
    origins: dict[str, tuple[Path, str]] = field(default_factory=dict)
    #: The class or function that a script gave. `model` is then only its name.
    factory: Callable[..., Any] | None = None

    def at(self, *key: str) -> str:
        place = self.lines.of("components", self.name.rpartition(".")[2], *key)
        if len(key) == 2 and key[1] in self.origins:
            place = self.origins[key[1]][1]
        return f"{place}: component {self.name!r}"

    def path_of(self, param: str) -> Path:
        folder = self.origins[param][0] if param in self.origins else self.folder
        name = self.params[param]
        path = folder / Path(name.replace("\\", "/")).expanduser()
        if path.suffix or os.path.exists(path):
            return path
        # A bare name may be that of a data file that is shipped beside the couplings.
        roots = sorted({one.path.parents[1] for one in shipped_couplings()[0]})
        shipped = (file for root in roots for file in sorted(root.glob("*/*.toml")))
        return next((file for file in shipped if file.stem == name != "coupling"), path)


@dataclass
class Link:
    source: str
    target: str
    #: Its table under [[links]], or its entry under [inputs] or [outputs].
    key: Key
    delay: float = 0.0
    map: Path | None = None
    #: The map that a script gave, in place of a file.
    function: Convert | None = None


@dataclass
class Group:
    """One coupling file at its place in the hierarchy."""

    name: str
    lines: TomlLineIndex
    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    #: None stands for a member whose entry has an error.
    members: dict[str, Component | Group | None] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)


@dataclass
class Coupling:
    path: Path
    files: Files
    #: The parameters that were set from outside, and the folder that their paths start from.
    params: dict[str, Any]
    cwd: Path
    #: The top group, and then the nested ones, each after its parent.
    groups: list[Group] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    #: Those of until, seed, resolution and max_rounds that the file gives.
    settings: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    show: list[str] | None = None
    measures: dict[str, Any] = field(default_factory=dict)
    #: Reading goes on past an error, so that those of the models can be reported with it.
    errors: list[str] = field(default_factory=list)
    #: What it was read from, if not from a file.
    script: Coupled | None = None
    #: Told of the models that a run builds in this process, and of their hosts.
    watch: Callable[[Any, str | None], None] | None = None

    @property
    def name(self) -> str:
        if self.script:
            return type(self.script).__name__
        path = self.path.absolute()
        return path.parent.name if path.stem == "coupling" else path.stem

    def read_modules(self) -> None:
        """Add the models' own source to `files`, so that they hold all that a run needs."""
        named = {(one.folder, module_of(one.model)) for one in self.components if not one.factory}
        for folder, module in named:
            if module:
                self.files.read_modules(folder, module)
