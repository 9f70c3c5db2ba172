import pytest

from net.rig import furnish, undisturbed
from services import Services


@pytest.fixture
def services(tmp_path):
    with Services(furnish(tmp_path)) as services:
        yield services


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The outputs of chain.toml."""
    outputs = undisturbed(furnish(tmp_path_factory.mktemp("chain")) / "chain.toml")
    assert len(outputs["sums"]) == 11
    return outputs
