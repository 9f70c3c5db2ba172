"""The method for any space: search, and then test the requirements on fresh seeds."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from speedcs.intervals import student_quantile
from speedcs.optimisation.methods.answer import MAX_RUNNERS_UP, Answer, Record
from speedcs.optimisation.methods.search import Search
from speedcs.optimisation.methods.simulator import Simulator
from speedcs.optimisation.methods.statistics import check
from speedcs.optimisation.problem.goals import Problem
from speedcs.optimisation.problem.space import Floats, Points

#: The share of the runs that tests the requirements.
_TESTING = 0.55
#: For each attempt: its share of those runs, its share of the error probability, and how many
#: standard deviations to stay clear of failing the test. The first also measures the level of
#: the requirements, so that the second can go closer to the limits. The third is the last resort.
_ATTEMPTS = ((0.33, 0.3, 0.7), (0.55, 0.6, 0.7), (0.12, 0.1, 1.7))


def search_and_test(
    problem: Problem, simulator: Simulator, budget: int, notify: Callable[[list[Record]], None]
) -> Answer:
    """Choose a point with up to `budget` runs. `notify` receives the progress after each round."""
    search, answer, space = Search(problem, simulator), Answer(), problem.space

    def note_progress() -> None:
        runs, points = zip(*search.leaders, strict=True)
        means = problem.sign * search.models[0].mean(np.array(points))
        answer.progress = [
            {"runs": count, "values": space.values(point), "mean": float(mean)}
            for count, point, mean in zip(runs, points, means, strict=True)
        ]
        notify(answer.progress)

    search.run(budget - int(_TESTING * budget) * bool(problem.requirements), note_progress)
    if problem.requirements and len(search.tried()):
        best = search.ranked(search.tried())[0]
        margins = _margins(search, best, max(3, budget // 30), 0.01, 3.0)
        if (search.means(best[None]) + margins)[1:].max() < 0:  # a short test will do
            search.run(budget - max(12, budget // 8), note_progress)
    if not len(search.tried()):
        return answer
    best, shift = search.ranked(search.tried())[0], np.zeros((len(problem.measures), 1))
    if problem.requirements:
        best, shift, answer.requirements = _test(problem, simulator, search, best, budget)
        if not all(one["met"] for one in answer.requirements):
            answer.closest = space.values(best.tolist())
            return answer
    answer.point = tuple(best.tolist())
    search.leaders.append((simulator.spent, answer.point))
    note_progress()
    answer.runners_up = _runners_up(problem, simulator, search, best, shift)
    answer.effects = _effects(problem, search, best)
    return answer


def _test(
    problem: Problem, simulator: Simulator, search: Search, point: Points, budget: int
) -> tuple[Points, Floats, list[Record]]:
    """The last point that passed or else the last tested, with its margins and verdicts.

    Each attempt has fresh seeds and its own part of the error probability. So the chance that any
    of them passes a point that misses a requirement stays within the stated confidence.
    """
    runs, passed = budget - simulator.spent, None
    verdicts: list[Record] = []
    for share, error_share, caution in _ATTEMPTS:
        count, error = max(2, int(share * runs)), error_share * (1 - problem.confidence)
        caution += 0.8 * (passed is None and bool(verdicts))  # there is nothing to fall back on
        for _ in range(2):  # the margins depend on the point, and the point on the margins
            shift = _margins(search, point, count, error, caution)
            point = search.best_guesses(shift)[0] if len(search.tried()) else point
        if passed and np.diff(search.models[0].mean(np.array([passed[0], point])))[0] >= 0:
            break
        values = simulator.in_units(search.observe(point[None], count)[0])
        verdicts = [
            check(one, values[:, k], error) for k, one in enumerate(problem.requirements, 1)
        ]
        if simulator.fails(tuple(point.tolist())):
            verdicts = [one | {"met": False} for one in verdicts]
        if all(one["met"] for one in verdicts):
            passed = point, shift, verdicts
    return passed or (point, shift, verdicts)


def _margins(search: Search, point: Points, count: int, error: float, caution: float) -> Floats:
    """How far inside each limit a point must be predicted, to be likely to pass the test."""
    errors = search.noise_near(point) / count**0.5
    variance = np.array(
        [max(0.0, model.posterior(point[None])[1].item()) for model in search.models]
    )
    margins = student_quantile(1 - error, count - 1) * errors + caution * np.sqrt(
        errors**2 + variance
    )
    return np.asarray(np.r_[0.0, margins[1:]][:, None])


def _runners_up(
    problem: Problem, simulator: Simulator, search: Search, best: Points, shift: Floats
) -> list[Record]:
    """The next best points that were tried. Real values must differ visibly to count."""
    space, tried = problem.space, search.tried()
    losses = search.means(tried)
    least = np.array([one.size // 50 if one.real else 1 for one in space.parameters])
    level, shown = search.models[0].mean(best[None])[0], [best]
    found: list[Record] = []
    for k in np.argsort(losses[0], kind="stable"):
        apart = (abs(np.array(shown) - tried[k]) >= least).any(axis=1).all()
        if apart and (losses[1:, k] + shift[1:, 0] <= 0).all() and len(found) < MAX_RUNNERS_UP:
            shown.append(tried[k])
            point = tuple(tried[k].tolist())
            difference = float(problem.sign * (losses[0, k] - level))
            found.append(
                {
                    "values": space.values(point),
                    "runs": simulator.runs[point],
                    "difference": difference,
                }
            )
    return found


def _effects(problem: Problem, search: Search, best: Points) -> dict[str, list[Record]]:
    """The surrogate's view of changing one parameter at a time, from the best point."""
    z = NormalDist().inv_cdf((1 + problem.confidence) / 2)
    effects: dict[str, list[Record]] = {}
    for k, parameter in enumerate(problem.space.parameters):
        steps = np.linspace(0, parameter.size - 1, 41).round().astype(np.int64)
        indexes = np.union1d(steps, best[k : k + 1])
        points = np.tile(best, (len(indexes), 1))
        points[:, k] = indexes
        points = search.allowed(points[problem.space.violation(points) == 0], exploration=0.0)
        mean, covariance = search.models[0].posterior(np.r_[best[None], points])
        change = problem.sign * (mean[1:] - mean[0])
        variance = covariance.diagonal()[1:] + covariance[0, 0] - 2 * covariance[0, 1:]
        half = z * np.sqrt(np.maximum(variance, 0))
        meets = (search.means(points)[1:] <= 0).all(axis=0) | (points[:, k] == best[k])
        effects[parameter.name] = [
            {"value": parameter.value(index), "difference": d, "half_width": h, "meets": ok}
            for index, d, h, ok in zip(
                *(column.tolist() for column in (points[:, k], change, half, meets)), strict=True
            )
        ]
    return effects
