"""The profile of an objective: its maximum, given the value of a function g of z."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..backend.arrays import Count, Flag, Scalar, Vector, by_precision, floats
from ..backend.loops import while_loop, with_entry, xp
from ..backend.partials import Derivatives, Differentiable
from ..common.errors import Status
from ..numerics.linalg import quadratic
from ..numerics.status import code
from .confirmation import Maximum
from .newton import holding, maximize
from .scales import Scales

_PENALTY_WIDTH = 0.2  # standard errors; stiffer would hold g no better, and make the ridge harder to follow
_NEWTON_STEPS = 100
_SECANT_STEPS = 60
_WALL_TOLERANCE = 1e-5, 1e-3  # standard errors, in float64 and float32
_FARTHEST = 600.0  # standard errors, beyond which an end is taken to be the edge of the range

_UNMOVED = 1e-6  # a standard error

ROOT_TOLERANCE = 1e-7, 3e-3  # of the signed root of the deviance, in float64 and float32


class ProfilePoint(NamedTuple):
    z: Vector
    g: Scalar
    value: Scalar
    ok: Flag


class End(NamedTuple):
    """Where the search for one end of an interval stands. Distances are in standard errors of g."""

    point: ProfilePoint  # the last one tried
    inside: Vector  # the farthest z known to be inside, from which the next maximisation starts
    distance: Scalar  # to try next
    last_distance: Scalar
    last_miss: Scalar
    near: Scalar  # the end lies between these two distances
    far: Scalar
    at_a_wall: Flag  # whether the objective is -inf at `far`, as where a threshold has passed an observation
    found: Flag
    unbounded: Flag
    steps: Count


@dataclass(frozen=True)
class Profile:
    objective: Differentiable
    g: Differentiable
    scales: Scales
    top: ProfilePoint
    stderr: Scalar  # of g
    held: Vector | None  # the coordinates that stay on their edge
    place: int | None = None  # the coordinate that g is, if it is to be held exactly

    @classmethod
    def around(cls, maximum: Maximum, objective: Differentiable, g: Differentiable, scales: Scales) -> Self:
        at = g(maximum.z)
        top = ProfilePoint(maximum.z, at.value, objective(maximum.z).value, xp.asarray(True))
        held = None if maximum.edge is None else floats(maximum.edge != 0)
        stderr = xp.sqrt(quadratic(maximum.covariance, at.gradient if held is None else at.gradient * (1 - held)))
        return cls(objective, g, scales, top, stderr, held)

    def is_held(self) -> Flag:
        """Return whether g depends, to rounding, only on the coordinates that stay on their edge."""
        return xp.asarray(False) if self.held is None else self.held.any() & ~(self.stderr > _UNMOVED)

    def near(self, distance: Scalar, start: Vector) -> ProfilePoint:
        """Return the best z under a quadratic penalty that pulls g toward this signed distance from its estimate.

        Wherever that settles is exactly on the profile, for the value that g has there.
        """
        width, goal = _PENALTY_WIDTH * self.stderr, self.top.g + distance * self.stderr
        held = self.held
        if self.place is not None:  # a penalty would give way where the objective has a spike
            start = with_entry(start, self.place, goal)
            held = with_entry(xp.zeros_like(start) if held is None else held, self.place, 1.0)

        def penalised(z: Vector) -> Derivatives:
            value, gradient, hessian = self.g(z).times(1 / width)
            miss = value - goal / width
            penalty = Derivatives(miss**2 / 2, miss * gradient, miss * hessian + gradient * gradient[:, None])
            return self.objective(z).plus(penalty.times(-1))

        result = maximize(penalised if held is None else holding(penalised, held), start, self.scales, _NEWTON_STEPS)
        # If the other parameters run to a boundary, the value they reach is still the supremum.
        ok = (result.status == Status.CONVERGED) | (result.status == Status.NO_MAXIMUM)
        g, height = (
            self.g(result.best).value,
            xp.where(result.status == Status.CONVERGED, result.predicted_value, result.at.value),
        )
        return ProfilePoint(result.best, g, height + ((g - goal) / width) ** 2 / 2, ok)

    def end(self, sign: Scalar, root: Scalar | float, endless: Scalar | float) -> End:
        """Return where the square root of the deviance reaches `root`. If g moves by `endless` first, there is no end.

        That root is nearly linear in the distance, so the search takes secant steps and keeps them inside a bracket.
        """

        def step(state: End) -> End:
            distance = state.distance
            point = self.near(sign * distance, state.inside)
            miss = xp.sqrt(xp.maximum(2 * (self.top.value - point.value), 0)) - root
            within = miss < 0  # a maximisation that stalled has still shown that the profile is at least that high
            near, far = xp.where(within, distance, state.near), xp.where(within, state.far, distance)
            secant = distance - miss * (distance - state.last_distance) / (miss - state.last_miss)
            at_a_wall = xp.where(within, state.at_a_wall, ~xp.isfinite(point.value))
            ends_at_the_wall = within & at_a_wall & (far - near < by_precision(*_WALL_TOLERANCE))
            trusted = point.ok & (secant > near) & (secant < xp.minimum(far, 2 * distance))
            return End(
                point,
                inside=xp.where(within, point.z, state.inside),
                distance=xp.where(trusted, secant, xp.minimum((near + far) / 2, 2 * distance)),
                last_distance=distance,
                last_miss=miss,
                near=near,
                far=far,
                at_a_wall=at_a_wall,
                found=ends_at_the_wall | (point.ok & (xp.abs(miss) < by_precision(*ROOT_TOLERANCE))),
                unbounded=within & ((near > _FARTHEST) | (xp.abs(point.g - self.top.g) > endless)),
                steps=state.steps + 1,
            )

        zero, no = xp.zeros(()), xp.asarray(False)
        first = End(self.top, self.top.z, zero + root, zero, zero - root, zero, zero + np.inf, no, no, no, code(0))
        return while_loop(lambda end: ~end.found & ~end.unbounded & (end.steps < _SECANT_STEPS), step, first)
