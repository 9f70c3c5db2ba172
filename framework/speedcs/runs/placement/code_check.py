"""What code a host runs, and how it differs from the coordinator's."""

import platform
import re
import sys
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from speedcs.coupling.build.host_models import Sources
from speedcs.coupling.discovery.entry_points import module_of, offered_name
from speedcs.coupling.discovery.finder import found_for_a_run
from speedcs.coupling.format.files import Files, imported_names
from speedcs.coupling.format.spec import Component, Coupling
from speedcs.data.params import parameters
from speedcs.errors import InputError
from speedcs.formatting import listed
from speedcs.net.protocol.messages import Hello, Offer
from speedcs.net.server.session import Offered

_LIBRARIES = ("speedcs", "numpy", "simpy", "highspy", "pyomo", "numba", "scipy", "pyzmq", "lxml")
_SOURCE_NAME = re.compile(r"([\w-]+/)*[\w-]+\.py")


def describe_models(name: str, models: Offered) -> Hello:
    offers = {
        key: Offer(error=str(model))
        if isinstance(model, InputError)
        else Offer([name for name, given in parameters(model)[0].items() if given.is_file])
        for key, model in models.items()
    }
    return Hello(name, offers, kernel=True)


def library_versions(names: Iterable[str] = _LIBRARIES) -> dict[str, str]:
    """The versions of Python, and of those libraries that are installed."""
    from importlib.metadata import PackageNotFoundError, version

    versions = {"python": platform.python_version()}
    for name in filter(str.isidentifier, names):
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def add_code(hello: Hello, models: Offered, sources: Sources) -> list[str]:
    """Put the digests of each model's source, and the library versions, into `hello`.

    Returns the paths of the source files.
    """
    files, imported = Files(), set[str]()
    for key, offer in hello.models.items():
        model, folder = sources.get(key, ("", ""))
        own = Files()
        with suppress(InputError, OSError):  # loading the model has reported that
            if ":" in model:
                own.read_modules(Path(folder), module_of(model))
        paths = {Path(path).relative_to(folder).as_posix(): Path(path) for path in own.contents}
        imported.update(name for source in own.contents.values() for name in imported_names(source))
        if not paths and not offer.error:
            paths = dict(_package_files(getattr(models[key], "__module__", None) or ""))
        for name, path in paths.items():
            with suppress(InputError):  # such as a module in a zip file
                offer.sources[name] = _digest(files.read(path))
    hello.versions = library_versions([*_LIBRARIES, *sorted(imported - sys.stdlib_module_names)])
    return list(files.contents)


def _package_files(module: str) -> Iterator[tuple[str, Path]]:
    """The loaded files of the package that a module belongs to."""
    for name, loaded in list(sys.modules.items()):
        if name.partition(".")[0] == module.partition(".")[0] != "__main__":
            path = Path(getattr(loaded, "__file__", None) or "")
            if path.suffix == ".py":
                depth = name.count(".") + 1 + (path.stem == "__init__")
                yield "/".join(path.parts[-depth:]), path


def _digest(source: bytes) -> str:
    """Line ends and a byte order mark do not count, since Python ignores them."""
    return sha256(b"\n".join(source.removeprefix(BOM_UTF8).splitlines())).hexdigest()[:32]


def differences(coupling: Coupling, host: str, hello: Hello) -> Iterator[str]:
    """A warning for the source files, and one for the libraries, that differ on a host."""
    changed: set[str] = set()
    placed = {one.offered_as: one for one in coupling.components if one.host == host}
    for model, component in placed.items():
        offer = hello.models.get(offered_name(model, hello.models), Offer())
        changed.update(_changed(coupling.files, component, offer))
    if changed:
        yield (
            f"Host {host!r} runs other code than this machine has, in {listed(sorted(changed))}. "
            "The results come from the host's version."
        )
    ours = library_versions(hello.versions) if hello.versions else {}
    if other := [name for name in ours if hello.versions.get(name, ours[name]) != ours[name]]:
        theirs = ", ".join(f"{name} {hello.versions[name]} (here {ours[name]})" for name in other)
        yield f"Host {host!r} has {theirs}. Results can differ between versions."


def _changed(files: Files, component: Component, offer: Offer) -> Iterator[str]:
    """A model whose code only the host has cannot differ. Nothing is imported to find out."""
    reader = Files(files.contents)  # a copy, so that installed packages stay out of the record
    for name, digest in offer.sources.items():
        if not _SOURCE_NAME.fullmatch(name):
            continue
        paths = []
        with suppress(ImportError, ValueError):
            top, _, rest = name.partition("/")
            if spec := find_spec(top.removesuffix(".py")):
                paths += [Path(place, rest) for place in spec.submodule_search_locations or ()]
                paths += [] if rest else [Path(spec.origin or "")]
        paths = [component.folder / name, *(p for p in paths if not found_for_a_run(p, name))]
        path = next((path for path in paths if path.suffix == ".py" and reader.exists(path)), None)
        with suppress(InputError):
            if path and _digest(reader.read(path)) != digest:
                yield name
