"""Whether a posterior and its means exist, judged from the posterior's mass far out along each parameter's ridge.

E[w] is finite only if w times the marginal posterior falls off in every direction. At each stop on a ridge the marginal
is taken by Laplace's approximation over the other parameters.

Under the prior 1/θ the mean of a scale is strictly infinite for most families and any sample size. But in a sample of
thirty the excess comes from scales like 10^80, and no estimate or draw is touched by it. So a mean counts as infinite
if its integrand is back up within a factor of 10^20 of the estimate, the `HORIZON`, and stays up.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Mask, Values, Vector
from ...backend.loops import for_each, when, xp
from ...common.errors import Status
from ...inference import global_search
from ...inference.losses import GeneralEntropy, Linex, Loss
from ...inference.objective import LogPosterior
from ...inference.problem import MAX_STEPS, Problem
from ...inference.targets import Quantity, Scale, Target
from ...numerics.linalg import factor
from ...solvers import search

HORIZON = 48.0
_STOPS = tuple(HORIZON / 2**k for k in range(6, -1, -1))
_MOST_FALL_PER_ROW, _MOST_FALL = 100, 1e4  # past this even a LINEX exponent that has kept pace so far always will
_BACK_UP = 5.0  # how far below its value at the mode an integrand still counts
_LEVEL = 0.05  # a smaller fall between two stops, of which one is twice as far, is none
_MOST_WIDENING = 10.0  # of the log of the Laplace integral; more means a singular Hessian, not a wide ridge


class Tails(NamedTuple):
    """The posterior far out, by ridge and by stop on it. A stop that was not reached has the log mass -inf."""

    mode: Vector
    z: Values
    log_mass: Values  # relative to that at the mode

    def level(self) -> Mask:
        """Return the ridges along which the posterior itself does not fall off, so that it is improper."""
        last, before = self.log_mass[:, -1], self.log_mass[:, -2]
        return xp.isfinite(last) & (last > before - _LEVEL * HORIZON / 4)


def follow(posterior: LogPosterior, problem: Problem, z: Vector) -> Tails:
    """Return the tails of the posterior, from a point near its mode."""
    problem = dataclasses.replace(problem, prior=problem.prior.roughly())
    scales, rough_maximize, free = problem.scales, global_search.rough_maximizer(problem, posterior), xp.zeros_like(z)
    mode = rough_maximize(z, free, MAX_STEPS)
    z = xp.where(mode.status == Status.CONVERGED, mode.z, z)
    top = rough_maximize(z, free, 0).at
    information = factor(-top.hessian)
    covariance = information.inverse()
    # An unconstrained parameter is followed geometrically, like the others, which adds a Jacobian.
    real, stops = np.array(scales.real)[:, None], np.array(_STOPS)
    offsets, jacobian = xp.where(real, scales.unit[:, None] * np.sinh(stops), stops), real * np.log(np.cosh(stops))
    most_fall = _MOST_FALL + _MOST_FALL_PER_ROW * problem.size
    ridge = search.ridges(rough_maximize, z, top.value, covariance, offsets, most_fall)
    at_mode = xp.tile(-(information.log_determinant() + xp.log(covariance.diagonal())) / 2, 2)[:, None]
    widening = ridge.log_volume - at_mode
    if not any(scales.real):
        widening = xp.minimum(widening, _MOST_WIDENING)
    log_mass = ridge.value - top.value + widening + np.tile(jacobian, (2, 1))
    # No density rises so far within the horizon. That is the rounding of a truncated row's two huge logarithms.
    return Tails(z, ridge.z, xp.where(xp.isfinite(log_mass) & (log_mass < most_fall), log_mass, -np.inf))


def trusted(problem: Problem, tails: Tails, ridges: Mask) -> Tails:
    """Return the tails without the stops on these ridges where the family's formula has lost its digits."""

    def of_ridge(ridge: tuple[Mask, Values]) -> Mask:
        def each_stop() -> Mask:
            return for_each(lambda z: global_search.keeps_total_mass(problem, z, tails.mode), ridge[1])

        return when(ridge[0], each_stop, xp.ones(len(_STOPS), bool))

    is_lost = xp.cumsum(~for_each(of_ridge, (ridges, tails.z)), axis=1) > 0
    return tails._replace(log_mass=xp.where(is_lost, -np.inf, tails.log_mass))


def diverging(problem: Problem, tails: Tails, target: Target, loss: Loss, power: int = 1) -> tuple[Mask, Values]:
    """Return the ridges along which the mean that the loss needs is infinite, and the target's sign at
    the end of each. Under squared error it is the mean of this `power` of the target.
    """
    points = xp.concatenate([tails.mode[None], tails.z.reshape(-1, len(tails.mode))]).T
    values = Quantity(problem.model, target, Scale.PLAIN).at_each(points)
    centre, g = values[0], values[1:].reshape(tails.log_mass.shape)
    if isinstance(loss, Linex | GeneralEntropy):
        log_weight = loss.exponent(g, centre)
    else:
        typical = xp.fmax(xp.abs(centre), xp.abs(g[:, 0] - centre).min())
        log_weight = power * xp.log(xp.abs(g) / typical)
    integrand = tails.log_mass + log_weight
    known = xp.isfinite(integrand)  # far enough out, the target itself overflows
    near = ~(xp.abs(xp.log(xp.abs(g / centre))) > HORIZON + 1) | (centre == 0) | (g * centre < 0)
    up = known[:, 1:] & (integrand[:, 1:] > xp.maximum(integrand[:, :-1] - _LEVEL, -_BACK_UP))
    last = np.arange(len(g)), xp.argmax(known[:, 1:] * np.arange(up.shape[1]), axis=1)
    return (up & near[:, 1:]).any(1) & up[last], xp.sign(g[:, 1:][last] - centre)
