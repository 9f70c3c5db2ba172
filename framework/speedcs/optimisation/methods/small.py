"""The method for a small finite set: check every point's requirements, and select the best."""

import math
from collections.abc import Callable

import numpy as np

from speedcs.errors import InputError
from speedcs.optimisation.methods.answer import MAX_RUNNERS_UP, Answer, Record
from speedcs.optimisation.methods.selection import Sampler, check_feasibility, select_best
from speedcs.optimisation.methods.simulator import Simulator
from speedcs.optimisation.methods.statistics import verdict
from speedcs.optimisation.problem.goals import Problem
from speedcs.optimisation.problem.space import Floats, Point, values_text

FIRST_STAGE, MAX_POINTS = 20, 1000
#: A point that is this hard to tell from a requirement's limit is left undecided.
_MAX_CHECKS = 2000


class _Table:
    """The losses of each point on one stream of seeds. A run that is asked for again is reused."""

    def __init__(self, simulator: Simulator, points: list[Point], measures: int) -> None:
        self._simulator, self._points, self._first = simulator, points, simulator.fresh(0).start
        self.losses: list[Floats] = [np.empty((0, measures))] * len(points)

    def fill(self, systems: list[int], count: int) -> None:
        for done in sorted({len(self.losses[k]) for k in systems}):
            group = [k for k in systems if len(self.losses[k]) == done < count]
            if group:
                seeds = range(self._first + done, self._first + count)
                self._simulator.fresh(max(0, seeds.stop - self._simulator.fresh(0).start))
                rows = self._simulator.run([self._points[k] for k in group], seeds)
                for k, row in zip(group, rows, strict=True):
                    self.losses[k] = np.r_[self.losses[k], row]

    def sampler(self, systems: list[int], read: Callable[[Floats], Floats]) -> Sampler:
        def sample(chosen: list[int], replications: range) -> Floats:
            members = [systems[k] for k in chosen]
            self.fill(members, replications.stop)
            return np.array([read(self.losses[k][replications]) for k in members])

        return sample

    def difference(self, one: int, other: int) -> float:
        """The mean difference in the objective's loss, on the seeds that both have."""
        count = min(len(self.losses[one]), len(self.losses[other]))
        return float(np.mean(self.losses[one][:count, 0] - self.losses[other][:count, 0]))


def check_size(problem: Problem, budget: int) -> None:
    """Raise `InputError` unless every point can have its first stage within `budget` runs."""
    listed = problem.space.listed
    if real := [one.name for one in problem.space.parameters if one.real]:
        raise InputError(
            f"a tolerance needs a finite set of choices, and {real[0]} is a real range. "
            "List its values, give it a step as in 1.0..2.0:0.25, or leave the tolerance out"
        )
    if listed is None or len(listed) > MAX_POINTS:
        count = "too many" if listed is None else f"{len(listed):,}"
        raise InputError(
            f"a tolerance is for at most {MAX_POINTS:,} points, and there are {count}. "
            "Search without it first, and then select among the best few"
        )
    needed = len(listed) * FIRST_STAGE * (1 + len(problem.requirements))
    if needed > budget:
        raise InputError(
            f"selecting among {len(listed):,} points takes at least {needed:,} runs, and the "
            f"budget leaves {budget:,} beside the final estimate. Raise the budget or leave it out"
        )


def select(
    problem: Problem, simulator: Simulator, budget: int, notify: Callable[[list[Record]], None]
) -> Answer:
    """Choose a point with up to `budget` runs. `notify` receives the progress after each round."""
    assert problem.tolerance and problem.space.listed is not None
    points: list[Point] = list(map(tuple, problem.space.listed.tolist()))
    answer, space, tolerance = Answer(), problem.space, problem.tolerance
    error = (1 - problem.confidence) / (2 if problem.requirements else 1)
    verdicts, undecided = _check_requirements(problem, simulator, points, budget, error)
    feasible = [k for k, found in verdicts.items() if all(one["met"] for one in found)]
    if not feasible:
        closest = min(verdicts, key=lambda k: _shortfall(problem, verdicts[k]))
        answer.closest, answer.requirements = space.values(points[closest]), verdicts[closest]
        return answer
    table = _Table(simulator, points, len(problem.measures))

    def choose(systems: list[int]) -> tuple[int | None, bool]:
        def sample(chosen: list[int], replications: range) -> Floats:
            values = np.asarray(plain(chosen, replications))
            alive = [k for k in systems if not np.isnan(table.losses[k]).any()]
            if alive:
                k = min(alive, key=lambda k: (-len(table.losses[k]), table.losses[k][:, 0].mean()))
                mean = float(problem.sign * table.losses[k][:, 0].mean())
                step = {"runs": simulator.spent, "values": space.values(points[k]), "mean": mean}
                answer.progress.append(step)
                notify(answer.progress)
            return values

        plain = table.sampler(systems, lambda losses: losses[:, 0])
        table.fill(systems, FIRST_STAGE)
        seen = np.concatenate([table.losses[k][:FIRST_STAGE, 0] for k in systems])
        most = budget - simulator.spent + FIRST_STAGE * len(systems)
        first = FIRST_STAGE
        if np.isin(abs(seen[~np.isnan(seen)]), (0, 1)).all():
            # Two shares that differ by the tolerance often agree in all of their first 20 runs.
            first = max(first, math.ceil(5 / tolerance))
        affordable = min(first, most // len(systems))
        found = select_best(
            sample, len(systems), tolerance, confidence=1 - error, first=affordable, max_runs=most
        )
        chosen = None if found.best is None else systems[found.best]
        return chosen, found.guaranteed and affordable == first

    # The undecided points compete too, since one of them may be the true best.
    best, answer.guaranteed = choose(sorted(feasible + undecided))
    if best is not None and best not in feasible:
        answer.warnings.append(
            f"{values_text(space.values(points[best]))} may be better, but is too close to a "
            "requirement's limit to tell whether it meets it. So the choice has no guarantee."
        )
        best, answer.guaranteed = choose(feasible)[0], False
    elif best is not None and not answer.guaranteed:
        answer.warnings.append(
            "The budget ran out before the guarantee was reached. Raise it, or the tolerance."
        )
    if best is not None:
        answer.point, answer.requirements = points[best], verdicts[best]
        _describe(problem, answer, table, points, best, feasible)
    return answer


def _check_requirements(
    problem: Problem, simulator: Simulator, points: list[Point], budget: int, error: float
) -> tuple[dict[int, list[Record]], list[int]]:
    """Each point's verdicts, and the points that are neither accepted nor rejected."""
    table, count = _Table(simulator, points, len(problem.measures)), len(problem.requirements)
    systems = list(range(len(points)))
    verdicts: dict[int, list[Record]] = {k: [] for k in systems}
    rejected: set[int] = set()
    least = FIRST_STAGE * len(points)
    for column, requirement in enumerate(problem.requirements, 1):
        found = check_feasibility(
            table.sampler(systems, lambda losses, k=column: simulator.in_units(losses)[:, k]),  # type: ignore[misc]
            len(systems),
            requirement.limit,
            at_least=requirement.at_least,
            confidence=1 - error / count,
            first=FIRST_STAGE,
            max_replications=_MAX_CHECKS,
            max_runs=max(least, min(budget // 2, budget - least) // count),
        )
        for k, (met, mean, margin) in enumerate(
            zip(found.feasible, found.means, found.margins, strict=True)
        ):
            bound = mean - margin if requirement.at_least else mean + margin
            numbers = [x if math.isfinite(x) else None for x in (mean, bound)]
            verdicts[k].append(verdict(requirement, numbers[0], numbers[1], met is True))
            if met is False:
                rejected.add(k)
    open_points = [k for k in systems if k not in rejected]
    return verdicts, [k for k in open_points if not all(one["met"] for one in verdicts[k])]


def _shortfall(problem: Problem, verdicts: list[Record]) -> float:
    return math.fsum(
        math.inf
        if one["bound"] is None
        else abs(one["bound"] - requirement.limit) / (abs(requirement.limit) or 1)
        for requirement, one in zip(problem.requirements, verdicts, strict=True)
        if not one["met"]
    )


def _describe(
    problem: Problem, answer: Answer, table: _Table, points: list[Point], best: int, met: list[int]
) -> None:
    """Add the runners-up, and the points that differ from the best in one parameter."""
    ran = [k for k, losses in enumerate(table.losses) if len(losses) and not np.isnan(losses).any()]
    behind = {k: table.difference(k, best) for k in ran}
    others = sorted((k for k in ran if k != best and k in met), key=behind.__getitem__)
    answer.runners_up = [
        {
            "values": problem.space.values(points[k]),
            "runs": len(table.losses[k]),
            "difference": problem.sign * behind[k],
        }
        for k in others[:MAX_RUNNERS_UP]
    ]
    for column, parameter in enumerate(problem.space.parameters):
        answer.effects[parameter.name] = [
            {
                "value": parameter.value(points[k][column]),
                "difference": problem.sign * behind[k],
                "half_width": None,
                "meets": k in met,
            }
            for k in ran
            if not np.delete(np.subtract(points[k], points[best]), column).any()
        ]
