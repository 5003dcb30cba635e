"""The expected information of a way to observe a sample."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from ..backend import devices, programs
from ..backend.arrays import Matrix, Values, Vector, floats, is_traced
from ..backend.mode import own_settings
from ..common.errors import DataError, FitWarning, require_count
from ..data.observations import FuzzyData
from ..data.records import may_overlap
from ..data.removals import has_shared_times
from ..families import Family
from ..families.base import notice_edits
from ..families.compound.samples import Samples
from ..models.table import parameter_values
from ..numerics import random
from ..objectives.likelihood.direct import log_likelihood, log_probabilities, under_rule
from ..objectives.likelihood.grouping import for_family
from ..objectives.likelihood.refinement import Integration, Rule, method_for
from ..observe import Exact, Scheme, as_scheme
from ..observe.base import MAX_N, MAX_ROWS
from ..observe.by_sample import BySample
from ..observe.censoring import Watch
from ..observe.expected import lifetimes

_BY_CDF, _ADAPTIVE = Rule(1, 56), Rule(0, 56)
_SIMULATED_ROWS, _LEAST_SAMPLES, _ROWS_AT_ONCE = 100_000, 30, 2000
_MOST_FOLLOWED = 20_000  # units whose order of failure the quadrature follows


class NoGradient(TypeError):
    """The information is simulated, and a sample jumps as the plan changes."""


def _in_parameters(function: Callable[[Family], Any], dist: Family) -> tuple[Callable[[Vector], Any], Vector]:
    return lambda theta: function(type(dist)(*theta)), jnp.stack(list(dist.params.values()))


def _observed(dist: Family, groups: Sequence[FuzzyData]) -> Matrix:
    """Return minus the Hessian of the log-likelihood of some weighted rows."""

    def of_all(at: Family) -> Values:
        total = 0.0
        for rows in groups:
            by_cdf = method_for(for_family(rows, type(at)).parts, _BY_CDF, type(at)) is Integration.CDF
            ruled = under_rule(rows, _BY_CDF if by_cdf else _ADAPTIVE)
            if has_shared_times(rows) or may_overlap(rows):
                total += log_likelihood(at, ruled)
            else:
                total += floats(rows.weights) @ jnp.where(rows.weights > 0, log_probabilities(at, ruled), 0)
        return floats(total)

    function, theta = _in_parameters(of_all, dist)
    return -jax.jacfwd(jax.jacfwd(function))(theta)


def _share(shares: Any, p: Values) -> Values:
    """Return the mean of the shares over a binomial number of failures among the other units."""
    if not np.ndim(shares):
        return jnp.full_like(p, shares)
    others, k = len(shares) - 1, np.arange(len(shares))[:, None]
    log_ways = gammaln(others + 1.0) - gammaln(k + 1.0) - gammaln(others - k + 1.0)
    return floats(shares) @ jnp.exp(log_ways + k * jnp.log(p) + (others - k) * jnp.log1p(-p))


def _of_exact_times(dist: Family, units: int, watch: Watch) -> Matrix:
    """Return ∫ g gᵀ dN, for the gradient g of log h and the expected failures N (Efron and Johnstone, 1990)."""
    has_time, found = is_traced(watch.time) or np.isfinite(watch.time), 0.0
    for shares, ends in ((watch.before, {"high": watch.time} if has_time else {}), (watch.after, {"low": watch.time})):
        if np.any(shares):
            steps = (
                [(np.flatnonzero(shares > 0.5 * shares[shares > 0].min())[-1] + 1) / len(shares), np.mean(shares)]
                if np.ndim(shares)
                else []
            )
            x, p, mass = lifetimes(dist, shares=steps, **ends)
            function, theta = _in_parameters(lambda at, x=x: at.log_prob(x) - at.log_sf(x), dist)
            slopes = jnp.where(mass[:, None] > 0, jax.jacfwd(function)(theta), 0)
            found += units * (slopes.T * mass * _share(shares, p)) @ slopes
    return floats(found)


@jax.custom_jvp
def _without_gradient(values: Any) -> Any:
    return values


@_without_gradient.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise NoGradient("this information is simulated, so it has no gradient; take differences with the same seed")


def _simulated(scheme: Scheme, n: int, count: int, dist: Family, seed: random.Seed) -> tuple[Matrix, Matrix]:
    source = scheme.source(dist)
    keys = jax.random.split(random.from_words(seed), count)
    found = jax.lax.map(
        lambda key: _observed(dist, scheme.sample_groups(key, source, n)),
        keys,
        batch_size=max(1, _ROWS_AT_ONCE // scheme.rows(n)),
    )
    return _without_gradient((found.mean(0), found.std(0, ddof=1) / np.sqrt(count)))


def with_its_error(scheme: Scheme, n: int, count: int, dist: Family, seed: random.Seed) -> tuple[Matrix, Matrix]:
    dist, plan = jax.tree.map(floats, dist), scheme.censoring
    if not (dist._structure().causes or scheme.sampling):
        units = n * (1 if plan is None else plan.group_size())
        can_follow = plan is None or not plan.stops_at_failures or units <= _MOST_FOLLOWED
        if isinstance(scheme, Exact) and can_follow and (watch := Watch() if plan is None else plan.watch(n)):
            return (found := _of_exact_times(dist, units, watch)), jnp.zeros_like(found)
        if rows := scheme.expected(dist):
            return (found := n * _observed(dist, rows)), jnp.zeros_like(found)
    require_count("n, where the information is simulated,", n, most=MAX_ROWS)
    return _simulated(scheme, n, count, dist, seed)


def _of_samples(dist: Samples, n: Any, scheme: Any, options: dict[str, Any]) -> Any:
    """Return the sum of each sample's own information, in the parameters of the whole."""
    each = {name: as_scheme(own) for name, own in scheme.items()} if isinstance(scheme, Mapping) else as_scheme(scheme)
    test = BySample.of(dist._names, n, each)
    if test.censoring is not None:
        raise DataError("the information of one test on the pooled units is not known; give each sample its own scheme")
    found, variance = 0.0, 0.0
    for k, (member, size, own) in enumerate(zip(dist._members(), test.sizes, test.schemes, strict=True)):
        places = np.array([[dist._name(k, key) == name for name in dist.params] for key in member.params], float)
        part = information(member, size, own, **options)
        part, error = part if options["with_error"] else (part, 0 * part)
        found, variance = found + places.T @ part @ places, variance + places.T @ error**2 @ places
    return (found, variance**0.5) if options["with_error"] else found


def _is_traced(scheme: Any) -> bool:
    return scheme is not None and any(is_traced(value) for value in vars(scheme).values())


@overload
def information(
    dist: Family,
    n: int | Mapping[str, int],
    scheme: Any = ...,
    *,
    replications: int | None = ...,
    seed: int = ...,
    with_error: Literal[False] = ...,
) -> Any: ...
@overload
def information(
    dist: Family,
    n: int | Mapping[str, int],
    scheme: Any = ...,
    *,
    replications: int | None = ...,
    seed: int = ...,
    with_error: Literal[True],
) -> tuple[Any, Any]: ...
@own_settings()
def information(
    dist: Family,
    n: int | Mapping[str, int] = 1,
    scheme: Any = "exact",
    *,
    replications: int | None = None,
    seed: int = 0,
    with_error: bool = False,
) -> Any:
    """Return the expected information in the parameters, in their order, of n units under a scheme and its censoring.

    It is the mean of the observed information at the truth. By quadrature it is exact, and differentiable in the
    parameters and in the scheme's numbers. Otherwise it is simulated, and a warning gives its error.

    Args:
        n: Under `fj.samples` it may be a dict by sample, and so may the scheme.
        replications: The samples of a simulation; by default enough for 100,000 rows.
        with_error: Return the Monte Carlo standard error of each entry too, in place of the warning.
    """
    if isinstance(dist, Samples):
        return _of_samples(dist, n, scheme, {"replications": replications, "seed": seed, "with_error": with_error})
    scheme, n = as_scheme(scheme), require_count("n", n, most=MAX_N)
    if not isinstance(dist, Family) or dist.batch_shape:
        raise DataError(f"dist is one distribution, such as fj.Weibull(2.0, 10.0), not {dist!r}")
    if dist._structure().edges:
        raise DataError(f"{dist.label()} has no regular information, since its support moves with its parameters")
    if dist._structure().cure_shares and not scheme.has_end():
        raise DataError("some units of a cure model never fail, so the scheme needs censoring, such as TypeI(time)")
    if scheme.censoring is not None:
        scheme.censoring.plan(n)
    notice_edits(type(dist))
    count = (
        max(_LEAST_SAMPLES, _SIMULATED_ROWS // scheme.rows(n))
        if replications is None
        else require_count("replications", replications, least=2)
    )
    dist = scheme._completed(type(dist)(**parameter_values("dist", dist, dist.parameters())))
    if is_traced(dist) or _is_traced(scheme) or _is_traced(scheme.censoring):
        found, error = jax.jit(functools.partial(with_its_error, scheme, n, count))(dist, random.seed_words(seed))
        return (found, error) if with_error else found
    with devices.exactly():
        found, error = programs.run(with_its_error, (scheme, n, count), dist, random.seed_words(seed))
    if not np.isfinite(found).all():
        raise DataError(f"the information of {dist!r} under this scheme is not finite")
    if error.any() and not with_error:
        worst = (error.diagonal() / np.abs(found.diagonal())).max()
        warnings.warn(
            f"this information is simulated, with a Monte Carlo error of up to {worst:.2%} on its diagonal",
            FitWarning,
            stacklevel=3,
        )
    return (found, error) if with_error else found
