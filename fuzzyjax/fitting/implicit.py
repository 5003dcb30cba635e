"""The derivative of an estimate in the data, the prior and the fixed values.

An optimiser's estimate z solves an equation e(z, inputs) = 0, so by the implicit function theorem
dz = -(∂e/∂z)⁻¹ (∂e/∂inputs) d inputs, and no iteration has to be differentiated.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend.arrays import Matrix, Scalar, Values, Vector
from ..common.errors import Status
from ..estimators.base import Estimator, Optimiser
from ..estimators.bayes.base import Bayes
from ..inference import global_search
from ..inference.problem import Inputs, Problem
from ..inference.solution import Solution, at_maximum
from ..numerics.linalg import factor
from ..numerics.random import Seed
from ..objectives.likelihood.refinement import Resolution

Leaves = list[Values]  # of the inputs


def _no_change(value: Values) -> Any:
    return np.zeros(value.shape, value.dtype if jnp.issubdtype(value.dtype, jnp.floating) else jax.dtypes.float0)


def differentiable_solve(estimator: Estimator, resolution: Resolution, inputs: Inputs, seed: Seed) -> Solution:
    """`estimator.solve`, with that derivative."""
    leaves, structure = jax.tree.flatten(inputs)
    thorough = global_search.always_searches(inputs.model.family, inputs.prior)

    def problem_of(leaves: Leaves) -> Problem:
        return estimator.restrict_to_prior(Problem.of(structure.unflatten(leaves), resolution))

    @jax.custom_jvp
    def solve(leaves: Leaves, seed: Seed) -> Solution:
        problem = dataclasses.replace(problem_of(leaves), thorough=thorough)
        if thorough and (goal := estimator.goal()):
            problem = global_search.searched(problem, goal)
        solution = global_search.doubt_as_status(
            estimator.run(problem, seed), isinstance(estimator, Bayes), inputs.model.family
        )
        return solution._replace(status=solution.overall_status())

    @solve.defjvp
    def _(primals: tuple[Leaves, Seed], tangents: tuple[Leaves, Any]) -> tuple[Solution, Solution]:
        if not isinstance(estimator, Optimiser):
            raise TypeError(
                f"method {estimator.label()!r} is not differentiable; use 'newton', 'map', 'mps' or the like"
            )
        method, leaves, solution = estimator, primals[0], solve(*primals)
        z = solution.mode.z

        def if_converged(tangent: Values) -> Values:
            """A failed member of a batch passes nothing in either direction, so its NaNs cannot reach the others."""
            ok = solution.status == Status.CONVERGED
            return tangent if tangent.dtype == jax.dtypes.float0 else jnp.where(ok, tangent, 0)

        def equation(leaves: Leaves, z: Vector) -> Vector:
            return method.equation(problem_of(leaves))(z)

        def outputs(leaves: Leaves, z: Vector) -> tuple[Vector, Matrix, Scalar]:
            problem = problem_of(leaves)
            mode = solution.mode._replace(z=z, covariance=factor(-method.objective(problem)(z).hessian).inverse())
            return at_maximum(problem.model, mode, problem.fine().value(z))[:3]

        d_inputs = jax.tree.map(if_converged, tangents[0])
        _, d_equation = jax.jvp(lambda leaves: equation(leaves, z), (leaves,), (d_inputs,))
        d_z = -jnp.linalg.solve(jax.jacfwd(equation, 1)(leaves, z), d_equation)
        if solution.mode.edge is not None:  # a maximum on an edge solves no such equation
            d_z = d_z * jnp.where((solution.mode.edge == 0).all(), 1, jnp.nan)
        theta, cov, loglik = map(if_converged, jax.jvp(outputs, (leaves, z), (d_inputs, d_z))[1])
        zero = jax.tree.map(_no_change, solution)
        mode = zero.mode._replace(z=if_converged(d_z))
        return solution, zero._replace(theta=theta, cov=cov, loglik=loglik, mode=mode)

    return solve(leaves, seed)
