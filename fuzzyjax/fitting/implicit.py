"""The derivative of an estimate in the data, the prior and the fixed values.

A method starts from a point z that solves an equation e(z, inputs) = 0, so by the implicit function theorem
dz = -(∂e/∂z)⁻¹ (∂e/∂inputs) d inputs, and no iteration has to be differentiated. What the method makes of z is then
differentiated as it stands.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.interpreters.ad import zeros_like_aval

from ..backend.arrays import Matrix, Scalar, Values, Vector
from ..backend.lanes import most_in_any_lane
from ..backend.meshes import unchecked, varying
from ..backend.mode import own_settings
from ..common.errors import Status
from ..estimators.base import Estimator
from ..inference.problem import Inputs, Problem, Shortcuts
from ..inference.solution import Solution
from ..numerics.linalg import factor
from ..numerics.random import Seed
from .attempts import Attempt

Leaves = list[Values]  # of the inputs
RUNG = "rung"  # in a solution's info: the place of the attempt that gave it
REFINED = "refined"  # in the diagnostics: whether it needed the finest grid of all


def _no_change(value: Values) -> Any:
    return SymbolicZero(jax.typeof(value).to_tangent_aval())


@jax.custom_jvp
def _change_in(values: Values) -> Values:
    """Return 0, with the derivative of the values. It is called only within the derivative's rule."""
    return jnp.zeros_like(values)


_change_in.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))


def _nan_unless_zero(tangent: Values) -> Values:
    """Return 0 for 0 and NaN for anything else, as a linear map that does the same in reverse mode."""

    def poisoned(_: Any, values: Values) -> Values:
        return jnp.where(values == 0, values, jnp.nan)

    return lax.custom_linear_solve(lambda values: values, tangent, poisoned, poisoned)


@jax.custom_jvp
def _unknown(values: Values) -> Scalar:
    return values.sum() * jnp.nan


_unknown.defjvp(lambda primals, tangents: (_unknown(*primals), _nan_unless_zero(tangents[0]).sum()))


def unknown_function_of(inputs: Inputs) -> Scalar:
    """Return NaN, for an estimate that does not exist. Its derivative in any input is NaN too, where it is used.

    A plain NaN has the derivative 0, and NaN times an input would spoil the gradient even where it is masked.
    """
    leaves = [jnp.asarray(leaf) for leaf in jax.tree.leaves(inputs)]
    return functools.reduce(jnp.add, [_unknown(leaf) for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)])


def _moved(estimator: Estimator, problem: Problem, solution: Solution) -> tuple[Vector, Matrix, Scalar, Vector]:
    """Return θ, its covariance, the log-likelihood and z, each with the right derivative in the problem."""
    (value, slope), goal = estimator.equation(problem, solution.mode.z), estimator.goal()
    z = solution.mode.z - jnp.linalg.inv(slope) @ _change_in(value)
    at = estimator.objective(problem)(z)
    mode = solution.mode._replace(z=z, value=at.value, covariance=factor(-at.hessian).inverse())
    return *estimator.smoothly(problem.with_maximum(goal, mode), solution._replace(mode=mode))[:3], z


def differentiable_solve(
    estimator: Estimator,
    attempts: Sequence[Attempt],
    run: Callable[[Inputs, Seed], Solution],
    inputs: Inputs,
    seed: Seed,
) -> Solution:
    """Return `run(inputs, seed)`. Its derivative is taken on the finest grid that any sample has needed."""
    leaves, structure = jax.tree.flatten(inputs)
    places = sorted({0, max(0, len(attempts) - 2), len(attempts) - 1})  # few, since each is compiled

    @jax.custom_jvp
    def solve(leaves: Leaves, seed: Seed) -> Solution:
        return unchecked(lambda leaves, seed: run(structure.unflatten(leaves), seed), leaves, seed)

    @functools.partial(solve.defjvp, symbolic_zeros=True)
    @own_settings()
    def _(primals: tuple[Leaves, Seed], tangents: tuple[Leaves, Any]) -> tuple[Solution, Solution]:
        if not estimator.differentiable:
            raise TypeError(
                f"method {estimator.label()!r} is not differentiable; use 'newton', 'quadrature' or another that is "
                "built in and draws no random numbers"
            )
        solution = solve(*primals)
        is_ok = solution.status == Status.CONVERGED

        def if_converged(tangent: Values) -> Values:
            """Return the tangent, or 0 for a failed member of a batch, so that its NaNs cannot reach the others."""
            return tangent if tangent.dtype == jax.dtypes.float0 else jnp.where(is_ok, tangent, 0)

        def on_grid(attempt: Attempt, leaves: Leaves, solution: Solution) -> Any:
            shortcuts = Shortcuts(by_flanks=attempt.shortcuts.by_flanks, differentiating=True)
            problem = Problem.of(structure.unflatten(leaves), attempt.resolution.unsorted(), shortcuts)
            return varying(_moved(estimator, estimator.restrict_to_prior(problem), solution))

        def outputs(leaves: Leaves) -> Any:
            if len(places) == 1:
                return on_grid(attempts[0], leaves, solution)
            rung = most_in_any_lane(jnp.where(is_ok, solution.info[RUNG], 0))
            branches = [jax.checkpoint(functools.partial(on_grid, attempts[place])) for place in places]
            return lax.switch((rung > jnp.array(places[:-1])).sum(), branches, leaves, solution)

        d_inputs = [if_converged(zeros_like_aval(t.aval) if isinstance(t, SymbolicZero) else t) for t in tangents[0]]
        # No grid here is fine enough for a sample that needed the finest, and a maximum on an edge solves no equation.
        is_unknown = solution.info.get(REFINED, False) | (
            solution.mode.edge is not None and (solution.mode.edge != 0).any()
        )
        slopes = jax.jvp(outputs, (primals[0],), (d_inputs,))[1]
        theta, cov, loglik, z = (if_converged(slope * jnp.where(is_unknown, jnp.nan, 1)) for slope in slopes)
        zero = jax.tree.map(_no_change, solution)
        return solution, zero._replace(theta=theta, cov=cov, loglik=loglik, mode=zero.mode._replace(z=z))

    return solve(leaves, seed)
