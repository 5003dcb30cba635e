"""Checking, at each estimate, that a user's family is a distribution whose derivatives can be trusted."""

from typing import Any

import numpy as np

from ...backend.arrays import Flag, Scalar, Vector, by_precision
from ...backend.loops import when, with_entry, xp
from ...common.errors import DataError
from ...inference.targets import Quantity, Reliability, Scale
from ...models.model import Model
from ...objectives.likelihood.refinement import ADAPTIVE_RESOLUTIONS, PANELS, Rule
from ...objectives.likelihood.total import Likelihood
from ...objectives.likelihood.total_mass import mass_out_of_reach, masses

_MOVE = 0.2  # of each parameter, in typical units
_TOLERANCE = 1e-5  # in the log of the total; above the rule's error, and below what could move an estimate
_TOLERANCE_IN_FLOAT32 = 3e-3
_SCORE_TOLERANCE = 1e-3  # of the mean score, in its standard deviations
_OF_THE_UNSEEN = 5  # the score of a value beyond floating point, likewise


def _log_total(model: Model, z: Vector, cuts: list[float]) -> list[float]:
    """Return the log of the density's integral, or where the family gives its CDF, of that up to each
    cut over the CDF.
    """
    if not model.family.has_tails():
        return [float(np.log(masses(model, list(z))[1].sum()))]
    odds = (Quantity(model, Reliability(cut), Scale.LINK).slope(z)[0] for cut in cuts)
    below = (masses(model, list(z), up_to=cut)[1].sum() for cut in cuts)
    return [float(np.log(mass) + np.logaddexp(0, log_odds)) for mass, log_odds in zip(below, odds, strict=True)]


def _require_fixed_jumps(model: Model, z: Vector, unseen: Scalar) -> None:
    """Raise if the density has a moving jump that the family does not declare.

    The score has mean 0, unless the density has a jump that moves with a parameter, which autodiff cannot see.
    """
    rows, mass = Likelihood.of_points(model, *masses(model, list(z))).by_row(z)
    mean, sd = rows.gradient @ mass, np.sqrt(rows.gradient**2 @ mass)
    if model.family.has_tails() and abs(mass.sum() - 1) > _TOLERANCE:  # some of its mass may lie at infinity
        return
    declared = np.isin(list(model.free), model.family._structure().edges)
    for name in np.array(list(model.free))[
        (np.abs(mean) > (_SCORE_TOLERANCE + _OF_THE_UNSEEN * unseen) * sd) & ~declared
    ]:
        raise DataError(
            f"the density of {model.family.__name__} has a jump, or an end of its support, that moves with {name}. Its "
            f"likelihood has no derivative there: declare that end in a property `support`, or hold {name} with fixed="
        )


def _examine(model: Model, z: Vector, unit: Vector) -> str | None:
    name, (x, mass) = model.family.__name__, masses(model, list(z))
    cuts = [float(c) for c in np.quantile(x, [0.3, 0.9], weights=mass, method="inverted_cdf")] if mass.sum() > 0 else []
    here = _log_total(model, z, cuts) if cuts else []
    if not np.isfinite(here).all() or not here:
        return None  # some of the mass lies beyond floating point
    if abs(np.log(masses(model, list(z), PANELS.coarse)[1].sum() / mass.sum())) > _TOLERANCE / 3:
        return None  # no grid resolves the density, which the fit reports where it matters
    unseen = mass_out_of_reach(model, list(z))
    tolerance = _TOLERANCE + _OF_THE_UNSEEN * unseen
    what = "the probability that its CDF gives" if model.family.has_tails() else "1"
    if np.ptp(here) > tolerance:
        raise DataError(f"the density of {name} is not the derivative of its CDF; check log_density against the tails")
    for i, parameter in enumerate(model.free):
        for move in (-_MOVE, _MOVE):
            (there, *_) = _log_total(model, with_entry(z, i, z[i] + move * unit[i]), cuts[:1])
            if np.isfinite(there) and abs(there - here[0]) > tolerance:
                raise DataError(
                    f"the density of {name} does not integrate to {what}: the factor is {np.exp(here[0]):.6g} at one "
                    f"value of {parameter} and {np.exp(there):.6g} at another, which would bias the estimates. Put the "
                    "normalising constant in log_density, and check `support`"
                )
    _require_fixed_jumps(model, z, unseen)
    if abs(here[0]) <= tolerance:
        return None
    return (
        f"the density of {name} integrates to {np.exp(here[0]):.6g} times {what}, whatever its parameters. The "
        f"estimates hold, but the log-likelihood is off by up to {here[0]:.6g} for each observation"
    ).replace(" times 1,", ",")


def _of_leaf(model: Model, z: Vector, rule: Rule) -> tuple[Flag, Flag]:
    """Return whether a density can give right estimates around z, and whether it adds up to 1 there.

    A total that changes with a parameter and a jump that moves with one both give the score a mean other than 0.
    """
    x, mass = masses(model, list(z), rule)
    total = mass.sum()
    rows, mass = Likelihood.of_points(model, x, mass / total).by_row(z)
    mean, sd = rows.gradient @ mass, xp.sqrt(rows.gradient**2 @ mass)
    slack = _OF_THE_UNSEEN * mass_out_of_reach(model, list(z))
    tolerance = by_precision(_TOLERANCE, _TOLERANCE_IN_FLOAT32) + slack
    is_whole = xp.abs(xp.log(total)) < tolerance
    is_declared = np.isin(list(model.free), model.family._structure().edges)
    is_centred = ~(xp.abs(mean) > (_SCORE_TOLERANCE + slack) * sd)
    is_steady = (is_centred | is_declared).all() & (is_whole | ~is_declared.any())
    if not model.family.has_tails():
        return is_steady, is_whole
    support = model.family.domain()
    middle: Any = xp.asarray(support.from_real(mass @ xp.where(mass > 0, support.to_real(x), 0)))
    log_odds = Quantity(model, Reliability(middle), Scale.LINK).slope(z)[0]
    below = masses(model, list(z), rule, up_to=middle)[1].sum()
    agrees = ~(xp.abs(xp.log(below) + xp.logaddexp(0, log_odds)) > tolerance)
    return agrees & (is_steady | ~is_whole), agrees  # some of its mass may lie at infinity


def is_sound(model: Model, z: Vector) -> tuple[Flag, Flag]:
    """Return `_of_leaf` for all the user's families in a model. It also runs inside a JAX program."""

    def by_rule(rule: Rule) -> tuple[Flag, Flag]:
        found = xp.array([_of_leaf(leaf, at, rule) for leaf, at in model.leaves(z)], bool).reshape(-1, 2).all(0)
        return found[0] & (found[1] | (not model.family._structure().is_compound)), found[1]

    # The cheap rule is for one smooth peak. If it finds a total of 1, it has missed nothing.
    cheaply = by_rule(ADAPTIVE_RESOLUTIONS[0].fine)
    return when(~(cheaply[0] & cheaply[1]), lambda: by_rule(PANELS.coarse), cheaply)


def check(model: Model, z: Vector, unit: Vector) -> list[str]:
    """Return the warnings about the user's families in a model, from their densities around z, or a `DataError`.

    It computes with NumPy. Only a family that fails the short test of `is_sound` is examined for the cause.
    """
    if all(is_sound(model, z)):
        return []
    units, found = {entry.parameter: unit[i] for i, entry in enumerate(model.free_entries)}, []
    own = [leaf.names for leaf in model.family._structure().leaves if not leaf.family._structure().is_built_in]
    pairs = zip(own, model.leaves(z), strict=True)
    distinct = {
        (leaf.family, *map(float, leaf.fixed.values()), *leaf.fixed): (names, leaf, at) for names, (leaf, at) in pairs
    }
    for names, leaf, at in distinct.values():
        if warning := _examine(leaf, at, xp.array([units.get(names[name], 1.0) for name in leaf.free])):
            found.append(warning)
    if found and model.family._structure().is_compound:
        raise DataError(f"{found[0].partition(', whatever')[0]}, which would bias {model.family.label()}; normalise it")
    return found
