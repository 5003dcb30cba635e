"""The pure entry point, and the implicit derivative of an estimate."""

import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..data.observations import FuzzyData
from ..errors import DataError, Status, require_count, unknown
from ..families import Family, as_family
from ..likelihood.direct import require_data
from ..likelihood.ladder import ADAPTIVE_RUNGS, Rung, grouped
from ..likelihood.model import Model
from ..numerics import random
from ..numerics.arrays import Code, Matrix, Scalar, Values, Vector, floats, is_traced
from ..numerics.linalg import factor
from . import Estimator, as_estimator
from .base import Optimiser, Solution, at_maximum, usable
from .priors import Prior
from .problem import Inputs, Problem


class Estimate(eqx.Module):
    """The result of `estimate`, a pytree. Where there is no estimate, the numbers are NaN and `status` says why."""

    dist: Family
    cov: Matrix
    """The covariance of all the parameters, in their order; 0 for a fixed one."""
    status: Code
    """A `Status` as an integer; 0 is success."""
    loglik: Scalar
    draws: Values | None
    """Draws of the free parameters, for the samplers and the bootstrap."""
    diagnostics: dict[str, Any]

    @property
    def ok(self) -> Code:
        """Whether the status is `CONVERGED`."""
        return self.status == Status.CONVERGED


def parameter_values(what: str, given: Mapping[str, Any] | Family | None, family: type[Family]) -> dict[str, Any]:
    values = given.params if isinstance(given, Family) else {} if given is None else given
    if not isinstance(values, Mapping):
        raise DataError(f"{what} maps parameter names to values, such as {{{next(iter(family.parameters()))!r}: 2.0}}")
    checked = {}
    for name, value in values.items():
        if name not in family.parameters():
            raise unknown(f"parameter in {what}", name, family.parameters())
        bounds = family.parameters()[name]
        if not is_traced(value):
            if np.shape(value) or np.asarray(value).dtype.kind not in "fiu" or not bounds.contains(value):
                raise DataError(f"{what}: {name} must be a number in {bounds}, not {value!r}")
            value = float(value)
        checked[name] = value
    return checked


def require_sample(data: FuzzyData) -> None:
    require_data(data)
    if len(data.shape) != 1:
        raise DataError(f"a fit takes one data set, not an array of shape {data.shape}; jax.vmap fj.estimate over it")


def gather(
    family: type[Family], groups: tuple[FuzzyData, ...], estimator: Estimator, prior: Any, start: Any, fixed: Any
) -> Inputs:
    """The checked inputs of a problem."""
    fixed = parameter_values("fixed", fixed, family)
    free = Model.of(family, fixed).free
    if not free:
        raise DataError("every parameter is fixed, so nothing is left to estimate; use fj.log_likelihood")
    estimator.require_dimension(len(free))
    if prior and not estimator.bayesian:
        raise DataError(f"method {estimator.label()!r} uses no prior; choose a Bayesian one, such as 'quadrature'")
    return Inputs(groups, Prior.of(prior, free), parameter_values("start", start, family), fixed)


def seed_words(seed: Any) -> Any:
    """The two 32-bit words of a whole number, or of a JAX key."""
    if isinstance(seed, jax.Array):
        if jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            return jax.random.key_data(seed)[:2]
        return jnp.stack([jnp.zeros((), jnp.uint32), seed.astype(jnp.uint32)]) if seed.ndim == 0 else seed
    require_count("seed", seed, least=0, most=2**64 - 1)
    return np.array(divmod(int(seed), 2**32), np.uint32)


def full_covariance(model: Model, cov: Any) -> Any:
    """The covariance with zero rows and columns for the fixed parameters."""
    select = np.array([[name == free for free in model.free] for name in model.family.parameters()], dtype=cov.dtype)
    return select @ cov @ select.T if model.fixed else cov


def _solve(family: type[Family], estimator: Estimator, rung: Rung, inputs: Inputs, key: PRNGKeyArray) -> Solution:
    """`estimator.solve`, with the derivative that the implicit function theorem gives."""
    leaves, structure = jax.tree.flatten(inputs)

    def problem_of(leaves: list[Any]) -> Problem:
        return Problem(family, structure.unflatten(leaves), rung)

    @jax.custom_jvp
    def solve(leaves: list[Any], words: Any) -> Solution:
        return estimator.solve(problem_of(leaves), random.from_words(words))

    @solve.defjvp
    def _(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Solution, Solution]:
        if not isinstance(estimator, Optimiser):
            raise TypeError(
                f"method {estimator.label()!r} is not differentiable; use 'newton', 'map', 'mps' or the like"
            )
        method, leaves, solution = estimator, primals[0], solve(*primals)
        ok, z = solution.status == Status.CONVERGED, solution.anchor.z
        # A failed member of a batch passes nothing in either direction, so its NaNs cannot reach the others.
        gate = lambda t: t if t.dtype == jax.dtypes.float0 else jnp.where(ok, t, 0)
        moves = jax.tree.map(gate, tangents[0])
        equation = lambda leaves, z: method.equation(method.space(problem_of(leaves)))(z)
        _, push = jax.jvp(lambda leaves: equation(leaves, z), (leaves,), (moves,))
        move = -jnp.linalg.solve(jax.jacfwd(equation, 1)(leaves, z), push)

        def outputs(leaves: list[Any], z: Vector) -> tuple[Vector, Matrix, Scalar]:
            problem = method.space(problem_of(leaves))
            spread = factor(-method.objective(problem)(z).hessian).inverse()
            return at_maximum(problem.model, solution.anchor._replace(z=z, spread=spread), problem.fine.value(z))[:3]

        theta, cov, loglik = map(gate, jax.jvp(outputs, (leaves, z), (moves, move))[1])
        zero = lambda v: np.zeros(v.shape, v.dtype if jnp.issubdtype(v.dtype, jnp.floating) else jax.dtypes.float0)
        still = jax.tree.map(zero, solution)
        return solution, still._replace(theta=theta, cov=cov, loglik=loglik, anchor=still.anchor._replace(z=gate(move)))

    return solve(leaves, jax.random.key_data(key))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _estimate(family: type[Family], estimator: Estimator, rung: Rung, inputs: Inputs, words: Any) -> Estimate:
    solution = _solve(family, estimator, rung, inputs, random.from_words(words))
    model = Model.of(family, jax.tree.map(floats, inputs.fixed))
    theta, cov, loglik = (jnp.where(usable(solution.status), value, jnp.nan) for value in solution[:3])
    draws = None if estimator.name == "quadrature" else solution.draws
    diagnostics = {"steps": solution.anchor.steps, **public(solution.info)}
    return Estimate(model.dist(theta), full_covariance(model, cov), solution.status, loglik, draws, diagnostics)


def public(info: dict[str, Any]) -> dict[str, Any]:
    """The diagnostics among what a method keeps for later inference."""
    return {name: value for name, value in info.items() if name not in ("shift", "influence_2", "influence_3")}


def estimate(
    family: type[Family] | str,
    data: FuzzyData,
    method: Estimator | str = "newton",
    *,
    prior: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | Family | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int | PRNGKeyArray = 0,
    nodes: int | None = None,
) -> Estimate:
    """Estimate a family's parameters, under the caller's `jit`, `vmap`, `grad` and precision.

    The arguments are those of `fit`, and `seed` may be a JAX key. The optimising methods are differentiable in the
    data, the prior and the fixed values.

    Args:
        nodes: Use a Gauss rule with this many nodes in place of the adaptive default. For narrow observations 4 is
            accurate and many times faster. Either way a finer grid checks the answer, and the status reports it.
    """
    family = as_family(family)
    require_sample(data)
    if nodes is not None:
        require_count("nodes", nodes, most=256)
    estimator = as_estimator(method).for_size(None if is_traced(data.weights) else round(float(data.weights.sum())))
    inputs = gather(family, grouped(data, family), estimator, prior, start, fixed)
    return _estimate(family, estimator, Rung.of(nodes) if nodes else ADAPTIVE_RUNGS[0], inputs, seed_words(seed))
