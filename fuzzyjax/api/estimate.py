"""The pure entry point."""

import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from ..backend import programs
from ..backend.arrays import Flag, Matrix, Scalar, Values, floats
from ..backend.mode import own_settings
from ..common.errors import DataError, Status, require_count
from ..data.pooling import pooled
from ..estimators import Estimator
from ..families import Family, as_family
from ..fitting.attempts import Attempt, Search, search_option, search_policy
from ..fitting.implicit import unknown_function_of
from ..fitting.inputs import Options, gather, require_sample, sized, with_roles_as_covariates
from ..fitting.traced_fit import ladder, solve_traced
from ..inference.problem import Inputs
from ..models.regression import Regression
from ..numerics.random import Seed, seed_words
from ..numerics.status import Code, has_estimate
from ..objectives.likelihood.refinement import Resolution


class Estimate(eqx.Module):
    """The result of `estimate`, a pytree. Where there is no estimate, the numbers are NaN and `status` says why."""

    dist: Any
    """The distribution, or a `Regression`."""
    cov: Matrix
    """The covariance of all the parameters, in their order; 0 for a fixed one."""
    status: Code
    """A `Status` as an integer; 0 is success."""
    loglik: Scalar
    draws: Values | None
    """Draws of the free parameters, for the samplers and the bootstrap."""
    diagnostics: dict[str, Any]

    @property
    def params(self) -> dict[str, Scalar]:
        """The estimates by name, fixed parameters included."""
        return self.dist.params

    @property
    def ok(self) -> Flag:
        """Whether the status is `CONVERGED`."""
        return self.status == Status.CONVERGED


@functools.partial(programs.jit, static=(0, 1, 2))
def _estimate(estimator: Estimator, attempts: tuple[Attempt, ...], warns: bool, inputs: Inputs, seed: Seed) -> Estimate:
    with jax.default_matmul_precision("highest"):  # a recent GPU would otherwise round float32 factors to 10 bits
        solution, model = solve_traced(estimator, attempts, warns, inputs, seed), jax.tree.map(floats, inputs.model)
        solution = solution._replace(cov=model.full_covariance(solution.cov))
    missing = unknown_function_of(inputs)
    theta, cov, loglik = (jnp.where(has_estimate(solution.status), value, missing) for value in solution[:3])
    params, draws = model.parameters(theta), None if estimator.traits().has_lattice else solution.draws
    dist = Regression._fitted(model.family, inputs.codings, params) if inputs.codings else model.family(**params)
    return Estimate(dist, cov, solution.status, loglik, draws, solution.diagnostics())


@own_settings()
def estimate(
    family: type[Family] | str,
    data: Any,
    method: Estimator | str = "newton",
    *,
    prior: Any = None,
    start: Mapping[str, Any] | Family | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int | PRNGKeyArray = 0,
    nodes: int | None = None,
    formula: str | Mapping[str, str] | None = None,
    search: str = "auto",
) -> Estimate:
    """Estimate a family's parameters, under the caller's `jit`, `vmap`, `grad` and precision.

    The arguments are those of `fit`, and `seed` may be a JAX key. Every method without random numbers is
    differentiable in the data, the covariates, the prior and the fixed values.

    Args:
        nodes: Use only a Gauss rule with this many nodes, which compiles faster than the default series of rules.
            Either way a finer grid checks the answer, and the status reports it.
        search: By default a family that may have several maxima is searched, and a higher value toward a boundary is
            a failure. Under "always" and "never" the estimate is that of `fit`, and `diagnostics` has what was found.
    """
    family = as_family(family)
    require_sample(data := pooled(data, family._structure().samples))
    if nodes is not None:
        nodes = require_count("nodes", nodes, most=256)
    estimator = sized(method, data, family._structure().samples)
    if len(estimator.each_loss()) > 1:
        raise DataError("fj.estimate gives one estimate, so it takes one loss; fj.fit and fj.simulate take several")
    inputs = gather(family, with_roles_as_covariates(data, formula), estimator, Options(prior, start, fixed, formula))
    search = search_option(search)
    policy = search_policy(search, family, inputs.prior, Search.NEVER, Search.ALWAYS)
    attempts = (Attempt(Resolution.of(nodes), policy),) if nodes else ladder(estimator, policy, inputs)
    return _estimate(estimator, attempts, search != "auto", inputs, seed_words(seed))
