"""Real host processes give the result of one process, and work at the same time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from networks import INPUTS, OUTPUTS, build, networks
from speedcs import ComponentError, InputError, RunError, run

HOSTS = ("one", "two", "three")


@pytest.fixture(scope="module")
def registry():
    command = [sys.executable, "-m", "speedcs"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    processes = [subprocess.Popen([*command, "registry", "--bind", "127.0.0.1:0"], **pipes)]
    try:
        address = processes[0].stdout.readline().split()[-1]
        for name in HOSTS:
            flags = ["serve", name, "--model", "networks:Node", "--registry", address]
            processes.append(
                subprocess.Popen(command + flags, cwd=Path(__file__).parents[1], **pipes)
            )
        for process in processes[1:]:
            assert "serves" in process.stdout.readline()
        yield address
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def as_files(network, path, place):
    lines = [f"inputs.{port} = []" for port in INPUTS] + [f"outputs.{p} = []" for p in OUTPUTS]
    for name, member in network["members"].items():
        lines.append(f"[components.{name}]")
        if "members" in member:
            inner = as_files(member, path.with_stem(path.stem + name), place)
            lines.append(f'model = "{inner.name}"')
        else:
            lines.append('model = "networks:Node"')
            lines += [f"params.{key} = {json.dumps(value)}" for key, value in member.items()]
        if host := place():
            lines.append(f'host = "{host}"')
    for source, target, delay in network["links"]:
        lines += ["[[links]]", f'from = "{source}"', f'to = "{target}"', f"delay = {delay}"]
    path.write_text("\n".join(lines))
    return path


def outcome(model, **how):
    try:
        return run(model, **how)
    except ComponentError as error:
        return error.component, error.time, str(error).rpartition("RuntimeError")[2]


@settings(max_examples=30)
@given(
    networks(endings=("",) * 10 + ("stop", "fail")),
    st.randoms(use_true_random=False),
    st.sampled_from([None, 2.0]),
)
def test_random_networks_on_hosts(registry, tmp_path, network, random, until):
    path = as_files(network, tmp_path / "top.toml", lambda: random.choice([None, *HOSTS]))
    assert outcome(path, until=until, registry=registry) == outcome(build(network), until=until)


def couple(write, components, links, outputs):
    text = "".join(f"outputs.{name} = {json.dumps(end)}\n" for name, end in outputs.items())
    for name, (model, host, params) in components.items():
        text += f'[components.{name}]\nmodel = "models:{model}"\n'
        text += f'host = "{host}"\n' if host else ""
        text += "".join(f"params.{key} = {json.dumps(value)}\n" for key, value in params.items())
    return write(text + "".join(f'[[links]]\nfrom = "{a}"\nto = "{b}"\n' for a, b in links))


def test_a_coupled_class_with_random_numbers_runs_on_a_host(write):
    parts = {"t": ("Ticker", "a", {}), "p": ("pipeline", "b", {"stages": 3})}
    path = couple(write, parts, [("t.tick", "p.value")], {"out": "p.echo"})
    remote = run(path, until=5, seed=3)
    assert len(remote.outputs["out"]) == 4
    assert remote == run(path, until=5, seed=3, in_process=True)
    assert remote.outputs != run(path, until=5, seed=4, in_process=True).outputs


def test_a_million_floats_cross_two_hosts_bit_for_bit(write):
    parts = {"t": ("Teller", "a", {"floats": 10**6}), "e": ("Echo", "b", {})}
    path = couple(write, parts, [("t.told", "e.value")], {"out": "e.echo"})
    there, here = (run(path, in_process=flag).outputs["out"][0].value for flag in (False, True))
    assert len(there) == 10**6 and there.tobytes() == here.tobytes()


def test_private_events_and_links_inside_a_host_cost_few_round_trips(write):
    parts = {
        "busy": ("Busy", "a", {"events": 100_000}),
        "partner": ("Echo", "b", {}),
        "t": ("Ticker", "c", {"period": 50.0}),
        "e": ("Echo", "c", {}),
    }
    links = [("busy.count", "partner.value"), ("partner.echo", "busy.value"), ("t.tick", "e.value")]
    result = run(couple(write, parts, links, {"out": "partner.echo"}), 100_000, profile=True)
    assert result.outputs["out"] == [(100_000, 100_000)]
    # A host also reports back 20 times a second, so a slow machine needs a few more.
    assert max(result.profile["round_trips"].values()) < 10 + 25 * result.profile["seconds"]


def test_a_hop_is_one_round_trip(write):
    parts = {"t": ("Teller", "a", {"what": 1}), "x": ("Echo", "a", {"delay": 1.0})}
    parts["y"] = ("Echo", "b", {"delay": 1.0})
    links = [("t.told", "x.value"), ("x.echo", "y.value"), ("y.echo", "x.value")]
    result = run(couple(write, parts, links, {"out": "y.echo"}), 201, profile=True)
    assert len(result.outputs["out"]) == 100
    assert sum(result.profile["round_trips"].values()) <= 200 + 10 + 25 * result.profile["seconds"]


def test_hosts_work_at_the_same_time(write, tmp_path):
    parts = {name: ("Sleeper", name, {"meet": str(tmp_path), "me": name}) for name in "ab"}
    result = run(couple(write, parts, [], {"out": ["a.tick", "b.tick"]}), until=3)
    assert [event.value for event in result.outputs["out"]] == [1, 1, 2, 2, 3, 3]


def test_what_a_host_computed_beyond_a_stop_does_not_show(write):
    parts = {"fast": ("Ticker", "a", {"fail_at": 50}), "halt": ("Ticker", "b", {"stop_at": 3})}
    result = run(couple(write, parts, [], {"out": "fast.tick"}))
    assert (result.time, result.outputs["out"]) == (3, [(1, 1), (2, 2), (3, 3)])


def test_a_host_that_ran_past_a_stop_still_closes_its_models(write, tmp_path):
    where = {"folder": str(tmp_path)}
    parts = {"c": ("Closer", "a", where | {"seconds": 0.7, "fail": True})}
    parts["s"] = ("Stopper", None, where)
    with pytest.raises(ComponentError, match="no room") as caught:
        run(couple(write, parts, [], {}))
    assert caught.value.time == 1  # the run's end, and not the time that its host had reached


@pytest.mark.parametrize("host", ["a", None])
def test_the_step_limit_covers_close(write, tmp_path, host):
    parts = {"c": ("Closer", host, {"folder": str(tmp_path), "seconds": 100})}
    with pytest.raises(RunError, match="longer than the --step-limit"):
        run(couple(write, parts, [], {}), until=0, step_limit=0.3)


def test_what_a_module_sets_for_its_thread_holds_on_a_host(cli, write):
    source = "import decimal\nfrom models import Teller\ndecimal.getcontext().prec = 3\n"
    write(source + "def make(): return Teller(str(decimal.Decimal(2) / 3))", "own.py")
    path = write('outputs.out = "c.told"\ncomponents.c = {model = "own:make", host = "h"}')
    assert json.loads(cli("run", path, "--json").stdout)["outputs"]["out"][0]["value"] == "0.667"


def test_files_that_a_hosted_model_leaves_open_are_written_out(write, tmp_path):
    run(couple(write, {"d": ("Diarist", "a", {"folder": str(tmp_path)})}, [], {}), until=3)
    assert [(tmp_path / name).read_text() for name in ("kept", "held")] == ["xxx", "xxx"]


def test_a_remote_exception_names_component_host_and_time(cli, write):
    path = couple(write, {"t": ("Ticker", "plant", {"fail_at": 4})}, [], {})
    errors = cli("run", path, status=1).stderr
    assert "component 't' on host 'plant' failed at time 4.0: KeyError" in errors
    assert 'raise KeyError("worn out")' in errors


def test_a_python_map_cannot_leave_its_process(write):
    source = "from models import *\ndef make():\n    top = pipeline(1)\n"
    write(source + "    top.link('s0.echo', 'echo', map=abs)\n    return top\n", "own.py")
    path = write('outputs.out = "c.echo"\ncomponents.c = {model = "own:make", host = "h"}')
    with pytest.raises(InputError, match="Python function as its map"):
        run(path)
