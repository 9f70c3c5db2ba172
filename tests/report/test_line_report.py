"""Reports of the `line` commands, as a browser shows them."""

import json
import math

import pytest
from click.testing import CliRunner

from speedcs import InputError
from speedcs.report import Page
from speedcs_components.flowline import Line, SamplePath, load_line, simulate
from speedcs_components.flowline.commands import line as commands
from speedcs_components.flowline.report import curves, machines

PICTURES = {"Machine states", "Gantt chart"}


@pytest.fixture
def draw(look, tmp_path):
    """Run a command with --report, and return its answer and its page."""

    def draw(name, *args):
        words = [*map(str, args), "--json", "--report", str(tmp_path / "line.html")]
        done = CliRunner().invoke(commands.commands[name], words, catch_exceptions=False)
        return json.loads(done.stdout), look(tmp_path / "line.html")

    return draw


def test_a_line_with_failures_and_odd_names(draw, hostile, tmp_path):
    (tmp_path / "a.toml").write_text(
        f"description = {json.dumps(hostile)}\nbuffers = [3]\nparts = 2000\nmachines = [\n"
        "{ name = '<b>$\\a$', distribution = 'exponential', mean = 1, mttf = 5, mttr = 2 },\n"
        "{ name = '_saw', distribution = 'exponential', mean = 1 }]\n"
    )
    answer, page = draw("simulate", tmp_path / "a.toml", "--replications", 3)
    assert hostile in page.text and page.facts["throughput"] == f"{answer['throughput']:.7g}"
    for title in PICTURES:
        assert {"<b>$\\a$", "_saw", "down", "blocked"} <= set(page.figure[title]["texts"])
    assert f"{100 * answer['starved'][1]:.0f}%" in page.figure["Machine states"]["texts"]
    assert "1: <b>$\\a$ to _saw" in page.figure["Throughput against each buffer"]["texts"]


def test_a_line_with_parallel_machines_assembly_and_cards(draw, tmp_path):
    (tmp_path / "a.toml").write_text(
        "buffers = [3, 4]\ntransport = [0, 1.5]\nwip_limits = [{ cards = 5 }]\nparts = 500\n"
        "machines = [{ distribution = 'exponential', mean = 2, servers = 2, feeds = 'M3' },\n"
        "{ distribution = 'exponential', mean = 1 }, { distribution = 'constant', value = 1 }]\n"
    )
    _, page = draw("simulate", tmp_path / "a.toml")
    assert {"M1 #1", "M1 #2", "M2"} <= set(page.figure["Gantt chart"]["texts"])
    assert "1: M1 to M3" in page.figure["Throughput against each buffer"]["texts"]
    assert "transport time" in page.text and "At most 5 parts from M2 to M3." in page.text


def test_buffers(draw):
    answer, page = draw("buffers", "matta-1", "--throughput", 5.5, "--fresh", 2)
    assert page.facts["buffers"] == ", ".join(map(str, answer["buffers"]))
    assert "target 5.5" in page.figure["Throughput against total buffer cost"]["texts"]
    assert set(page.figure) > PICTURES and not page.warnings


def test_bounds(draw):
    answer, page = draw("bounds", "bounding-1", "--throughput", 1.7, "--parts", 500, "--fresh", 0)
    name = f"M1 to M2: {answer['lower'][0]}–{answer['upper'][0]}"
    assert name in page.figure["The capacity of each buffer"]["texts"]
    assert set(page.figure) > PICTURES


def test_pallets_that_cannot_reach_their_target(draw):
    answer, page = draw("pallets", "loop-1", "--throughput", 1, "--fresh", 0)
    assert page.warnings == [answer["message"]] and page.facts["pallets"] == str(answer["pallets"])
    assert set(page.figure) == {*PICTURES, "Throughput against pallets"}


def test_a_wrong_file_name_is_refused_before_the_work(tmp_path):
    words = ["matta-1", "--parts", "1e12", "--report", str(tmp_path / "line.toml")]
    with pytest.raises(InputError, match=r"ends in \.html"):
        CliRunner().invoke(commands.commands["simulate"], words, catch_exceptions=False)


class Sketch(Page):
    """Keeps the last figure, so that its numbers can be read."""

    def figure(self, *args, **more):
        self.last = super().figure(*args, **more)
        return self.last


def test_the_gantt_chart_of_a_line_worked_by_hand(tmp_path):
    line = Line(times=SamplePath([[1, 3], [1, 2]]), buffers=[1], blocking="after-service")
    machines.add_gantt(page := Sketch(tmp_path / "a.html", ""), line, simulate(line))
    bars = {
        (round(box.y0 + box.height / 2), box.x0, box.x1, state)
        for drawn in page.last.axes[0].collections
        for box in (path.get_extents() for path in drawn.get_paths())
        for state, shade in machines._STATE_COLOURS.items()
        if bytes(round(255 * part) for part in drawn.get_facecolor()[0][:3]).hex() == shade[1:]
    }
    assert bars == {
        *[(0, 0, 1, "busy"), (0, 1, 2, "busy"), (0, 2, 4, "blocked")],
        *[(1, 0, 1, "starved"), (1, 1, 4, "busy"), (1, 4, 6, "busy")],
    }


def test_the_curves_follow_theory(tmp_path):
    page, machine = Sketch(tmp_path / "a.html", ""), {"distribution": "exponential", "mean": 1}
    line = Line(machines=[machine] * 2, buffers=[4], parts=40_000, blocking="after-service")
    curves.add_buffer_curves(page, line, simulate(line), None)
    capacities, throughputs = page.last.axes[0].lines[0].get_data()
    assert list(capacities) == list(range(1, 11))
    assert list(throughputs) == pytest.approx([(c + 1) / (c + 2) for c in capacities], rel=0.02)

    loop = load_line("loop-1").replace(machines=[machine] * 4, buffers=[math.inf] * 4, parts=40_000)
    curves.add_pallet_curve(page, loop)
    pallets, throughputs = page.last.axes[0].lines[0].get_data()
    assert list(throughputs) == pytest.approx([p / (p + 3) for p in pallets], rel=0.02)
