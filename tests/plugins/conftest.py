import threading

import pytest

from speedcs.net.address import Address
from speedcs_registry.service import Registry


@pytest.fixture
def start_registry():
    """Start a registry on loopback, in a thread, and return its address."""
    started = []

    def start(keys=None):
        service = Registry(Address("127.0.0.1", 0), keys)
        started.append((service, thread := threading.Thread(target=service.serve)))
        thread.start()
        return str(service.address)

    yield start
    for service, thread in started:
        service.stop()
        thread.join()
