"""Finding a live host by name, at the start of a run and when its host is lost."""

import logging
from time import monotonic, sleep

from speedcs.errors import InputError
from speedcs.formatting import command_line
from speedcs.net.client.registry import RegistryClient
from speedcs.net.protocol.address import Address
from speedcs.net.protocol.messages import Entry
from speedcs.net.protocol.wire import Refusal
from speedcs.net.transport.connection import Connection, Unreachable
from speedcs.net.transport.handshake import KeyRefused
from speedcs.net.transport.keys import Keys

log = logging.getLogger("speedcs")

Found = tuple[Entry, Connection]
#: The head start of the oldest host of a name over its standbys, in seconds.
_HEAD_START = 0.5
_REFRESH = 0.5


class Directory:
    def __init__(self, registry: Address, keys: Keys | None, wait: float, patience: float) -> None:
        self.patience = patience
        self._keys, self._wait = keys, wait
        self._registry = RegistryClient(registry, keys)
        self._deadline: float | None = None
        #: The hosts that were last listed under each name, for when the registry is down.
        self._known: dict[str, list[Entry]] = {}
        self._refresh_at = 0.0

    def refresh(self) -> None:
        """Learn of new standbys. It does not block, so call it often during a run."""
        if monotonic() > self._refresh_at:
            self._refresh_at = monotonic() + _REFRESH
            entries = self._registry.poll_entries()
            for name, known in self._known.items():
                self._known[name] = [entry for entry in entries if entry.name == name] or known

    def find(self, name: str) -> Found:
        """All hosts of a run share one wait. A name that nobody took is an `InputError`."""
        if self._deadline is None:
            self._deadline = monotonic() + self._wait
            self._registry.await_contact(self._wait)
        return self._search(name, max(self._deadline, monotonic() + 1.0), None)

    def replace(self, lost: Found) -> Found:
        """The same connection if it comes back in time, or else one to another host."""
        log.warning("Lost contact with %s. Waiting up to %g s.", lost[1].label, self.patience)
        try:
            return self._search(lost[0].name, monotonic() + self.patience, lost)
        except (InputError, Unreachable):
            raise Unreachable(
                f"{lost[1].label} is lost, and nothing took its place within {self.patience:g} s. "
                "Start a standby under the same name, or raise --patience"
            ) from None

    def restart(self, found: Found) -> Found:
        """A host that takes a new run after the old one was closed. A served host always does."""
        return found

    def _search(self, name: str, deadline: float, lost: Found | None) -> Found:
        began, warned = monotonic(), bool(lost)
        tried: dict[tuple[str, Address], Found] = {}
        if lost and self._may_serve(lost[0]):
            tried[lost[0].instance, lost[0].endpoint] = lost
        winner = None
        try:
            while True:
                problem = self._try_listed(name, tried, lost)
                for _ in range(10):
                    for place, found in enumerate(tried.values()):
                        if found[1].watch() and (not place or monotonic() > began + _HEAD_START):
                            winner = found
                            return found
                    sleep(0.005)
                self._check_starting(name)
                if monotonic() > deadline:
                    raise problem
                if not warned and monotonic() > began + 1.0:
                    warned = self._warn_of_wait(name, deadline, problem)
        finally:
            for found in tried.values():
                if found is not winner and found is not lost:
                    found[1].close()

    def _try_listed(
        self, name: str, tried: dict[tuple[str, Address], Found], lost: Found | None
    ) -> Exception:
        """Connect to each new entry, and return the error that would fit if none answers."""
        problem = self._look_up(name)
        for entry in filter(self._may_serve, self._known.get(name, ())):
            # A run's data goes only to the key that it began with.
            if (entry.instance, entry.endpoint) not in tried and (
                not lost or entry.key == lost[0].key
            ):
                connection = self._connect(entry)
                connection.persistent = bool(lost)
                tried[entry.instance, entry.endpoint] = entry, connection
        return problem

    def _look_up(self, name: str) -> Exception:
        try:
            if not self._registry.reachable(0.0):
                return Unreachable(f"the registry at {self._registry.address} does not answer")
            self._known[name] = entries = self._registry.lookup(name, 1.0)
        except Unreachable as error:
            return error
        except Refusal as refusal:
            if refusal.kind != "unknown-name":
                raise
            start = command_line("speedcs", "serve", name)
            return InputError(f"{refusal} To start it, use `{start}`.")
        places = " or ".join(str(entry.endpoint) for entry in entries)
        return Unreachable(
            f"host {name!r} is registered at {places}, but does not answer there. "
            "Check its --advertise address, and the firewall"
        )

    def _connect(self, entry: Entry) -> Connection:
        if self._keys:
            trusted, folder = self._keys.trusted(), self._keys.folder / "trusted"
            if trusted.get(entry.name, entry.key) != entry.key:
                raise KeyRefused(
                    f"host {entry.name!r} is registered with another key than "
                    f"{folder / entry.name}.key"
                )
            if entry.key not in trusted.values():
                raise KeyRefused(
                    f"the key of host {entry.name!r} is not in {folder}. "
                    "Copy its public.key there if you trust it"
                )
        label = f"host {entry.name!r}"
        return Connection(entry.endpoint, label, self._keys, entry.key, self.patience / 3)

    def cause(self, name: str) -> str:
        """A sentence on how a host was last lost, if that is known."""
        return ""

    def _may_serve(self, entry: Entry) -> bool:
        """A subclass that knows which process it waits for rules the others out."""
        return True

    def _check_starting(self, name: str) -> None:
        """A subclass that knows the host will never come raises here."""

    def _warn_of_wait(self, name: str, deadline: float, problem: Exception) -> bool:
        log.warning("Waiting up to %.0f s for host %r: %s", deadline - monotonic(), name, problem)
        return True

    def close(self) -> None:
        self._registry.close()
