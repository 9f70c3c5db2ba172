"""Events, start times and saved states. The tank fails on any call that FMI forbids."""

import math
from itertools import pairwise

import fmpy
import numpy as np
import pytest

from components.rig import sent
from speedcs import RunError
from speedcs.plugin import copy_value
from speedcs_components.fmu import Fmu, rollback

#: From empty, the level 4 (1 - exp(-t / 2)) reaches 1 after this time.
CYCLE = 2 * math.log(4 / 3)
FILLING = {"level": 0, "inflow": 2, "flush": 1}


def unit(file, values=FILLING, **params):
    return Fmu(file, values=values, **{"outputs": ["level", "flushes"], **params})


def flush_times(samples):
    return [t for (_, old), (t, new) in pairwise(samples) if new > old]


@pytest.fixture(params=[1, 0], ids=["rollback", "replay"])
def tank(build, request):
    return build(3, events=1, state=request.param)


def test_events_arrive_at_their_own_times_between_the_samples(tank):
    out = sent(unit(tank, step=1), until=3)["flushes"]
    events = [k * CYCLE for k in range(1, 6)]
    assert [time for time, _ in out] == pytest.approx(sorted([0, 1, 2, 3, *events]))
    assert flush_times(out) == pytest.approx(events)


def test_it_agrees_with_fmpy_in_event_mode(build):
    file = build(3, events=1, state=1, start_time=10)
    theirs = fmpy.simulate_fmu(
        str(file),
        stop_time=14,
        output_interval=0.5,
        start_values=FILLING,
        use_event_mode=True,
        early_return_allowed=True,
    )
    after_events = dict(zip(theirs["time"], theirs["level"], strict=True))
    ours = sent(unit(file, outputs=["time", "level"]), until=4)["sample"]
    assert [(s["time"], s["level"]) for _, s in ours] == list(after_events.items())
    assert [time + 10 for time, _ in ours] == pytest.approx(list(after_events))


@pytest.mark.parametrize("seed", range(4))
def test_inputs_within_a_step_move_the_events(tank, seed):
    rng = np.random.default_rng(seed)
    times = sorted([1.0, *rng.uniform(0, 4, 6)])
    inflows = rng.uniform(0, 5, len(times)).tolist()
    level, now, expected = 0.0, 0.0, []
    for end, inflow in zip([*times, 5], [2, *inflows], strict=True):
        rest = 2 * inflow
        while rest > 1 and (at := now + 2 * math.log((rest - level) / (rest - 1))) < end:
            expected.append(now := at)
            level = 0.0
        level, now = rest + (level - rest) * math.exp((now - end) / 2), end
    events = [(time, "inflow", inflow) for time, inflow in zip(times, inflows, strict=True)]
    out = sent(unit(tank, step=1), events, until=5)
    assert flush_times(out["flushes"]) == pytest.approx(expected)
    assert out["level"][-1] == (5, pytest.approx(level))


def test_announced_events_and_input_events(tank):
    events = [(0.9, "press", True), (1.0, "press", False), (1.1, "open", False)]
    out = sent(unit(tank, {"timer": 0.75}), events, until=1.5)["flushes"]
    assert out == [(0, 0), (0.5, 0), (0.75, 1), (0.9, 2), (1, 2), (1.5, 3)]


def test_without_events_or_variable_steps_there_are_only_regular_samples(build):
    fixed = unit(build(3, fixed=1, events=1), step=0.1)
    for model in fixed, unit(build(3, events=1, state=1), step=0.1, events=False):
        out = sent(model, until=1.3)["flushes"]
        assert [time for time, _ in out] == [k / 10 for k in range(14)]
        assert flush_times(out) == [0.6, 1.2]


def test_an_error_ahead_counts_only_when_the_run_gets_there(tank):
    values = {"inflow": 9, "limit": 4}
    assert sent(unit(tank, values, step=1), [(0.2, "open", False)], until=2)["level"][-1][0] == 2
    assert sent(unit(tank, values, step=1), until=0.2)["level"] == [(0, 1)]
    with pytest.raises(RunError, match="the tank burst"):
        sent(unit(tank, values, step=1), until=2)


def test_an_endless_event_iteration_fails_the_run(tank):
    with pytest.raises(RunError, match="never finishes its event iteration"):
        sent(unit(tank, {"flush": -1}), until=1)


def test_when_replay_gets_too_long_inputs_wait_with_a_warning(build, monkeypatch, caplog):
    monkeypatch.setattr(rollback, "_MAX_REPLAYED", 2)
    events = [(2.2, "inflow", 1), (3.2, "inflow", 1)]
    out = sent(unit(build(3, events=1, state=0), {"level": 0}, step=1), events, until=4)["level"]
    assert out[-2:] == [(3, 0), (4, pytest.approx(2 * (1 - math.exp(-0.5))))]
    assert caplog.text.count("from time 2.2 on its inputs wait") == 1


@pytest.mark.parametrize("version", [2, 3])
def test_the_start_time(build, version):
    file = build(version, start_time=86400)
    assert sent(unit(file, outputs=["time"]), until=0.5)["time"] == [(0, 86400), (0.5, 86400.5)]
    assert sent(unit(file, outputs=["time"], start_time=-1), until=0)["time"] == [(0, -1)]


def drive(model, now, inputs, count):
    """Take some transitions by hand. Returns the time, the inputs left and the outputs."""
    outputs = []
    for _ in range(count):
        model.now = now
        due = model.next_time()
        if inputs and inputs[0][0] < due:
            (model.now, inflow), *inputs = inputs
            model.external(model.now - now, {"inflow": [inflow]})
        else:
            model.now = due
            outputs.append((due, model.output()))
            model.internal()
        now = model.now
    return now, inputs, outputs


@pytest.mark.parametrize(
    "options", [{"version": 2}, {"version": 2, "fixed": 1}, {"version": 3, "events": 1}]
)
@pytest.mark.slow
def test_a_state_saved_after_any_transition_continues_alike(build, options):
    file, inputs = build(**options, state=1), [(0.2, 3), (0.5, 1), (0.7, 4)]
    for done in range(14):
        first, second = unit(file), unit(file)
        assert first.can_save_state()
        first.start()
        now, left, _ = drive(first, 0.0, inputs, done)
        if done % 2:
            second.start()
        second.load_state(copy_value(first.save_state()))
        assert drive(second, now, left, 12) == drive(first, now, left, 12)
        first.close()
        second.close()


def test_a_unit_that_cannot_save_its_state_says_so(build):
    model = unit(build(2, events=0, state=0))
    assert not model.can_save_state()
    with pytest.raises(RunError, match="cannot serialise"):
        model.save_state()
