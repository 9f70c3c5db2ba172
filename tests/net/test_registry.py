"""The registry's operations and leases, and hosts that come and go."""

import signal
import socket

import pytest

from net.rig import MODELS, Client, Link, free_address, furnish, marks
from services import Services, eventually
from speedcs import InputError, run
from speedcs.net.protocol.address import Address, parse_address


def entry(name, port, **more):
    return {"name": name, "address": "127.0.0.1", "port": port, "models": ["m"]} | more


def names(client):
    return [one["name"] for one in client.ask("list")["entries"]]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Services(furnish(tmp_path_factory.mktemp("cluster"))) as services:
        services.registry()
        services.a, services.b = (services.host(name, *MODELS) for name in "ab")
        yield services


def test_register_look_up_list_and_remove(services):
    services.registry()
    with Client(services.address) as client:
        assert client.ask("lookup", {"name": "lp"})["message"].endswith("No host is registered.")
        for one in (entry("lp", 1, instance="x"), entry("factory", 2), entry("lp", 3)):
            assert client.ask("register", one)["seconds"] > 0
        client.ask("register", entry("lp", 1, instance="x"))  # a renewal keeps its place
        found = client.ask("lookup", {"name": "lp"})["entries"]
        assert [(e["address"], e["port"], e["models"]) for e in found] == [
            ("127.0.0.1", 1, ["m"]),
            ("127.0.0.1", 3, ["m"]),
        ]
        assert client.ask("lookup", {"name": "Factroy"}) == {
            "kind": "unknown-name",
            "message": "there is no host 'Factroy'. Did you mean 'factory'?",
        }
        assert client.ask("remove", {"name": "lp", "instance": "x"}) == {}
        assert names(client) == ["factory", "lp"]
        client.ask("register", entry("plant", 2))  # another host now has that port
        assert names(client) == ["lp", "plant"]
        client.ask("remove", {"name": "lp"})
        assert client.ask("remove", {"name": "lp"})["kind"] == "unknown-name"


def test_another_protocol_version_is_named(cluster):
    for address in (cluster.address, cluster.a.address):
        with Client(address) as client:
            for refusal in (client.ask("hello", v=2), client.ask(["another shape"], v=2)):
                assert refusal["kind"] == "version"
                assert "speaks protocol version 1, not 2" in refusal["message"]


def test_an_unknown_host_or_model_is_refused_with_the_nearest(cluster):
    path = cluster.folder / "misspelt.toml"
    text = (cluster.folder / "chain.toml").read_text()
    path.write_text(text.replace('"a"', '"aa"').replace(":Total", ":Totals"))
    with pytest.raises(InputError) as caught:
        run(path, registry=cluster.address, wait=0)
    assert "there is no host 'aa'. Did you mean 'a'?" in str(caught.value)
    assert "use `speedcs serve aa`" in str(caught.value)
    assert "does not offer the model 'models:Totals'. Did you mean 'models:Total'" in str(
        caught.value
    )


def test_one_host_serves_runs_at_once_and_frees_a_vanished_one(cluster, expected):
    folder, flags = cluster.folder, ("chain.toml", "--set", "total.act=wait")
    stays, vanishes = cluster.run(*flags), cluster.run(*flags, "--patience", 1.5)
    stays.until(lambda: len(marks(folder / "waiting")) == 2)
    assert cluster.run("chain.toml").result()["outputs"] == expected
    with Client(cluster.address) as client:

        def runs():
            return client.ask("lookup", {"name": "b"})["entries"][0]["runs"]

        eventually(lambda: runs() == 2)
        assert [(h["state"], h["runs"]) for h in cluster.hosts("b")] == [("busy", 2)]
        vanishes.kill()
        cluster.b.says("was dropped: its coordinator is gone")
        eventually(lambda: len(marks(folder / "closed")) == 1)
        (folder / "go").touch()
        assert stays.result()["outputs"] == expected
        eventually(lambda: runs() == 0)


def test_the_wrong_kind_of_service_is_named(cluster):
    errors = cluster.start("hosts", "--registry", cluster.a.address).ends(1)
    assert "this is a host, which has no operation 'list'" in errors


def test_parts_start_in_any_order_with_settings_from_the_environment(services, expected):
    address = free_address()
    env = {"SPEEDCS_REGISTRY": address.replace("127.0.0.1", "localhost"), "SPEEDCS_WAIT": "60"}
    first = services.start("run", "chain.toml", "--json", env=env)
    services.start("serve", "a", "--coupling", "chain.toml", env=env)
    first.says("Waiting up to 60 s for the registry")
    services.start("registry", env={"SPEEDCS_BIND": address})
    first.says("s for host '")
    late = services.start(
        "serve", "b", "--coupling", "chain.toml", env=env | {"SPEEDCS_ADVERTISE": "localhost"}
    )
    assert first.result()["outputs"] == expected
    assert late.address.startswith("localhost:")


def test_waits_are_bounded(services):
    with Link(free_address()) as link:  # a forwarder with nothing behind it
        commands = [("serve", "a", *MODELS), ("run", "chain.toml"), ("hosts",)]
        started = [services.start(*c, "--registry", link.address, "--wait", 1) for c in commands]
        for process in started:
            assert f"{link.address} did not answer within 1 s" in process.ends(1)


def test_a_wrong_advertised_address_is_named(cluster):
    (cluster.folder / "astray.toml").write_text(
        'components.s = {model = "models:Source", host = "astray"}'
    )
    with Link(free_address()) as link:
        host = cluster.host("astray", *MODELS, "--advertise", link.address)
        errors = cluster.run("astray.toml", "--wait", 0).ends(1)
    assert f"registered at tcp://{link.address}, but does not answer there" in errors
    assert "--advertise" in errors
    host.kill()


@pytest.mark.slow
def test_dead_hosts_drop_out_and_live_ones_return(services):
    registry = services.registry()
    killed, frozen, stopped, _ = (services.host(name, *MODELS) for name in "aabc")
    assert [h["state"] for h in services.hosts()] == ["idle", "standby", "idle", "idle"]
    table = services.start("hosts", "--registry", services.address)
    table.ends()
    assert "standby" in table.out and "models:Source, models:Total" in table.out
    with Client(services.address) as client:
        stopped.signal(signal.SIGTERM)
        assert "Stopped." in stopped.ends()
        assert names(client) == ["a", "a", "c"]
        killed.kill()
        frozen.signal(signal.SIGSTOP)
        eventually(lambda: names(client) == ["c"])
    assert "no host 'a'" in services.start("hosts", "a", "--registry", services.address).ends(1)
    registry.kill()
    frozen.signal(signal.SIGCONT)
    services.registry()
    with Client(services.address) as client:
        eventually(lambda: sorted(names(client)) == ["a", "c"])


def test_a_port_in_use_is_bad_input(cluster):
    errors = cluster.start("registry", "--bind", cluster.address).ends(2)
    assert f"cannot listen on tcp://{cluster.address}: Address already in use" in errors


def test_ipv6(services, expected):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    services.address = "[::1]:0"
    services.registry()
    for name in "ab":
        assert services.host(name, *MODELS, "--bind", "[::1]").address.startswith("[::1]:")
    assert services.run("chain.toml").result()["outputs"] == expected


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("plant", ("plant", 9)),
        (" tcp://plant.example:80/ ", ("plant.example", 80)),
        (":80", ("127.0.0.1", 80)),
        ("*:*", ("0.0.0.0", 0)),
        ("[::1]:80", ("::1", 80)),
    ],
)
def test_addresses(text, address):
    assert parse_address(text, 9) == Address(*address)


@pytest.mark.parametrize("text", ["5570", "ipc:///tmp/x", "http://a:1", "a:70000", "a b", "a;b:1"])
def test_what_is_no_address(text):
    with pytest.raises(InputError, match=r"not an address|at most 65535"):
        parse_address(text, 9)
