"""Priors whose own parameters have priors."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import devices
from ..backend.arrays import Numbers, Values, floats, is_traced, pytree, static
from ..common.errors import DataError
from ..numerics import rules

# By the number of hyperparameters: the nodes for each, which are odd so that every other one is a rule too.
_MARGINAL_NODES = {1: 161, 2: 65, 3: 25}
_LEAST_SHARE = 1e-15  # of a hyperprior, in a tail that the nodes leave out
_AGREEMENT = 0.05  # of the two rules in the log density; the error of the finer is then about its fourth power
_PROBES = (-12.0, -8.0, -4.0, 0.0, 4.0, 8.0, 12.0)  # of a parameter on its real line, at which the rules are tried
_ROUGH_AGREEMENT = 0.5  # below log 2, by which they differ where the outermost node is all that counts
_SCIPY = {  # NumPyro has no quantiles of these
    "Gamma": lambda stats, d: stats.gamma(float(d.concentration), scale=1 / float(d.rate)),
    "InverseGamma": lambda stats, d: stats.invgamma(float(d.concentration), scale=float(d.rate)),
    "Beta": lambda stats, d: stats.beta(float(d.concentration1), float(d.concentration0)),
}


def _quantiles(name: str, dist: Any, shares: Numbers) -> Numbers:
    from scipy import stats

    if not hasattr(dist, "log_prob") or dist.batch_shape + dist.event_shape or is_traced(dist):
        raise DataError(
            f"the hyperprior of {name} must be a scalar NumPyro distribution with plain numbers, not {dist!r}"
        )
    if (kind := type(dist).__name__) in _SCIPY:
        return _SCIPY[kind](stats, dist).ppf(shares)
    try:
        with jax.ensure_compile_time_eval(), devices.exactly():
            return np.asarray(dist.icdf(jnp.asarray(shares)))
    except (ImportError, NotImplementedError):
        raise DataError(f"the hyperprior of {name} needs a quantile function, which {kind} lacks") from None


def product_rule(each: Sequence[tuple[Numbers, Numbers]]) -> tuple[Numbers, Numbers]:
    """Return the nodes, with a row for each dimension, and the weights of the product of some rules."""
    nodes, weights = (
        np.reshape(np.meshgrid(*part, indexing="ij"), (len(each), -1)) for part in zip(*each, strict=True)
    )
    return nodes, weights.prod(0) / weights.prod(0).sum()


def _gauss_rule(name: str, dist: Any, size: int) -> tuple[Numbers, Numbers]:
    """Return Gauss-Legendre for a uniform distribution, and for any other Gauss-Hermite through its quantiles."""
    from scipy import special

    u, weights = rules.legendre(size)
    if type(dist).__name__ != "Uniform":
        y, weights = special.roots_hermitenorm(size)
        u = np.clip(special.ndtr(y), _LEAST_SHARE, 1 - _LEAST_SHARE)
    return _quantiles(name, dist, u), weights


def _tanh_sinh_rule(name: str, dist: Any, size: int, least_share: float) -> tuple[Numbers, Numbers, Numbers]:
    """Return the nodes and weights of the tanh-sinh rule through the quantiles, and the weights of every other node."""
    u, weights = rules.tanh_sinh_at(np.linspace(-1, 1, size) * np.arcsinh(-np.log(least_share) / np.pi))
    return _quantiles(name, dist, u), weights, weights * (np.arange(size) % 2 == 0)


@pytree
class Hyperprior:
    """A prior that is averaged over its hyperparameters. `fj.hyperprior` makes one."""

    batch_shape: ClassVar[tuple[int, ...]] = ()
    event_shape: ClassVar[tuple[int, ...]] = ()
    calls_anything: ClassVar[bool] = True
    function: Callable[..., Any] = static()
    names: tuple[str, ...] = static()
    text: str = static()  # that it was read from, if any
    nodes: Values  # by hyperparameter and node
    weights: Values  # of the rule, and of a coarser one
    gauss: dict[int, Values]  # by size: the nodes and the weights of each hyperparameter's Gauss rule
    tanh_sinh: dict[int, Values]  # likewise, with the weights of a rule on every other node too
    agreement: float = static(default=_AGREEMENT)

    def given(self, values: Any) -> Any:
        """Return the prior at some values of the hyperparameters."""
        return self.function(**dict(zip(self.names, values, strict=True)))

    @property
    def support(self) -> Any:
        return self.given(self.nodes[:, self.nodes.shape[1] // 2]).support

    def log_prob(self, value: Values) -> Values:
        """Return the log of the marginal density, or NaN where the two rules disagree."""
        terms = self.given(floats(self.nodes)).log_prob(jnp.asarray(value)[..., None])
        fine, coarse = (jax.nn.logsumexp(terms, -1, floats(weights)) for weights in self.weights)
        return jnp.where(jnp.abs(fine - coarse) > self.agreement, jnp.nan, fine)

    def roughly(self) -> "Hyperprior":
        """Return the prior with a density that reaches further into its tails, where only its order matters."""
        return dataclasses.replace(self, agreement=_ROUGH_AGREEMENT)

    def at(self, values: Values) -> "Hyperprior":
        """Return the prior with its hyperparameters known."""
        return dataclasses.replace(self, nodes=values[:, None], weights=np.ones((2, 1)), gauss={}, tanh_sinh={})

    def as_record(self, encode: Callable[[Any], Any]) -> Any:
        return self.text or encode(self.function) | {"quantiles": encode(self.gauss[min(self.gauss)][:, 0])}


# By the number of hyperparameters in all: the Gauss nodes of each for E-Bayes, and those of the rule that checks them.
GAUSS_SIZES = {1: (32, 20), 2: (12, 8), 3: (7, 5), 4: (5, 4)}
TANH_SINH_SIZES = {1: 129, 2: 49, 3: 21, 4: 13}  # where those two disagree
_LEAST_AVERAGED = {129: 1e-12, 49: 1e-9, 21: 1e-7, 13: 1e-5}  # by size: the share in a tail that is left out


def _marginal_rule(hyperparameters: dict[str, Any], sizes: Sequence[int]) -> tuple[Numbers, Numbers, Numbers]:
    """Return the nodes of the product of tanh-sinh rules, its weights, and those of the rule on every other node."""
    each = [_tanh_sinh_rule(*pair, n, _LEAST_SHARE) for pair, n in zip(hyperparameters.items(), sizes, strict=True)]
    (nodes, fine), (_, coarse) = (product_rule([(rule[0], rule[which]) for rule in each]) for which in (1, 2))
    return nodes, fine, coarse


def _sizes_that_suit(prior: Hyperprior) -> list[int]:
    """Return the nodes for each hyperparameter: twice the usual for the one that needs them most in the prior's tails.

    Far out, only a narrow range of a scale or a rate adds to the marginal density, and a shape needs few nodes.
    """
    from numpyro.distributions import biject_to
    from scipy import special

    count = len(prior.names)
    size = _MARGINAL_NODES[count]
    with jax.ensure_compile_time_eval(), devices.exactly():
        terms = prior.given(jnp.asarray(prior.nodes)).log_prob(biject_to(prior.support)(jnp.array(_PROBES))[:, None])
    if is_traced(terms):
        return [size] * count
    weights, places = np.asarray(prior.weights[0]), np.indices([size] * count).reshape(count, -1)

    def error(place: Numbers, step: int) -> float:
        """Return the largest change in the log density, if one hyperparameter keeps only every so many nodes."""
        with np.errstate(all="ignore"):
            whole, thinned = (
                special.logsumexp(terms, 1, w / w.sum()) for w in (weights, weights * (place % step == 0))
            )
            return float(np.nan_to_num(np.abs(whole - thinned), nan=0.0).max())

    hardest = np.argmax([error(place, 2) for place in places])
    sizes = [size // 2 + 1 if error(place, 4) < _AGREEMENT / 5 else size for place in places]
    sizes[hardest] = 2 * size - 1 if error(places[hardest], 2) > _AGREEMENT / 5 else sizes[hardest]
    return sizes


def hyperprior(function: Callable[..., Any], /, **hyperparameters: Any) -> Hyperprior:
    """Return a hierarchical prior, as in `hyperprior(lambda b: Gamma(2.0, b), b=Uniform(0.0, 4.0))`.

    Args:
        function: From the hyperparameters, by name, to a NumPyro distribution whose support does not depend on them.
        hyperparameters: The distribution of each, up to three. They are integrated out numerically.
    """
    if not callable(function) or len(hyperparameters) not in _MARGINAL_NODES:
        raise DataError("hyperprior takes a function and one to three distributions, as in b=Uniform(0.0, 4.0)")
    nodes, fine, coarse = _marginal_rule(
        hyperparameters, [_MARGINAL_NODES[len(hyperparameters)]] * len(hyperparameters)
    )
    tanh_sinh: Any = {
        size: np.array([_tanh_sinh_rule(*pair, size, least) for pair in hyperparameters.items()])
        for size, least in _LEAST_AVERAGED.items()
    }
    sizes = sorted({size for pair in GAUSS_SIZES.values() for size in pair})
    gauss: Any = {size: np.array([_gauss_rule(*pair, size) for pair in hyperparameters.items()]) for size in sizes}
    found = Hyperprior(
        function, tuple(hyperparameters), "", cast(Any, nodes), cast(Any, np.stack([fine, coarse])), gauss, tanh_sinh
    )
    try:
        support = found.given(nodes).support
    except (AttributeError, TypeError) as error:
        raise DataError(
            f"the function must take {', '.join(hyperparameters)} and give a distribution: {error}"
        ) from None
    if any(np.ndim(getattr(support, f"{side}_bound", 0)) for side in ("lower", "upper")):
        raise DataError("the ends of a prior's range must not depend on its hyperparameters")
    nodes, *weights = _marginal_rule(hyperparameters, _sizes_that_suit(found))
    return dataclasses.replace(found, nodes=nodes, weights=np.stack(weights))
