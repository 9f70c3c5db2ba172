"""The search: a spread of first points, rounds of Thompson sampling, and a race of the best."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from speedcs.optimisation.methods.simulator import Simulator
from speedcs.optimisation.methods.surrogate import Block, Surrogate
from speedcs.optimisation.problem.goals import Problem
from speedcs.optimisation.problem.space import Floats, Point, Points, distinct

#: The points that compete in a round of Thompson sampling.
_CANDIDATES = 260
#: Posterior samples are widened by this factor. Exploring is cheap when only the end counts.
_SPREAD = 1.5
#: The share of the budget for the final race.
_RACE = 0.15


class Search:
    """Holds the runs so far and a surrogate for each measure, and decides what to run next."""

    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        self._problem, self._space, self._simulator = problem, problem.space, simulator
        self._rng = np.random.default_rng([problem.seed % 2**64, 1])
        self.models = [Surrogate(self._space, k > 0) for k in range(len(problem.measures))]
        self._blocks: list[tuple[Points, Floats]] = []
        self._tuned_at = 0.0
        #: The best point after each round, with the runs spent until then.
        self.leaders: list[tuple[int, Point]] = []

    def run(self, budget: int, notify: Callable[[], None]) -> None:
        """Spend up to `budget` runs. `notify` is called whenever `leaders` has grown."""
        count = len(self._space.sizes)
        width = int(np.clip(min(2 * count + 2, budget // 25), 3, 30))
        first = max(3, min(10 * count + 10, int(0.3 * budget)))
        while len(self.tried()) < 1 and (left := budget - self._simulator.spent) >= 2:
            points = self._spread(min(first, left // 2))
            if not len(points):
                return
            self.observe(points, max(1, min(left // 10 // len(points), 10)))
        left = budget - self._simulator.spent
        rounds = int(np.clip(0.8 * budget**0.5, 1, 40))
        rounds = max(1, min(rounds, left // (2 * width)))
        # Later rounds are larger, since the differences that are left to resolve are smaller.
        ends = budget - left + left * (np.arange(1, rounds + 1) / rounds) ** 1.3
        for end in np.rint(ends).astype(int).tolist():
            if not len(self.tried()):
                return
            self._note_leader(notify)
            runs = end - self._simulator.spent
            if end > budget * (1 - _RACE):
                points = self._contenders(max(3, width // 2))
            else:
                points = self._propose(width)
            points = points[: max(2, runs // 2)]
            replications = max(2, runs // len(points))
            if replications * len(points) <= budget - self._simulator.spent:
                self.observe(points, replications)
        if len(self.tried()):
            self._note_leader(notify)

    def _note_leader(self, notify: Callable[[], None]) -> None:
        self.leaders.append((self._simulator.spent, tuple(self.ranked(self.tried())[0].tolist())))
        notify()

    def observe(self, points: Points, replications: int) -> Floats:
        """Run the points on fresh common seeds, learn from them, and return their losses."""
        seeds = self._simulator.fresh(replications)
        losses = self._simulator.run(list(map(tuple, points.tolist())), seeds)
        worked = ~np.isnan(losses[:, :, 0])
        if worked.any():
            rows, columns = worked.any(axis=1), worked.any(axis=0)
            self._blocks.append((points[rows], _fill_gaps(losses[rows][:, columns])))
            size = sum(len(points) for points, _ in self._blocks)
            if tune := size >= 1.25 * self._tuned_at:
                self._tuned_at = size
            for k, model in enumerate(self.models):
                model.fit(self._data(k), tune)
        return losses

    def _data(self, measure: int) -> list[Block]:
        blocks = [Block(points, losses[:, :, measure]) for points, losses in self._blocks]
        if measure and min(block.values.min() for block in blocks) == 0:
            # With a limit like `late <= 0` no loss is below zero, so model how often it is above.
            return [Block(one.points, np.where(one.values > 0, 20.0, -1.0)) for one in blocks]
        return blocks

    def tried(self) -> Points:
        """The points that have been run, apart from those that were given up."""
        return self._seen(failing=False)

    def _seen(self, failing: bool) -> Points:
        runs, fails = self._simulator.runs, self._simulator.fails
        found = [point for point in runs if point is not None and fails(point) == failing]
        return np.array(found, dtype=np.int64).reshape(-1, len(self._space.sizes))

    def means(self, points: Points) -> Floats:
        """The predicted losses, by measure and point."""
        return np.array([model.mean(points) for model in self.models])

    def ranked(self, points: Points) -> Points:
        """The points in the predicted order, with those that miss a requirement last."""
        return points[self._order(self.means(points))]

    def _order(self, losses: Floats) -> Points:
        scales = np.array([model.scale for model in self.models[1:]])
        return np.lexsort((losses[0], (1 / scales) @ np.maximum(losses[1:], 0)))

    def noise_near(self, point: Points) -> Floats:
        """The standard deviation of one run of each measure, pooled over the nearest runs."""
        points = np.concatenate([points for points, _ in self._blocks])
        squares = np.array(
            [
                np.concatenate([one.values.var(axis=1) * one.values.shape[1] for one in data])
                for data in map(self._data, range(len(self.models)))
            ]
        ).T
        freedom = np.concatenate([np.full(len(v), v.shape[1] - 1) for _, v in self._blocks])
        nearest = np.argsort(self._distances(point[None], points)[0], kind="stable")
        enough = np.searchsorted(freedom[nearest].cumsum(), min(150, freedom.sum() / 2)) + 1
        nearest = nearest[:enough]
        return np.asarray(np.sqrt(squares[nearest].sum(axis=0) / max(1, freedom[nearest].sum())))

    def _distances(self, a: Points, b: Points) -> Floats:
        ordered, unit = self._space.ordered, self._space.unit
        apart = cdist(unit(a)[:, ordered], unit(b)[:, ordered], "sqeuclidean")
        return np.asarray(apart + (a[:, None, ~ordered] != b[:, ~ordered]).sum(axis=2))

    def _spread(self, count: int) -> Points:
        """The present settings, and points that keep apart from each other and from failures."""
        pool = self.allowed(self._space.sample(self._rng, 4 * count + 50), 1.0)
        present = self._space.locate(self._problem.present or {})
        if present is not None and not self._simulator.runs[present]:
            pool = distinct(np.r_[[present], pool])
        apart, chosen = self._distances(pool, pool), [0]
        while len(chosen) < min(count, len(pool)):
            chosen.append(int(apart[chosen].min(axis=0).argmax()))
        return pool[chosen[: len(pool)]]

    def allowed(self, points: Points, exploration: float = 0.1) -> Points:
        """Drop the points that failed, and most of those whose nearest known point did."""
        points, failed = distinct(points), self._seen(failing=True)
        if not len(failed):
            return points
        to_failure = self._distances(points, failed).min(axis=1)
        safe = self._distances(points, self.tried()).min(axis=1, initial=np.inf) < to_failure
        return np.asarray(
            points[(to_failure > 0) & (safe | (self._rng.random(len(points)) < exploration))]
        )

    def _around(self, centres: Points, count: int, least: float, most: float) -> Points:
        """Neighbours of the centres, mostly of the first, at distances of many sizes."""
        rng = self._rng
        chosen = centres[(len(centres) * rng.random(count) ** 3).astype(int)]
        reach = least * (most / least) ** rng.random((count, 1))
        return self._space.near(rng, chosen, reach)

    def best_guesses(self, shift: Floats | float = 0.0) -> Points:
        """The points, tried or not, that rank best when `shift` is added to the predictions."""
        listed = self._space.listed
        small = listed is not None and len(listed) <= _CANDIDATES
        points = self.allowed(listed, 0.0) if listed is not None and small else self.tried()
        losses = self.means(points) + shift
        for _ in range(0 if small else min(2 + len(self._space.sizes) // 2, 10)):
            top = self._order(losses)[:8]
            new = self.allowed(self._around(points[top], 120, 0.001, 0.2), 0.0)
            points, losses = np.r_[points[top], new], np.c_[losses[:, top], self.means(new) + shift]
        return distinct(points[self._order(losses)])

    def _propose(self, width: int) -> Points:
        """Points that win in some posterior sample, so that runs go where the choice is open."""
        listed, count = self._space.listed, _CANDIDATES
        if listed is not None and len(listed) <= count:
            pool = listed
        else:
            guess, tried = self.best_guesses()[:1], self.ranked(self.tried())
            local = self._around(guess, count // 2, 0.005, 0.3)
            others = self._around(tried[: len(tried) // 2 + 1], count // 4, 0.02, 0.3)
            pool = np.r_[
                guess, tried[:10], local, others, self._space.sample(self._rng, count // 4)
            ]
        return self._winners(self.allowed(pool), width)

    def _contenders(self, width: int) -> Points:
        pool = np.r_[self.best_guesses()[:1], self.ranked(self.tried())[:30]]
        return distinct(np.r_[pool[:1], self._winners(distinct(pool), width)])[:width]

    def _winners(self, pool: Points, width: int) -> Points:
        draws = np.array([model.draw(pool, self._rng, 4 * width, _SPREAD) for model in self.models])
        orders = np.array([self._order(draws[:, :, k]) for k in range(4 * width)])
        winners = list(dict.fromkeys(orders[:, 0].tolist()))
        if len(winners) < 3:  # a comparison needs rivals
            winners = list(dict.fromkeys(orders[:, :3].T.ravel().tolist()))[:3]
        return pool[winners[:width]]


def _fill_gaps(losses: Floats) -> Floats:
    """Replace a failed run by its point's mean plus its seed's effect on the other points."""
    means = np.nanmean(losses, axis=1, keepdims=True)
    return np.where(np.isnan(losses), means + np.nanmean(losses - means, axis=0), losses)
