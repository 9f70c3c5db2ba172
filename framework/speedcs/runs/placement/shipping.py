"""The files that a host on another machine needs. Data files in parameters travel with `create`."""

import ast
import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec import Struct

from speedcs.coupling.build.host_models import sources
from speedcs.coupling.discovery.entry_points import module_of
from speedcs.coupling.format.files import Files
from speedcs.coupling.format.spec import SCRIPT, Coupling
from speedcs.errors import InputError
from speedcs.formatting import listed
from speedcs.runs.recording import EXPERIMENT_FILE, RUN_FILE

log = logging.getLogger("speedcs")

#: The most bytes of files that are sent because the code seems to name them.
_MAX_DATA = 256 * 2**20
#: The most files that are not sent whose names a host is told.
_MAX_NAMES = 20_000
#: A folder that holds one of these has keys, results or an environment, and no input.
_NOT_INPUT = ("secret.key", RUN_FILE, EXPERIMENT_FILE, "pyvenv.cfg", "conda-meta")


class Shipment(Struct):
    """Paths are the coordinator's without their root, so the files keep their layout."""

    files: dict[str, bytes]
    cwd: str
    #: The names of the files and folders beside the coupling that were not sent.
    unsent: list[str]

    def unpack(self, root: Path) -> None:
        for name, content in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content)
        (root / self.cwd).mkdir(parents=True, exist_ok=True)
        os.chdir(root / self.cwd)

    def warn_of_new_files(self, root: Path, host: str) -> None:
        """What models wrote in their working folder is deleted with it, which users must know."""
        written = [
            path.name
            for path in sorted(root.rglob("*"))
            if path.is_file()
            and "__pycache__" not in path.parts
            and _is_new(path, self.files.get(path.relative_to(root).as_posix()))
        ]
        if written:
            log.warning(
                "Host %r wrote %s in its temporary folder, which is deleted. "
                "To keep a file on that machine, write it to an absolute path.",
                host,
                listed(written, 3),
            )


def _is_new(path: Path, sent: bytes | None) -> bool:
    return sent is None or path.stat().st_size != len(sent) or path.read_bytes() != sent


def pack(coupling: Coupling, host: str) -> tuple[Shipment, dict[str, tuple[str, str]]]:
    """The host's files, and its models with their folders in the shipment."""
    coupling.read_modules()
    wanted = sources(coupling, host)
    known = coupling.files.contents
    code = {path: content for path, content in known.items() if path.endswith(".py")}
    finder = _DataFinder(known)
    # A resumed run may load its modules from a copy of their folder.
    folders = {*(Path(path).parent for path in code), *(one.folder for one in coupling.components)}
    origins = {str(coupling.files.module_folder(folder)): folder for folder in folders}
    for one in coupling.components:
        if one.host == host:
            folder = Path(os.path.abspath(one.folder))
            if finder.add_module(folder, module_of(one.model)) or one.factory:
                for text in _texts(one.params):
                    finder.add_named(text, folder, folder)
    homes = [Path.cwd(), *(one.folder for one in coupling.components if one.host == host)]
    if SCRIPT in wanted:  # its classes travel as objects, so look at the script's text
        folder = Path(origins.get(wanted[SCRIPT][1], wanted[SCRIPT][1]))
        homes.append(folder)
        for source in [*code.values(), *_script_source()]:
            for text in _literals(source):
                finder.add_named(text, folder, folder)
    if finder.left_out:
        log.warning(
            "Host %r gets at most %d MiB of the files that its code names. Not sent: %s.",
            host,
            _MAX_DATA >> 20,
            listed(finder.left_out, 1),
        )
    files = {_rootless(path): content for path, content in (code | finder.found).items()}
    models = {
        name: (model, _rootless(origins.get(folder, folder)))
        for name, (model, folder) in wanted.items()
    }
    unsent = [name for name in map(_rootless, _entries(homes[::-1])) if name not in files]
    return Shipment(files, _rootless(Path.cwd()), unsent), models


def _entries(homes: list[Path]) -> list[Path]:
    """What lies in these folders, nearest first, without hidden files, keys and environments."""
    found: list[Path] = []
    folders = list(dict.fromkeys(Path(os.path.abspath(home)) for home in homes))
    given = len(folders)
    for number, folder in enumerate(folders):
        if len(found) >= _MAX_NAMES:
            break
        with suppress(OSError), os.scandir(folder) as listing:
            entries = [e for e in islice(listing, _MAX_NAMES) if e.name[0] != "."]
            if number < given or not any(entry.name in _NOT_INPUT for entry in entries):
                entries = [e for e in entries if e.name != "__pycache__"]
                # A name that is not valid text cannot be put in a message.
                entries = [e for e in entries if e.name.isprintable()]
                found += (Path(e.path) for e in entries)
                folders += (Path(e.path) for e in entries if e.is_dir(follow_symlinks=False))
    return list(dict.fromkeys(found))[:_MAX_NAMES]


def _script_source() -> list[bytes]:
    """The main script, or the cells of a notebook."""
    main = vars(sys.modules["__main__"])
    with suppress(KeyError, OSError):
        return [Path(main["__file__"]).read_bytes()]
    return [text.encode(errors="replace") for text in _texts(main.get("In"))]


def _rootless(path: str | Path) -> str:
    return "/".join(Path(os.path.abspath(path)).parts[1:])


class _DataFinder:
    """Finds a model's modules, and the files that text in them names by a relative path."""

    def __init__(self, known: Mapping[str, bytes]) -> None:
        self.found: dict[str, bytes] = {}
        self.left_out: list[Path] = []
        self._known, self._room = known, _MAX_DATA
        self._modules: dict[tuple[Path, str], bool] = {}
        self._seen: set[tuple[Path, str] | Path] = set()

    def add_module(self, folder: Path, module: str) -> bool:
        """Returns whether the module lies in the folder."""
        if module and (folder, module) not in self._modules:
            own = _Recording(self._known)
            own.read_modules(folder, module)
            self._modules[folder, module] = bool(own.used)
            new = {path: source for path, source in own.used.items() if path not in self.found}
            self.found |= new
            for path, source in new.items():
                if Path(path).name == "__init__.py":
                    self._add_path(Path(path).parent, folder)  # a package's own data
                for text in _literals(source):
                    self.add_named(text, Path(path).parent, folder)
        return self._modules.get((folder, module), False)

    def add_named(self, text: str, beside: Path, folder: Path) -> None:
        text = text.replace("\\", "/")
        # Only wildcards and dots would name everything.
        if not re.search(r"\w", text) or len(text) > 250 or re.search(r"^[/~]|[\n\0:]", text):
            return
        for base in dict.fromkeys((beside, folder, Path.cwd())):
            if (base, text) not in self._seen:
                self._seen.add((base, text))
                with suppress(OSError, ValueError, NotImplementedError):
                    for path in {base / text, *base.glob(text), *base.glob(f"{text}.*")}:
                        self._add_path(Path(os.path.abspath(path)), folder)
        if all(map(str.isidentifier, text.split("."))):  # it may be imported by name
            self.add_module(folder, text)

    def _add_path(self, path: Path, folder: Path) -> None:
        if path in self._seen or str(path) in self.found or folder.is_relative_to(path):
            return
        self._seen.add(path)
        if path.is_dir():
            if not any((path / mark).exists() for mark in _NOT_INPUT):
                for inner in sorted(path.glob("[!.]*")):
                    if inner.name != "__pycache__" and not (inner.is_symlink() and inner.is_dir()):
                        self._add_path(inner, folder)
        elif path.is_file() and path.name not in _NOT_INPUT:
            if (size := path.stat().st_size) > self._room:
                self.left_out.append(path)
                return
            with suppress(InputError):  # a model that needs it says so
                self.found[str(path)] = _Recording(self._known).read(path)
                self._room -= size


class _Recording(Files):
    """Notes what is read. A resumed run's stored files come before those on disk."""

    def __init__(self, known: Mapping[str, bytes]) -> None:
        super().__init__(known)
        self.used: dict[str, bytes] = {}

    def read(self, path: Path) -> bytes:
        return self.used.setdefault(os.path.abspath(path), super().read(path))


def _literals(source: bytes) -> Iterator[str]:
    """The strings in a module. A formatted one becomes a pattern, such as "week*.csv"."""
    with suppress(SyntaxError, ValueError):  # importing it will say what is wrong
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.JoinedStr):
                parts = [str(p.value) if isinstance(p, ast.Constant) else "*" for p in node.values]
                yield from _if_file_name(re.sub(r"\*+", "*", "".join(parts)))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value
                if re.fullmatch(r"\.[a-z]\w{1,6}", node.value):  # as in name + ".csv"
                    yield f"*{node.value}"
                if (pattern := re.sub(r"\{[^{}]*\}|%\d*[sd]", "*", node.value)) != node.value:
                    yield from _if_file_name(pattern)


def _if_file_name(pattern: str) -> list[str]:
    return [pattern.removeprefix("*/")] if re.search(r"\.\w+$", pattern) else []


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, (dict, list)):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
