"""The analytic correction of the MLE's first-order bias."""

from dataclasses import dataclass, replace

from ...backend.arrays import Flag, Vector
from ...backend.loops import xp
from ...common.errors import Status
from ...common.gate import ROW_BY_ROW
from ...data.rows import POINT, context
from ...families.logarithms import OF_LOG
from ...inference.edge_intervals import REGULAR_SHAPE, shapes_at_thresholds
from ...inference.objective import LIKELIHOOD
from ...inference.problem import Problem
from ...inference.solution import Solution, at_maximum, moved_to
from ...inference.targets import Parameter, Quantity
from ...numerics.linalg import dot, factor
from ...numerics.random import Seed
from ...numerics.status import require
from ...objectives.likelihood.total import Likelihood
from ...objectives.likelihood.total_mass import masses
from ...solvers.confirmation import agree
from ..base import Estimator, Traits
from .stopping import bias_of_stopping


def first_order_bias(likelihood: Likelihood, z: Vector) -> Vector:
    """Return the O(1/n) bias of θ at z, with every cumulant a weighted sum over the rows of `likelihood`.

    In z it is A⁻¹ (Σ l'' A⁻¹ l' + ½ l''' : V), with A = -Σ l'' and V = A⁻¹ (Σ l' l') A⁻¹ (Rilstone, Srivastava and
    Ullah, 1996). Under expected cumulants V = A⁻¹, and this is the formula of Cox and Snell (1968).
    """
    rows, weights = likelihood.by_row(z)
    inverse = factor(-(rows.hessian * weights).sum(-1)).inverse()
    influence = inverse @ rows.gradient
    variance = (influence * weights) @ influence.T
    bias = inverse @ (
        (rows.hessian * influence * weights).sum((1, 2)) + likelihood.third_derivative_contraction(z, variance) / 2
    )
    thetas = [Quantity(likelihood.model, Parameter(name)).derivatives(z) for name in likelihood.model.free]
    return xp.stack([dot(theta.gradient, bias) + (theta.hessian * variance).sum() / 2 for theta in thetas])


def _expected_likelihood(problem: Problem, z: Vector) -> tuple[Likelihood, Flag]:
    """Return the fitted distribution as weighted points, so that sums are expectations, and whether they add up to 1.

    Where the family allows, the points are logarithms, which reach a tail that floating point cannot.
    """
    model = replace(problem.model, family=OF_LOG.get(problem.model.family, problem.model.family))
    x, mass = masses(model, list(z), problem.resolution.fine)
    return Likelihood.of_points(model, x, mass * problem.size), agree(mass.sum(), 1, 1)


@dataclass(frozen=True)
class CoxSnell(Estimator):
    """The MLE minus its first-order bias.

    For exact data the cumulants are expectations under the fit, by quadrature. For fuzzy or censored data the
    distribution of the observations is unknown, so they are sums over the observations, which is valid to the same
    order for independent ones. So they are for a regression, under truncation and for a family that is made from
    families or has a moving support. Type II and progressive censoring add a term, since there the censoring times move
    with the failures. The covariance is the MLE's.
    """

    name = "cox-snell"
    differentiable = True

    def traits(self) -> Traits:
        return Traits(ROW_BY_ROW, "use 'newton', or Bootstrap(observe=...) with the test's scheme")

    def cost(self) -> float:
        return 5

    def solve(self, problem: Problem, seed: Seed) -> Solution:
        found = LIKELIHOOD.maximum(problem)
        bias, status = xp.zeros_like(found.z), found.status
        alike = (
            problem.model.family._structure().is_regular
            and not problem.model.family._structure().has_moving_points
            and not any(map(context, problem.groups))
        )
        if not alike or any(group.parts != {POINT} for group in problem.groups):
            bias = first_order_bias(problem.fine(), found.z) + bias_of_stopping(problem, found)
        if alike and all(POINT in group.parts for group in problem.groups):
            data = problem.data()
            exact = ((data.support[0] == data.support[1]) | (data.weights == 0)).all()
            expected, whole = _expected_likelihood(problem, found.z)
            bias = xp.where(exact, first_order_bias(expected, found.z), bias)
            status = require(status, ~exact | whole, Status.INACCURATE)
        solution = at_maximum(problem.model, found, found.value, bias=bias)
        for shape in shapes_at_thresholds(problem.model, solution.theta).values():
            status = require(status, shape > REGULAR_SHAPE, Status.IRREGULAR)
        solution = solution._replace(status=status)
        return moved_to(problem, solution, solution.theta - bias)
