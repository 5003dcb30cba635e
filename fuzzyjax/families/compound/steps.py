"""Lifetimes under a stress that changes at known times."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...backend import devices
from ...backend.arrays import Values, floats
from ...backend.loops import scan, xp
from ...common.errors import DataError, unknown
from ...numerics.bounds import POSITIVE, REAL, Bounds
from ..base import Family
from ..generated import new_family
from ..parts import Part
from ..starting import Moments
from ..structure import FEW_STEPS, Structure
from .base import MAX_PARAMETERS, Compound, guess, require_one_sample
from .guesses import Guess, StandIn

_STRETCH, _SAME = 0.3, 1e-9  # on the log scale


MAX_STEPS = 1000


class Steps(NamedTuple):
    """During a step the unit follows `dist`. It starts at the equivalent `age`, and ages at the speed `rate`.

    The steps are on the last axis of every number. One that is the same in all of them has a single entry there.
    """

    dist: Family
    age: Values
    rate: Values


def _by_step(values: Any) -> Any:
    """Return numbers that hold in every step."""
    return jax.tree.map(lambda value: floats(value)[..., None], values)


def _picked(place: Values, values: Values) -> Values:
    """Return the entry of each `place` along the last axis of the values, which broadcast against it."""
    if values.shape[-1] <= FEW_STEPS:
        chosen = values[..., 0]
        for later in range(1, values.shape[-1]):
            chosen = jnp.where(place >= later, values[..., later], chosen)
        return chosen
    rows = np.arange(math.prod(values.shape[:-1])).reshape(values.shape[:-1])
    return values.ravel()[rows * values.shape[-1] + place]


class Stepped(Compound):
    """A family whose units pass through steps. Each kind says what its steps are."""

    _changes: ClassVar[tuple[float, ...]]
    _options: ClassVar[dict[str, Any]]  # as the label shows them

    def _steps(self) -> Steps:
        raise NotImplementedError

    @classmethod
    def _unchanged(cls, start: Guess) -> Guess:
        """Return starting values at which the stress has no effect, from those of the family under one stress."""
        raise NotImplementedError

    @classmethod
    def _of(cls, *components: type[Family]) -> type[Compound]:
        maker, (_, *options) = vars(cls)["_recipe"]
        return maker(*components, *options)

    @classmethod
    def _hull(cls) -> Bounds:
        return POSITIVE

    def _ends(self) -> tuple[Any, Any]:
        return POSITIVE

    @classmethod
    def _describe(cls) -> Structure:
        is_compound = cls._components[0]._structure().is_compound
        return dataclasses.replace(super()._describe(), changes=cls._changes, is_compound=is_compound)

    @classmethod
    def label(cls) -> str:
        def shown(value: Any) -> str:
            return f"[{', '.join(map(shown, value))}]" if isinstance(value, tuple) else str(value).removesuffix(".0")

        options = [f"{name}={shown(value)}" for name, value in cls._options.items() if value is not None]
        return f"{cls._kind}({', '.join([cls._components[0].label(), *options])})"

    def _during(self, place: Values) -> tuple[Steps, Values]:
        """Return the step at each place, counted from 0, and the time at which it began."""
        return jax.tree.map(functools.partial(_picked, place), (self._steps(), floats([0, *self._changes])))

    def _place(self, t: Values) -> Values:
        """Return the step under way at each time, counted from 0. A change belongs to the step that it ends."""
        if len(self._changes) <= FEW_STEPS:
            return functools.reduce(jnp.add, [1 * (t > change) for change in self._changes])
        return jnp.searchsorted(floats(self._changes), t)

    def _at(self, t: Values) -> Steps:
        """Return the step at each time, with the equivalent age then."""
        step, began = self._during(self._place(t))
        return step._replace(age=step.age + step.rate * (t - began))

    def _break_points(self) -> tuple[Any, ...]:
        return self._changes

    def _parts(self) -> list[Part]:
        def formula(index: int, t: Values) -> Values:
            dist, age, _ = self._at(t)
            return dist._parts()[index].formula(age) + _picked(self._place(t), jnp.log(self._steps().rate))

        parts = enumerate(self._members()[0]._parts())
        return [part._replace(formula=functools.partial(formula, i), kinks=self._changes) for i, part in parts]

    def log_lower_tail(self, x: Values) -> Values:
        dist, age, _ = self._at(x)
        return dist.log_lower_tail(age)

    def log_upper_tail(self, x: Values) -> Values:
        dist, age, _ = self._at(x)
        return dist.log_upper_tail(age)

    def _log_cured(self) -> Values | float:
        return jax.tree.map(lambda values: values[..., -1], self._steps().dist)._log_cured()

    def inverse(self, p: Values) -> Values:
        steps = self._steps()
        (dist, age, rate), began = self._during((floats(p)[..., None] > steps.dist.cdf(steps.age)[..., 1:]).sum(-1))
        return began + (dist.inverse(p) - age) / rate

    def _ordered(self, like: Any) -> Compound:
        return self

    @classmethod
    def _guess(cls, sample: StandIn) -> Guess:
        return cls._unchanged(guess(cls._components[0], sample))

    @classmethod
    def _from_moments(cls, moments: Moments, values: Any) -> Guess:
        return cls._unchanged(Guess(list(values), list(cls._components[0]._units(moments).values())))

    @classmethod
    def initial(cls, moments: Moments) -> Self:
        return cls(*cls._from_moments(moments, cls._components[0].initial(moments).params.values()).values)

    @classmethod
    def _units(cls, moments: Moments) -> dict[str, Values]:
        anywhere = [bounds.inside for bounds in cls._components[0].parameters().values()]
        return dict(zip(cls.parameters(), cls._from_moments(moments, anywhere).units, strict=True))


class Tampered(Stepped):
    """From the change on, a unit ages `acceleration` times as fast (DeGroot and Goel, 1979)."""

    _kind = "tampered"

    @classmethod
    def _own_parameters(cls, count: int) -> dict[str, Bounds]:
        return {"acceleration": POSITIVE}

    def _steps(self) -> Steps:
        (dist,), (acceleration,) = _by_step(self._members()), _by_step(self._own_values())
        return Steps(
            dist, floats([0, *self._changes]), jnp.concatenate([jnp.ones_like(acceleration), acceleration], -1)
        )

    @classmethod
    def _unchanged(cls, start: Guess) -> Guess:
        return start.plus(Guess.of(xp.ones(())))

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        return {"step": (1, 2)}

    def _under(self, name: str, value: Any) -> Family:
        return self._members()[0] if value == 1 else tampered_class(*self._components, 0.0)(*self.params.values())


class StepStress(Stepped):
    """Cumulative exposure: each step goes on from the age at which its own CDF has reached the same value (Nelson)."""

    _kind = "step-stress"
    _law: ClassVar[tuple[str, ...]]  # the parameters that take the place of the one that varies

    @classmethod
    def _varied(cls) -> tuple[str, Bounds]:
        return cls._options["varies"], cls._components[0].parameters()[cls._options["varies"]]

    @classmethod
    def _name(cls, index: int, name: str) -> str:
        return cls._law[0] if name == cls._options["varies"] else name

    @classmethod
    def _describe(cls) -> Structure:
        whole = super()._describe()
        if cls._options["stress"] or cls._law[0] not in whole.time_scales:
            return whole
        return dataclasses.replace(whole, time_scales=(*whole.time_scales, *cls._law[1:]))  # every step has its own

    @classmethod
    def _for_formulas(cls) -> type[Family]:
        options = (cls._options[name] for name in ("changes", "varies", "stress"))
        return step_stress_class(*cls._components, *options, True) if cls._options["stress"] else cls

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        return {"step": tuple(range(1, len(cls._changes) + 2))} | ({"stress": None} if cls._options["stress"] else {})

    def _at_stress(self, level: Any) -> Values:
        """Return the parameter that varies, at some levels of stress."""
        (varies, bounds), (start, slope) = self._varied(), (getattr(self, name) for name in self._law)
        return bounds.from_real((bounds.to_real(start) if self._law[0] == varies else start) + slope * level)

    def _with(self, value: Values) -> Family:
        """Return the distribution under one constant stress, with this value of the parameter that varies."""
        family, varies = self._components[0], self._varied()[0]
        return family(*(value if name == varies else getattr(self, name) for name in family.parameters()))

    def _under(self, name: str, value: Any) -> Family:
        if (stress := self._options["stress"]) is None:
            return self._with(getattr(self, self._law[value - 1]))
        return self._with(self._at_stress(stress[value - 1] if name == "step" else value))

    def _members(self) -> list[Family]:
        return [self._under("step", 1)]

    def _steps(self) -> Steps:
        (varies, bounds), stress, lengths = self._varied(), self._options["stress"], np.diff([0, *self._changes])
        if stress is None:
            values = jnp.stack(jnp.broadcast_arrays(*(floats(getattr(self, name)) for name in self._law)), -1)
        else:
            values = _by_step(self)._at_stress(floats(stress))
        if sign := stretches_time(self._components[0], varies):
            # The first step's distribution then serves for all, and no quantile is needed.
            rates = jnp.exp(sign * (bounds.to_real(values[..., :1]) - bounds.to_real(values)))
            ages = jnp.cumsum(jnp.concatenate([0 * rates[..., :1], rates[..., :-1] * floats(lengths)], -1), -1)
            return Steps(_by_step(self)._with(values[..., :1]), ages, rates)

        def next_age(age: Values, step: tuple[Values, Values, Values]) -> tuple[Values, Values]:
            before, after, length = step
            age = self._with(after).quantile(self._with(before).cdf(age + length))
            return age, age

        each, start = jnp.moveaxis(values, -1, 0), jnp.zeros(self.batch_shape)
        ages = jnp.concatenate([start[None], scan(next_age, start, (each[:-1], each[1:], floats(lengths)))[1]])
        return Steps(_by_step(self)._with(values), jnp.moveaxis(ages, 0, -1), jnp.ones(1))

    @classmethod
    def _unchanged(cls, start: Guess) -> Guess:
        (varies, bounds), stress, found = cls._varied(), cls._options["stress"], Guess([], [])
        for name, value, unit in zip(cls._components[0].parameters(), *start, strict=True):
            if name == varies and stress:
                span, reach = np.ptp(stress), np.abs(stress).max()
                intercept = value if cls._law[0] == varies else bounds.to_real(value)
                own = Guess([intercept, 0 * unit], [unit * (1 + reach / span), unit / span])
            else:
                copies = len(cls._changes) + 1 if name == varies else 1
                own = Guess([value] * copies, [unit] * copies)
            found = found.plus(own)
        return found


@functools.cache
def stretches_time(family: type[Family], name: str) -> int:
    """Return 1 if adding b to a parameter on its real line multiplies lifetimes by exp(b), -1 if by exp(-b), or 0."""

    def log_density(move: float, x: Values) -> Values:
        ranges = enumerate(family.parameters().items())
        return family(*(b.from_real(0.2 + 0.1 * i + move * (key == name)) for i, (key, b) in ranges)).log_prob(x)

    x = np.array([0.3, 0.9, 1.7]) * np.exp(_STRETCH * np.array([[-1], [0], [1]]))
    with jax.ensure_compile_time_eval(), devices.exactly():
        before, after = np.asarray(log_density(0.0, x)), np.asarray(log_density(_STRETCH, x))  # pyright: ignore
    return sum(s for s in (-1, 1) if np.allclose(after[1 + s] + s * _STRETCH, before[1], _SAME, _SAME))


def _made(
    kind: type[Stepped], family: type[Family], ranges: list[tuple[str, Bounds]], recipe: Any, **members: Any
) -> Any:
    require_one_sample(kind._kind, [family])
    structure = family._structure()
    if family.domain() != POSITIVE or not structure.has_one_support or structure.break_points:
        raise DataError(f"{kind._kind} needs a smooth density on (0, inf), and {family.label()} has none")
    if len(dict(ranges)) < len(ranges):
        raise DataError(f"{kind._kind}({family.label()}) would have two parameters of one name")
    members |= {"_components": (family,), "closed_support": False}
    return new_family(f"{kind._kind}({family.__name__})", kind, dict(ranges), recipe, **members)


@functools.cache
def tampered_class(family: type[Family], change: float) -> Any:
    ranges, recipe = [*family.parameters().items(), ("acceleration", POSITIVE)], (tampered_class, (family, change))
    return _made(Tampered, family, ranges, recipe, _changes=(change,), _options={"change": change})


@functools.cache
def step_stress_class(
    family: type[Family],
    changes: tuple[float, ...],
    varies: str | None,
    stress: tuple[float, ...] | None,
    for_formulas: bool = False,
) -> Any:
    """Return the family. `for_formulas` keeps the parameter that varies, at stress 0, so that a formula can act on it.

    The formula's intercept then has the name and the meaning that the law's has otherwise.
    """
    if varies is None and len(scales := family._structure().time_scales) == 1:
        return step_stress_class(family, changes, scales[0], stress)
    if varies is None or varies not in family.parameters():
        raise unknown("parameter in varies", varies, family.parameters())
    steps, bounds = len(changes) + 1, family.parameters()[varies]
    if steps > (most := MAX_STEPS if stress else MAX_PARAMETERS):
        remedy = "" if stress else " with a parameter each; give stress="
        raise DataError(f"there are {steps:,} steps, past the limit of {most:,}{remedy}")
    if stress is not None and (len(stress) != steps or len(set(stress)) < 2):
        raise DataError(f"stress gives each of the {steps} steps its level, and not all the same one")
    if stress is None:
        law = {f"{varies}_{k + 1}": bounds for k in range(steps)}
    else:
        law = ({varies: bounds} if for_formulas else {f"{varies}:Intercept": REAL}) | {f"{varies}:stress": REAL}
    ranges = [
        pair for name, own in family.parameters().items() for pair in (law if name == varies else {name: own}).items()
    ]
    recipe = step_stress_class, (family, changes, varies, stress, *[True] * for_formulas)
    options = {"changes": changes, "varies": varies, "stress": stress}
    return _made(StepStress, family, ranges, recipe, _changes=changes, _options=options, _law=tuple(law))


def as_numbers_in_order(name: str, given: Any, rising: bool) -> tuple[float, ...]:
    """Return a user's times or levels, checked. Times are `rising`."""
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.array([math.nan])
    is_valid = values.ndim == 1 and len(values) and np.isfinite(values).all()
    if not is_valid or (rising and (np.diff(values, prepend=0) <= 0).any()):
        raise DataError(f"{name} must be {'positive times in rising order' if rising else 'numbers'}, not {given!r}")
    return tuple(values.tolist())
