"""A Gaussian process for the mean of one measure, from blocks of runs with common seeds.

A block runs several points on the same fresh seeds. Its row means are the observations. Their
errors are correlated within the block, which is why differences are known far better than levels.
The library regressors take only independent errors, so the algebra is done here with SciPy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from speedcs.optimisation.methods.noise import NoiseModel
from speedcs.optimisation.problem.space import Floats, Points, Space

#: Hyperparameters are fitted to at most this many observations, since each step is cubic.
_MAX_FITTED = 360
#: The prior of the log variances: Matérn, quadratic, additive, rough, and relative error.
_PRIOR_MEAN, _PRIOR_SD = np.array([0.0, -1.0, -4.0, -8.0, -6.0]), 3.0
_JITTER = 1e-9


@dataclass
class Block:
    points: Points
    #: Losses by point and replication.
    values: Floats


class Surrogate:
    """Call `fit`, and then ask for means, covariances or samples of the loss at any points."""

    def __init__(self, space: Space, is_requirement: bool) -> None:
        self._space, self._is_requirement = space, is_requirement
        widths = [1 if one.ordered else one.size for one in space.parameters]
        #: The parameter that each input column belongs to. A list takes a column per value.
        self._owner = np.repeat(np.arange(len(widths)), widths)
        self._prior = np.r_[_PRIOR_MEAN, np.full(len(widths), np.log(0.5 * len(widths) ** 0.5))]
        self._theta, self._noise = self._prior.copy(), NoiseModel()
        self._weights = np.empty(0)

    @property
    def length_scales(self) -> Floats:
        return np.asarray(np.exp(self._theta[5:]))

    def fit(self, blocks: Sequence[Block], tune: bool) -> None:
        """Condition on the blocks. With `tune`, also fit the hyperparameters again."""
        points = np.concatenate([block.points for block in blocks])
        means = np.concatenate([block.values.mean(axis=1) for block in blocks])
        inputs = self._inputs(points)
        # Weights follow the earlier prediction: the data themselves would favour lucky runs.
        expected = self.mean(points) if len(self._weights) else means
        self._choose_scale(means, expected, blocks)
        target = self._compress(means)
        predicted = self._compress(expected)
        excess: Floats = abs(
            predicted - (self._compress(np.zeros(1)) if self._is_requirement else predicted.min())
        )
        shrink = 1 / (1 + np.maximum(abs(means - self._centre) - self._knee, 0) / self._knee)
        cuts = np.cumsum([len(block.points) for block in blocks])[:-1]
        scaled = zip(blocks, np.split(shrink / self.scale, cuts), strict=True)
        noise = self._noise.fit(
            [block.values * factor[:, None] for block, factor in scaled],
            np.split(inputs / len(self._space.sizes) ** 0.5, cuts),
            np.split(excess, cuts),
        )
        if tune:
            keep = np.arange(len(points))
            if len(keep) > _MAX_FITTED:
                keep = np.r_[keep[: _MAX_FITTED // 3], keep[-2 * _MAX_FITTED // 3 :]]
            self._tune(inputs[keep], target[keep], noise[np.ix_(keep, keep)], excess[keep])
        self._x = inputs
        gram = self._kernel(inputs, inputs) + noise + np.diag(np.exp(self._theta[4]) * excess**2)
        self._factor = _cholesky(gram)
        self._weights = cho_solve((self._factor, True), target, check_finite=False)

    def mean(self, points: Points) -> Floats:
        """The posterior mean of the loss."""
        return self._expand(self._kernel(self._inputs(points), self._x) @ self._weights)

    def posterior(self, points: Points) -> tuple[Floats, Floats]:
        """The mean and covariance of the loss. The covariance ignores the compression."""
        inputs = self._inputs(points)
        cross = self._kernel(inputs, self._x)
        solved = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        covariance = self._kernel(inputs, inputs) - solved.T @ solved
        return self._expand(cross @ self._weights), covariance * self.scale**2

    def draw(self, points: Points, rng: np.random.Generator, count: int, spread: float) -> Floats:
        """Posterior samples, a column each, with the deviations multiplied by `spread`."""
        mean, covariance = self.posterior(points)
        root = _cholesky(covariance / self.scale**2) * self.scale
        return mean[:, None] + spread * root @ rng.normal(size=(len(points), count))

    def _choose_scale(self, means: Floats, expected: Floats, blocks: Sequence[Block]) -> None:
        self._centre = float(np.median(means))
        sd = np.median(np.concatenate([block.values.std(axis=1) for block in blocks]))
        reference = 0.0 if self._is_requirement else means.min()
        spread = max(abs(self._centre - reference), np.quantile(abs(means - self._centre), 0.75))
        self._knee = 4 * (spread + sd) or float(np.ptp(means)) or 1.0
        self.scale = 1.0
        self.scale = float(self._compress(means).std()) or self._knee

    def _compress(self, values: Floats) -> Floats:
        """Standardise, and take the logarithm of outliers, which would swamp the fine detail."""
        apart = values - self._centre
        beyond = np.maximum(abs(apart) - self._knee, 0)
        size = np.minimum(abs(apart), self._knee) + self._knee * np.log1p(beyond / self._knee)
        return np.asarray(np.sign(apart) * size / self.scale)

    def _expand(self, values: Floats) -> Floats:
        size = abs(values) * self.scale
        beyond = np.clip(size / self._knee - 1, 0, 100)
        apart = np.minimum(size, self._knee) + self._knee * np.expm1(beyond)
        return np.asarray(self._centre + np.sign(values) * apart)

    def _inputs(self, points: Points) -> Floats:
        unit = self._space.unit(points)
        columns = [
            unit[:, [k]] if one.ordered else 0.7 * (points[:, [k]] == np.arange(one.size))
            for k, one in enumerate(self._space.parameters)
        ]
        return np.hstack(columns)

    def _fixed_kernels(self, a: Floats, b: Floats) -> list[Floats]:
        """Trends that add up over the parameters, which carry far in many dimensions."""
        ordered = self._space.ordered[self._owner]

        def features(x: Floats) -> tuple[Floats, Floats]:
            waves = [np.cos(np.pi * k * x[:, ordered]) / k**2 for k in range(1, 7)]
            return np.c_[2 * x - ordered, (2 * x[:, ordered] - 1) ** 2], np.hstack(waves)

        return [f @ g.T for f, g in zip(features(a), features(b), strict=True)]

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        matern, quadratic, additive, rough = np.exp(self._theta[:4])
        scales = self.length_scales[self._owner]
        distance = 5**0.5 * cdist(a / scales, b / scales)
        trend, waves = self._fixed_kernels(a, b)
        smooth = (1 + distance + distance**2 / 3) * np.exp(-distance)
        return np.asarray(
            10 + matern * smooth + quadratic * trend + additive * waves + rough * (distance == 0)
        )

    def _tune(self, x: Floats, target: Floats, noise: Floats, excess: Floats) -> None:
        """Maximise the posterior of the hyperparameters, from their last values."""
        fixed = [*self._fixed_kernels(x, x), 1.0 * (cdist(x, x) == 0), np.diag(excess**2)]
        prior_sd = np.where(np.arange(len(self._theta)) < 5, _PRIOR_SD, 1.0)

        def loss(theta: Floats) -> tuple[float, Floats]:
            variances, scaled = np.exp(theta[:5]), x / np.exp(theta[5:])[self._owner]
            distance = 5**0.5 * cdist(scaled, scaled)
            decay = np.exp(-distance)
            slope = (1 + distance) * decay
            parts = [slope + distance**2 / 3 * decay, *fixed]
            factor = _cholesky(
                sum((v * part for v, part in zip(variances, parts, strict=True)), noise + 10)
            )
            weights = cho_solve((factor, True), target, check_finite=False)
            inverse = dpotri(factor, lower=True)[0]
            outer = inverse + np.tril(inverse, -1).T - np.outer(weights, weights)
            pull = outer * slope * (variances[0] * 5 / 3)
            by_column = pull.sum(axis=1) @ scaled**2 - ((pull @ scaled) * scaled).sum(axis=0)
            by_variance = variances * [np.vdot(outer, part) / 2 for part in parts]
            z = (theta - self._prior) / prior_sd
            value = target @ weights / 2 + np.log(factor.diagonal()).sum() + z @ z / 2
            return value, np.r_[by_variance, np.bincount(self._owner, by_column)] + z / prior_sd

        bounds = [(-20.0, 7.0)] * 5 + [(-4.0, 4.0)] * (len(self._theta) - 5)
        options = {"maxfun": 20, "maxiter": 20, "ftol": 1e-3}
        found = minimize(
            loss, self._theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        self._theta = found.x


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, with as little added to the diagonal as rounding errors allow."""
    jitter = _JITTER
    while True:
        try:
            padded = matrix + jitter * np.eye(len(matrix))
            return np.asarray(cholesky(padded, lower=True, overwrite_a=True))
        except np.linalg.LinAlgError:
            jitter *= 30
