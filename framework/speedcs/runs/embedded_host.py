"""The program of an embedded host. It reads its order from standard input."""

import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import BinaryIO

from speedcs.coupling.offers import load_models
from speedcs.net.address import Address
from speedcs.net.host import Host


def _end_with_parent(pipe: BinaryIO) -> None:
    """The pipe closes however the parent ends. Linux also reaches a host that is stuck in C."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG

    def watch() -> None:
        os.read(pipe.fileno(), 1)
        if hasattr(os, "killpg"):
            os.killpg(os.getpid(), signal.SIGKILL)
        os._exit(1)

    threading.Thread(target=watch, name="parent", daemon=True).start()


def main() -> None:
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a model that asks for input must not hang
    if not (line := pipe.readline()).endswith(b"\n"):
        return  # the parent is gone already
    order = json.loads(line)
    _end_with_parent(pipe)
    sys.stdout = sys.stderr  # unbuffered by line, so nothing is lost when the host is ended
    sys.path[:] = order["path"]
    models = load_models(order["models"].items())
    host = Host(order["name"], models, Address("127.0.0.1", 0), scratch=Path(order["scratch"]))
    host.serve(Address("127.0.0.1", order["port"]), None, 60.0, lambda entry: None)


if __name__ == "__main__":
    main()
