"""From a problem to its answer: choose a point, and then estimate it on fresh seeds."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from speedcs.errors import InputError
from speedcs.optimisation.methods import small
from speedcs.optimisation.methods.answer import Answer, Record
from speedcs.optimisation.methods.large import search_and_test
from speedcs.optimisation.methods.simulator import Evaluate, Simulator
from speedcs.optimisation.methods.statistics import check, interval
from speedcs.optimisation.problem.goals import Problem
from speedcs.optimisation.problem.space import Floats

_MIN_BUDGET = 20


def runs_to_choose(problem: Problem) -> int:
    """The budget, less the runs that are kept back for the estimate and the comparison.

    Raises:
        InputError: If the budget is too small, or a tolerance does not suit the choices.
    """
    least = _MIN_BUDGET * (2 if problem.requirements else 1)
    if problem.budget < least:
        raise InputError(f"this needs a budget of at least {least} runs, not {problem.budget}")
    kept = min(round(2 * problem.budget**0.5), problem.budget // 5)
    runs = problem.budget - kept - (0 if problem.present is None else max(2, kept // 2))
    if problem.tolerance:
        small.check_size(problem, runs)
    return runs


def solve(
    problem: Problem,
    evaluate: Evaluate,
    notify: Callable[[list[Record]], None] = lambda progress: None,
) -> Answer:
    """Find the best point. The same problem and the same values give the same answer.

    Args:
        problem: What to optimise.
        evaluate: Does the runs.
        notify: Receives `Answer.progress` whenever it changes.

    Returns:
        The answer, whose `best` is None if no point works or meets the requirements.

    Raises:
        InputError: As `runs_to_choose` does.
    """
    simulator, method = Simulator(problem, evaluate), search_and_test
    if problem.tolerance:
        method = small.select
    # BLAS rounds differently with more threads, and one last digit can change the search's path.
    with threadpool_limits(1, user_api="blas"):
        answer = method(problem, simulator, runs_to_choose(problem), notify)
    if answer.point is not None:
        answer.best = problem.space.values(answer.point)
        _estimate(problem, simulator, answer)
    answer.runs = simulator.spent
    answer.failures = [
        {"values": problem.space.values(point), "runs": simulator.runs[point], "failed": count}
        for point, count in simulator.failures.items()
        if count and point is not None
    ]
    if answer.point is not None and (failed := simulator.failures[answer.point]):
        answer.guaranteed = False
        answer.warnings.append(
            f"{failed:,} of the {simulator.runs[answer.point]:,} runs of the chosen point failed. "
            "The estimate leaves failed runs out, so it may be biased."
        )
    return answer


def _estimate(problem: Problem, simulator: Simulator, answer: Answer) -> None:
    """Run the chosen point and the present settings on seeds that had no part in the choice."""
    compare = problem.present is not None and problem.present != answer.best
    runs = simulator.left
    if problem.tolerance:  # there the budget is a limit, not a sum to spend
        runs = min(runs, max(60, min(300, simulator.runs[answer.point])))
    paired = max(2, runs // 3) if compare else 0
    seeds = simulator.fresh(runs - paired)
    best = simulator.in_units(simulator.run([answer.point], seeds)[0])
    answer.estimate = interval(best[:, 0], problem.confidence)
    if problem.present is None:
        return
    present = simulator.in_units(simulator.run([None], seeds[:paired])[0]) if compare else best
    if np.isnan(present).any() and compare:
        answer.warnings.append(
            f"{simulator.failures[None]:,} of the {paired:,} runs of the present settings failed."
        )
    change = best[: len(present), 0] - present[:, 0]
    difference = interval(change, problem.confidence, may_be_share=False)
    answer.present = {
        "values": problem.present,
        "estimate": interval(present[:, 0], problem.confidence),
        "difference": difference,
        "better": _present_is_better(problem, present, difference),
        "measures": {
            name: interval(present[:, k], problem.confidence)
            for k, name in enumerate(problem.measures)
            if k
        },
    }
    if answer.present["better"]:
        also = ", and meet the requirements" * bool(problem.requirements)
        answer.warnings.append(
            f"The present settings are better than this choice{also}. Keep them, or try again "
            f"with a {'smaller tolerance' if problem.tolerance else 'larger budget'}."
        )


def _present_is_better(problem: Problem, present: Floats, difference: Record | None) -> bool:
    """Whether the present settings are allowed, meet the requirements, and are clearly better."""
    if not difference or min(problem.sign * difference[end] for end in ("low", "high")) <= 0:
        return False
    if np.isnan(present).any() or problem.space.locate(problem.present or {}) is None:
        return False
    return all(
        check(one, present[:, k], 1 - problem.confidence)["met"]
        for k, one in enumerate(problem.requirements, 1)
    )
