"""Buffer allocation: the tuned methods beside the papers' models and plain enumeration.

Run it as `python benchmarks/optimise.py [--quick]`. Times are wall times, without compilation. The
slow sides run once, and the fast sides' times are medians.
"""

import argparse
import itertools
import math
import time
from functools import partial
from statistics import median

import numpy as np

from speedcs.errors import RunError
from speedcs_components.flowline import Line, load_line
from speedcs_components.flowline.optimise import optimise_buffers
from speedcs_components.flowline.optimise.box import box_of
from speedcs_components.flowline.optimise.branch_bound.spans import SpanEvaluator
from speedcs_components.flowline.optimise.budget import SearchBudget
from speedcs_components.flowline.optimise.problem import Problem

solve = partial(optimise_buffers, fresh=0)


def three_machines(parts):
    return load_line("matta-1").replace(parts=parts, warmup=0)


def timed(job, repeats=1):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
    return median(seconds), result


def check(condition, what):
    if not condition:
        raise SystemExit(f"The sides did not find the same answer: {what}")


def shown(seconds):
    return f"{seconds * 1000:.1f} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def compared(case, ours, other, finished=True):
    over = "" if finished else "over "
    return case, shown(ours), over + shown(other), f"{over}{other / ours:,.0f}"


def against_milp(quick):
    line = three_machines(60 if quick else 1000)
    ours, exact = timed(lambda: solve(line, throughput=5.4), 9)

    def milp():
        try:
            return solve(line, throughput=5.4, method="milp", time_limit=40)
        except RunError:  # not even one allocation in that time
            return None

    other, result = timed(milp)
    finished = result is not None and result.finished
    check(exact.proven and (not finished or result.cost == exact.cost), "the MILP's cost")
    case = f"3 machines, {line.parts:,} parts: `exact` against the MILP in HiGHS"
    yield compared(case, ours, other, finished)


def against_whole_lp(quick):
    line = three_machines(300 if quick else 2000)
    ours, cuts = timed(lambda: solve(line, throughput=5.4, method="time-buffer"), 5)
    other, whole = timed(lambda: solve(line, throughput=5.4, method="time-buffer-lp"))
    check(math.isclose(cuts.objective, whole.objective, rel_tol=1e-7), "the LP's optimum")
    case = f"3 machines, {line.parts:,} parts, 20 lags: cutting planes against the whole LP"
    yield compared(case, ours, other)


def against_enumeration(quick):
    machines = [{"distribution": "exponential", "mean": 1}] * 7
    line = Line(machines=machines, parts=500 if quick else 10_000, seed=1)
    ours, exact = timed(lambda: solve(line, budget=30), 5)
    # Without a warm-up, only allocations that spend the whole budget need to be tried.
    every = np.diff(list(itertools.combinations(range(1, 30), 5)), prepend=0, append=30)
    with SearchBudget() as search_budget:
        spans = SpanEvaluator(
            Problem(line=line, limits=box_of(line, 1, 1, None), search_budget=search_budget)
        )
        other, found = timed(lambda: spans.lower_bounds(every, every))
    best = spans.problem.scenario_set.throughput(found.min())
    check(exact.proven and math.isclose(exact.throughput, best), "the best throughput")
    case = f"7 machines, budget 30, {line.parts:,} parts: proof against all {len(every):,}"
    yield compared(f"{case} allocations on the same kernel", ours, other)


def mattas_cases(quick):
    first = load_line("matta-1").replace(parts=25_000, blocking="after-service")
    for name, line, goal in (
        ("case 1, throughput 5.776", first, {"throughput": 5.776}),
        ("case 1, budget 20", first, {"budget": 20}),
        ("case 2, budget 29", load_line("matta-2"), {"budget": 29}),
    ):
        for options in ({"method": "exact"}, {"method": "time-buffer", "weights": "quadratic"}):
            seconds, result = timed(partial(solve, line, **goal, **options), 1 if quick else 3)
            check(result.finished and result.proven == (result.method == "exact"), name)
            case = f"Matta's {name}, {line.parts:,} parts: `{result.method}`"
            yield case, shown(seconds), "", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke test, at small sizes")
    quick = parser.parse_args().quick
    for method in ("exact", "milp", "time-buffer", "time-buffer-lp"):
        solve(three_machines(10), throughput=2, method=method)
    print("| Case | Ours | Other | Ratio |\n|---|---|---|---|")
    for part in (against_milp, against_whole_lp, against_enumeration, mattas_cases):
        for row in part(quick):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
