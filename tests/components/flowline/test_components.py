"""Lines in couplings, in one process and on several hosts."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from components.flowline.lines import loops, open_lines, rich_lines
from speedcs import Coupled, run
from speedcs.errors import InputError, SpeedcsError
from speedcs_components.flowline import list_events, load_line, simulate
from speedcs_components.flowline.components import (
    Comparison,
    MprLine,
    Sampler,
    Segment,
    SimPyLine,
)

COUPLINGS = Path(__file__).parents[3] / "couplings"
BATCHES = st.integers(1, 6)


def sampler_of(line, batch):
    """A sampler that has read this line from its two files."""
    path, header = line.times, ["arrival"] * (not line.saturated) + list(line.names)
    table = path.times if line.saturated else np.column_stack((path.arrivals, path.times))
    keys = f'times = "t.csv"\nbuffers = {list(line.buffers)}\nblocking = "{line.blocking}"\n'
    keys += f"warmup = {line.warmup}\n" + f"pallets = {line.pallets}" * line.closed
    with TemporaryDirectory() as folder:
        Path(folder, "line.toml").write_text(keys)
        np.savetxt(
            Path(folder, "t.csv"), table, delimiter=",", header=",".join(header), comments=""
        )
        return Sampler(Path(folder, "line.toml"), Path(folder, "t.csv"), batch)


def chain(sampler, *models):
    """Run one line, or its segments in a row, and give the last one's events and result."""
    top = Coupled(outputs=("events", "result"))
    top.add("sampler", sampler)
    for n, model in enumerate(models):
        top.add(f"m{n}", model)
        top.link("sampler.batch", f"m{n}.batch")
        if n:
            top.link(f"m{n - 1}.part", f"m{n}.part")
            top.link(f"m{n}.room", f"m{n - 1}.room")
    top.link("m0.more", "sampler.more")
    for port in top.outputs:
        top.link(f"m{n}.{port}", port)
    outputs = run(top, seed=1).outputs
    return np.concatenate([e.value["leave"] for e in outputs["events"]]), *outputs["result"]


def assert_simulates(line, leave, result):
    expected = simulate(line)
    np.testing.assert_allclose(leave[:, : line.stages], list_events(line).leave, atol=1e-7)
    assert result.time == pytest.approx(expected.makespan, abs=1e-7)
    assert result.value["flow_time"] == pytest.approx(expected.flow_time, abs=1e-7)


@given(open_lines() | loops(), BATCHES)
def test_each_line_component_gives_the_events_of_the_whole_run(line, batch):
    for model in (MprLine(), MprLine("graph"), SimPyLine()):
        assert_simulates(line, *chain(sampler_of(line, batch), model))


@given(open_lines(least=2), BATCHES, st.data())
def test_a_line_may_be_split_anywhere(line, batch, data):
    cuts = sorted(data.draw(st.sets(st.integers(1, line.stages - 1), min_size=1)))
    segments = [Segment(a + 1, b) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    assert_simulates(line, *chain(sampler_of(line, batch), *segments))


@pytest.mark.parametrize(
    ("name", "line", "outputs"),
    [
        ("line-agreement", "loop-1", ("mpr", "simpy")),
        ("line-split", "decomposition-tandem", ("split", "whole")),
    ],
)
def test_a_shipped_coupling_gives_the_same_on_hosts_and_in_one_process(name, line, outputs):
    params = {"sampler": {"line": line, "parts": 150, "warmup": 10, "batch": 40, "seed": 3}}
    hosted = run(COUPLINGS / name, params=params).outputs
    assert dict(hosted) == dict(run(COUPLINGS / name, params=params, in_process=True).outputs)
    assert hosted["verdict"][0].value["agree"] and hosted["verdict"][0].value["parts"] == 150
    expected = simulate(load_line(line).replace(parts=150, warmup=10, seed=3))
    assert expected.blocked[1] > 0.01
    for port in outputs:
        assert hosted[port][0].value["throughput"] == pytest.approx(expected.throughput)


def test_the_comparison_finds_the_first_part_that_differs():
    params = {"sampler": {"parts": 300, "warmup": 0, "seed": 1}, "simpy.buffers": [8, 3]}
    result = run(COUPLINGS / "line-agreement", params=params, in_process=True)
    line = load_line("matta-1").replace(parts=300, warmup=0)
    gaps = abs(list_events(line).leave - list_events(line.replace(buffers=[8, 3])).leave)
    verdict = result.outputs["verdict"][0].value
    assert not verdict["agree"] and verdict["largest_difference"] == pytest.approx(gaps.max())
    assert verdict["first_differing_part"] == np.flatnonzero(gaps.any(axis=1))[0] + 1


def test_the_path_follows_the_runs_seed():
    def makespan(seed):
        params = {"sampler": {"parts": 50, "warmup": 0}}
        return run(COUPLINGS / "line-agreement", seed=seed, params=params, in_process=True).time

    assert makespan(1) == makespan(1) != makespan(2)


@pytest.mark.parametrize(
    ("line", "models", "message"),
    [
        ("loop-1", [Segment(1, 2), Segment(3)], "cannot be split"),
        ("bounding-1", [Segment(1, 2), Segment(4)], "no machine 4"),
        ("bounding-1", [Segment(1, 1), Segment(3)], "comes from machine 1, but first is 3"),
        ("loop-1", [MprLine(pallets=20)], "would deadlock"),
        ("bounding-1", [SimPyLine(buffers=[1])], "needs 2 buffers"),
    ],
)
def test_a_component_that_does_not_fit_the_line_says_why(line, models, message):
    with pytest.raises(SpeedcsError, match=message):
        chain(Sampler(line), *models)


def test_a_sampler_opens_no_file_that_it_was_not_given(tmp_path):
    (tmp_path / "t.csv").write_text("A\n1\n")
    (tmp_path / "line.toml").write_text('times = "t.csv"')
    with pytest.raises(InputError, match="as its parameter times"):
        Sampler(tmp_path / "line.toml")


def test_the_comparison_takes_only_events():
    with pytest.raises(InputError, match="b takes a line's events"):
        Comparison().external(0, {"b": [{"throughput": 1.0}]})


@pytest.mark.parametrize("time", [np.nan, np.inf])
def test_a_time_that_is_not_finite_agrees_with_no_other(time):
    comparison = Comparison()
    comparison.start()
    sides = {"a": [[1.0], [2.0]], "b": [[1.0], [time]]}
    comparison.external(0, {port: [{"leave": y, "final": True}] for port, y in sides.items()})
    (verdict,) = comparison.output()["verdict"]
    assert not verdict["agree"] and verdict["first_differing_part"] == 2


def run_linked(models, *links, until=None):
    top = Coupled()
    top.add("sampler", Sampler("decomposition-tandem", batch=30, parts=90, seed=1))
    for name, model in models.items():
        top.add(name, model)
        top.link("sampler.batch", f"{name}.batch")
    for link in links:
        top.link(*link.split())
    return run(top, until=until)


LINKS = ["a.more sampler.more", "a.part b.part", "b.room a.room"]


@pytest.mark.parametrize("until", [None, 1e6])
def test_a_missing_link_fails_the_run(until):
    for model in (MprLine("graph"), SimPyLine()):
        with pytest.raises(SpeedcsError, match=r"after 30 of 90 parts\. Link its more"):
            run_linked({"a": model}, until=until)
    for missing in LINKS:
        halves, port = {"a": Segment(1, 2), "b": Segment(3)}, missing.split(".")[-1]
        with pytest.raises(SpeedcsError, match=f"(?i)link.*{port}"):
            run_linked(halves, *(link for link in LINKS if link != missing), until=until)


@pytest.mark.parametrize("until", [None, 0, 1, 3, 10, 30])
def test_a_run_that_is_cut_short_misses_no_link(until):
    models = {"a": Segment(1, 2), "b": Segment(3), "c": MprLine("graph")}
    assert run_linked(models, *LINKS, until=until).status == "finished"


def test_a_line_that_a_slower_one_would_starve_fails_the_run():
    def lines():
        return {"slow": SimPyLine(buffers=[1, 1, 1]), "fast": SimPyLine()}

    with pytest.raises(SpeedcsError, match="would slow the line"):
        run_linked(lines(), "slow.more sampler.more")
    run_linked(lines(), "slow.more sampler.more", "fast.more sampler.more")


def sending(line, batch):
    """A sampler of any line, without the detour through a file."""
    sampler = Sampler("matta-1", batch=batch, seed=line.seed)
    sampler._line = line
    return sampler


@pytest.mark.slow
@settings(max_examples=50, phases=["generate"])
@given(rich_lines(), BATCHES)
def test_the_components_run_lines_of_every_kind(line, batch):
    expected, leave = simulate(line).as_dict(), np.sort(list_events(line).leave, axis=0)
    splittable = not line.closed and line.stages > 1 and set(line.features) <= {"transport"}
    for models in ([MprLine("graph")], [SimPyLine()], [Segment(1, 1), Segment(2)])[
        : 2 + splittable
    ]:
        events, result = chain(sending(line, batch), *models)
        np.testing.assert_allclose(events[:, : line.stages], leave)
        for key in expected.keys() - {"method", "bottleneck"}:
            assert result.value[key] == pytest.approx(expected[key], abs=1e-7), key


def test_transport_crosses_a_link_between_segments_and_cards_stay_inside_one():
    limits = [{"last": "M2", "cards": 2}, {"first": "M3", "cards": 2}]
    line = load_line("decomposition-tandem").replace(parts=80, warmup=0, wip_limits=limits)
    line = line.replace(transport=[1, 2, 0.5])
    assert_simulates(line, *chain(sending(line, 30), Segment(1, 2), Segment(3)))
    with pytest.raises(SpeedcsError, match="cards from M1 to M2 cannot cross"):
        chain(sending(line, 30), Segment(1, 1), Segment(2))


def test_a_component_that_cannot_handle_servers_says_so():
    line = load_line("matta-1").replace(servers={"M2": 2})
    with pytest.raises(SpeedcsError, match="decomposed cannot handle servers"):
        chain(sending(line, 30), MprLine())
    with pytest.raises(SpeedcsError, match="servers cannot be split"):
        chain(sending(line, 30), Segment(1, 1), Segment(2))
