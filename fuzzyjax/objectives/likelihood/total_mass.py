"""Integrals of a family's density itself, by which a user's formula is judged."""

import math

from ...backend.arrays import Flag, Scalar, Values, by_precision, floats
from ...backend.loops import stop_gradient, when, xp
from ...backend.partials import Parameters
from ...families.parts import cut_at
from ...models.model import Model
from ...numerics import adaptive
from .formulas import LogDensity
from .grids import wide_nodes
from .refinement import ADAPTIVE_RESOLUTIONS, PANELS, Rule

_ONE_PEAK = ADAPTIVE_RESOLUTIONS[0].fine
_SMOOTH_NODES = 301
_SMOOTH = 1e-8, 1e-4  # in float64 and float32: how closely a rule for smooth densities must find the total
_MOST_OUT_OF_REACH = 0.05  # more is a tail without a finite total


def masses(model: Model, eta: Parameters, rule: Rule = PANELS.fine, up_to: float = math.inf) -> tuple[Values, Values]:
    """Return nodes below `up_to`, and the probability of each."""
    log_density = LogDensity(model).of_x(eta)
    pieces = adaptive.everything_below(up_to)
    if model.family._structure().edges:
        low, high = stop_gradient(model.dist(eta)).support
        pieces = pieces._replace(low=xp.maximum(pieces.low, low), high=xp.minimum(pieces.high, high))
    elif model.family._structure().is_regular and model.family._structure().break_points:
        cuts = list(map(floats, stop_gradient(model.dist(eta))._break_points()))
        low, high = map(xp.concatenate, zip(*cut_at(cuts, pieces.low, pieces.high), strict=True))
        pieces = adaptive.Pieces(xp.zeros_like(low), xp.ones_like(low), low, high, xp.zeros_like)
    x, log_weight = wide_nodes(rule)(log_density, pieces, model.family.domain(), rule.adaptive)
    return x, xp.where(log_weight == -xp.inf, 0, xp.exp(log_density(x) + log_weight))


def mass_out_of_reach(model: Model, eta: Parameters) -> Scalar:
    """Return a bound on the probability of values that floating point cannot hold, as a log-Cauchy has.

    On the real line t, a density g that falls as 1/t² leaves t·g(t) beyond t, and one that falls faster leaves less.
    """
    support = model.family.domain()
    t = floats(support.reach())
    beyond = xp.abs(t) * xp.exp(LogDensity(model).of_x(eta)(support.from_real(t)) + support.log_slope(t))
    return xp.minimum(2 * xp.where(beyond > 0, beyond, 0).sum(), _MOST_OUT_OF_REACH)


def log_total_mass(model: Model, z: Values) -> Scalar:
    return xp.log(masses(model, list(z), _ONE_PEAK)[1].sum())


def is_smooth(model: Model, eta: Parameters) -> Flag:
    """Return whether the density has no jump, kink or second peak that the usual rules could miss."""
    if not model.family._structure().is_one_piece:  # a moving end or a break point is known, and no fault
        simple = masses(model, eta, _ONE_PEAK)[1].sum()
    else:
        simple = adaptive.total_if_smooth(LogDensity(model).of_x(eta), model.family.domain(), _SMOOTH_NODES)

    def agrees_with_panels() -> Flag:
        return ~(xp.abs(simple / masses(model, eta)[1].sum() - 1) > by_precision(*_SMOOTH))

    # A rule that finds a total of 1 has missed nothing. Any other total may be a constant factor in the formula.
    return when(~(xp.abs(simple - 1) < by_precision(*_SMOOTH)), agrees_with_panels, xp.asarray(True))


def has_smooth_leaves(model: Model, z: Values) -> Flag:
    """Return whether each of the user's own families in a model `is_smooth`."""
    return xp.array([is_smooth(leaf, list(own)) for leaf, own in model.leaves(z)], bool).all()
