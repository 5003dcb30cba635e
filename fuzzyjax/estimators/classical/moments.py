"""The method of moments."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...backend import programs
from ...backend.arrays import Flag, Scalar, Values, Vector, by_precision, floats
from ...backend.loops import xp
from ...common.errors import Status
from ...common.gate import ONE_DISTRIBUTION, features
from ...families.expectations import diverges
from ...inference.problem import Problem
from ...models.model import Model
from ...numerics.status import Code, code, require
from ...objectives.likelihood.refinement import Rule
from ...objectives.ranks import OrderedSample, last_time, survival
from ...solvers.confirmation import Maximum
from ..base import Traits
from .matching import Matching

_NODES_PER_ADAPTIVE = 6  # nodes of the rule below, for each one that the likelihood's adaptive rule has on a side
# In float64 and float32: the log of a distance whose square still is a number. Ever finer rules come ever closer to it.
_FURTHEST, _HALF_WAY = (350.0, 42.0), 25
_MATCHED = 1e-6, 2e-3  # in standardised moments


class _Moments(NamedTuple):
    """The moments of (min(X, end) - mean) / sd."""

    values: Vector
    mean: Scalar
    sd: Scalar
    end: Scalar  # the last time if units still work then, and else inf
    n: Scalar


def _nodes(dist: Any, sample: _Moments, rule: Rule) -> tuple[Values, Values]:
    """Return a double-exponential rule over the support up to the `end`, centred on the data, where a solution's mass
    is.

    A finer rule also reaches further, so that the two disagree where a moment is infinite.
    """
    domain, (low, high) = dist.domain(), dist.support
    high = jnp.minimum(floats(high), sample.end)
    bounded, top = jnp.isfinite(high), jnp.where(jnp.isfinite(high), high, 0)
    has_start = bool(dist._structure().edges) or np.isfinite(domain.low)
    width = jnp.sqrt(jnp.log1p((sample.sd / (sample.mean - low)) ** 2)) if has_start else 0.5
    furthest = by_precision(*_FURTHEST) * rule.adaptive / (rule.adaptive + _HALF_WAY)
    last = lax.stop_gradient(jnp.arcsinh(furthest / width))
    t = last * floats(np.linspace(-1, 1, _NODES_PER_ADAPTIVE * rule.adaptive + 1))

    if has_start:  # x - low is log-normal in sinh(t), or its share of a finite range is logit-normal
        span = jnp.where(bounded, top - low, 1)
        log_v = width * jnp.sinh(t) + jnp.log(sample.mean - low) - jnp.log(jnp.where(bounded, top - sample.mean, 1))
        log_rest = jnp.where(bounded, jax.nn.log_sigmoid(-log_v), 0)
        x, log_slope = low + span * jnp.exp(log_v + log_rest), jnp.log(span) + log_v + 2 * log_rest
    else:
        free = sample.mean + sample.sd * jnp.sinh(width * jnp.sinh(t)) / width
        excess = (free - top) / sample.sd
        x = jnp.where(bounded, top - sample.sd * jax.nn.softplus(-excess), free)
        log_slope = jnp.log(sample.sd * jnp.cosh(width * jnp.sinh(t)) / width)
        log_slope += jnp.where(bounded, jax.nn.log_sigmoid(-excess), 0)
    return x, log_slope + jnp.log(width * jnp.cosh(t) * (t[1] - t[0]))


def mismatch(rule: Rule, dist: Any, sample: _Moments) -> Vector:
    """Return the total probability less 1, and each of the distribution's moments less the sample's."""
    x, log_weight = _nodes(dist, sample, rule)
    # Nodes far enough out to overflow a derivative add nothing, and are moved to the mean.
    detached, powers = lax.stop_gradient(dist), np.arange(len(sample.values) + 1)[:, None]
    reach = len(sample.values) * jnp.log1p(jnp.abs(x - sample.mean) / sample.sd)
    size = lax.stop_gradient(detached.log_prob(x) + log_weight + reach)
    used = (size > -by_precision(60, 30)) & (size < jnp.inf)
    x = jnp.where(used, x, sample.mean)
    y, log_mass = (x - sample.mean) / sample.sd, jnp.where(used, dist.log_prob(x) + log_weight, -jnp.inf)
    scale = lax.stop_gradient(jnp.maximum(jnp.abs(y), 1))
    shares = jnp.stack([(y / scale) ** k for k in range(len(powers))])
    moments = (shares * jnp.exp(log_mass + powers * jnp.log(scale))).sum(1)
    is_open = jnp.isfinite(sample.end)
    end = jnp.where(is_open, sample.end, sample.mean)
    moments += jnp.where(is_open, dist.sf(end), 0) * jnp.stack(
        [((end - sample.mean) / sample.sd) ** k for k in range(len(powers))]
    )
    return jnp.append(moments[0] - 1, jnp.arcsinh(moments[1:]) - jnp.arcsinh(sample.values))


def mismatch_at(rule: Rule, model: Model, sample: _Moments, z: Vector) -> tuple[Vector, Flag]:
    """Return the `mismatch` at z, and whether the highest moment is infinite, which a rule of finite reach does not
    show.
    """
    dist = model.dist(z)
    infinite = diverges(dist, -1, len(model)) | (diverges(dist, 1, len(model)) & jnp.isinf(sample.end))
    return mismatch(rule, dist, sample), infinite


@dataclass(frozen=True)
class Moments(Matching):
    """Solve E[X^j] = Σ x^j / n for j = 1, ..., k, with k free parameters.

    If the last row is censored, at τ, both sides are moments of min(X, τ).
    """

    name = "moments"
    seeks_a_root = True

    def cost(self) -> float:
        return 8

    def traits(self) -> Traits:
        """Its integrals are not cut at a change of stress."""
        return super().traits()._replace(allows=ONE_DISTRIBUTION - features("STEPS") | features("SHARES"))

    def rule(self, rule: Rule) -> Rule:
        return Rule(0, rule.adaptive)

    def summary(self, model: Model, points: OrderedSample) -> _Moments:
        before, after = survival(points.weights, points.failed)
        end, is_open = last_time(points)
        x, mass = jnp.append(points.x, end), jnp.append(before - after, after[-1])
        mean = lax.stop_gradient(mass @ x)
        sd = lax.stop_gradient(jnp.sqrt(mass @ (x - mean) ** 2))
        sd = jnp.where(sd > 0, sd, jnp.abs(mean))
        values = jnp.stack([mass @ ((x - mean) / sd) ** k for k in range(1, len(model) + 1)])
        return _Moments(values, mean, sd, jnp.where(is_open, end, jnp.inf), points.weights.sum())

    def distance(self, dist: Any, summary: _Moments, rule: Rule) -> Scalar:
        return summary.n * (mismatch(rule, dist, summary)[1:] ** 2).sum() / 2

    def verdict(self, problem: Problem, summary: _Moments, found: Maximum) -> Code:
        """Return a success only if the least mismatch is none, and both rules have found all the probability."""
        (coarse, _), (fine, infinite) = (
            programs.call(mismatch_at, (self.rule(r),), problem.model, summary, found.z) for r in problem.resolution
        )
        matched, whole = (xp.abs(part).max() < by_precision(*_MATCHED) for part in (fine[1:], fine[:1]))
        accurate = whole & (xp.abs(fine - coarse).max() < by_precision(*_MATCHED))
        reached = found.ok | (found.status == Status.INACCURATE)
        status = require(code(Status.CONVERGED), (reached | matched) & ~infinite, Status.NO_SOLUTION)
        status = require(status, reached | (found.status != Status.NO_MAXIMUM), Status.NO_SOLUTION)
        status = require(require(status, reached, Status.SINGULAR), accurate, Status.INACCURATE)
        return require(status, matched, Status.NO_SOLUTION)
