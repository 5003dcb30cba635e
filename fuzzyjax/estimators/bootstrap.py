"""Bias correction and intervals by resampling."""

import dataclasses
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import PRNGKeyArray

from ..errors import DataError, Status, require_count
from ..likelihood.derivatives import Derivatives
from ..numerics import random
from ..numerics.arrays import Code, Values, Vector, floats
from ..numerics.linalg import factor
from . import draws
from .base import Estimator, Inference, Solution, at_maximum, delta, moved_to
from .maximize import Maximum, maximize, unless
from .problem import Problem
from .targets import Target

_BATCH_ROWS = 4096
_MAX_STEPS = 40


def _resample(problem: Problem, key: PRNGKeyArray) -> list[Values]:
    """New frequencies for the same rows, so that every resample shares one grid."""
    sizes = [len(group) for group in problem.groups]
    if any("weights" in group.columns for group in problem.groups):
        weights = floats(problem.data.weights)
        counts = jax.random.multinomial(key, jnp.round(problem.size), weights / problem.size)
    else:
        n = sum(sizes)
        picks = jnp.minimum((random.uniform(key, (n,)) * n).astype(jnp.int32), n - 1)
        counts = jnp.zeros(n).at[picks].add(1, mode="promise_in_bounds")
    return jnp.split(floats(counts), np.cumsum(sizes)[:-1])


@dataclass(frozen=True)
class Bootstrap(Estimator):
    """Twice the MLE minus the mean of the resamples' MLEs (Efron, 1979), with percentile or BCa intervals.

    Resamples with no estimate are left out, and counted in `diagnostics["failed_resamples"]`.

    Args:
        resamples: How many to fit.
        observe: An observation scheme. With one, resamples are drawn from the fitted distribution and observed
            through it; without, the observations are resampled.
        n: The size of a parametric resample. It defaults to the number of observations.
    """

    name = "bootstrap"
    intervals = ("percentile", "bca", "log", "wald")
    resamples: int = 1000
    observe: Any = None
    n: int | None = None

    def __post_init__(self) -> None:
        require_count("resamples", self.resamples, least=2, most=10**6)
        if self.observe is not None and not hasattr(self.observe, "draw"):
            raise DataError(f"observe must be a scheme such as fj.observe.Relative(0.05), not {self.observe!r}")

    def cost(self) -> float:
        return self.resamples / 2

    def for_size(self, size: int | None) -> "Bootstrap":
        if self.observe is None or self.n is not None:
            return self
        if size is None:
            raise DataError("a parametric bootstrap of traced weights needs the sample size: Bootstrap(n=...)")
        return dataclasses.replace(self, n=size)

    def _refit(self, problem: Problem, found: Maximum, rows: Derivatives) -> Any:
        """key -> the estimate of a resample, whether it has one, and whether its grid was too coarse."""
        likelihood, scales, z = problem.coarse, problem.scales, found.z
        source = None if self.observe is None else self.observe.prepare(problem.model.at(z))
        steps = jnp.where(found.ok, _MAX_STEPS, 0)

        def resampled(key: PRNGKeyArray) -> tuple[Vector, Code, Code]:
            weights = _resample(problem, key)
            # Each row's derivatives at the MLE are known, so a resample's first Newton step needs no new density.
            counts = jnp.concatenate(weights)
            step = factor(-rows.hessian @ counts).solve(rows.gradient @ counts)
            start = jnp.where(jnp.isfinite(step).all(), z + step / jnp.maximum(1, scales.length(step, z)), z)
            # The error left by this tolerance, near 1e-6, is far below the Monte Carlo error.
            ascent = maximize(lambda z: likelihood(z, weights), start, scales, steps, tolerance=1e-3)
            return ascent.summit, ascent.status == Status.CONVERGED, jnp.asarray(False)

        def simulated(key: PRNGKeyArray) -> tuple[Vector, Code, Code]:
            inputs = problem.inputs._replace(groups=self.observe.draw(key, source, self.n))
            sample = Problem(problem.model.family, inputs, problem.rung, bulk=True)
            refit = sample.climb(sample.coarse, sample.fine, z, steps)
            return refit.z, refit.ok, (refit.status == Status.INACCURATE) | (refit.status == Status.NOT_FINITE)

        return resampled if self.observe is None else simulated

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        found, model = problem.mle(), problem.model
        rows, weights = problem.fine.by_row(found.z)
        refit = self._refit(problem, found, rows)
        most = max(1, _BATCH_ROWS // sum(map(len, problem.groups)))
        batches = -(-self.resamples // most)
        indices = jnp.arange(batches * -(-self.resamples // batches), dtype=jnp.uint32).reshape(batches, -1)
        results = lax.map(jax.vmap(lambda index: refit(random.branch(key, index))), indices)
        z, ok, rough = (part.reshape(-1, *part.shape[2:])[: self.resamples] for part in results)
        theta = jnp.where(ok[:, None], model.theta(z.T).T, jnp.nan)
        mass = floats(ok) / jnp.maximum(ok.sum(), 1)
        mean, cov = draws.moments(theta, mass)

        accurate = problem.accurate_around(found.z, found.spread) & (rough.mean() < 0.002)
        status = unless(
            unless(found.status, accurate, Status.INACCURATE), 2 * ok.sum() > len(ok), Status.RESAMPLES_FAILED
        )
        solution = at_maximum(model, found, found.value)
        influence = model.slope(solution.theta)[:, None] * (found.spread @ rows.gradient)
        info = {
            "bias": mean - solution.theta,
            "failed_resamples": len(ok) - ok.sum(),
            "influence_2": jnp.einsum("in,jn,n->ij", influence, influence, weights),
            "influence_3": jnp.einsum("in,jn,kn,n->ijk", influence, influence, influence, weights),
        }
        solution = solution._replace(cov=cov, status=status, info=info, draws=theta, mass=mass)
        return moved_to(problem, solution, 2 * solution.theta - mean)

    def infer(self, problem: Problem, solution: Solution, target: Target, level: float, interval: str) -> Inference:
        model = problem.model
        normal = delta(model, solution, target, level, interval)
        if interval in ("log", "wald"):
            return normal
        values, mass = draws.values_of(model, solution, target)
        z = NormalDist().inv_cdf((1 + level) / 2) * jnp.array([-1.0, 1.0])
        if interval == "bca":
            # The acceleration is the skewness of the empirical influence function (Efron, 1987).
            mle = model.theta(solution.anchor.z)
            g, value = jax.jacfwd(lambda theta: (target(model.dist(theta)),) * 2, has_aux=True)(mle)
            second, third = g @ solution.info["influence_2"] @ g, solution.info["influence_3"] @ g @ g @ g
            acceleration = jnp.where(second > 0, third / (6 * second**1.5), 0)
            below = mass @ ((values < value) + (values == value) / 2)
            shift = ndtri(jnp.clip(below, 0.5 / len(mass), 1 - 0.5 / len(mass)))
            z = shift + (shift + z) / jnp.maximum(1 - acceleration * (shift + z), 1e-3)
        low, high = draws.quantiles(values, mass, ndtr(z))
        return normal._replace(stderr=draws.deviation(values, mass), low=low, high=high)
