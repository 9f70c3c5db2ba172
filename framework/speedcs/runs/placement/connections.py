"""A run's connections to its hosts, from looking them up to closing them."""

import logging
import os
from pathlib import Path
from time import monotonic

from speedcs.coupling.build.host_models import host_names
from speedcs.coupling.format.spec import Coupling
from speedcs.errors import RunError, SpeedcsError
from speedcs.net.client.directory import Directory
from speedcs.net.client.remote_host import RemoteHost
from speedcs.net.protocol.address import REGISTRY_PORT, parse_address
from speedcs.net.protocol.messages import Closed, Hello
from speedcs.net.transport.keys import load_keys
from speedcs.runs.options import Options
from speedcs.runs.placement.code_check import differences, library_versions
from speedcs.runs.placement.own_hosts import OwnHosts

log = logging.getLogger("speedcs")


class HostConnections:
    def __init__(self, coupling: Coupling, options: Options, folder: Path | None) -> None:
        self._coupling, self._options, self._folder = coupling, options, folder
        self._versions: dict[str, dict[str, str]] = {}
        self._warned: set[str] = set()
        self.remotes: list[RemoteHost] = []
        self._open = True
        self._directory: Directory
        allow_files(len(host_names(coupling)))
        if options.registry:
            address = parse_address(options.registry, REGISTRY_PORT)
            keys = load_keys(options.keys)
            # A coupling with errors will not run, so late hosts are not worth waiting for.
            wait = min(options.wait, 1.0) if coupling.errors else options.wait
            self._directory = Directory(address, keys, wait, options.patience)
        else:
            self._directory = OwnHosts(coupling, options)

    def connect(self, name: str) -> RemoteHost:
        options = self._options
        remote = RemoteHost(
            name, self._directory, options.retries, options.step_limit, self._folder, self._compare
        )
        self.remotes.append(remote)
        return remote

    def _compare(self, name: str, hello: Hello) -> None:
        self._versions[name] = hello.versions
        for warning in differences(self._coupling, name, hello):
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)

    def versions(self) -> dict[str, dict[str, str]]:
        """Each host's versions of Python and the libraries. Empty if it does not report them."""
        here = {} if self._options.registry else library_versions()
        return {name: versions or here for name, versions in self._versions.items()}

    def finish(self) -> dict[str, Closed]:
        """Close the models on all hosts, and return what each host had to say."""
        self._open = False
        for remote in self.remotes:
            remote.begin_close()
        answers = {remote.name: remote.end_close(None) for remote in self.remotes}
        return {name: closed for name, closed in answers.items() if closed}

    def close(self) -> None:
        try:
            if self._open:
                self._abandon()
        finally:
            for remote in self.remotes:
                remote.close()
            self._directory.close()

    def _abandon(self) -> None:
        """The run has failed already, so a host gets one second, and its errors are ignored."""
        deadline = monotonic() + 1.0
        for step in (RemoteHost.begin_close, lambda remote: remote.end_close(deadline)):
            for remote in self.remotes:
                try:
                    step(remote)
                except SpeedcsError:
                    continue


def allow_files(hosts: int, required: bool = True) -> None:
    """Out of file descriptors, ZeroMQ would try to connect for ever, with no error."""
    if os.name != "posix":
        return
    import resource

    needed = 64 + 16 * hosts
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            if not required:
                return
            raise RunError(
                f"{hosts} hosts need up to {needed} open files, and the limit is {hard}. "
                "Raise `ulimit -n`"
            ) from None
