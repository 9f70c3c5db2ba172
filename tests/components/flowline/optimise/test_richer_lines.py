"""Parallel machines, assembly, transport and WIP limits, against SimPy runs of every allocation."""

import itertools

import pytest
from pytest import approx

from components.flowline.optimise.plain import between, exponential, least_cost, most_throughput
from speedcs.errors import InputError
from speedcs_components.flowline import simulate
from speedcs_components.flowline.optimise import bound_buffers, optimise_buffers, optimise_pallets
from speedcs_components.flowline.optimise.branch_bound import exact

FEATURES = {
    "servers": {"servers": {"M2": 2}},
    "feeds": {"feeds": {"M1": "M3"}},
    "transport": {"transport": [0.7, 1.5]},
    "wip_limits": {"wip_limits": [{"first": "M1", "last": "M3", "cards": 5}]},
}
each_feature = pytest.mark.parametrize("feature", FEATURES)


def by_simpy(line):
    every = itertools.product(range(1, 5), repeat=2)
    return {b: simulate(line.replace(buffers=b), "simpy").throughput for b in every}


@each_feature
@pytest.mark.parametrize("seed", range(4))
def test_the_proof_equals_enumeration(feature, seed, monkeypatch):
    monkeypatch.setattr(exact, "climb_to", lambda spans, max_span, start=None: None)
    monkeypatch.setattr(exact, "climb_within", lambda spans, budget: spans.box.low)
    keys = {"warmup": seed // 2 * 10, "blocking": ("before-service", "after-service")[seed % 2]}
    line = exponential(1, 1.3, 1, parts=40, seed=seed, **keys, **FEATURES[feature])
    found, options = by_simpy(line), {"max_capacity": 4, "costs": [1, 1.5], "fresh": 0}
    result = optimise_buffers(line, throughput=(target := between(found, 0.7)), **options)
    assert result.proven and result.cost == least_cost(found, target, [1, 1.5])
    result = optimise_buffers(line, budget=7, **options)
    assert result.proven and result.throughput == approx(most_throughput(found, 7, [1, 1.5]))


@pytest.mark.parametrize("aim", [{"throughput": 0.6}, {"budget": 6}, {"margin": 30}])
def test_parts_that_overtake_with_their_measured_times_get_no_proof(aim):
    line = exponential(1, 2, 1, parts=60)
    line = line.replace(machines=(), times=line.sample(), servers={"M2": 2})
    result = optimise_buffers(line, fresh=0, **aim)
    assert (result.status, result.bound) == ("feasible", None) and "no bound" in result.message
    assert result.throughput == approx(simulate(result.line, "simpy").throughput)
    assert optimise_buffers(line, throughput=5, fresh=0).status == "missed"


@each_feature
@pytest.mark.parametrize("method", ["milp", "time-buffer", "stochastic-decomposition"])
def test_the_papers_methods_say_what_they_cannot_handle(feature, method):
    line = exponential(1, 1, 1, parts=30, **FEATURES[feature])
    with pytest.raises(InputError, match=f"the method {method} .* {feature}"):
        optimise_buffers(line, budget=5, method=method)
    with pytest.raises(InputError, match=feature):
        bound_buffers(line, throughput=0.5)


@pytest.mark.parametrize("feature", ["servers", "transport", "wip_limits"])
def test_pallets(feature):
    keys = FEATURES[feature] | ({"transport": [1, 0, 2]} if feature == "transport" else {})
    line = exponential(1, 1.5, 1, parts=50, buffers=[3, 3, 3], **keys)
    counts = range(1, int(line.most_pallets) + 1)
    found = {p: simulate(line.replace(pallets=p), "simpy").throughput for p in counts}
    result = optimise_pallets(line, throughput=max(found.values()), curve=True, fresh=0)
    assert result.proven and found[result.pallets] == approx(max(found.values()))
    assert dict(result.curve) == approx(found)


def test_the_recommendation_for_two_parallel_machines_follows_the_queueing_formula():
    # The buffer is an M/M/2/c queue at full load, where the feeder is blocked 2 / (2c + 1) of the
    # time. So 5 places give 0.818, and 6 give 0.846.
    line = exponential(1, 2, parts=100, servers={"M2": 2})
    found = optimise_buffers(line, throughput=0.83).recommended
    assert found.buffers == (6,) and found.low < 11 / 13 < found.high
