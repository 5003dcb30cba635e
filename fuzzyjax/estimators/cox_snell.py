"""The analytic correction of the MLE's first-order bias."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..data.observations import POINT
from ..errors import Status
from ..families.numerical import population
from ..likelihood.derivatives import Likelihood
from ..numerics.arrays import Vector
from ..numerics.linalg import factor
from .base import Estimator, Solution, at_maximum, moved_to
from .maximize import agree, unless
from .problem import Problem


def first_order_bias(likelihood: Likelihood, z: Vector) -> Vector:
    """The O(1/n) bias of θ at z, with every cumulant a weighted sum over the rows of `likelihood`.

    In z it is A⁻¹ (Σ l'' A⁻¹ l' + ½ l''' : V), with A = -Σ l'' and V = A⁻¹ (Σ l' l') A⁻¹ (Rilstone, Srivastava and
    Ullah, 1996). Under expected cumulants V = A⁻¹, and this is the formula of Cox and Snell (1968).
    """
    rows, weights = likelihood.by_row(z)
    inverse = factor(-(rows.hessian * weights).sum(-1)).inverse()
    influence = inverse @ rows.gradient
    variance = (influence * weights) @ influence.T
    skew = jax.jacfwd(lambda z: (likelihood(z).hessian * variance).sum())(z)
    bias = inverse @ ((rows.hessian * influence * weights).sum((1, 2)) + skew / 2)
    theta = likelihood.model.theta
    return jax.jacfwd(theta)(z) @ bias + (jax.jacfwd(jax.jacfwd(theta))(z) * variance).sum((1, 2)) / 2


@dataclass(frozen=True)
class CoxSnell(Estimator):
    """The MLE minus its first-order bias.

    For exact data the cumulants are expectations under the fit, by quadrature. For fuzzy or censored data the
    distribution of the observations is unknown, so they are sums over the observations, which is valid to the same
    order for independent, identically distributed ones. The covariance is the MLE's.
    """

    name = "cox-snell"

    def cost(self) -> float:
        return 5

    def solve(self, problem: Problem, key: PRNGKeyArray) -> Solution:
        found, likelihood = problem.mle(), problem.fine
        solution = at_maximum(problem.model, found, found.value)
        bias, status = jnp.zeros_like(found.z), found.status
        if any(group.parts != {POINT} for group in problem.groups):
            bias = first_order_bias(likelihood, found.z)
        if all(POINT in group.parts for group in problem.groups):
            low, high = problem.data.support
            exact = ((low == high) | (problem.data.weights == 0)).all()
            # The fitted distribution as weighted points, so that sums over them are expectations.
            dist = problem.model.at(found.z)
            x, log_weight = population(dist, problem.rung.fine.adaptive)
            mass = jnp.exp(dist.log_density(x) + log_weight)
            expected = first_order_bias(Likelihood.of_points(problem.model, [(x, mass * problem.size)]), found.z)
            bias = jnp.where(exact, expected, bias)
            status = unless(status, ~exact | agree(mass.sum(), jnp.ones(()), jnp.ones(())), Status.INACCURATE)
        solution = solution._replace(status=status, info={"bias": bias})
        return moved_to(problem, solution, solution.theta - bias)
