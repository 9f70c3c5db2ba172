"""What the network tests share: a small coupling, a bare client, and a link that can fail."""

import json
import shutil
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import zmq

from speedcs import run

MODELS = [f"--model=models:{name}" for name in ("Source", "Total", "Busy", "Reader", "Relay")]
CHAIN = """
until = 12
seed = 7
outputs.sums = "total.out"
components.source = {{ model = "models:Source", host = "a" }}
components.total = {{ model = "models:Total", host = "b", params = {{ {params} }} }}
links = [{{ from = "source.out", to = "total.value" }}]
"""


def furnish(folder):
    """Write chain.toml, in which host "a" feeds host "b"."""
    shutil.copy(Path(__file__).with_name("models.py"), folder)
    (folder / "chain.toml").write_text(CHAIN.format(params=""))
    return folder


def undisturbed(path, **settings):
    """The outputs of a run in one process, as --json gives them."""
    outputs = run(path, in_process=True, **settings).outputs
    return {name: [event._asdict() for event in events] for name, events in outputs.items()}


def marks(path):
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


class Client:
    """A peer made of ZeroMQ and json alone, with none of the product's own checks."""

    def __init__(self, address, keys=None, server=None):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.linger, self.socket.rcvtimeo, self.number = 0, 60_000, 0
        if keys:
            self.socket.curve_secretkey = (keys / "secret.key").read_bytes().strip()
            self.socket.curve_publickey = (keys / "public.key").read_bytes().strip()
            self.socket.curve_serverkey = (server / "public.key").read_bytes().strip()
        self.socket.connect(f"tcp://{address}")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.socket.close()

    def raw(self, *frames):
        self.socket.send_multipart(frames, copy=False)
        while not (reply := self.socket.recv_multipart()[0]):
            pass  # a service's check that the client is still there
        return json.loads(reply)

    def ask(self, op, args=None, *attachments, **fields):
        self.number += 1
        request = {"v": 1, "id": self.number, "op": op, "args": args or {}} | fields
        reply = self.raw(json.dumps(request).encode(), *attachments)
        assert reply["id"] == request["id"]
        return reply.get("error") or reply.get("result", {})


class Link:
    """A port forwarder, as a container engine or an SSH tunnel would put before a service."""

    def __init__(self, target):
        self.target, self._open = target, []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.connections = 0
        #: Seconds that each 16 kB of a reply takes.
        self.delay = 0.0
        #: Whether replies are lost on the way.
        self.deaf = False
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._open.append(self._server)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                self.connections += 1
                try:
                    far = socket.create_connection(self.target.split(":"))
                except OSError:
                    near.close()
                    continue
                self._open += [near, far]
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, replies):
        with source, suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(16384):
                time.sleep(self.delay if replies else 0)
                if not (replies and self.deaf):
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        """Break the present connections. New ones go through."""
        ends, self._open, self.deaf = self._open, [], False
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
