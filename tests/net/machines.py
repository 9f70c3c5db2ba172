"""Machines made of network namespaces. They have no names in the system, and no way out."""

import shutil
import subprocess
import sys
from pathlib import Path

from services import missing

_PRIVATE = ("unshare", "--net", "--mount")


def require_namespaces():
    for tool in ("unshare", "nsenter", "ip", "mount"):
        if not shutil.which(tool):
            missing(f"network namespaces need {tool} (util-linux, iproute2 and mount)")
    trial = subprocess.run(
        [*_PRIVATE, "ip", "link", "add", "trial", "type", "bridge"], capture_output=True
    )
    if trial.returncode:
        missing(f"no privilege to make network namespaces: {trial.stderr.decode().strip()}")


class Machine:
    """Its own network and mounts. They last until the last process in them ends."""

    def __init__(self, services, env=None):
        self._services = services
        path = f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin"
        self._env = {"PATH": path, **(env or {})}
        script = "ip link set lo up && echo ready && exec sleep 600"
        self.pid = services.spawn(*_PRIVATE, "sh", "-c", script).says("ready").pid

    def start(self, *command):
        enter = ("nsenter", "--target", self.pid, "--net", "--mount", "--wd")
        return self._services.spawn(*enter, *command, env=self._env)

    def sh(self, script):
        self.start("sh", "-ec", script).ends()


class Switch(Machine):
    """A bridge between machines, which know each other by name."""

    def __init__(self, services, machines):
        super().__init__(services)
        addresses = {name: f"10.99.0.{number}" for number, name in enumerate(machines, 1)}
        hosts = services.folder / "hosts"
        lines = [f"{address} {name}\n" for name, address in addresses.items()]
        hosts.write_text("127.0.0.1 localhost\n" + "".join(lines))
        self.sh("ip link add switch type bridge; ip link set switch up")
        for name, machine in machines.items():
            self.sh(f"ip link add to-{name} type veth peer name eth0 netns {machine.pid}")
            self.sh(f"ip link set to-{name} master switch up")
            machine.sh(f"ip addr add {addresses[name]}/24 dev eth0; ip link set eth0 up")
            machine.sh(f"mount --bind '{hosts}' /etc/hosts")

    def plug(self, name, state):
        self.sh(f"ip link set to-{name} {state}")
