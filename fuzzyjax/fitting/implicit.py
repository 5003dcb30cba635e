"""The derivative of an estimate in the data, the prior and the fixed values.

An optimiser's estimate z solves an equation e(z, inputs) = 0, so by the implicit function theorem
dz = -(∂e/∂z)⁻¹ (∂e/∂inputs) d inputs, and no iteration has to be differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.interpreters.ad import zeros_like_aval

from ..backend.arrays import Matrix, Scalar, Values, Vector
from ..backend.meshes import unchecked
from ..backend.mode import own_settings
from ..common.errors import Status
from ..estimators.base import Estimator, Optimiser
from ..inference.problem import Inputs, Problem
from ..inference.solution import Solution, at_maximum
from ..numerics.linalg import factor
from ..numerics.random import Seed
from ..objectives.likelihood.refinement import Resolution

Leaves = list[Values]  # of the inputs
REFINED = "refined"  # in the diagnostics: whether the first grid failed its check


def _no_change(value: Values) -> Any:
    return SymbolicZero(jax.typeof(value).to_tangent_aval())


def differentiable_solve(
    estimator: Estimator, resolution: Resolution, run: Callable[[Inputs, Seed], Solution], inputs: Inputs, seed: Seed
) -> Solution:
    """Return `run(inputs, seed)`, whose derivative is that of the estimator's equation on this grid."""
    leaves, structure = jax.tree.flatten(inputs)

    def problem_of(leaves: Leaves) -> Problem:
        return estimator.restrict_to_prior(Problem.of(structure.unflatten(leaves), resolution))

    @jax.custom_jvp
    def solve(leaves: Leaves, seed: Seed) -> Solution:
        return unchecked(lambda leaves, seed: run(structure.unflatten(leaves), seed), leaves, seed)

    @functools.partial(solve.defjvp, symbolic_zeros=True)
    @own_settings()
    def _(primals: tuple[Leaves, Seed], tangents: tuple[Leaves, Any]) -> tuple[Solution, Solution]:
        if not isinstance(estimator, Optimiser):
            raise TypeError(
                f"method {estimator.label()!r} is not differentiable; use 'newton', 'map', 'mps' or the like"
            )
        method, leaves, solution = estimator, primals[0], solve(*primals)
        z = solution.mode.z

        def if_converged(tangent: Values) -> Values:
            """Return the tangent, or 0 for a failed member of a batch, so that its NaNs cannot reach the others."""
            ok = solution.status == Status.CONVERGED
            return tangent if tangent.dtype == jax.dtypes.float0 else jnp.where(ok, tangent, 0)

        def equation(leaves: Leaves, z: Vector) -> Vector:
            return method.equation(problem_of(leaves))(z)

        def outputs(leaves: Leaves, z: Vector) -> tuple[Vector, Matrix, Scalar]:
            problem = problem_of(leaves)
            mode = solution.mode._replace(z=z, covariance=factor(-method.objective(problem)(z).hessian).inverse())
            return at_maximum(problem.model, mode, problem.fine().value(z))[:3]

        d_inputs = [if_converged(zeros_like_aval(t.aval) if isinstance(t, SymbolicZero) else t) for t in tangents[0]]
        _, d_equation = jax.jvp(lambda leaves: equation(leaves, z), (leaves,), (d_inputs,))
        d_z = -jnp.linalg.solve(jax.jacfwd(equation, 1)(leaves, z), d_equation)
        if solution.mode.edge is not None:  # a maximum on an edge solves no such equation
            d_z = d_z * jnp.where((solution.mode.edge == 0).all(), 1, jnp.nan)
        # The grid of the equation is too coarse for a sample that needed a finer one.
        d_z = d_z * jnp.where(solution.info.get(REFINED, False), jnp.nan, 1)
        theta, cov, loglik = map(if_converged, jax.jvp(outputs, (leaves, z), (d_inputs, d_z))[1])
        zero = jax.tree.map(_no_change, solution)
        mode = zero.mode._replace(z=if_converged(d_z))
        return solution, zero._replace(theta=theta, cov=cov, loglik=loglik, mode=mode)

    return solve(leaves, seed)
