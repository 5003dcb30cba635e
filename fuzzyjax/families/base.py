"""What a family declares, and the distribution methods that follow from it."""

import dataclasses
import functools
import inspect
import math
import re
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from ..backend import devices, programs
from ..backend.arrays import Values, ValuesLike, floats, is_traced, namespace
from ..backend.executor import executor
from ..backend.loops import xp
from ..backend.user_code import fingerprint
from ..common.errors import DataError
from ..numerics import random
from ..numerics.bounds import Bounds
from ..numerics.special import log1mexp
from . import guarded, numerical, supports
from .break_points import moving_places
from .declaring import declared_ranges, expand_vectors
from .parts import Part
from .starting import Moments, search_start
from .structure import Leaf, Structure

_HOOKS_OF_X = ("log_density", "log_lower_tail", "log_upper_tail", "inverse")
_FUNCTIONS_OF_X = (*_HOOKS_OF_X, "log_prob", "log_cdf", "log_sf", "cdf", "sf", "hazard", "quantile")
_SCALES, _LOCATIONS = ("scale", "rate"), ("mu", "mean", "loc", "location")  # names, in the order of preference


def _broadcasting(hook: Callable[..., Values]) -> Callable[..., Values]:
    """Return a user's hook that takes arrays even if it was written for single numbers, as `lax.cond` requires."""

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


class Family(eqx.Module):
    """A family of continuous distributions. An instance is one distribution, and a pytree.

    A subclass declares its parameters with `positive()`, `real()` or `bounded(low, high)`, sets `support` if it
    is not (0, inf), and defines `log_density` or one of its tails. The other hooks (`log_lower_tail`,
    `log_upper_tail`, `inverse`, `initial`) have numerical defaults, and closed forms only make them faster. Hooks see
    only points strictly inside the support; the public methods handle the rest. A support that depends on the
    parameters is a property.
    """

    support: ClassVar[tuple[float, float]] = (0.0, math.inf)
    closed_support: ClassVar[bool] = False
    """Whether the density is finite and positive at the ends of the support, so a value may be observed there."""

    _is_given: ClassVar[bool] = False  # whether it is made here from a user's formula, and so gets a user's checks
    _needs_panels: ClassVar[bool] = False
    _costly_tails: ClassVar[bool] = False  # whether each is a quadrature of its own
    _unitless: ClassVar[tuple[str, ...]] = ()  # unconstrained parameters whose size has nothing to do with the data's
    _components: ClassVar[tuple[type["Family"], ...]] = ()  # of a family that is made from families
    _lifetimes: ClassVar[type["Family"] | None] = None  # the family of X, if this is that of log X

    if TYPE_CHECKING:  # a family that is made at run time has parameters that no checker knows

        def __init__(self, *values: Any, **named: Any) -> None: ...

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls._components:
            return
        expand_vectors(cls)
        for hook in _HOOKS_OF_X:
            if isinstance(vars(cls).get(hook), types.FunctionType) and not _is_built_in(cls):
                setattr(cls, hook, _broadcasting(vars(cls)[hook]))
        if isinstance(inspect.getattr_static(cls, "support"), property):
            for hook in filter(cls.defines, supports.BEYOND):
                setattr(cls, hook, supports.on_support(inspect.getattr_static(cls, hook), hook))

    @supports.on_support
    def log_density(self, x: Values) -> Values:
        """Hook: log f(x), normalised. A family that gives one of its tails may leave this to autodiff."""
        if not self.has_tails():
            raise NotImplementedError(f"{type(self).__name__} must define log_density(self, x), or one of its tails")
        tail, sign = (self.log_upper_tail, -1) if self.defines("log_upper_tail") else (self.log_lower_tail, 1)
        value, slope = jax.jvp(tail, (floats(x),), (jnp.ones_like(floats(x)),))
        return value + jnp.log(jnp.where(sign * slope < 0, 0, sign * slope))

    @supports.on_support
    def log_lower_tail(self, x: Values) -> Values:
        """Hook: log F(x)."""
        if self.defines("log_upper_tail"):
            return log1mexp(self.log_upper_tail(x))
        return numerical.log_tails(self, x)[0]

    @supports.on_support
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
        """Return whether the family overrides a hook's numerical default."""
        return next(base for base in cls.__mro__ if hook in vars(base)) is not Family

    @classmethod
    def has_tails(cls) -> bool:
        """Return whether the CDF needs no general-purpose quadrature."""
        return cls.defines("log_lower_tail") or cls.defines("log_upper_tail")

    @classmethod
    def domain(cls) -> Bounds:
        """Return the support as `Bounds`; if it depends on the parameters, a range that always holds it."""
        return cls._structure().support.hull

    @classmethod
    def label(cls) -> str:
        """Return the name that the command line and study files use, such as "inverse-lindley"."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()

    @classmethod
    def parameters(cls) -> dict[str, Bounds]:
        """Return the parameters' names and ranges, in order."""
        return declared_ranges(cls)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters' values by name."""
        return {name: getattr(self, name) for name in self.parameters()}

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The broadcast shape of the parameters."""
        return np.broadcast_shapes(*map(np.shape, self.params.values()))

    def is_valid(self) -> Any:
        """Return whether each parameter lies in its range."""
        inside = [bounds.contains(getattr(self, name)) for name, bounds in self.parameters().items()]
        return functools.reduce(lambda a, b: a & b, inside)

    @devices.of_a_distribution
    def log_prob(self, x: ValuesLike) -> Values:
        """Return log f(x); -inf outside the support, and the limit at its ends."""
        return guarded.log_prob(self, floats(x))

    @devices.of_a_distribution
    def log_cdf(self, x: ValuesLike) -> Values:
        """Return log P(X <= x), accurate in both tails."""
        return guarded.log_tail(self, floats(x), False)

    @devices.of_a_distribution
    def log_sf(self, x: ValuesLike) -> Values:
        """Return log P(X > x), accurate in both tails."""
        return guarded.log_tail(self, floats(x), True)

    @devices.of_a_distribution
    def cdf(self, x: ValuesLike) -> Values:
        """Return P(X <= x)."""
        return jnp.exp(self.log_cdf(x))

    @devices.of_a_distribution
    def sf(self, x: ValuesLike) -> Values:
        """Return the reliability P(X > x)."""
        return jnp.exp(self.log_sf(x))

    @devices.of_a_distribution
    def hazard(self, x: ValuesLike) -> Values:
        """Return f(x) / P(X > x)."""
        return guarded.hazard(self, floats(x))

    @devices.of_a_distribution
    def quantile(self, p: ValuesLike) -> Values:
        """Return the x with P(X <= x) = p; NaN for p outside [0, 1]."""
        return guarded.quantile(self, floats(p))

    @devices.of_a_distribution
    def sample(self, key: PRNGKeyArray | int, shape: int | tuple[int, ...] = ()) -> Values:
        """Return draws by inversion, from a JAX key or a whole number. `shape` broadcasts with the parameters."""
        key = random.from_words(random.seed_words(key)) if isinstance(key, int) else key
        if is_traced(key) and not (is_traced(self) or self.batch_shape or self.defines("inverse")) and self.is_valid():
            with jax.ensure_compile_time_eval():  # one table of quantiles then serves every call of the user's program
                inverter = guarded.inverter(self)
            return inverter(random.uniform(key, np.broadcast_shapes(shape)))
        return guarded.sample(self, key, np.broadcast_shapes(shape, self.batch_shape))

    @classmethod
    def _structure(cls) -> Structure:
        """Return the family's structure."""
        support = cls.support
        return _structure(cls, support if isinstance(support, property) else tuple(map(float, support)))

    @classmethod
    def _describe(cls) -> Structure:
        """Work out the structure, which `_structure` then keeps."""
        moves, names = isinstance(cls.support, property), list(cls.parameters())
        support = supports.probed(cls) if moves else supports.Support(Bounds(*map(float, cls.support)))
        usual = _LOCATIONS + _SCALES if support.hull.is_real else _SCALES + _LOCATIONS
        return Structure(
            support,
            leaves=(Leaf(cls, {name: name for name in names}),),
            is_built_in=_is_built_in(cls),
            time_scales=tuple(names if len(names) == 1 else [name for name in usual if name in names][:1]),
            has_one_peak=vars(cls).get("_one_peak", False),  # a subclass does not inherit the claim
            costly_tails=cls._costly_tails,
            from_row=tuple(field.name for field in dataclasses.fields(cls) if field.metadata.get("from_row")),
        )

    def _limits(self) -> supports.Limits:
        low, high = (
            end if moves else None for end, moves in zip(self.support, self._structure().support.moving, strict=True)
        )
        return low, high  # pyright: ignore[reportReturnType]

    @classmethod
    def _units(cls, moments: Moments) -> dict[str, Values]:
        """Return a typical change in each parameter on its real line."""
        return {
            name: moments.sd if bounds.is_real and name not in cls._unitless else xp.ones_like(moments.sd)
            for name, bounds in cls.parameters().items()
        }

    def _break_points(self) -> tuple[Any, ...]:
        """Return the values of x at which the density is known to have a kink or a jump."""
        if not (known := self._structure().break_points):
            return ()
        fixed, moving = known[0]
        return (*fixed, *(programs.call(moving_places, (moving,), self) if moving else ()))

    def _parts(self) -> list[Part]:
        return [Part(self.log_density, self.domain(), self.closed_support, self._limits(), kinks=self._break_points())]

    def _log_cured(self) -> Values | float:
        """Return log P(X = inf)."""
        return -math.inf

    def _log_between(self, low: Values, high: Values) -> Values:
        """Return log P(low < X <= high) for any ends."""
        value, beyond = self.log_sf(low), jnp.where(high == jnp.inf, -jnp.inf, self.log_sf(high))
        empty, endless = beyond >= value, beyond == -jnp.inf
        share = jnp.log(-jnp.expm1(jnp.where(empty | endless, -1, beyond - value)))
        return jnp.where(empty, -jnp.inf, value + jnp.where(endless, 0, share))

    def _mean(self, mean_of: Callable[["Family"], Values]) -> Values | None:
        """Return E[X] by a formula, if there is one. `mean_of` gives that of any other distribution."""
        return None

    def _leaf_values(self) -> list[dict[str, Any]]:
        """Return the parameters of each of the structure's leaves."""
        return [self.params]

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        """Return what `at=` may name without a formula, such as a sample: its levels, or None for any number."""
        return {}

    def _under(self, name: str, value: Any) -> "Family":
        """Return the distribution under one of the `_conditions`."""
        raise NotImplementedError

    def _for_sweeps(self) -> type["Family"]:
        """Return the family that a study of this true distribution fits, which may be a faster form of its own."""
        return type(self)

    @classmethod
    def _for_formulas(cls) -> type["Family"]:
        """Return the same family with parameters that a formula can act on, in place of any that are coefficients."""
        parts = tuple(family._for_formulas() for family in cls._components)
        return cls if parts == cls._components else cls._of(*parts)  # pyright: ignore[reportAttributeAccessIssue]

    @classmethod
    def _waits_for_sample(cls) -> bool:
        return any(family._waits_for_sample() for family in cls._components)

    @classmethod
    def _for_sample(cls, failures: Any, weights: Any) -> type["Family"]:
        """Return the family for a sample with these failure times."""
        parts = [family._for_sample(failures, weights) for family in cls._components]
        return cls._of(*parts) if parts else cls  # pyright: ignore[reportAttributeAccessIssue]

    def to_numpyro(self) -> Any:
        """Return the same distribution for NumPyro, with `sample`, `log_prob`, `cdf` and `icdf`."""
        from .for_numpyro import Lifetime

        return Lifetime(self)

    def _ridge(self) -> Values:
        """Return a factor below 1 by which the parameterisation alone makes the information nearly singular, or 1."""
        return jnp.ones(())

    @classmethod
    def _fingerprint(cls) -> str:
        """Return a digest of what the family computes, under which its compiled programs are kept."""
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
        if isinstance(cls.support, property):
            own["support"] = fingerprint(lambda theta: cls(*theta).support, np.ones(size))
        return repr(
            [own, cls.parameters(), cls._structure().support, cls.closed_support, cls.has_tails(), cls._needs_panels]
        )

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            return f"{float(value):.6g}" if np.shape(value) == () and namespace(value) is np else repr(value)

        return f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in self.params.items())})"


def _is_built_in(family: type) -> bool:
    return family.__module__.startswith("fuzzyjax.") and not getattr(family, "_is_given", False)


@functools.cache
def _structure(family: type[Family], support: Any) -> Structure:
    """Return a family's structure, worked out once.

    The `support` is part of the key, since a user may assign another to the class.
    """
    return family._describe()


executor().on_edit += [_structure.cache_clear, supports.probed.cache_clear]


def notice_edits(family: type[Family]) -> None:
    """Begin a user's call, before which the code of this family, or any other, may have been edited."""
    executor().new_call(leaf.family for leaf in family._structure().leaves)


def subclass(name: str, base: type, members: dict[str, Any]) -> Any:
    """Return a new family. It is named afterwards, since Equinox writes a class's name into code that it runs."""
    family = types.new_class("Family", (base,), exec_body=lambda body: body.update(members))
    family.__name__ = family.__qualname__ = name
    return family


@functools.cache
def with_panels(family: type[Family]) -> type[Family]:
    """Return the same family, with numerical tails that allow for jumps, several peaks and a constant factor."""
    if family._components:
        return family._of(*(c if c.has_tails() else with_panels(c) for c in family._components))  # pyright: ignore
    members: dict[str, Any] = {"_needs_panels": True, "__module__": family.__module__}
    if "_recipe" in vars(family):
        members |= {"_recipe": (with_panels, (family,)), "__init__": family.__init__}
    return subclass(family.__name__, family, members)


def lowest_value(family: type[Family]) -> float:
    """Return where the family's values start. A threshold or a moving end is taken to be no less than 0."""
    return 0.0 if family._structure().edges else family.domain().low
