"""One estimation problem inside a trace: its likelihoods, its starting values, and the maxima that methods share."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..data.constructors import concatenate
from ..data.integration import representative
from ..data.observations import LEFT_TAIL, POINT, RIGHT_TAIL, FuzzyData
from ..data.validation import malformed, outside
from ..errors import Status
from ..families import Family, Moments
from ..likelihood.derivatives import Derivatives, Likelihood, Objective, differentiate
from ..likelihood.grids import in_precision
from ..likelihood.ladder import Rung
from ..likelihood.model import Model
from ..numerics.arrays import Code, Matrix, Scalar, Values, Vector, floats, precision
from ..numerics.bounds import POSITIVE
from ..numerics.linalg import factor
from ..numerics.special import vector_log
from .maximize import Maximum, Scales, certify, code, maximize
from .priors import Prior

MAX_STEPS = 100


class Inputs(NamedTuple):
    """Everything that may be traced."""

    groups: tuple[FuzzyData, ...]
    prior: Prior
    start: dict[str, Any]
    fixed: dict[str, Any]


class Problem:
    """Properties are computed on first use and shared by all the methods that are run on the same sample."""

    def __init__(
        self, family: type[Family], inputs: Inputs, rung: Rung, *, bulk: bool = False, checked: bool = False
    ) -> None:
        """`checked` says that the data are known to be valid.

        `bulk` is for work whose run time outweighs its compile time. It starts from the fit of the centres, and leaves
        the last Newton step to the fine grid, which has to be evaluated anyway.
        """
        self.inputs, self.rung, self.bulk, self.checked = inputs, rung, bulk, checked
        self.tolerance = 1e-3 if bulk else None
        self.groups = tuple(map(in_precision, inputs.groups))
        self.model = Model.of(family, jax.tree.map(floats, inputs.fixed))
        self._maxima: dict[Any, Maximum] = {}

    @cached_property
    def data(self) -> FuzzyData:
        return concatenate(self.groups)

    @cached_property
    def size(self) -> Scalar:
        """The number of observations, counting frequencies."""
        return floats(sum(group.weights.sum() for group in self.groups))

    @cached_property
    def valid(self) -> Code:
        if self.checked:
            return jnp.asarray(True)
        family = self.model.family
        bad = [(malformed(g) | outside(g, family.domain(), family.closed_support)).any() for g in self.groups]
        return ~jnp.stack(bad).any() & (self.size > 0)

    @cached_property
    def coarse(self) -> Likelihood:
        return Likelihood(self.model, self.groups, self.rung.coarse)

    @cached_property
    def fine(self) -> Likelihood:
        return Likelihood(self.model, self.groups, self.rung.fine)

    @cached_property
    def _centres(self) -> list[Values]:
        support = self.model.family.domain()
        simple = lambda group: group.parts <= {POINT} and not self.model.family.closed_support
        return [g.columns["b"] if simple(g) else floats(representative(g, support)) for g in self.groups]

    @cached_property
    def moments(self) -> Moments:
        support, x = self.model.family.domain(), jnp.concatenate(self._centres)
        t = vector_log(x) if support == POSITIVE else support.to_real(x)
        if any("weights" in group.columns for group in self.groups):
            weights = jnp.concatenate([floats(group.weights) for group in self.groups])
            average = lambda v: (jnp.where(weights > 0, v, 0) * weights).sum() / self.size
            least, most = jnp.where(weights > 0, t, jnp.inf).min(), jnp.where(weights > 0, t, -jnp.inf).max()
        else:
            average, least, most = jnp.mean, t.min(), t.max()
        mean = average(t)
        sd = jnp.sqrt(average((t - mean) ** 2))
        guess = jnp.where(mean == 0, 1, jnp.abs(mean) / 2) if support.is_real else 0.5
        tied = sd <= 30 * precision().eps * (jnp.abs(mean) + (not support.is_real))
        return Moments(mean, jnp.where(tied, guess, sd), least, most)

    def _inside(self, values: dict[str, Any]) -> Vector:
        """z at these values, or the middle of a range that a prior has narrowed past them."""
        theta = [jnp.where(b.contains(values[name]), values[name], b.inside) for name, b in self.model.free.items()]
        return self.model.z(floats(jnp.stack(theta)))

    @cached_property
    def _automatic(self) -> dict[str, Any]:
        return self.model.family.initial(self.moments).params

    @cached_property
    def scales(self) -> Scales:
        real = tuple(bounds.is_real for bounds in self.model.free.values())
        unit = jnp.where(np.array(real), self.moments.sd, 1.0) if any(real) else jnp.ones(len(real))
        return Scales(self.size, unit, real, self._inside(self._automatic))

    @cached_property
    def start(self) -> Vector:
        """The user's starting values; else the automatic ones, improved by the cheap fit of the centres."""
        if self.inputs.start:
            return self._inside({**self._automatic, **self.inputs.start})
        origin, terms = self.scales.origin, self.coarse.terms
        costly = [term.how not in ("exact", "cdf") for term in terms]
        open_ended = any(c and t.data.parts & {LEFT_TAIL, RIGHT_TAIL} for c, t in zip(costly, terms, strict=True))
        if not self.bulk or not any(costly) or open_ended:
            return origin
        groups = []
        for group, centre, swap in zip(self.groups, self._centres, costly, strict=True):
            weights = {name: column for name, column in group.columns.items() if name == "weights"}
            groups.append(FuzzyData(dict.fromkeys("abcd", centre) | weights, frozenset({POINT})) if swap else group)
        ascent = maximize(Likelihood(self.model, groups, self.rung.coarse), origin, self.scales, 12, tolerance=0.03)
        return jnp.where(ascent.status == Status.CONVERGED, ascent.summit, origin)

    def before_loop(self) -> tuple[Likelihood, Scales]:
        """Build what a loop's body will use. A property first computed inside the loop could not leave it."""
        return self.coarse, self.scales

    def climb(self, coarse: Objective, fine: Objective, z: Vector, max_steps: int | Code = MAX_STEPS) -> Maximum:
        """Maximise on the coarse grid and check on the fine one."""
        found = certify(maximize(coarse, z, self.scales, max_steps, self.tolerance), fine, self.scales)
        return found._replace(status=jnp.where(self.valid, found.status, code(Status.INVALID_DATA)))

    def mle(self, max_steps: int = MAX_STEPS) -> Maximum:
        if max_steps not in self._maxima:
            self._maxima[max_steps] = self.climb(self.coarse, self.fine, self.start, max_steps)
        return self._maxima[max_steps]

    @cached_property
    def posterior(self) -> "Problem":
        """The same problem on the part of the parameter space that the prior covers."""
        free = self.inputs.prior.restrict(self.model.free)
        if free == self.model.free:
            return self
        narrower = Problem(self.model.family, self.inputs, self.rung, checked=self.checked)
        narrower.model = dataclasses.replace(self.model, free=free)
        narrower.posterior = narrower
        return narrower

    def log_prior(self, z: Vector, jacobian: bool) -> Scalar:
        """The log prior density of θ, or with `jacobian` that of z."""
        density = self.inputs.prior.log_density(self.model, self.model.theta(z))
        return density + self.model.log_slope(z) if jacobian else density

    def tilted(self, likelihood: Likelihood, extra: Callable[[Vector], Scalar]) -> Objective:
        """The log-likelihood plus a cheap function of z."""
        addition = differentiate(extra)

        def objective(z: Vector) -> Derivatives:
            return likelihood(z).plus(addition(z))

        return objective

    def mode(self, jacobian: bool) -> Maximum:
        """The posterior mode of θ, or with `jacobian` that of z."""
        if ("mode", jacobian) not in self._maxima:
            prior = lambda z: self.log_prior(z, jacobian)
            z = self.start
            if (mle := self._maxima.get(MAX_STEPS)) is not None:
                # Another method has paid for the likelihood's derivatives at its maximum, so one Newton step is free.
                at = differentiate(prior)(mle.z)
                step = factor(factor(mle.spread).inverse() - at.hessian).solve(at.gradient)
                z = jnp.where(mle.ok & (self.scales.length(step, mle.z) < 0.5), mle.z + step, z)
            self._maxima["mode", jacobian] = self.climb(
                self.tilted(self.coarse, prior), self.tilted(self.fine, prior), z
            )
        return self._maxima["mode", jacobian]

    def accurate_around(self, z: Vector, spread: Matrix) -> Code:
        """Whether the coarse grid holds out to three standard deviations, for methods that roam that far."""
        if all(term.how in ("exact", "cdf") for term in self.coarse.terms):
            return jnp.asarray(True)
        axes = 3 * factor(factor(spread).inverse()).inverse_root().T
        coarse, fine = self.coarse, self.fine
        pairs = jax.lax.map(lambda y: (coarse.value(z + y), fine.value(z + y)), jnp.concatenate([axes, -axes]))
        # Where the likelihood itself has collapsed, its error has no weight.
        matters = pairs[1] > pairs[1].max() - 30
        close = jnp.abs(pairs[0] - pairs[1]) < 1e-3 + 100 * precision().eps * jnp.abs(pairs[1])
        return (close | ~matters).all()
