"""The relay in HELICS: two value federates on the ZeroMQ core, each in a process of its own."""

import json
import socket
import sys
from time import perf_counter

import helics
from measure import child


def federate(name, partner, port, hops):
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    where = f"--broker_address=tcp://127.0.0.1 --broker_port={port} --local_interface=127.0.0.1"
    helics.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --loglevel=error {where}")
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_DELTA, 1.0)
    me = helics.helicsCreateValueFederate(name, info)
    out = helics.helicsFederateRegisterGlobalPublication(me, name, helics.HELICS_DATA_TYPE_INT, "")
    into = helics.helicsFederateRegisterSubscription(me, partner, "")
    helics.helicsFederateEnterExecutingMode(me)
    if name == "ping":
        helics.helicsPublicationPublishInteger(out, 1)
    began, held = None, 0
    while held < hops + 1:
        helics.helicsFederateRequestTime(me, 10.0 * hops + 100)  # a value ends the wait
        held = helics.helicsInputGetInteger(into)
        began = began or perf_counter()
        if held <= hops + 1:
            helics.helicsPublicationPublishInteger(out, held + 1)
    report = perf_counter() - began, held
    helics.helicsFederateDisconnect(me)
    return report


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def relay(hops):
    port = _free_port()
    broker = helics.helicsCreateBroker(
        "zmq", "", f"-f 2 --local_interface=127.0.0.1 --port={port} --loglevel=error"
    )
    try:
        with (
            child("relay_helics.py", "ping", "pong", port, hops) as ping,
            child("relay_helics.py", "pong", "ping", port, hops),
        ):
            return tuple(json.loads(ping.communicate(timeout=300)[0].splitlines()[-1]))
    finally:
        helics.helicsBrokerDisconnect(broker)
        helics.helicsBrokerFree(broker)


if __name__ == "__main__":
    print(json.dumps(federate(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))))
