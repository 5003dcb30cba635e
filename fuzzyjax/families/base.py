"""What a family declares, and the distribution methods that follow from it."""

import dataclasses
import functools
import math
import re
import types
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..common.errors import DataError
from ..compiling.user_code import fingerprint
from ..numerics import random
from ..numerics.arrays import Values, ValuesLike, floats, namespace, precision
from ..numerics.bounds import Bounds
from ..numerics.special import log1mexp
from . import numerical
from .starting import Moments, search_start

_HOOKS_OF_X = ("log_density", "log_lower_tail", "log_upper_tail", "inverse")
_FUNCTIONS_OF_X = (*_HOOKS_OF_X, "log_prob", "log_cdf", "log_sf", "cdf", "sf", "hazard", "quantile")
_FAR_TAIL = -1e3  # the log S below which log f - log S has lost too many digits


def _as_parameter(value: Any) -> Any:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, list | tuple):
        return namespace(value).asarray(value, dtype=float)
    return value


def _broadcasting(hook: Callable[..., Values]) -> Callable[..., Values]:
    """A user's hook that takes arrays even if it was written for single numbers, as `lax.cond` requires."""

    def elementwise(dist: Any, x: Values) -> Values:
        leaves, structure = jax.tree.flatten(dist)
        try:
            return hook(dist, x)
        except (TypeError, ValueError):
            if not any(map(np.ndim, (x, *leaves))):
                raise
        return jnp.vectorize(lambda x, *values: hook(structure.unflatten(values), x))(x, *leaves)

    @functools.wraps(hook)
    def for_arrays(dist: Any, x: Values) -> Values:
        try:
            return elementwise(dist, x)
        except jax.errors.TracerBoolConversionError:
            name = f"{type(dist).__name__}.{hook.__name__}"
            raise DataError(f"{name} branches on a value with Python's `if`; use jnp.where or lax.cond") from None

    return for_arrays


def bounded(low: float, high: float) -> Any:
    """Declare a parameter that lies strictly between `low` and `high`."""
    if not low < high:
        raise ValueError(f"a parameter's bounds must satisfy low < high, not ({low}, {high})")
    return eqx.field(converter=_as_parameter, metadata={"bounds": Bounds(float(low), float(high))})


def positive() -> Any:
    """Declare a positive parameter."""
    return bounded(0, math.inf)


def real() -> Any:
    """Declare an unconstrained parameter."""
    return bounded(-math.inf, math.inf)


class Family(eqx.Module):
    """A family of continuous distributions. An instance is one distribution, and a pytree.

    A subclass declares its parameters with `positive()`, `real()` or `bounded(low, high)`, sets `support` if it
    is not (0, inf), and defines `log_density`. The other hooks (`log_lower_tail`, `log_upper_tail`, `inverse`,
    `initial`) have numerical defaults, and closed forms only make them faster. Hooks see only points strictly
    inside the support; the public methods handle the rest.
    """

    support: ClassVar[tuple[float, float]] = (0.0, math.inf)
    closed_support: ClassVar[bool] = False
    """Whether the density is finite and positive at the ends of the support, so a value may be observed there."""

    _needs_panels: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for hook in _HOOKS_OF_X:
            if isinstance(vars(cls).get(hook), types.FunctionType) and not cls._is_built_in():
                setattr(cls, hook, _broadcasting(vars(cls)[hook]))

    def log_density(self, x: Values) -> Values:
        """Hook: log f(x), normalised. A family that gives one of its tails may leave this to autodiff."""
        if not self.has_tails():
            raise NotImplementedError(f"{type(self).__name__} must define log_density(self, x), or one of its tails")
        tail = self.log_upper_tail if self.defines("log_upper_tail") else self.log_lower_tail
        value, slope = jax.jvp(tail, (floats(x),), (jnp.ones_like(floats(x)),))
        return value + jnp.log(jnp.abs(slope))

    def log_lower_tail(self, x: Values) -> Values:
        """Hook: log F(x)."""
        if self.defines("log_upper_tail"):
            return log1mexp(self.log_upper_tail(x))
        return numerical.log_tails(self, x)[0]

    def log_upper_tail(self, x: Values) -> Values:
        """Hook: log(1 - F(x))."""
        if self.defines("log_lower_tail"):
            return log1mexp(self.log_lower_tail(x))
        return numerical.log_tails(self, x)[1]

    def inverse(self, p: Values) -> Values:
        """Hook: the quantile for 0 < p < 1."""
        return numerical.quantile(self, jnp.log(p) - jnp.log1p(-p))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        """Hook: starting values from the moments of the observations."""
        return search_start(cls, moments)

    @classmethod
    def defines(cls, hook: str) -> bool:
        """Whether the family overrides a hook's numerical default."""
        return next(base for base in cls.__mro__ if hook in vars(base)) is not Family

    @classmethod
    def has_tails(cls) -> bool:
        """Whether the CDF needs no general-purpose quadrature."""
        return cls.defines("log_lower_tail") or cls.defines("log_upper_tail")

    @classmethod
    def domain(cls) -> Bounds:
        """The support, as `Bounds`."""
        return Bounds(*map(float, cls.support))

    @classmethod
    def label(cls) -> str:
        """The name that the command line and study files use, such as "inverse-lindley"."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()

    @classmethod
    def parameters(cls) -> dict[str, Bounds]:
        """The parameters' names and ranges, in order."""
        return _parameters(cls)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' values by name."""
        return {name: getattr(self, name) for name in self.parameters()}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        return np.broadcast_shapes(*map(np.shape, self.params.values()))

    def is_valid(self) -> Any:
        """Whether each parameter lies in its range."""
        inside = [bounds.contains(getattr(self, name)) for name, bounds in self.parameters().items()]
        return functools.reduce(lambda a, b: a & b, inside)

    def log_prob(self, x: ValuesLike) -> Values:
        """log f(x); -inf outside the support, and the limit at its ends."""
        return _log_prob(self, floats(x))

    def log_cdf(self, x: ValuesLike) -> Values:
        """log P(X <= x), accurate in both tails."""
        return _log_tail(self, floats(x), upper=False)

    def log_sf(self, x: ValuesLike) -> Values:
        """log P(X > x), accurate in both tails."""
        return _log_tail(self, floats(x), upper=True)

    def cdf(self, x: ValuesLike) -> Values:
        """P(X <= x)."""
        return jnp.exp(self.log_cdf(x))

    def sf(self, x: ValuesLike) -> Values:
        """The reliability P(X > x)."""
        return jnp.exp(self.log_sf(x))

    def hazard(self, x: ValuesLike) -> Values:
        """f(x) / P(X > x)."""
        return _hazard(self, floats(x))

    def quantile(self, p: ValuesLike) -> Values:
        """The x with P(X <= x) = p; NaN for p outside [0, 1]."""
        return _quantile(self, floats(p))

    def sample(self, key: PRNGKeyArray, shape: int | tuple[int, ...] = ()) -> Values:
        """Draws by inversion. `shape` broadcasts with the parameters."""
        return _sample(self, key, np.broadcast_shapes(shape, self.batch_shape))

    @classmethod
    def _is_built_in(cls) -> bool:
        return cls.__module__.startswith("fuzzyjax.")

    @classmethod
    def _has_one_peak(cls) -> bool:
        """Whether a sharp maximum of the likelihood is the highest. A subclass does not inherit the claim."""
        return vars(cls).get("_one_peak", False)

    def _for_sweeps(self) -> type["Family"]:
        """The family that a study of this true distribution fits, which may be a faster form of its own."""
        return type(self)

    def _ridge(self) -> Values:
        """Below 1 where the parameterisation alone makes the information nearly singular, and by about that factor."""
        return jnp.ones(())

    @classmethod
    def _fingerprint(cls) -> str:
        """A digest of what the family computes, under which its compiled programs are kept."""
        size, x = len(cls.parameters()), np.full((), cls.domain().inside)

        def of_hook(name: str) -> str:
            try:
                if name == "initial":
                    return fingerprint(cls.initial, Moments._make(np.ones(len(Moments._fields))))
                arguments = () if name == "is_valid" else (x,)
                return fingerprint(lambda theta, *at: getattr(cls(*theta), name)(*at), np.ones(size), *arguments)
            except Exception as error:  # a hook that JAX cannot trace, as with SciPy in it, is in no program either
                return type(error).__name__

        own = {name: of_hook(name) for name in (*_FUNCTIONS_OF_X, "is_valid", "initial") if cls.defines(name)}
        return repr([own, cls.parameters(), cls.domain(), cls.closed_support, cls.has_tails(), cls._needs_panels])

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            return f"{float(value):.6g}" if np.shape(value) == () and namespace(value) is np else repr(value)

        return f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in self.params.items())})"


@functools.cache
def with_panels(family: type[Family]) -> type[Family]:
    """The same family, with numerical tails that allow for jumps, several peaks and a constant factor."""
    members = {"_needs_panels": True, "__module__": family.__module__}
    return types.new_class(family.__name__, (family,), exec_body=lambda body: body.update(members))


@functools.cache
def _parameters(family: type[Family]) -> dict[str, Bounds]:
    fields = dataclasses.fields(family)
    undeclared = [field.name for field in fields if "bounds" not in field.metadata]
    if undeclared or not fields:
        what = f"{family.__name__}.{undeclared[0]}" if undeclared else f"each parameter of {family.__name__}"
        raise TypeError(f"declare {what} as `name: float = fj.positive()`, or with fj.real() or fj.bounded(low, high)")
    return {field.name: field.metadata["bounds"] for field in fields}


def _guard(dist: Family, hook: Callable[[Values], Values], x: Values, domain: Bounds, below: Any, above: Any) -> Values:
    """A hook's value inside `domain`, given values outside it, and NaN for NaN or invalid parameters."""
    inside = domain.contains(x)
    outside = jnp.where(x <= domain.low, below, jnp.where(x >= domain.high, above, jnp.nan))
    value = jnp.where(inside, hook(jnp.where(inside, x, domain.inside)), outside)
    return jnp.where(dist.is_valid(), value, jnp.nan)


@jax.jit
def _log_prob(dist: Family, x: Values) -> Values:
    domain = dist.domain()

    def at_end(end: float, t: float) -> Any:
        if math.isinf(end):
            return -jnp.inf
        if dist.closed_support:
            return jnp.where(x == end, dist.log_density(floats(end)), -jnp.inf)
        still = jax.lax.stop_gradient(dist)
        near, nearer = (still.log_density(floats(domain.from_real(share * t))) for share in (0.9, 1.0))
        level = jnp.abs(nearer - near) < math.sqrt(precision().eps)
        limit = jnp.where(level, nearer, jnp.where(nearer > near, jnp.inf, -jnp.inf))
        return jnp.where(x == end, limit, -jnp.inf)

    return _guard(dist, dist.log_density, x, domain, *map(at_end, domain, domain.reach()))


@functools.partial(jax.jit, static_argnames="upper")
def _log_tail(dist: Family, x: Values, upper: bool) -> Values:
    if upper:
        return _guard(dist, dist.log_upper_tail, x, dist.domain(), 0.0, -jnp.inf)
    return _guard(dist, dist.log_lower_tail, x, dist.domain(), -jnp.inf, 0.0)


def log_odds_of_survival(dist: Family, x: Values) -> Values:
    """log(S / F), which is infinite outside the support."""
    if dist.defines("log_sf") or dist.defines("log_cdf"):
        return dist.log_sf(x) - dist.log_cdf(x)
    return -_guard(dist, functools.partial(numerical.logit, dist), floats(x), dist.domain(), -jnp.inf, jnp.inf)


@jax.jit
def _hazard(dist: Family, x: Values) -> Values:
    if not dist.has_tails():
        return jnp.exp(dist.log_prob(x) - dist.log_sf(x))
    # Far in the tail log f - log S cancels, while the slope of -log S does not.
    log_sf, slope = jax.jvp(dist.log_sf, (x,), (jnp.ones_like(x),))
    far = (log_sf < _FAR_TAIL) & dist.domain().contains(x)
    return jnp.where(far, -slope, jnp.exp(jnp.where(far, 0, dist.log_prob(x) - log_sf)))


@jax.jit
def _quantile(dist: Family, p: Values) -> Values:
    low, high = dist.domain()
    ends = jnp.where(p == 0, low, jnp.nan), jnp.where(p == 1, high, jnp.nan)
    return _guard(dist, dist.inverse, p, Bounds(0.0, 1.0), *ends)


@functools.partial(jax.jit, static_argnames="shape")
def _sample(dist: Family, key: PRNGKeyArray, shape: tuple[int, ...]) -> Values:
    p = random.uniform(key, shape)
    if dist.batch_shape or math.prod(shape) <= numerical.KNOTS:
        return dist.quantile(p)
    return jnp.where(dist.is_valid(), numerical.Inverter.of(dist)(p), jnp.nan)
