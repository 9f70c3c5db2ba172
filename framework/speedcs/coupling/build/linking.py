"""Joining a coupling's built components, and checking its ports and maps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from speedcs.coupling.format.spec import Component, Coupling, Group, Link
from speedcs.data.xml import from_xml
from speedcs.devs.exchange import OUTSIDE
from speedcs.devs.model import Coupled, split_end, unknown_port
from speedcs.devs.network import Network
from speedcs.errors import InputError, suggest
from speedcs.net.protocol.messages import Built, Shape

#: The name and content of each map that came from a file, which is how it gets to a host.
MapFiles = dict[Any, tuple[str, bytes]]


def map_source(convert: Any) -> tuple[str, bytes] | None:
    """The name and content of the file that a map came from, if it did."""
    from speedcs.data.maps import Map

    return convert.source if isinstance(convert, Map) else None


class Linker:
    """Skips links that have errors, so that all errors are found in one pass."""

    def __init__(
        self, coupling: Coupling, models: Mapping[str, Any], built: Mapping[str, Built]
    ) -> None:
        self._coupling, self._models, self._built = coupling, dict(models), built
        self._maps: dict[Path, Any] = {}
        self.map_files: MapFiles = {}
        self.errors: list[str] = []

    def network(self) -> Network:
        groups = self._coupling.groups
        self._models |= {group.name: Coupled(group.inputs, group.outputs) for group in groups}
        for group in groups:
            coupled = self._models[group.name]
            for name, member in group.members.items():
                if member and member.name in self._models:
                    coupled.add(name, self._models[member.name])
            for link in group.links:
                convert = self._map(group, link)
                ends = [self._check_end(group, link, "from"), self._check_end(group, link, "to")]
                if all(ends):
                    coupled.link(link.source, link.target, delay=link.delay, map=convert)
        try:
            network = Network(self._models[""])
        except InputError as error:
            self.errors.append(f"{self._coupling.path}: {error}")
            return Network(Coupled())
        self._check_maps(network)
        return network

    def _check_end(self, group: Group, link: Link, which: str) -> bool:
        """Whether this end can be joined."""
        end = link.source if which == "from" else link.target
        name, port = split_end(end)
        side = "outputs" if (which == "from") == bool(name) else "inputs"
        member = group.members.get(name) if name else group
        message = ""
        if name and name not in group.members:
            message = f"there is no component {name!r}. {suggest(name, group.members)}"
        elif member is None:
            return False
        else:
            made = member.name in self._models
            shape = (
                self._built.get(member.name, Shape()) if isinstance(member, Component) else member
            )
            ports = getattr(shape, side)
            if port in ports and not end.startswith("."):
                return made
            if not name:
                message = f'write "component.port", or a name that is listed under [{side}]'
            elif made or ports:  # a model that was not built may still have declared its ports
                message = unknown_port(name, port, side, ports)
                if port in (*shape.inputs, *shape.outputs):
                    message += " A link goes from an output to an input."
        if message:
            self.errors.append(f"{group.lines.of(*link.key, which)}: {end!r}: {message}")
        return False

    def _map(self, group: Group, link: Link) -> Any:
        if link.function:
            if source := map_source(link.function):
                self.map_files[link.function] = source
            return link.function
        if link.map is None or link.map in self._maps:
            return link.map and self._maps[link.map]
        from speedcs.data.maps import parse_map

        self._maps[link.map] = None
        try:
            content = self._coupling.files.read(link.map)
            self._maps[link.map] = convert = parse_map(content, str(link.map))
            self.map_files[convert] = convert.source
        except InputError as error:
            head, *several = str(error).split("\n  - ")
            self.errors += several or [f"{group.lines.of(*link.key, 'map')}: {head}"]
        return self._maps[link.map]

    def _check_maps(self, network: Network) -> None:
        if not self.map_files:
            return
        shapes: dict[str, Shape] = dict(self._built)
        for built in self._built.values():
            shapes |= built.inner

        def layout(index: int, port: str) -> Any:
            if index == OUTSIDE:
                return None
            layouts = from_xml(shapes[network.name(index)].layouts, "a model's layouts")
            return layouts.get(port) if isinstance(layouts, dict) else None

        for _, source, out, target, into, _, maps in network.routes:
            for place, convert in enumerate(maps, 1):
                if convert in self.map_files:
                    sent = layout(source, out) if place == 1 else None
                    received = layout(target, into) if place == len(maps) else None
                    self.errors += convert.check(sent, received)
