"""The registry: who serves which name, where, and for how much longer."""

import logging
import threading
from dataclasses import dataclass
from time import monotonic
from typing import Any

from speedcs.errors import InputError, suggest
from speedcs.net.protocol import wire
from speedcs.net.protocol.address import Address
from speedcs.net.protocol.messages import Entries, Entry, Lease, Named
from speedcs.net.protocol.wire import Refusal
from speedcs.net.transport.keys import Keys
from speedcs.net.transport.listener import Incoming, Listener

log = logging.getLogger("speedcs")

MAX_ENTRIES = 10_000


@dataclass
class _Registration:
    entry: Entry
    peer: bytes
    renewed: float
    expires: float


class Registry:
    def __init__(
        self, bind: Address, keys: Keys | None = None, insecure: bool = False, lease: float = 3.0
    ) -> None:
        self._listener = Listener(bind, keys, insecure, silence=lease)
        self.address = self._listener.address
        self._keys, self._lease = keys, lease
        # Oldest first. The key is part of the place, so no key can block another's address.
        self._held: dict[tuple[str, Address], _Registration] = {}
        self._owners: dict[str, str] = {}
        self._stopping = threading.Event()

    def serve(self) -> None:
        """Answer requests until `stop` is called, or until interrupted."""
        try:
            while not self._stopping.is_set():
                incoming = self._listener.receive(wait=True)
                self._expire()
                if incoming:
                    self._listener.admit(incoming, self._answer)
        finally:
            self._listener.close()

    def stop(self) -> None:
        self._stopping.set()

    def _answer(self, incoming: Incoming) -> None:
        self._listener.send(incoming.peer, wire.answer(incoming.request.id, self._handle(incoming)))

    def _handle(self, incoming: Incoming) -> Any:
        op, args = incoming.request.op, incoming.request.args
        if op == "register":
            return self._register(wire.decode(args, Entry), incoming)
        if op == "list":
            return Entries(self._entries())
        if op not in ("lookup", "remove"):
            raise Refusal(f"this is a registry, which has no operation {op!r:.40}")
        named = wire.decode(args, Named)
        entries = [entry for entry in self._entries() if entry.name == named.name]
        if not entries:
            names = [entry.name for entry in self._entries()]
            hint = suggest(named.name, names) if names else "No host is registered."
            raise Refusal(f"there is no host {named.name!r}. {hint}", "unknown-name")
        if op == "lookup":
            return Entries(entries)
        self._check_owner(named.name, incoming.key)
        for entry in entries:
            if named.instance in ("", entry.instance):
                self._remove(entry, "left")
        return wire.Nothing()

    def _register(self, entry: Entry, incoming: Incoming) -> Lease:
        try:
            self._check_owner(entry.name, incoming.key)
        except Refusal as refusal:
            # A host that has lost its right is still connected, so its lease would never end.
            held = self._held.get((incoming.key, entry.endpoint))
            if held and refusal.kind == "forbidden" and held.entry.name == entry.name:
                self._remove(held.entry, "is no longer trusted")
            raise
        place = incoming.key, entry.endpoint
        old = self._held[place].entry if place in self._held else None
        if old and (old.name, old.instance) != (entry.name, entry.instance):
            self._remove(old, "was replaced")
        if place not in self._held:
            if len(self._held) >= MAX_ENTRIES:
                raise Refusal(f"the registry already holds {MAX_ENTRIES} hosts", "busy")
            log.info("Host %r registered at %s.", entry.name, entry.endpoint)
        entry.key = incoming.key
        if incoming.key:
            self._owners[entry.name] = incoming.key
        self._held[place] = _Registration(
            entry, incoming.peer, monotonic(), monotonic() + self._lease
        )
        return Lease(self._lease)

    def _check_owner(self, name: str, key: str) -> None:
        """A name belongs to the trusted key of that name, or else to the first key to use it."""
        try:
            trusted = self._keys.trusted() if self._keys else {}
        except InputError as error:
            raise Refusal(f"the registry cannot read its allow-list: {error}", "busy") from None
        if key and key not in trusted.values():
            raise Refusal("this key is no longer in the registry's trusted folder", "forbidden")
        owner = trusted.get(name) or self._owners.get(name)
        if owner != key and owner in trusted.values():
            raise Refusal(f"the name {name!r} belongs to another key", "forbidden")

    def _entries(self) -> list[Entry]:
        for held in self._held.values():
            held.entry.age = monotonic() - held.renewed
        return [held.entry for held in self._held.values()]

    def _expire(self) -> None:
        now = monotonic()
        for held in [held for held in self._held.values() if held.expires < now]:
            # A host whose model keeps Python busy cannot renew, but still answers heartbeats.
            if self._listener.connected(held.peer):
                held.expires = now + self._lease
            else:
                self._remove(held.entry, "is gone")

    def _remove(self, entry: Entry, why: str) -> None:
        del self._held[entry.key, entry.endpoint]
        log.info("Host %r at %s %s.", entry.name, entry.endpoint, why)
