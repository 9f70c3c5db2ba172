"""The process of a host that a run starts for itself, on this machine or another."""

import gc
import threading
from functools import partial

from msgspec import Struct, msgpack

from speedcs.coupling.build.host_models import load_models
from speedcs.launcher import Parent
from speedcs.launcher.remote import exchange_ports
from speedcs.net.client.registry import registration
from speedcs.net.protocol.address import Address
from speedcs.net.server.run_server import RunServer
from speedcs.net.server.session import Session
from speedcs.net.transport.keys import TemporaryKeys
from speedcs.net.transport.listener import Listener
from speedcs.runs.placement.code_check import add_code, describe_models
from speedcs.runs.placement.shipping import Shipment
from speedcs.runs.placement.unsent import warn_of_unsent


class HostConfig(Struct):
    """All that the process is told. It comes through a pipe from the run that started it."""

    name: str
    #: For each name on offer: the model, and the folder that is searched first.
    models: dict[str, tuple[str, str]]
    #: The registry's port on the coordinator's loopback.
    registry: int
    #: The host's private key, and the public key of the coordinator and its registry.
    keys: tuple[str, str] | None = None
    #: For another machine: the files, to which the models' folders then refer.
    shipment: Shipment | None = None
    machine: str = ""
    #: What tells this process from all others in the registry.
    instance: str = ""


def main(parent: Parent) -> None:
    config = msgpack.decode(parent.next(), type=HostConfig)
    keys = None
    if config.keys:
        keys = TemporaryKeys(config.keys[0], {"coordinator": config.keys[1]}, config.keys[1])
    listener = Listener(Address("127.0.0.1", 0), keys, False, silence=60.0)
    ports, sources = (config.registry, listener.address.port), config.models
    if config.shipment:
        ports = exchange_ports(parent, listener.address.port)
        config.shipment.unpack(root := parent.scratch() / "files")
        warn_of_unsent(root, config.shipment.unsent, config.name)
        sources = {name: (model, str(root / folder)) for name, (model, folder) in sources.items()}
    models = load_models(sources.items())
    hello = describe_models(config.name, models)
    session = Session(models, parent.scratch)
    if config.shipment:
        add_code(hello, models, sources)
        for offer in hello.models.values():
            offer.error = offer.error and f"on {config.machine}, {offer.error}"
        session.after_close = partial(config.shipment.warn_of_new_files, root, config.name)
    gc.freeze()  # so the collection at the run's end skips all that was imported
    registry, own = (Address("127.0.0.1", port) for port in ports)
    name, instance = config.name, config.instance
    with registration(name, list(models), lambda: own, registry, keys, 300.0, instance=instance):
        RunServer(listener, hello, session).serve()
        threading.Event().wait()  # the run ends this process, when it has read the last reply
