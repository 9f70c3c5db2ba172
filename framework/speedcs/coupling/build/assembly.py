"""From a coupling to a network of models, built here and on hosts, and checked as a whole."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from speedcs.coupling.build.host_models import MAPS, map_functions
from speedcs.coupling.build.linking import Linker, MapFiles
from speedcs.coupling.discovery.entry_points import offered_name
from speedcs.coupling.discovery.finder import find_model
from speedcs.coupling.format.spec import SCRIPT, Component, Coupling
from speedcs.data.params import parameters
from speedcs.data.xml import to_xml
from speedcs.devs.clock import START
from speedcs.devs.exchange import Failure
from speedcs.devs.failures import component_error
from speedcs.devs.network import Network
from speedcs.devs.streams import portable_seed
from speedcs.devs.values import copy_value
from speedcs.errors import ComponentError, InputError, raise_errors, suggest
from speedcs.net.protocol.messages import Built, ComponentSpec, Create, Created, File, Hello
from speedcs.net.server.factory import ComponentFactory, Model

# What talks to hosts is imported where it is used, so that a run in one process loads no ZeroMQ.
if TYPE_CHECKING:
    from speedcs.net.client.remote_host import RemoteHost


@dataclass
class Assembly:
    network: Network
    map_files: MapFiles = field(default_factory=dict)
    #: By host, the number under which it holds each function that a script gave as a map.
    map_numbers: dict[str, dict[Any, int]] = field(default_factory=dict)


def assemble(
    coupling: Coupling,
    seed: int,
    connect: Callable[[str], "RemoteHost"] | None,
    patience: float,
    step_limit: float | None = None,
) -> Assembly:
    """Build every component, or raise all errors at once. Without `connect`, all are local."""
    builder = _Builder(coupling, seed, step_limit)
    placed: dict[str | None, list[Component]] = {}
    for component in coupling.components:
        placed.setdefault(component.host if connect else None, []).append(component)
    # First, since hosts that were just started are still loading.
    for component in placed.pop(None, []):
        builder.build_here(component)
    requested = []
    for host, components in placed.items():
        assert connect and host
        try:
            remote = connect(host)
        except InputError as error:
            builder.errors.append(f"{components[0].at('host')}: {error}")
        else:
            requested.append((remote, *builder.request_build(remote, components, patience)))
    map_numbers = {}
    for remote, hello, components in requested:
        from speedcs.net.client.proxies import build_proxy

        created = remote.result(Created)[0].components
        if len(created) != len(components):
            raise InputError(f"host {remote.name!r} did not answer for each component")
        for component, built in zip(components, created, strict=True):
            if component.name == MAPS:
                numbers = [link[5] or 0 for link in built.links or ()]
                map_numbers[remote.name] = dict(zip(map_functions(coupling), numbers, strict=True))
            elif builder.accept(component, built, remote.name):
                builder.models[component.name] = build_proxy(
                    component.name, built, remote, hello.kernel
                )
    linker = Linker(coupling, builder.models, builder.built)
    network = linker.network()
    raise_errors([*coupling.errors, *builder.errors, *linker.errors])
    if builder.crashes:
        raise builder.crashes[0]
    return Assembly(network, linker.map_files, map_numbers)


class _Builder:
    def __init__(self, coupling: Coupling, seed: int, step_limit: float | None) -> None:
        self._files, self._seed = coupling.files, seed
        self._watch = coupling.watch
        self._factory = ComponentFactory(step_limit)
        self._found: dict[str, Model] = {}
        self.models: dict[str, Any] = {}
        self.built: dict[str, Built] = {}
        self.errors: list[str] = []
        self.crashes: list[ComponentError] = []

    def build_here(self, component: Component) -> None:
        try:
            if component.factory:
                self._found[component.offered_as] = component.factory
            elif component.offered_as not in self._found:
                folder = self._files.module_folder(component.folder)
                self._found[component.offered_as] = find_model(component.model, folder)
        except InputError as error:
            self.errors.append(f"{component.at('model')}: {error}")
            return
        model = self._found[component.offered_as]
        if self._watch:
            self._watch(model, component.host)
        known = parameters(model)[0]
        files = self._read_files(component, [name for name in known if known[name].is_file])
        if files is None:
            return
        params = copy_value(component.params)
        params |= {name: self._files.on_disk(component.path_of(name)) for name in files}
        seed = portable_seed(self._seed, component.name)
        instance, built = self._factory.build(component.name, model, params, seed)
        if self.accept(component, built, None):
            self.models[component.name] = instance

    def _read_files(self, component: Component, names: list[str]) -> dict[str, bytes] | None:
        given = [name for name in names if isinstance(component.params.get(name), str)]
        files = {}
        for name in given:
            try:
                files[name] = self._files.read(component.path_of(name))
            except InputError as error:
                self.errors.append(f"{component.at('params', name)}: {error}")
        return files if len(files) == len(given) else None

    def request_build(
        self, remote: "RemoteHost", components: list[Component], patience: float
    ) -> tuple[Hello, list[Component]]:
        """Ask a host to build what it can, without waiting for it."""
        from speedcs.net.protocol.wire import Nothing

        remote.send("hello", Nothing())
        hello = remote.result(Hello)[0]
        specs, attachments, requested = [], list[bytes](), []
        if MAPS in hello.models:
            carrier = replace(components[0], name=MAPS, offered_as=MAPS, params={})
            components = [*components, carrier]
        for component in components:
            model = self._offered(component, hello)
            files = self._read_files(component, hello.models[model].files) if model else None
            if files is None:
                continue
            params = {key: value for key, value in component.params.items() if key not in files}
            seed = portable_seed(self._seed, component.name)
            spec = ComponentSpec(component.name, model, to_xml(params), {}, seed)
            for name, content in files.items():
                spec.files[name] = File(component.path_of(name).name, len(attachments))
                attachments.append(content)
            specs.append(spec)
            requested.append(component)
        remote.send("create", Create(specs, patience, self._factory.step_limit), attachments)
        return hello, requested

    def _offered(self, component: Component, hello: Hello) -> str:
        # A host that could not load a script's code offers the error under this name.
        model = SCRIPT if component.factory and SCRIPT in hello.models else component.offered_as
        model = offered_name(model, hello.models)
        if model not in hello.models:
            hint = suggest(model, hello.models)
            if component.factory:
                hint = (
                    "A script's code goes only to the hosts that its own call starts. Put the "
                    "class in a module that the host serves, with params that are data"
                )
            message = f"host {component.host!r} does not offer the model {model!r}. {hint}"
        elif not (message := hello.models[model].error):
            return model
        self.errors.append(f"{component.at('model')}: {message}")
        return ""

    def accept(self, component: Component, built: Built, host: str | None) -> bool:
        self.built[component.name] = built
        for message in built.errors:
            key = _parameter_in(message, component)
            self.errors.append(f"{component.at('params', *key)}: {message}")
        if built.crash:
            failure = Failure(START, 1, 0, *built.crash)
            self.crashes.append(component_error(failure, component.name, host))
        return not (built.errors or built.crash)


def _parameter_in(message: str, component: Component) -> list[str]:
    """The parameter that an error is about, if it names one, so that its origin can be shown."""
    if quoted := re.search("parameter '([^']*)'", message):
        return [quoted[1]]
    # A constructor's own message has the name early, as in "ValueError: rate is above 0".
    return [word for word in re.findall(r"\w+", message)[:3] if word in component.params][:1]
