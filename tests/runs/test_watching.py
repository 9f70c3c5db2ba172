"""--trace, --profile and --realtime."""

import json
import time

from speedcs import Atomic, run

PAIR = """\
until = 2
components.t = { model = "models:Ticker", host = "a" }
components.e = { model = "models:Echo", host = "b", params.delay = 1.0 }
links = [{ from = "t.tick", to = "e.value" }]
outputs.out = "e.echo"
"""


def test_the_trace_is_the_expected_one_wherever_models_run(cli, write, tmp_path):
    cli("run", write(PAIR), "--trace", "trace.jsonl")
    lines = (tmp_path / "trace.jsonl").read_text().splitlines()
    assert [tuple(json.loads(line).values()) for line in lines] == [
        (1.0, 0, "t", "message", "tick", [1]),
        (1.0, 0, "t", "internal"),
        (1.0, 0, "e", "external"),
        (2.0, 0, "t", "message", "tick", [2]),
        (2.0, 0, "e", "message", "echo", [1]),
        (2.0, 0, "t", "internal"),
        (2.0, 0, "e", "confluent"),
    ]
    shown = cli("run", "coupling.toml", "--in-process", "--trace").stderr.splitlines()
    assert [line for line in shown if line.startswith("{")] == lines


def test_the_profile_covers_each_component(cli, write):
    profile = json.loads(cli("run", write(PAIR), "--profile", "--json").stdout)["profile"]
    assert {name: row["host"] for name, row in profile["components"].items()} == {
        "t": "a",
        "e": "b",
    }
    for row in profile["components"].values():
        assert min(row["computing"], row["encoding"], row["waiting"]) > 0
    assert "computing" in cli("run", "coupling.toml", "--profile", "--in-process").stdout


class Stamper(Atomic):
    def __init__(self, work=0.0):
        self.work, self.stamps = work, []

    def start(self):
        self.began = time.monotonic()

    def time_advance(self):
        return 1.0

    def internal(self):
        self.stamps.append(time.monotonic() - self.began)
        time.sleep(self.work)


def test_real_time_lets_no_event_happen_early():
    run(model := Stamper(), until=4, realtime=0.05)
    assert len(model.stamps) == 4
    assert all(stamp >= 0.05 * number for number, stamp in enumerate(model.stamps, 1))


def test_a_lagging_run_warns(caplog):
    run(Stamper(work=0.2), until=4, realtime=0.001)
    assert "behind real time" in caplog.text


def test_progress_is_reported():
    seen = []
    run(Stamper(work=0.12), until=4, progress=lambda share, text: seen.append(share))
    assert seen == sorted(seen) and 0 < seen[-1] <= 1
