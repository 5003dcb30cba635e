"""Lifetimes under a stress that changes at known times."""

import dataclasses
import functools
import math
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...backend import devices
from ...backend.arrays import Values
from ...backend.loops import xp
from ...common.errors import DataError, unknown
from ...numerics.bounds import POSITIVE, REAL, Bounds
from ..base import Family
from ..generated import new_family
from ..parts import Part
from ..starting import Moments
from ..structure import Structure
from .base import Compound, guess, require_one_sample
from .guesses import Guess, StandIn

_STRETCH, _SAME = 0.3, 1e-9  # on the log scale


class Step(NamedTuple):
    """During a step the unit follows `dist`. It starts at the equivalent `age`, and ages at the speed `rate`."""

    dist: Family
    age: Any
    rate: Any


def _picked(passed: list[Any], *values: Any) -> Any:
    """Return the value of the step under way, given which of the changes have been passed."""
    chosen = values[0]
    for is_later, value in zip(passed, values[1:], strict=True):
        chosen = chosen if value is chosen else jnp.where(is_later, value, chosen)
    return chosen


class Stepped(Compound):
    """A family whose units pass through steps. Each kind says what its steps are."""

    _changes: ClassVar[tuple[float, ...]]
    _options: ClassVar[dict[str, Any]]  # as the label shows them

    def _steps(self) -> list[Step]:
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

    def _during(self, passed: list[Any]) -> tuple[Step, Values]:
        """Return the step, and the time at which it began, given which of the changes have been passed."""
        pick = functools.partial(_picked, passed)
        return jax.tree.map(pick, *self._steps()), pick(0.0, *self._changes)

    def _at(self, t: Values) -> Step:
        """Return the step at each time, with the equivalent age then. A change belongs to the step that it ends."""
        step, began = self._during([t > change for change in self._changes])
        return step._replace(age=step.age + step.rate * (t - began))

    def _break_points(self) -> tuple[Any, ...]:
        return self._changes

    def _parts(self) -> list[Part]:
        def formula(index: int, t: Values) -> Values:
            dist, age, _ = self._at(t)
            log_rates = [jnp.log(step.rate) for step in self._steps()]
            return dist._parts()[index].formula(age) + _picked([t > change for change in self._changes], *log_rates)

        parts = enumerate(self._members()[0]._parts())
        return [part._replace(formula=functools.partial(formula, i), kinks=self._changes) for i, part in parts]

    def log_lower_tail(self, x: Values) -> Values:
        dist, age, _ = self._at(x)
        return dist.log_lower_tail(age)

    def log_upper_tail(self, x: Values) -> Values:
        dist, age, _ = self._at(x)
        return dist.log_upper_tail(age)

    def _log_cured(self) -> Values | float:
        return self._steps()[-1].dist._log_cured()

    def inverse(self, p: Values) -> Values:
        (dist, age, rate), began = self._during([p > step.dist.cdf(step.age) for step in self._steps()[1:]])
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

    def _steps(self) -> list[Step]:
        (dist,), (acceleration,) = self._members(), self._own_values()
        return [Step(dist, 0.0, 1.0), Step(dist, self._changes[0], acceleration)]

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

    @classmethod
    def _varied(cls) -> tuple[str, Bounds]:
        return cls._options["varies"], cls._components[0].parameters()[cls._options["varies"]]

    @classmethod
    def _name(cls, index: int, name: str) -> str:
        own = _step_parameters(*cls._varied(), len(cls._changes) + 1, cls._options["stress"])
        return next(iter(own)) if name == cls._options["varies"] else name

    @classmethod
    def _conditions(cls) -> dict[str, tuple[Any, ...] | None]:
        return {"step": tuple(range(1, len(cls._changes) + 2))} | ({"stress": None} if cls._options["stress"] else {})

    def _under(self, name: str, value: Any) -> Family:
        (varies, bounds), stress, family = self._varied(), self._options["stress"], self._components[0]
        if stress is None:
            own = getattr(self, f"{varies}_{value}")
        else:
            level = stress[value - 1] if name == "step" else value
            own = bounds.from_real(getattr(self, f"{varies}:Intercept") + getattr(self, f"{varies}:stress") * level)
        return family(*(own if key == varies else getattr(self, key) for key in family.parameters()))

    def _members(self) -> list[Family]:
        return [self._under("step", 1)]

    def _steps(self) -> list[Step]:
        (varies, bounds), dists = self._varied(), [self._under("step", k) for k in self._conditions()["step"] or ()]
        sign, steps = stretches_time(self._components[0], varies), [Step(dists[0], 0.0, 1.0)]
        for dist, length in zip(dists[1:], np.diff([0, *self._changes]).tolist(), strict=True):
            age = steps[-1].age + steps[-1].rate * length
            if sign:  # the first step's distribution then serves for all, and no quantile is needed
                shift = bounds.to_real(getattr(dists[0], varies)) - bounds.to_real(getattr(dist, varies))
                steps.append(Step(dists[0], age, jnp.exp(sign * shift)))
            else:
                steps.append(Step(dist, dist.quantile(steps[-1].dist.cdf(age)), 1.0))
        return steps

    @classmethod
    def _unchanged(cls, start: Guess) -> Guess:
        (varies, bounds), stress, found = cls._varied(), cls._options["stress"], Guess([], [])
        for name, value, unit in zip(cls._components[0].parameters(), *start, strict=True):
            if name == varies and stress:
                span, reach = np.ptp(stress), np.abs(stress).max()
                own = Guess([bounds.to_real(value), 0 * unit], [unit * (1 + reach / span), unit / span])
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


def _step_parameters(varies: str, bounds: Bounds, steps: int, stress: tuple[float, ...] | None) -> dict[str, Bounds]:
    if stress is None:
        return {f"{varies}_{k + 1}": bounds for k in range(steps)}
    return {f"{varies}:Intercept": REAL, f"{varies}:stress": REAL}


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
    family: type[Family], changes: tuple[float, ...], varies: str | None, stress: tuple[float, ...] | None
) -> Any:
    if varies is None and len(scales := family._structure().time_scales) == 1:
        return step_stress_class(family, changes, scales[0], stress)
    if varies not in family.parameters():
        raise unknown("parameter in varies", varies, family.parameters())
    if stress is not None and (len(stress) != len(changes) + 1 or len(set(stress)) < 2):
        raise DataError(f"stress gives each of the {len(changes) + 1} steps its level, and not all the same one")
    ranges = []
    for name, bounds in family.parameters().items():
        ranges += (
            _step_parameters(name, bounds, len(changes) + 1, stress) if name == varies else {name: bounds}
        ).items()
    options, recipe = {"changes": changes, "varies": varies, "stress": stress}, (family, changes, varies, stress)
    return _made(StepStress, family, ranges, (step_stress_class, recipe), _changes=changes, _options=options)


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
