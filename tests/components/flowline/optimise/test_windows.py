"""The bound from windows along the critical path, and the passes in lanes, against enumeration."""

import itertools

import numpy as np
import pytest
from pytest import approx

from components.flowline.optimise.plain import problem_for, random_line, seeds, throughput
from speedcs_components.flowline.optimise import optimise_buffers
from speedcs_components.flowline.optimise.branch_bound import exact, windows
from speedcs_components.flowline.optimise.branch_bound.local_search import climb_to
from speedcs_components.flowline.optimise.branch_bound.search import Goal
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator


@pytest.mark.parametrize("seed", range(8))
def test_allocations_side_by_side_get_exactly_their_own_spans(seed):
    line = random_line(seed, stages=4)
    designs = np.random.default_rng(seed).choice([1, 2, 3, 7, 60], (37, 3))
    spans = SpanEvaluator(problem_for(line)).lower_bounds(designs, designs)
    assert spans.tolist() == [SpanEvaluator(problem_for(line)).one(design) for design in designs]
    assert (line.parts - line.warmup) / spans == approx([throughput(line, d) for d in designs])


@pytest.mark.parametrize("seed", seeds(3, 24))
def test_no_cut_exceeds_a_span_and_no_fast_allocation_is_dropped(seed, monkeypatch):
    monkeypatch.setattr(windows, "_WIDEST", 3 + seed % 3)
    line, costs = random_line(seed, stages=8, parts=400), np.array([1, 2, 1, 1, 1.5, 1, 1])
    spans = SpanEvaluator(problem_for(line, 4, costs, scenarios=1 + seed // 20))
    every = np.array(list(itertools.product(range(1, 5), repeat=7)))
    every = every[every @ costs <= 21]
    found = spans.lower_bounds(every, every)
    max_span, guide = np.sort(found)[3], every[found.argmin()]
    bound = windows.WindowBound(spans, Goal("cost", 21, max_span), {})
    fast = {tuple(design) for design in every[found <= max_span]}
    assert (listed := bound.candidates(guide)) is None or fast <= set(map(tuple, listed))
    cuts, alive = 0, True
    for first, (choices, table) in enumerate(zip(bound._choices, bound._cuts, strict=True)):
        rows = {tuple(choice): row for row, choice in enumerate(choices.tolist())}
        at = np.array([rows.get(tuple(d), -1) for d in every[:, first : first + bound._width]])
        cuts, alive = cuts + table[:, at], alive & (at >= 0)
    assert alive[found <= max_span].all()
    assert (cuts[:, alive] <= found[alive] * (1 + 1e-12)).all()
    if line.saturated:
        assert alive.sum() < len(every) / 2
        hopeless = windows.WindowBound(spans, Goal("cost", 21, 0.9 * found.min()), {})
        assert not len(hopeless.candidates(guide))


def poor_start(spans, max_span, start=None):
    best = climb_to(spans, max_span, start)
    return best if best is None or spans.one(best + 1) > max_span else spans.box.clip(best + 1)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_optimum_is_the_same_with_and_without_them(seed, monkeypatch):
    line, options = random_line(seed, stages=9, parts=200), {"fresh": 0, "time_limit": 1e3}
    fastest = optimise_buffers(line, budget=18, **options)
    monkeypatch.setattr(exact, "_LONG_LINE", 4)
    monkeypatch.setattr(exact, "_SHORT_SUBLINE", 2)
    monkeypatch.setattr(exact, "climb_within", lambda spans, budget: spans.box.level(2))
    monkeypatch.setattr(exact, "climb_to", poor_start)
    result = optimise_buffers(line, budget=18, **options)
    assert result.proven and result.throughput == approx(fastest.throughput)
    result = optimise_buffers(line, throughput=fastest.throughput, **options)
    assert result.proven and result.cost == fastest.cost
